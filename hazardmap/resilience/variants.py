"""Each case of a study, made ready to simulate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError
from hazardmap.resilience.feeders import Feeder, read_feeder
from hazardmap.resilience.network import Network, join_network
from hazardmap.resilience.settings import Conductors, FeederSettings, Settings
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.weather.course import load_track
from hazardmap.weather.overhead_network import OverheadLines, OverheadNetwork
from hazardmap.weather.spans import Spans
from hazardmap.weather.track import Track, step_edges


@dataclass(frozen=True, eq=False)
class Stretch:
    """The spans of the transmission grid or of one feeder. Their owners are edges."""

    name: str
    """Names its random draws, which are then the same in every case that has it."""
    spans: Spans
    conductors: Conductors
    hardening: float


@dataclass(frozen=True, eq=False)
class Variant:
    """One of the study's cases; in the code, a `Case` is a power flow case."""

    name: str
    settings: Settings
    track: Track
    hours: Floats
    """The times at which the storm's steps begin and end."""
    feeders: list[Feeder]
    network: Network
    stretches: list[Stretch]
    exposed: Flags
    """The edges whose weather is known. These are the lines that RI counts."""

    @cached_property
    def length_km(self) -> Floats:
        """Of each edge, as far as it meets the weather."""
        count = len(self.network.edges.ends)
        parts = [np.bincount(one.spans.owner, one.spans.length_m, count) for one in self.stretches]
        return np.sum(parts, axis=0) / 1000


def prepare_variant(
    name: str,
    settings: Settings,
    grid: OverheadNetwork,
    context: Context,
    base: Variant | None = None,
) -> Variant:
    """Read the track and the feeders of one case, unless they are those of `base`."""
    problems = Notes()
    if base and _dumped(base.settings.feeders) == _dumped(settings.feeders):
        feeders = base.feeders
    else:
        feeders = []
        for one in settings.feeders:
            with problems.collecting():
                feeders.append(read_feeder(one, feeders, grid.case, context))
                _require_place(feeders[-1], grid, one)
    track = problems.attempt(load_track, settings, context)
    problems.raise_errors()
    assert track is not None
    hours = step_edges(track.duration_h, settings.step_min, settings.source("step_min"))
    network = join_network(grid.case, feeders, settings, context.notes)
    if not network.demand_mw.any():
        cause = "Neither grid.case nor any feeder has load, so there is none to lose"
        raise InputError(settings.source(), cause, "Give a case with its demand")
    stretches = _stretches(network, feeders, grid, settings)
    exposed = _exposed(network, stretches, grid.lines)
    return Variant(name, settings, track, hours, feeders, network, stretches, exposed)


def _exposed(network: Network, stretches: list[Stretch], lines: OverheadLines) -> Flags:
    """Those with spans, and those that have none because both ends are in one place."""
    line, branch = lines.links.T
    placed = branch[~(lines.unplaced | lines.sheltered)[line]]
    exposed = (network.edges.feeder < 0) & np.isin(network.edges.branch, placed)
    for stretch in stretches:
        exposed[stretch.spans.owner] = True
    return exposed


def _dumped(feeders: list[FeederSettings]) -> list[object]:
    return [feeder.model_dump() for feeder in feeders]


def _require_place(feeder: Feeder, grid: OverheadNetwork, settings: FeederSettings) -> None:
    if np.isnan(grid.positions[feeder.bus]).any():
        cause = f"Bus {settings.bus} has no position, so the feeder's weather is unknown"
        raise InputError(settings.source("bus"), cause, "Add the bus to grid.buses")


def _stretches(
    network: Network, feeders: list[Feeder], grid: OverheadNetwork, settings: Settings
) -> list[Stretch]:
    edges = network.edges
    span, branch = grid.spans_of_branches
    if not (closed := grid.case.branches.in_service[branch]).any():
        cause = "No transmission line in service has any length for the storm to strike"
        raise InputError(settings.source(), cause, "Check the case, and the positions in [grid]")
    owners = np.searchsorted(edges.branch[edges.feeder < 0], branch[closed])
    spans = replace(grid.spans[span[closed]], owner=owners)
    stretches = [Stretch("transmission", spans, settings.transmission, settings.hardening)]
    for number, feeder in enumerate(feeders):
        conductors = settings.distribution
        assert conductors is not None
        own = np.flatnonzero(edges.feeder == number)
        lines = own[feeder.case.branches.is_line[edges.branch[own]]]
        place = np.tile(grid.positions[feeder.bus], (len(lines), 1))
        length = np.full(len(lines), conductors.line_km * 1000.0)
        spans = Spans(lines, place, length, np.zeros(len(lines)))
        stretches.append(Stretch(f"feeder {feeder.name}", spans, conductors, 1))
    return stretches
