"""The buses that lose load with each asset."""

from collections.abc import Mapping, Sequence

import pandas as pd

from hazardmap.grid.grid import Grid
from hazardmap.grid.outage import Shed
from hazardmap.phrases import listed, megawatts

Sheds = Sequence[Shed | None]


def bus_texts(sheds: Sheds, grid: Grid) -> list[str]:
    """For each asset, the few buses that lose most."""
    distinct = {id(shed): shed for shed in sheds}  # towers share their line's
    texts = {
        key: listed(f"{bus} ({megawatts(mw)})" for bus, mw in _losses(shed, grid))
        for key, shed in distinct.items()
    }
    return [texts[id(shed)] for shed in sheds]


def bus_table(
    sheds: Mapping[str, Sheds], tables: Mapping[str, pd.DataFrame], grid: Grid
) -> pd.DataFrame:
    """A row for each asset and bus, in the order of rank.

    A tower with one line is left out: it has that line's rows.
    """
    towers, carried = tables["towers"], grid.assets.towers["lines"].tolist()
    shared = towers.iloc[[at for at, row in enumerate(towers.index) if len(carried[row]) > 1]]
    chosen = {
        "lines": tables["lines"].assign(kind="line"),
        "towers": shared.assign(kind="tower"),
        "sites": tables["sites"],
    }
    rows = [
        (kind, name, bus, mw)
        for key, table in chosen.items()
        for row, kind, name in table.loc[table["curtailed_mw"] > 0, ["kind", "id"]].itertuples()
        for bus, mw in _losses(sheds[key][row], grid)
    ]
    return pd.DataFrame(rows, columns=["kind", "id", "bus", "curtailed_mw"])


def _losses(shed: Shed | None, grid: Grid) -> list[tuple[str, float]]:
    if not (shed and grid.case):
        return []
    largest_first = sorted(shed.by_bus.items(), key=lambda item: (-round(item[1], 3), item[0]))
    return [(str(grid.case.buses.id[bus]), mw) for bus, mw in largest_first]
