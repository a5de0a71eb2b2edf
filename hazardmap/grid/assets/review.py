"""Why lines are linked as they are: one diagnosis, a layer to correct, and its corrections."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import shapely
from geopandas import GeoDataFrame
from scipy.spatial import KDTree

from hazardmap.arrays import Flags, Floats, Geometries, Indices, first_of_each
from hazardmap.errors import InputError
from hazardmap.grid.assets.linking import DOUBTFUL, Link, Linker, Reason
from hazardmap.grid.ids import SEPARATOR, IdIndex
from hazardmap.grid.tables import geo_table
from hazardmap.io.tables import Table, read_table
from hazardmap.phrases import counted, folded, listed, these
from hazardmap.raster.geodesy import earth_centred
from hazardmap.raster.routes import straight_lines
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

LAYER = "links"
_NO_BRANCH = "none"
_CANDIDATES = 3
_WIDEST_SNAP_M = 2_000
_SAME_LENGTH_KM = 0.002
_HOW_TO_MEND = (
    "`hazardmap check STUDY --links links.gpkg` writes each line's reason and nearest branches, "
    "to correct in QGIS and give back as grid.links."
)


def read_corrections(layer: DataSource, context: Context) -> Table:
    """The table of grid.links. The file that `check` writes has a second layer, for reference."""
    table = None
    if layer.layer is None and layer.path[0].lower().endswith(".gpkg"):
        with suppress(InputError):
            table = read_table(layer.model_copy(update={"layer": LAYER}), context)
    table = table or read_table(layer, context)
    table.require(layer.id or "id")
    table.require("branch")
    return table


class Corrections:
    """The branches that the user has set for some lines, whatever their layer or place says."""

    def __init__(self, table: Table | None, id_column: str | None, notes: Notes) -> None:
        self._table, self._notes = table, notes
        self._ids = table.text(id_column or "id") if table else []
        self._cells = table.text("branch") if table else []
        self._rows = [row for row, cell in enumerate(self._cells) if cell]
        self._used: dict[int, str] = {}

    def links(self, ids: Sequence[str], linker: Linker) -> dict[int, Link]:
        """By the position of each line among `ids` that has a correction."""
        index, found = IdIndex(ids if self._rows else ()), dict[int, Link]()
        for row in self._rows:
            if (line := index.find(self._ids[row])) is not None:
                link, self._used[row] = self._link(row, linker), ids[line]
                if found.setdefault(line, link) != link:
                    cause = f"The line {ids[line]!r} has another branch in another row"
                    raise InputError(self._place(row), cause, "Keep one")
        return found

    def report(self, lines: GeoDataFrame) -> None:
        """Say what was corrected, and which corrections may be out of date."""
        if not (table := self._table):
            return
        self._notes.describe("grid", lines_corrected=f"{len(self._used):,}")
        unused = [self._ids[row] for row in self._rows if row not in self._used]
        index = IdIndex(lines["id"] if unused else ())
        if drawn := [name for name in unused if index.find(name) is not None]:
            self._notes.warn(
                f"{table.source}: it is not used for {these(drawn, 'line')}, since a line drawn "
                "from the case is its own branch. To link it otherwise, give it in grid.lines."
            )
        if lost := [name for name in unused if index.find(name) is None]:
            self._notes.warn(f"{table.source}: the study has no route for {these(lost, 'line')}.")
        if column := table.find("length_km"):
            then = table.numbers(column, allow_empty=True)
            now = dict(zip(lines["id"], lines["length_km"], strict=True))
            used = self._used.items()
            if other := [
                name for row, name in used if abs(then[row] - now[name]) > _SAME_LENGTH_KM
            ]:
                self._notes.warn(
                    f"{table.source}: the route of {these(other, 'line')} has changed since it "
                    "was corrected. Check that the id still means the same line."
                )

    def _link(self, row: int, linker: Linker) -> Link:
        if folded(self._cells[row]) == _NO_BRANCH:
            return Link(reason=Reason.SET_ASIDE)
        branches, unknown = linker.index.find_all([self._cells[row]])
        if unknown or not branches:
            cause = f"The case has no branch {listed(unknown or [self._cells[row]])}"
            remedy = f"Give the ids of branches with ; between them, or {_NO_BRANCH}"
            raise InputError(self._place(row), cause, remedy)
        return Link(branches, Reason.CORRECTED)

    def _place(self, row: int) -> str:
        assert self._table
        return self._table.place(row)


@dataclass(frozen=True, eq=False)
class LinkReview:
    """The link of each row of `Assets.lines`, and what it takes to judge them."""

    links: Sequence[Link]
    geometries: Geometries
    linker: Linker

    @classmethod
    def of(cls, links: Sequence[Link], geometries: Geometries, linker: Linker) -> "LinkReview":
        """With a reason for each line that found no branch."""
        review, links = cls(links, geometries, linker), list(links)
        lost = np.flatnonzero([link.reason is Reason.NO_BUS for link in links])
        if not len(lost) or np.isnan(linker.positions).all():
            for line in lost:
                links[line] = Link(reason=Reason.NO_POSITIONS)
            return replace(review, links=links)
        ends = review._ends(lost)
        at_buses = review._at_buses(ends)
        fits = review._nearest(ends)[1][:, 0] <= linker.snap_m
        for line, has_branch in zip(lost[at_buses], fits[at_buses], strict=True):
            other_level = has_branch and links[line].has_voltage
            links[line] = Link(reason=Reason.OTHER_VOLTAGE if other_level else Reason.NO_BRANCH)
        return replace(review, links=links)

    def diagnose(self, ids: Sequence[str], unknown: Sequence[bool], notes: Notes) -> None:
        """One warning for the lines whose MW are `unknown`, and those whose link is in doubt."""
        by_reason: dict[Reason, list[str]] = {reason: [] for reason in Reason}
        for name, link, is_unknown in zip(ids, self.links, unknown, strict=True):
            if is_unknown or link.branches:
                by_reason[link.reason].append(name)
        if paired := by_reason[Reason.IN_ORDER]:
            notes.assume(
                "Parallel lines take one each of the branches between their buses, in the order "
                f"of their ids: {listed(paired)}."
            )
        for fact, reason in (("in_doubt", Reason.PASSING), ("through_buses", Reason.THROUGH)):
            if by_reason[reason]:
                notes.describe("grid", **{f"lines_{fact}": listed(by_reason[reason], 50)})
        lost = Counter(link.reason for link in compress(self.links, unknown))
        parts = []
        if lost:
            parts += [
                f"The load lost with {lost.total():,} of {counted(len(ids), 'line')} is unknown "
                f"(`unlinked`), and so is that of their towers. "
                + _causes([reason for reason, _ in lost.most_common()], by_reason)
            ]
        if doubts := [reason for reason in DOUBTFUL if by_reason[reason]]:
            count = counted(sum(len(by_reason[reason]) for reason in doubts), "line")
            parts += [f"The MW of {count} may be too high or low. {_causes(doubts, by_reason)}"]
        if parts:
            tell = notes.alarm if 2 * lost.total() > len(ids) else notes.warn
            tell(" ".join([*parts, *self._advice(), _HOW_TO_MEND]))

    def layers(self, lines: GeoDataFrame) -> dict[str, GeoDataFrame]:
        """The layer to correct, with the columns of `lines`; and the case's branches to look at."""
        names = self.linker.case.branches.id
        found = [SEPARATOR.join(names[sorted(link.branches)]) for link in self.links]
        table = lines.assign(
            status=[_status(link) for link in self.links],
            reason=[link.reason.value for link in self.links],
            linked_to=found,
            candidates=self._candidates(),
            branch=list(map(_correction, self.links, found)),
        )
        own = [link.reason is not Reason.DRAWN for link in self.links]
        return {LAYER: table[own], "branches": self._branches(lines["id"].tolist())}

    def _advice(self) -> list[str]:
        """A wider `snap_m` is named only where it would reach free branches for most lines."""
        reasons = [link.reason for link in self.links if not link.branches]
        if Reason.NO_POSITIONS in reasons:
            return ["Give grid.buses, or name a column with the `branch` key of grid.lines."]
        far = np.flatnonzero([link.reason is Reason.NO_BUS for link in self.links])
        if not len(far):
            return []
        branch, miss_m = (own[:, 0] for own in self._nearest(self._ends(far)))
        taken = [one for link in self.links for one in link.branches]
        near = (miss_m > self.linker.snap_m) & (miss_m <= _WIDEST_SNAP_M) & ~np.isin(branch, taken)
        if 2 * near.sum() < len(reasons):
            return []
        snap_m = 50 * np.ceil(miss_m[near].max() / 50)
        return [
            f"snap_m = {snap_m:.0f} would reach a free branch for {counted(near.sum(), 'line')}."
        ]

    def _ends(self, lines: Indices) -> Floats:
        """Of each line's longest part, or of the run of pieces that it makes with the others."""
        parts, line = shapely.get_parts(self.geometries[lines], return_index=True)
        longest = parts[first_of_each(line, -shapely.length(parts))]
        loose = ~self._at_buses(_ends_of(longest)) & (shapely.length(longest) > 0)
        if loose.any():
            distinct = shapely.from_wkb(
                np.unique(shapely.to_wkb(shapely.normalize(longest[loose])))
            )
            runs = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(distinct)))
            middles = shapely.line_interpolate_point(longest[loose], 0.5, normalized=True)
            longest[loose] = runs[shapely.STRtree(runs).nearest(middles)]
        return _ends_of(longest)

    def _at_buses(self, ends: Floats) -> Flags:
        positions = self.linker.positions
        buses = KDTree(earth_centred(*positions[~np.isnan(positions[:, 0])].T))
        return np.max(buses.query(ends)[0], axis=1) <= self.linker.snap_m

    def _nearest(self, ends: Floats) -> tuple[Indices, Floats]:
        """The branches nearest to each pair of ends, and how far off the farther end is."""
        placed, buses = self._placed()
        if not len(placed):
            return np.full((len(ends), 1), -1), np.full((len(ends), 1), np.inf)
        xyz = earth_centred(*buses.reshape(-1, 2).T).reshape(-1, 2, 3)
        either_way = np.vstack([xyz, xyz[:, ::-1]])
        wanted = range(1, min(2 * _CANDIDATES, len(either_way)) + 1)
        found = KDTree(either_way.reshape(-1, 6)).query(ends.reshape(-1, 6), list(wanted))[1]
        miss_m = np.linalg.norm(either_way[found] - ends[:, None], axis=3).max(axis=2)
        order = np.argsort(miss_m, axis=1, kind="stable")
        branches = np.tile(placed, 2)[np.take_along_axis(found, order, 1)]
        return branches, np.take_along_axis(miss_m, order, 1)

    def _placed(self) -> tuple[Indices, Floats]:
        """The branches that a route can be, and the positions of their two buses."""
        branches, positions = self.linker.case.branches, self.linker.positions
        buses = np.stack([positions[branches.from_bus], positions[branches.to_bus]], axis=1)
        placed = np.flatnonzero(self.linker.has_route & ~np.isnan(buses).any(axis=(1, 2)))
        return placed, buses[placed]

    def _candidates(self) -> list[str]:
        case, texts = self.linker.case, [""] * len(self.links)
        start, end = case.branches.from_bus, case.branches.to_bus
        for status in ("unlinked", "in doubt"):
            lines = np.flatnonzero([_status(link) == status for link in self.links])
            if not len(lines):
                continue
            nearest = self._nearest(self._ends(lines))
            for line, branches, misses in zip(lines, *nearest, strict=True):
                off = dict(zip(branches[::-1].tolist(), misses[::-1].tolist(), strict=True))
                texts[line] = SEPARATOR.join(
                    f"{case.branches.id[at]} (bus {case.buses.id[start[at]]} to "
                    f"{case.buses.id[end[at]]}, {case.buses.base_kv[start[at]]:g} kV, "
                    f"{off[at]:,.0f} m off)"
                    for at in sorted(off.keys() - {-1}, key=lambda at: (off[at], at))[:_CANDIDATES]
                )
        return texts

    def _branches(self, ids: Sequence[str]) -> GeoDataFrame:
        case, (placed, buses) = self.linker.case, self._placed()
        lines: list[list[str]] = [[] for _ in case.branches.id]
        for name, link in zip(ids, self.links, strict=True):
            for branch in link.branches:
                lines[branch].append(name)
        start, end = case.branches.from_bus[placed], case.branches.to_bus[placed]
        return geo_table(
            straight_lines(buses[:, 0], buses[:, 1]),
            id=case.branches.id[placed].tolist(),
            from_bus=case.buses.id[start].tolist(),
            to_bus=case.buses.id[end].tolist(),
            from_kv=case.buses.base_kv[start],
            to_kv=case.buses.base_kv[end],
            lines=[SEPARATOR.join(lines[branch]) for branch in placed],
        )


def _status(link: Link) -> str:
    return "unlinked" if not link.branches else "in doubt" if link.reason in DOUBTFUL else "linked"


def _correction(link: Link, found: str) -> str:
    """Earlier corrections go into a new layer, so that it can replace the old."""
    return {Reason.CORRECTED: found, Reason.SET_ASIDE: _NO_BRANCH}.get(link.reason, "")


def _causes(reasons: Sequence[Reason], by_reason: dict[Reason, list[str]]) -> str:
    return " ".join(
        f"{reason.value[0].upper()}{reason.value[1:]}: {listed(by_reason[reason], 3)}."
        for reason in reasons
    )


def _ends_of(routes: Geometries) -> Floats:
    """The two ends of each, Earth-centred."""
    ends = shapely.get_coordinates(shapely.get_point(routes[:, None], [0, -1]).ravel())
    return earth_centred(*ends.T).reshape(-1, 2, 3)
