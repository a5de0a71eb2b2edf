"""The steep sites that nobody is known to have looked at, in the order in which to visit them."""

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Flags, Floats
from hazardmap.grid.assets.assets import Kind
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import id_order
from hazardmap.grid.ranking import ranks
from hazardmap.grid.tables import in_rank_order, positions_of
from hazardmap.landslide.columns import users_columns
from hazardmap.landslide.risk import megawatts_of, solve_rows


def survey_list(grid: Grid, steepness_deg: Floats, chosen: Flags) -> GeoDataFrame:
    """Both arrays run over the towers and then the sites.

    The order is that of risk, with steepness in place of hazard: steepness × MW first, then the
    assets whose load is unknown, then those that cut none.
    """
    parts, carried, start = [], [], 0
    kinds: dict[Kind, GeoDataFrame] = {"tower": grid.assets.towers, "site": grid.assets.sites}
    for kind, assets in kinds.items():
        rows = np.flatnonzero(chosen[start : start + len(assets)])
        own, places = assets.iloc[rows], positions_of(assets)[rows]
        columns = {
            "id": own["id"],
            "kind": own.get("kind", kind),
            "steepness_deg": steepness_deg[start + rows],
            "curtailed_mw": megawatts_of(solve_rows(grid, assets, rows))[rows],
            "line": own.get("line", ""),
            "lon": places[:, 0],
            "lat": places[:, 1],
            "assumed": own.get("assumed", False),
        }
        parts.append(GeoDataFrame(columns, geometry=own.geometry.values, crs=assets.crs))
        carried.append(grid.assets.carried(kind).iloc[rows])
        start += len(assets)
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    table = table.assign(**users_columns(pd.concat(carried, ignore_index=True), table.columns))
    steep = table["steepness_deg"].to_numpy(float)
    rank = ranks(steep * table["curtailed_mw"].to_numpy(float), steep, id_order(table["id"]))
    return in_rank_order(table, rank).reset_index(drop=True)
