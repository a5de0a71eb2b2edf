"""What a storm study's inputs give away before it runs."""

import numpy as np

from hazardmap.io.cases.case import Case
from hazardmap.phrases import these
from hazardmap.runtime.notes import Notes
from hazardmap.storm.equations import EYE_WIDTH
from hazardmap.storm.exposure import Timeline, suitable_step_min, usual_radius_m
from hazardmap.storm.topology import FlowGraph
from hazardmap.storm.wind_and_ice import Weather
from hazardmap.weather.overhead_network import Spans

HARMLESS = "{}, so every line keeps its fair-weather failure rate."
_COARSE = 5
"""A step this many times the suitable one gets a warning."""
_LARGE_MISMATCH = 0.25
"""Of the load."""


def check_flows(case: Case, graph: FlowGraph, notes: Notes) -> None:
    """State the rules that this case calls for, and warn of a dispatch far from its load."""
    ids, closed = case.branches.id, np.flatnonzero(graph.edge_of_branch >= 0)
    idle = closed[~graph.flowing[graph.edge_of_branch[closed]]]
    negative = closed[case.branches.reactance_pu[closed] < 0]
    if len(idle):
        notes.assume(
            f"Betweenness is 0 where the case sends no power: {these(ids[idle], 'branch')}."
        )
    if len(negative):
        notes.assume(
            f"Paths take a negative reactance by its size: {these(ids[negative], 'branch')}."
        )
    load = case.buses.load_mw[case.buses.in_service].sum()
    output = case.generators.output_mw[case.generators.in_service].sum()
    if abs(output - load) > _LARGE_MISMATCH * abs(load) and case.generators.in_service.sum() > 1:
        notes.warn(
            f"The case dispatches {output:,.0f} MW for a load of {load:,.0f} MW. The reference bus "
            "makes up the difference, which sways flow directions and thus betweenness. "
            "Use a solved case if you have one."
        )


def check_steps(weather: Weather, spans: Spans, step_min: float, notes: Notes) -> None:
    """Warn if the steps or the spans are too long for this storm."""
    suitable, radius_m = suitable_step_min(weather), usual_radius_m(weather)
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


def called(weather: Weather) -> str:
    """A storm's name at the start of a sentence."""
    return "The storm" if weather.name == "storm" else f"The storm '{weather.name}'"


def misses(weather: Weather, timeline: Timeline) -> str:
    """The start of a sentence on a storm that stays away."""
    return (
        f"{called(weather)} misses the grid: its centre comes no nearer than about "
        f"{timeline.closest_m / 1000:,.0f} km"
    )
