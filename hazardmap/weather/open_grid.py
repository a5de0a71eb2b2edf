"""The grid as a storm meets it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardmap.arrays import Floats, Indices, runs
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.readers.cases.case import Case
from hazardmap.runtime.notes import Notes
from hazardmap.terrain.earth import chord_m, mean_longitude
from hazardmap.weather.lines import OpenLines, open_lines
from hazardmap.weather.spans import Spans, cut_spans


@dataclass(frozen=True, eq=False)
class OpenGrid:
    """A case, the places of its buses, and its lines cut into spans."""

    case: Case
    positions: Floats
    lines: OpenLines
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


def open_grid(grid: Grid, notes: Notes, analysis: str, yard_m: float | None = None) -> OpenGrid:
    """A transformer is sheltered if its buses are within `yard_m`, by default `grid.snap_m`."""
    case, positions, settings = grid.case, grid.bus_positions, grid.settings
    if case is None or positions is None:
        cause = f"[{analysis}] needs a power flow case, and the study has none"
        raise InputError(settings.source("case"), cause, "Add it to [grid]")
    lines = open_lines(grid, case, positions, settings.snap_m if yard_m is None else yard_m, notes)
    spans = cut_spans(lines.geometries, settings.span_m, settings.source("span_m"))
    if not len(spans):
        raise InputError(
            settings.source("buses"),
            f"[{analysis}] needs to know where the lines are, and none has a route of any length",
            "Give the buses' positions, or routes in grid.lines with a `branch` column",
        )
    return OpenGrid(case, positions, lines, spans)
