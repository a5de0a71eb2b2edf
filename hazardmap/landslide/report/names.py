"""What people call each asset: its name and voltage, and those of the line that a tower carries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hazardmap.grid.assets.assets import Assets, Kind
from hazardmap.grid.tables import positions_of
from hazardmap.io.voltages import in_kilovolts
from hazardmap.phrases import amount


@dataclass(frozen=True)
class Names:
    """Texts that may be empty, with the index of the grid's tables."""

    lines: pd.Series
    towers: pd.Series
    sites: pd.Series
    survey: pd.Series
    """With the index of the list to survey."""


def names_of(assets: Assets, survey: pd.DataFrame) -> Names:
    """Such as 'Khimti-Dhalkebar, 220 kV', and 'on Khimti-Dhalkebar, 220 kV' for its towers."""
    lines, sites = (_own(assets, kind) for kind in ("line", "site"))
    unnamed = assets.carried("line").reindex(columns=["name"])["name"].isna()
    by_id = {
        line: ", ".join(filter(None, [line if needs_id else "", text]))
        for line, text, needs_id in zip(assets.lines["id"], lines, unnamed, strict=True)
    }
    carried = {
        ids: "; ".join(dict.fromkeys(filter(None, map(by_id.get, ids))))
        for ids in set(assets.towers["lines"])
    }
    towers = [
        ", ".join(filter(None, [own, carried[ids] and f"on {carried[ids]}"]))
        for own, ids in zip(_own(assets, "tower"), assets.towers["lines"], strict=True)
    ]
    both = np.array([*towers, *sites], object)
    columns = (lines, towers, sites, both[survey_rows(assets, survey)])
    return Names(*(pd.Series(texts, dtype=object) for texts in columns))


def survey_rows(assets: Assets, survey: pd.DataFrame) -> list[int]:
    """Where each site to survey stands among the towers and then the sites. Ids may repeat."""
    tables = (assets.towers, assets.sites)
    keys = [key for t in tables for key in zip(t["id"], *positions_of(t).T.tolist(), strict=True)]
    rows = {key: row for row, key in enumerate(keys)}
    return [rows[key] for key in zip(survey["id"], survey["lon"], survey["lat"], strict=True)]


def _own(assets: Assets, kind: Kind) -> list[str]:
    table = assets.carried(kind).reindex(columns=["name", "voltage"]).astype(object)
    name, voltage = (table[column].where(table[column].notna(), "") for column in table)
    volts = {value: _voltage(value) for value in set(voltage)}
    return [
        ", ".join(filter(None, [str(own), volts[value]]))
        for own, value in zip(name, voltage, strict=True)
    ]


def _voltage(value: Any) -> str:
    """Layers give volts or kilovolts, and some list several in one unit."""
    try:
        numbers = [float(part) for part in str(value).split(";")]
    except ValueError:
        return str(value)
    kv = dict.fromkeys(amount(one, 4) for one in in_kilovolts(numbers))
    return f"{'/'.join(kv)} kV"
