"""The assets of a grid, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.grid.assets.carried import Origin, carried_columns
from hazardmap.grid.assets.review import LinkReview

Kind = Literal["line", "tower", "site"]


@dataclass(frozen=True, eq=False)
class Assets:
    """Tables in WGS 84, possibly empty, in an order that does not depend on the input's.

    The ids of lines are unique. Those of towers and sites are the user's, and may repeat.
    """

    lines: GeoDataFrame
    """`id`, `assumed`, `outage` (None where unknown), `length_km`, `buried_km`, and `overhead`:
    the part that is not buried, None if all is."""
    towers: GeoDataFrame
    """`id`, `line` as text, `lines` as a tuple of ids, `assumed`."""
    sites: GeoDataFrame
    """`id`, `kind`, `members` (the ids that make up `id`), `outage`, and `outline`: the
    site's polygons, None for a point. Across 180° their longitudes run on past it."""
    line_towers: pd.DataFrame
    """`line` and `tower` as row positions, and `chainage_m`: the towers along each line."""
    origins: Mapping[Kind, Sequence[Origin]]
    review: LinkReview | None
    """None without a case."""
    filtered_out: Mapping[int, bool]
    """The branches whose routes the layer's `where` leaves out, and whether each is buried."""

    @property
    def ids(self) -> np.ndarray:
        """Of the towers, and then the sites."""
        return np.array([*self.towers["id"], *self.sites["id"]], object)

    def numbers(
        self, kind: Kind, column: str, combine: np.ufunc = np.fmax, unit: str = ""
    ) -> Floats:
        """One of the user's own columns, row for row with `lines`, `towers` or `sites`.

        NaN where the cell is empty or the asset is from no layer. Where several rows make one
        asset, `combine` picks among their values. It is an error if the layers lack the column.
        """
        values = np.full(len(self._table(kind)), np.nan)
        origins = self.origins[kind]
        for origin in [one for one in origins if one.table.find(column)] or origins:
            found = origin.table.numbers(column, allow_empty=True, unit=unit)
            combine.at(values, origin.asset_of_row, found)
        return values

    def carried(self, kind: Kind) -> pd.DataFrame:
        """The user's columns for the results, row for row with `lines`, `towers` or `sites`.

        `name` and `voltage`, where the layer has them and they are not the id, and then what
        `keep` lists. A cell is null where it is empty or the asset is from no layer.
        """
        return carried_columns(self.origins[kind], self._table(kind)["id"])

    def _table(self, kind: Kind) -> GeoDataFrame:
        return {"line": self.lines, "tower": self.towers, "site": self.sites}[kind]
