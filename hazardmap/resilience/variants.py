"""Each case of a study, made ready to simulate, and what sets it apart from another."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError
from hazardmap.resilience.network import CoupledNetwork, Feeder, join_network, read_feeder
from hazardmap.resilience.settings import Conductors, FeederSettings, Settings
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.weather.course import load_track
from hazardmap.weather.overhead_network import OverheadNetwork, Spans
from hazardmap.weather.settings import Course
from hazardmap.weather.track import Track, step_edges

STRENGTH = "hardening"
_THRESHOLDS = "transmission.thresholds_n_m"
_WEATHER = {*Course.model_fields, "radius_km", "wind_ms", "rain_mm_h", "wind_coefficient"}


@dataclass(frozen=True, eq=False)
class SpanGroup:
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
    network: CoupledNetwork
    span_groups: list[SpanGroup]
    exposed: Flags
    """The edges whose weather is known. These are the lines that RI counts."""

    @cached_property
    def length_km(self) -> Floats:
        """Of each edge, as far as it meets the weather."""
        count = len(self.network.edges.ends)
        parts = [
            np.bincount(one.spans.owner, one.spans.length_m, count) for one in self.span_groups
        ]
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
    span_groups = _span_groups(network, feeders, grid, settings)
    exposed = _exposed(network, span_groups, grid)
    return Variant(name, settings, track, hours, feeders, network, span_groups, exposed)


def changed_keys(before: Settings, after: Settings) -> dict[str, Any]:
    """The dotted keys that differ, with their values in `after`."""
    old, new = _flat(before), _flat(after)
    return {key: new.get(key) for key in new | old if old.get(key) != new.get(key)}


def describe_changes(before: Settings, after: Settings) -> str:
    """Such as 'crews = 8, backfeed = false'."""
    parts = [
        "other feeders" if key == "feeders" else f"{key} = {_as_toml(value)}"
        for key, value in changed_keys(before, after).items()
        if value is not None
    ]
    return ", ".join(parts) or "nothing"


def is_measure(before: Settings, after: Settings) -> bool:
    """False where the storm itself differs, which no utility can arrange."""
    return not any(key.partition(".")[0] in _WEATHER for key in changed_keys(before, after))


def direction(before: Settings, after: Settings, key: str) -> int:
    """1 if `after` has more of this one thing and is otherwise the same, -1 if less, else 0.

    More is larger generators, stronger lines by either key, back-feed, or the rule `most-load`.
    """
    allowed = {key, _THRESHOLDS} if key == STRENGTH else {key}
    if not set(changed_keys(before, after)) <= allowed:
        return 0
    pairs = zip(_amounts(before, key), _amounts(after, key), strict=True)
    signs = {1 if new > old else -1 for old, new in pairs if new != old}
    return signs.pop() if len(signs) == 1 else 0


def _exposed(network: CoupledNetwork, span_groups: list[SpanGroup], grid: OverheadNetwork) -> Flags:
    """Those with spans, and those that have none because they are buried or within one place."""
    lines = grid.lines
    line, branch = lines.links.T
    in_yard = lines.sheltered[line] & ~grid.case.branches.is_line[branch]
    placed = branch[~(lines.unplaced[line] | in_yard)]
    exposed = (network.edges.feeder < 0) & np.isin(network.edges.branch, placed)
    for group in span_groups:
        exposed[group.spans.owner] = True
    return exposed


def _dumped(feeders: list[FeederSettings]) -> list[object]:
    return [feeder.model_dump() for feeder in feeders]


def _require_place(feeder: Feeder, grid: OverheadNetwork, settings: FeederSettings) -> None:
    if np.isnan(grid.positions[feeder.bus]).any():
        cause = f"Bus {settings.bus} has no position, so the feeder's weather is unknown"
        raise InputError(settings.source("bus"), cause, "Add the bus to grid.buses")


def _span_groups(
    network: CoupledNetwork, feeders: list[Feeder], grid: OverheadNetwork, settings: Settings
) -> list[SpanGroup]:
    edges = network.edges
    span, branch = grid.spans_of_branches
    if not (closed := grid.case.branches.in_service[branch]).any():
        cause = "No transmission line in service has any length for the storm to strike"
        raise InputError(settings.source(), cause, "Check the case, and the positions in [grid]")
    owners = np.searchsorted(edges.branch[edges.feeder < 0], branch[closed])
    spans = replace(grid.spans[span[closed]], owner=owners)
    span_groups = [SpanGroup("transmission", spans, settings.transmission, settings.hardening)]
    for number, feeder in enumerate(feeders):
        conductors = settings.distribution
        assert conductors is not None
        own = np.flatnonzero(edges.feeder == number)
        lines = own[feeder.case.branches.is_line[edges.branch[own]]]
        place = np.tile(grid.positions[feeder.bus], (len(lines), 1))
        length = np.full(len(lines), conductors.line_km * 1000.0)
        spans = Spans(lines, place, length, np.zeros(len(lines)))
        span_groups.append(SpanGroup(f"feeder {feeder.name}", spans, conductors, 1))
    return span_groups


def _amounts(settings: Settings, key: str) -> list[float]:
    if key == STRENGTH:
        return [settings.hardening * load for load in settings.transmission.thresholds_n_m]
    return [settings.repair == "most-load" if key == "repair" else getattr(settings, key) or 0]


def _flat(settings: Settings) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.model_dump(exclude={"cases"}, exclude_none=True).items():
        inner = value if isinstance(value, dict) else {"": value}
        flat |= {f"{key}.{name}".rstrip("."): item for name, item in inner.items()}
    return flat


def _as_toml(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
