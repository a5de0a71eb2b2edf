"""Assets that take out the same part of the grid. Assets are the towers, then the sites."""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hazardmap.arrays import Indices
from hazardmap.grid.grid import Grid
from hazardmap.grid.outage import Outage


@dataclass(frozen=True, eq=False)
class Sections:
    """The towers that carry the same circuits, then each site by itself."""

    of_asset: Indices
    """-1 where the asset's link to the case is unknown."""
    outages: list[Outage]
    first_site: int


def find_sections(grid: Grid) -> Sections:
    """Sections of towers go by their branches, so that no row order decides a tie."""
    carried = grid.assets.towers["lines"].tolist()
    lost = {lines: _outage(lines, grid) for lines in set(carried)}
    outages = sorted(set(filter(None, lost.values())), key=lambda one: sorted(one.branches))
    number: dict[Outage | None, int] = {outage: at for at, outage in enumerate(outages)}
    of_lines = {lines: number.get(outage, -1) for lines, outage in lost.items()}
    of_asset, first_site = [of_lines[lines] for lines in carried], len(outages)
    for outage in grid.assets.sites["outage"]:
        of_asset.append(len(outages) if outage else -1)
        outages += [outage] if outage else []
    return Sections(np.array(of_asset, np.intp), outages, first_site)


def _outage(lines: tuple[str, ...], grid: Grid) -> Outage | None:
    known = [outage for name in lines if (outage := grid.line_outages.get(name))]
    return reduce(operator.or_, known) if len(known) == len(lines) > 0 else None
