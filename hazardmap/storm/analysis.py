"""The `[storm]` analysis, from its inputs to its result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazardmap.errors import InputError
from hazardmap.inputs import SharedInputs
from hazardmap.phrases import counted
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.storm import layers, report, summary
from hazardmap.storm.exposure import expose
from hazardmap.storm.fields import Weather, read_weather
from hazardmap.storm.settings import Settings
from hazardmap.storm.tables import Network, Outcome, describe_lines, rank_buses, rank_lines
from hazardmap.storm.timeline import Timeline, plan_timeline
from hazardmap.storm.topology import Graph, flow_graph, measure_topology
from hazardmap.weather.lines import case_of, open_lines
from hazardmap.weather.spans import cut_spans

_LONGEST_MOVE = 0.05
"""In radii, for a step or a span: the width of the eye."""


@dataclass(frozen=True, eq=False)
class Prepared:
    settings: Settings
    network: Network
    graph: Graph
    storms: list[tuple[Weather, Timeline]]


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the grid and the tracks, and lay out the spans and the steps."""
    notes, grid = context.notes, inputs.grid()
    case, positions = case_of(grid, "storm")
    lines = open_lines(grid, notes, "storm")
    spans = cut_spans(lines.geometries, grid.settings.span_m, grid.settings.source("span_m"))
    if not len(spans):
        cause = "No line has any length, so there is nothing for a storm to strike"
        raise InputError(grid.settings.source("buses"), cause, "Check the positions")
    graph = notes.attempt(flow_graph, case, notes)
    read = [
        notes.attempt(read_weather, name, storm, grid, lines, context)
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
    storms = []
    for weather in weathers:
        source = settings.source("step_min")
        storms.append((weather, plan_timeline(weather, spans, settings.step_min, period_h, source)))
        _check_resolution(weather, settings.step_min, spans.length_m.max(), notes)
    notes.size(f"{counted(len(storms), 'storm')} over {counted(len(spans), 'span')}")
    return Prepared(settings, Network(grid, case, positions, lines, spans), graph, storms)


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> AnalysisResult:
    """Rank the lines and buses in each storm."""
    network, settings = prepared.network, prepared.settings
    topology = measure_topology(network.case, prepared.graph, context)
    described = describe_lines(network, topology, settings.solve_outages)
    outcomes = []
    for weather, timeline in prepared.storms:
        exposure = expose(weather, timeline, network.spans, len(described), context.workers)
        lines = rank_lines(described, network, weather, exposure)
        buses = rank_buses(network, topology, weather.name, exposure)
        outcomes.append(Outcome(weather, timeline, exposure, lines, buses))
        if reason := summary.why_harmless(outcomes[-1]):
            context.notes.warn(f"{reason}, so every line keeps its fair-weather failure rate.")
    maps = layers.storm_maps(outcomes, network)
    comparison = summary.compare(outcomes)
    return AnalysisResult(
        name="storm",
        title="Vulnerability in a storm",
        findings=summary.findings(outcomes),
        top=report.top_listings(outcomes, comparison),
        summary=summary.figures(topology, comparison, settings.step_min),
        tables={
            "lines": pd.concat([outcome.lines for outcome in outcomes], ignore_index=True),
            "buses": pd.concat([outcome.buses for outcome in outcomes], ignore_index=True),
            "storms": comparison,
        },
        vectors=[layer for one in maps for layer in one.layers],
        animations=[one.animation for one in maps],
        report=report.section(outcomes, maps, topology),
    )


def _check_resolution(weather: Weather, step_min: float, span_m: float, notes: Notes) -> None:
    radius_m = min(float(np.median(field.radius_m.values)) for field in weather.fields.values())
    speed_kmh = float(np.median(weather.track.speeds_kmh()))
    most_m = _LONGEST_MOVE * radius_m
    if (move_m := speed_kmh * step_min / 60 * 1000) > most_m * 2:
        notes.warn(
            f"{summary.called(weather)} moves {move_m / 1000:,.3g} km in a step, which is coarse "
            f"for its size. Set step_min to {step_min * most_m / move_m:.1g} or less."
        )
    if span_m > most_m * 2:
        notes.warn(
            f"{summary.called(weather)} is small beside spans of {span_m:,.0f} m. "
            f"Set grid.span_m to {most_m:,.0f} or less."
        )
