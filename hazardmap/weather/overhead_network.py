"""The grid as a storm meets it: overhead lines, cut into spans."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Flags, Floats, Geometries, Indices, runs
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.io.cases.case import Case
from hazardmap.limits import TOWERS
from hazardmap.phrases import these
from hazardmap.raster.geodesy import EARTH_RADIUS_M, chord_m, earth_centred, mean_longitude
from hazardmap.raster.routes import between, onward, straight_lines
from hazardmap.runtime.notes import Notes

_AT_THE_CENTRE_M = 0.01


@dataclass(frozen=True, eq=False)
class Spans:
    """Short straight pieces, in the order of their owners."""

    owner: Indices
    """The position of each span's line, or of its branch."""
    middle: Floats
    """Rows of longitude and latitude."""
    length_m: Floats
    bearing_deg: Floats

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Spans":
        columns = (self.owner, self.middle, self.length_m, self.bearing_deg)
        return Spans(*(column[chosen] for column in columns))  # type: ignore[arg-type]

    def distance_m(self, centres: Floats) -> Floats:
        """The ground distance from each centre (rows) to each span (columns)."""
        return self.seen_from(centres)[0]

    def seen_from(self, centres: Floats) -> tuple[Floats, Floats]:
        """Ground distance, and |cos| of the angle between each span and its way to the centre.

        The second is also sin β, where β is the angle to a wind that circles the centre. It is 1
        at the centre itself. Both have a row for each centre and a column for each span.
        """
        axes, origin = self._axes
        x, y, z = earth_centred(*centres.T).T[:, :, None]
        along, across, up = (
            (x * axis[0] + y * axis[1] + z * axis[2] - own) ** 2
            for axis, own in zip(axes, origin, strict=True)
        )
        along += _AT_THE_CENTRE_M**2
        level = along + across
        half_chord = np.sqrt(level + up) / (2 * EARTH_RADIUS_M)
        return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(half_chord, 1)), np.sqrt(along / level)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """Unit vectors along, across and above each span, and its own place on each of them."""
        lon, lat = np.radians(self.middle.T)
        east = np.array([-np.sin(lon), np.cos(lon), np.zeros(len(self))])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        north = np.cross(up, east, axis=0)
        sin, cos = np.sin(np.radians(self.bearing_deg)), np.cos(np.radians(self.bearing_deg))
        axes = np.array([sin * east + cos * north, cos * east - sin * north, up])
        return axes, (axes * earth_centred(*self.middle.T).T).sum(axis=1)


@dataclass(frozen=True, eq=False)
class OverheadLines:
    """First the rows of `Assets.lines`, then one for each branch that is in none of those."""

    ids: list[str]
    geometries: Geometries
    """None where a line is within one yard or has no known place."""
    overhead: Geometries
    """The parts of those that are not buried."""
    assumed: Flags
    sheltered: Flags
    """Out of the weather's reach: a buried cable, or a transformer or switch within one yard."""
    links: Indices
    """Rows of a line and a branch that it carries, in order."""
    carried: pd.DataFrame
    """The user's own columns, for the rows of `Assets.lines`."""

    @property
    def unplaced(self) -> Flags:
        """The lines whose weather is unknown."""
        return np.equal(self.geometries, np.array(None)) & ~self.sheltered


@dataclass(frozen=True, eq=False)
class OverheadNetwork:
    """A case, the places of its buses, and its lines cut into spans."""

    case: Case
    positions: Floats
    lines: OverheadLines
    spans: Spans
    """Their owners are `lines`."""

    @cached_property
    def near_lon(self) -> float:
        """What is drawn keeps to this side of 180°."""
        return mean_longitude(self.spans.middle[:, 0])

    @cached_property
    def spans_of_branches(self) -> tuple[Indices, Indices]:
        """Each span and a branch that it carries, in the order of the branches.

        Parallel circuits share their line's spans. Where a line runs through several buses, each
        span goes to the branches between whose buses it lies.
        """
        spans, lines, case, positions = self.spans, self.lines, self.case, self.positions
        line, branch = lines.links[np.argsort(lines.links[:, 1], kind="stable")].T
        # A branch that also has a line drawn through towers must not count twice.
        straight = lines.assumed[line] & (np.array(lines.ids)[line] == case.branches.id[branch])
        wanted = ~straight | (np.bincount(branch)[branch] == 1)
        line, branch = line[wanted], branch[wanted]
        first = np.searchsorted(spans.owner, np.arange(len(lines.ids) + 1))
        link, number = runs(np.diff(first)[line])
        span, branch = first[line[link]] + number, branch[link]
        middle = spans.middle[span]
        start, end = (
            positions[case.branches.from_bus[branch]],
            positions[case.branches.to_bus[branch]],
        )
        detour = chord_m(start, middle) + chord_m(middle, end) - chord_m(start, end)
        least = np.full(len(spans), np.inf)
        np.fmin.at(least, span, detour)
        kept = ~(detour > least[span] + 1)
        # A branch that is nowhere the nearest runs beside another, and keeps the whole route.
        kept |= np.bincount(link, kept)[link] == 0
        return span[kept], branch[kept]


def overhead_network(
    grid: Grid, notes: Notes, analysis: str, yard_m: float | None = None
) -> OverheadNetwork:
    """A transformer is sheltered if its buses are within `yard_m`, by default `grid.snap_m`."""
    case, positions, settings = grid.case, grid.bus_positions, grid.settings
    if case is None or positions is None:
        cause = f"[{analysis}] needs a power flow case, and the study has none"
        raise InputError(settings.source("case"), cause, "Add it to [grid]")
    lines = _overhead_lines(
        grid, case, positions, settings.snap_m if yard_m is None else yard_m, notes
    )
    spans = cut_spans(lines.overhead, settings.span_m, settings.source("span_m"))
    if not len(spans) and grid.assets.lines["buried_km"].any():
        cause = f"Every line is buried, so [{analysis}] has nothing to strike"
        raise InputError(settings.source("lines"), cause, "Check `where` and `buried`")
    if not len(spans):
        raise InputError(
            settings.source("buses"),
            f"[{analysis}] needs to know where the lines are, and none has a route of any length",
            "Give the buses' positions, or routes in grid.lines with a `branch` column",
        )
    return OverheadNetwork(case, positions, lines, spans)


def cut_spans(geometries: Geometries, span_m: float, source: str) -> Spans:
    """Cut lines at each vertex, and evenly in between so that no span is over `span_m`."""
    parts, line = shapely.get_parts(geometries, return_index=True)
    vertices, part = shapely.get_coordinates(parts, return_index=True)
    first = np.flatnonzero(part[1:] == part[:-1])
    heading, length = between(vertices[first], vertices[first + 1])
    counts = np.ceil(length / span_m)
    TOWERS.enforce(counts.sum(), source, "Make the spans longer")
    segment, number = runs(counts.astype(np.intp))
    each = length[segment] / counts[segment]
    middle, bearing = onward(vertices[first[segment]], heading[segment], (number + 0.5) * each)
    return Spans(line[part[first[segment]]], middle, each, bearing)


def _overhead_lines(
    grid: Grid, case: Case, positions: Floats, yard_m: float, notes: Notes
) -> OverheadLines:
    """The lines along their routes, and each other branch straight between its buses."""
    given, branches = grid.assets.lines, case.branches
    links = [
        (line, branch)
        for line, outage in enumerate(given["outage"])
        for branch in (sorted(outage.branches) if outage else ())
    ]
    rest = np.setdiff1d(np.arange(len(branches)), [branch for _, branch in links])
    start, end = positions[branches.from_bus[rest]], positions[branches.to_bus[rest]]
    apart_m = chord_m(start, end)
    in_yard = ~branches.is_line[rest]
    left_out = grid.assets.filtered_out
    is_left_out = np.isin(rest, list(left_out))
    is_cable = np.isin(rest, [branch for branch, buried in left_out.items() if buried])
    sheltered = is_cable | (in_yard & ~(apart_m > yard_m))
    drawn = ~sheltered & ~is_left_out & ~np.isnan(apart_m)
    geometries = np.full(len(rest), None)
    geometries[drawn] = straight_lines(start[drawn], end[drawn])
    if len(given) or drawn.any():
        own = ~is_left_out
        _note_routes(
            branches.id[rest[own]], drawn[own], in_yard[own], branches.is_line.sum(), notes
        )
    _note_gaps(given, branches.id[rest[is_left_out & ~sheltered]], drawn, notes)
    overhead = given["overhead"].to_numpy(object)
    prefix = "branch " if grid.settings.lines else ""
    return OverheadLines(
        ids=[*given["id"], *(prefix + name for name in branches.id[rest].tolist())],
        geometries=np.concatenate([given.geometry.to_numpy(), geometries]),
        overhead=np.concatenate([overhead, geometries]),
        assumed=np.concatenate([given["assumed"].to_numpy(bool), drawn]),
        sheltered=np.concatenate([shapely.is_missing(overhead), sheltered]),
        links=np.array([*links, *enumerate(rest.tolist(), len(given))], np.intp).reshape(-1, 2),
        carried=grid.assets.carried("line"),
    )


def _note_gaps(given: GeoDataFrame, left_out: np.ndarray, drawn: Flags, notes: Notes) -> None:
    if len(left_out):
        notes.warn(
            f"The weather is not assessed on {these(left_out, 'branch')} whose route `where` "
            "leaves out of grid.lines."
        )
    is_linked = given["outage"].notna()
    if not is_linked.all() and (drawn.any() or given["assumed"][is_linked].any()):
        notes.warn(
            f"{these(given['id'][~is_linked], 'unlinked line')} may be listed twice: along the "
            "route, and as a branch that is drawn straight. Only the branch counts for its buses."
        )


def _note_routes(
    ids: np.ndarray, drawn: Flags, in_yard: Flags, line_count: int, notes: Notes
) -> None:
    if (chosen := drawn & ~in_yard).any():
        notes.assume(
            f"For want of a route, the weather is taken straight between the buses of "
            f"{these(ids[chosen], 'branch')}."
        )
    if (chosen := drawn & in_yard).any():
        notes.assume(
            "A transformer or switch whose buses are over snap_m apart meets the weather as a "
            f"straight line: {these(ids[chosen], 'branch')}."
        )
    if (chosen := ~drawn & ~in_yard).any():
        (notes.alarm if 2 * chosen.sum() > line_count else notes.warn)(
            f"The weather is unknown on {these(ids[chosen], 'branch')} with no route and "
            "a bus with no position. Add the positions to grid.buses."
        )
