"""The `[storm]` analysis, from its inputs to its result."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from hazardmap.grid.grid import Grid
from hazardmap.inputs import SharedInputs
from hazardmap.phrases import counted
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.storm import layers, report, summary
from hazardmap.storm.equations import EYE_WIDTH
from hazardmap.storm.exposure import expose
from hazardmap.storm.fields import Weather, read_weather
from hazardmap.storm.findings import called, findings, misses, why_harmless
from hazardmap.storm.settings import Settings
from hazardmap.storm.tables import Outcome, describe_lines, line_sheds, rank_buses, rank_lines
from hazardmap.storm.timeline import Timeline, plan_timeline, suitable_step_min, usual_radius_m
from hazardmap.storm.topology import Graph, flow_graph, measure_topology
from hazardmap.weather.overhead_network import OverheadNetwork, overhead_network
from hazardmap.weather.spans import Spans

_HARMLESS = "{}, so every line keeps its fair-weather failure rate."
_COARSE = 5
"""A step this many times the suitable one gets a warning."""


@dataclass(frozen=True, eq=False)
class Prepared:
    settings: Settings
    grid: Grid
    network: OverheadNetwork
    graph: Graph
    storms: list[tuple[Weather, Timeline]]


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the grid and the tracks, and lay out the spans and the steps."""
    notes, grid = context.notes, inputs.grid()
    network = overhead_network(grid, notes, "storm")
    spans = network.spans
    graph = notes.attempt(flow_graph, network.case, notes)
    read = [
        notes.attempt(read_weather, name, storm, grid, network.lines, context)
        for name, storm in settings.each_storm().items()
    ]
    if graph is None or not all(read):
        notes.raise_errors()
    assert graph
    weathers = [weather for weather in read if weather]
    period_h = max(weather.period_h for weather in weathers)
    if any(weather.track.duration_h < period_h for weather in weathers):
        notes.assume(
            f"Unreliability is over {period_h:g} h from the start of each storm. Once a storm is "
            "over, there is no wind and its ice stays."
        )
    storms = [(one, _timeline(one, settings, spans, period_h, notes)) for one in weathers]
    notes.size(f"{counted(len(storms), 'storm')} over {counted(len(spans), 'span')}")
    return Prepared(settings, grid, network, graph, storms)


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> AnalysisResult:
    """Rank the lines and buses in each storm."""
    network, settings = prepared.network, prepared.settings
    topology = measure_topology(network.case, prepared.graph, context)
    sheds = line_sheds(prepared.grid, network.lines) if settings.solve_outages else None
    described = describe_lines(network, topology, sheds)
    outcomes = []
    for weather, timeline in prepared.storms:
        exposure = expose(weather, timeline, network.spans, len(described), context.workers)
        lines = rank_lines(described, network, weather, exposure)
        buses = rank_buses(network, topology, weather.name, exposure)
        outcomes.append(Outcome(weather, timeline, exposure, lines, buses))
        if reason := why_harmless(outcomes[-1]):
            context.notes.warn(_HARMLESS.format(reason))
    maps = layers.storm_maps(outcomes, network.near_lon)
    comparison = summary.compare(outcomes)
    return AnalysisResult(
        name="storm",
        title="Vulnerability in a storm",
        findings=findings(outcomes),
        top=report.top_listings(outcomes, comparison),
        summary=summary.figures(topology, comparison),
        tables={
            "lines": pd.concat([outcome.lines for outcome in outcomes], ignore_index=True),
            "buses": pd.concat([outcome.buses for outcome in outcomes], ignore_index=True),
            "storms": comparison,
        },
        vectors=[layer for one in maps for layer in one.layers],
        animations=[one.animation for one in maps],
        report=report.section(outcomes, maps, topology),
    )


def _timeline(
    weather: Weather, settings: Settings, spans: Spans, period_h: float, notes: Notes
) -> Timeline:
    """The storm's steps, with a warning if they or the spans do not suit it, or it misses."""
    suitable, radius_m = suitable_step_min(weather), usual_radius_m(weather)
    step_min = settings.step_min or suitable
    if step_min > _COARSE * suitable:
        notes.warn(
            f"{called(weather)} calls for steps of about {suitable:g} min, and step_min "
            f"is {step_min:g}. Lower it, or leave it out."
        )
    if (span_m := spans.length_m.max()) > 2 * EYE_WIDTH * radius_m:
        notes.warn(
            f"{called(weather)} is small beside spans of {span_m:,.0f} m. "
            f"Set grid.span_m to {EYE_WIDTH * radius_m:,.0f} or less."
        )
    timeline = plan_timeline(weather, spans, step_min, period_h, settings.source("step_min"))
    if not timeline.in_reach:
        notes.warn(_HARMLESS.format(misses(weather, timeline)))
    return timeline
