"""Bring the layer of lines, the list of towers and the case together, with each line once."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import shapely

from hazardmap.arrays import Floats, Geometries, Indices
from hazardmap.grid.assets.lines import (
    NO_LINES,
    LinkedLines,
    assumed_lines,
    drawing_of,
    lines_from_layer,
)
from hazardmap.grid.assets.linking import Drawing, Link, Linker, Reason
from hazardmap.grid.assets.records import AssetRecords
from hazardmap.grid.assets.review import Corrections
from hazardmap.grid.assets.schedule import named_lines, on_routes, through_towers
from hazardmap.grid.assets.towers import Towers, given_towers, tower_points
from hazardmap.phrases import counted, listed, these
from hazardmap.runtime.notes import Notes
from hazardmap.schema.tables import GridSettings


@dataclass
class LineMaker:
    """Makes and links lines, and remembers those that the layer's `where` leaves out."""

    settings: GridSettings
    linker: Linker | None
    corrections: Corrections
    notes: Notes
    filtered_out: dict[int, bool] = field(default_factory=dict)
    """Whether each branch that only such lines have is buried."""
    _rest: LinkedLines = NO_LINES

    def from_layer(self, layer: AssetRecords) -> LinkedLines:
        """The lines of grid.lines."""
        lines, rest = lines_from_layer(layer.records, self.notes, layer.buried), layer.filtered_out
        if rest:
            self._rest = lines_from_layer(rest.records, Notes(), rest.buried)
        if not (linker := self.linker):
            return lines
        drawing = drawing_of(layer.records, layer.column, linker, self.notes)
        corrected = self.corrections.links(lines.ids, linker)
        drawing = replace(drawing, named={**drawing.named, **corrected})
        links = linker.link(drawing)
        if (
            rest
        ):  # What is kept has the first choice, but may need a piece that is not, to get there.
            drawing += drawing_of(rest.records, rest.column, linker, Notes())
            both = linker.link_again(drawing, links)
            links = both[: len(links)]
            self._remember(both[len(links) :], links)
        return replace(lines, links=links)

    def _remember(self, rest: list[Link], kept: list[Link]) -> None:
        taken = frozenset().union(*(link.branches for link in kept))
        for link, overhead in zip(rest, self._rest.overhead, strict=True):
            for branch in link.branches - taken:
                self.filtered_out[branch] = overhead is None and self.filtered_out.get(branch, True)

    def with_towers(self, layer: AssetRecords, lines: LinkedLines) -> tuple[LinkedLines, Towers]:
        """The towers of grid.towers, and the lines with those that only the towers name."""
        records, points, notes = layer.records, tower_points(layer.records), self.notes
        cells, known = records.cells(layer.column), len(lines.ids)
        gone = sorted(set(self._rest.ids).difference(lines.ids))
        tower, line, new = named_lines(cells, lines.ids + gone)
        unnamed = np.bincount(tower, minlength=len(points)) == 0
        if (on_gone := (line >= known) & (line < known + len(gone))).any():
            names = [records.ids[at] for at in np.unique(tower[on_gone])]
            notes.warn(
                f"{records.source}: `where` leaves out a line of {these(names, 'tower')}, so the "
                "load lost with that line is not counted for them."
            )
        if new and layer.column:
            routes = through_towers(records, layer.column, lines.ids + gone + new, len(new))
            tower, line = tower[~on_gone], np.where(line < known, line, line - len(gone))[~on_gone]
            lines, line = self._with_new(lines, new, routes, line, points[tower])
            tower, line = np.unique(np.column_stack([tower, line])[line >= 0], axis=0).T
        else:
            tower, line = tower[~on_gone], line[~on_gone]
        snap_m = self.settings.snap_m
        towers = given_towers(records, points, (tower, line), unnamed, lines, snap_m, notes)
        has_none = np.bincount(towers.line, minlength=len(lines.ids)) == 0
        if bare := list(compress(lines.ids, has_none & ~shapely.is_missing(lines.overhead))):
            notes.warn(
                f"{records.source}: no tower stands on {counted(len(bare), 'line')}, whose "
                f"landslide hazard is thus unknown: {listed(bare)}."
            )
        return lines, towers

    def _with_new(
        self, lines: LinkedLines, ids: list[str], routes: Geometries, line: Indices, points: Floats
    ) -> tuple[LinkedLines, Indices]:
        """All the lines, and which of them each `line` that a tower names now is; -1 for none."""
        if self.settings.lines:
            return self._beside_layer(lines, ids, routes, line, points)
        self.notes.assume(f"Lines that only towers name are drawn through them: {listed(ids)}.")
        links = self._links(ids, routes, self.linker) if self.linker else [Link()] * len(ids)
        taken = frozenset().union(*(link.branches for link in links))
        kept = np.array(
            [link.branches.isdisjoint(taken) for link in lines.links] + [True] * len(ids)
        )
        kept[line] = True
        return (lines + assumed_lines(ids, routes, links)).only(kept), (np.cumsum(kept) - 1)[line]

    def _links(self, ids: list[str], routes: Geometries, linker: Linker) -> list[Link]:
        index = linker.index.fitted(ids, "grid.towers", self.notes)
        found = {line: index.find(name) for line, name in enumerate(ids)}
        named = {at: Link.listed(frozenset({one})) for at, one in found.items() if one is not None}
        if named:
            self.notes.assume(
                "A tower's line that has the id of a branch of the case is that branch."
            )
        named |= self.corrections.links(ids, linker)
        drawing = Drawing(len(ids), routes, np.arange(len(ids)), [()] * len(ids), named)
        first = linker.link(drawing)
        # A list of towers seldom has the gantries, so its line may stop a span short.
        second = linker.widened(self.settings.span_m).link_again(drawing, first)
        return [
            Link(wide.branches, Reason.SHORT) if wide.branches and not link.branches else link
            for link, wide in zip(first, second, strict=True)
        ]

    def _beside_layer(
        self, lines: LinkedLines, ids: list[str], routes: Geometries, line: Indices, points: Floats
    ) -> tuple[LinkedLines, Indices]:
        """A name is no new line if its towers stand on routes that no tower names."""
        known, is_new = len(lines.ids), line >= len(lines.ids)
        free = np.setdiff1d(np.arange(known), line)
        own = line[is_new] - known
        drawn = np.concatenate([lines.overhead[free], self._rest.overhead])
        route = on_routes(own, points[is_new], drawn, self.settings.snap_m)
        is_drawn = np.bincount(own, route >= 0) > 0
        if same := list(compress(ids, is_drawn)):
            self.notes.assume(
                f"Towers name {these(same, 'line')} that grid.lines draws under another id. "
                "Each such tower carries the route that it stands on."
            )
        line = line.copy()
        in_layer = np.append(free, np.full(len(self._rest.ids) + 1, -1))[route]
        line[is_new] = np.where(is_drawn[own], in_layer, known + (np.cumsum(~is_drawn) - 1)[own])
        if ids := list(compress(ids, ~is_drawn)):
            self.notes.warn(
                f"Towers name {counted(len(ids), 'line')} that grid.lines lacks: {listed(ids)}. "
                "Each is drawn through its towers."
            )
        corrected = self.corrections.links(ids, self.linker) if self.linker else {}
        links = [corrected.get(at, Link(reason=Reason.NOT_IN_LAYER)) for at in range(len(ids))]
        return lines + assumed_lines(ids, routes[~is_drawn], links), line
