"""All that stands out in the weather: the study's lines, and the branches that have none."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Flags, Floats, Geometries, Indices
from hazardmap.grid.grid import Grid
from hazardmap.phrases import these
from hazardmap.readers.cases.case import Case
from hazardmap.runtime.notes import Notes
from hazardmap.terrain.earth import chord_m
from hazardmap.terrain.geodesy import straight_lines


@dataclass(frozen=True, eq=False)
class OpenLines:
    """First the rows of `Assets.lines`, then one for each branch that is in none of those."""

    ids: list[str]
    geometries: Geometries
    """None where a line is `sheltered` or has no known place."""
    assumed: Flags
    sheltered: Flags
    """True for a transformer or a switch within one yard, which the weather does not reach."""
    links: Indices
    """Rows of a line and a branch that it carries, in order."""

    @property
    def unplaced(self) -> Flags:
        """The lines whose weather is unknown."""
        return np.equal(self.geometries, np.array(None)) & ~self.sheltered


def open_lines(grid: Grid, case: Case, positions: Floats, yard_m: float, notes: Notes) -> OpenLines:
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
    sheltered = in_yard & ~(apart_m > yard_m)
    drawn = ~sheltered & ~np.isnan(apart_m)
    geometries = np.full(len(rest), None)
    geometries[drawn] = straight_lines(start[drawn], end[drawn])
    if len(given) or drawn.any():
        _report(branches.id[rest], drawn, in_yard, notes)
    prefix = "branch " if grid.settings.lines else ""
    return OpenLines(
        ids=[*given["id"], *(prefix + name for name in branches.id[rest].tolist())],
        geometries=np.concatenate([given.geometry.to_numpy(), geometries]),
        assumed=np.concatenate([given["assumed"].to_numpy(bool), drawn]),
        sheltered=np.concatenate([np.zeros(len(given), bool), sheltered]),
        links=np.array([*links, *enumerate(rest.tolist(), len(given))], np.intp).reshape(-1, 2),
    )


def _report(ids: np.ndarray, drawn: Flags, in_yard: Flags, notes: Notes) -> None:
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
        notes.warn(
            f"The weather is unknown on {these(ids[chosen], 'branch')} with no route and "
            "a bus with no position. Add the positions to grid.buses."
        )
