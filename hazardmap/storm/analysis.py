"""The `[storm]` analysis, from its inputs to its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from hazardmap.grid.grid import Grid
from hazardmap.inputs import SharedInputs
from hazardmap.phrases import counted
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.storm.checks import HARMLESS, check_flows, check_steps, misses
from hazardmap.storm.exposure import (
    Timeline,
    expose,
    plan_timeline,
    suitable_step_min,
)
from hazardmap.storm.settings import Settings
from hazardmap.storm.topology import FlowGraph, Topology, flow_graph, measure_topology
from hazardmap.storm.vulnerability import (
    StormResult,
    compare_storms,
    describe_lines,
    line_sheds,
    rank_buses,
    rank_lines,
)
from hazardmap.storm.wind_and_ice import Weather, read_weather
from hazardmap.weather.overhead_network import OverheadNetwork, Spans, overhead_network


@dataclass(frozen=True, eq=False)
class Prepared:
    settings: Settings
    grid: Grid
    network: OverheadNetwork
    graph: FlowGraph
    storms: list[tuple[Weather, Timeline]]


@dataclass(frozen=True, eq=False)
class Vulnerability:
    """The rankings in each storm, and the grid that they all meet."""

    network: OverheadNetwork
    topology: Topology
    storms: list[StormResult]
    comparison: pd.DataFrame
    """A row for each storm."""


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the grid and the tracks, and lay out the spans and the steps."""
    notes, grid = context.notes, inputs.grid()
    network = overhead_network(grid, notes, "storm")
    spans = network.spans
    if graph := notes.attempt(flow_graph, network.case):
        check_flows(network.case, graph, notes)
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
) -> Vulnerability:
    """Rank the lines and buses in each storm."""
    network, settings = prepared.network, prepared.settings
    topology = measure_topology(network.case, prepared.graph, context)
    sheds = line_sheds(prepared.grid, network.lines) if settings.solve_outages else None
    described = describe_lines(network, topology, sheds)
    results = []
    for weather, timeline in prepared.storms:
        exposure = expose(weather, timeline, network.spans, len(described), context.workers)
        lines = rank_lines(described, network, weather, exposure)
        buses = rank_buses(network, topology, weather.name, exposure)
        results.append(StormResult(weather, timeline, exposure, lines, buses))
    return Vulnerability(network, topology, results, compare_storms(results))


def _timeline(
    weather: Weather, settings: Settings, spans: Spans, period_h: float, notes: Notes
) -> Timeline:
    """The storm's steps, with a warning if they or the spans do not suit it, or it misses."""
    step_min = settings.step_min or suitable_step_min(weather)
    check_steps(weather, spans, step_min, notes)
    timeline = plan_timeline(weather, spans, step_min, period_h, settings.source("step_min"))
    if not timeline.in_reach:
        notes.warn(HARMLESS.format(misses(weather, timeline)))
    return timeline
