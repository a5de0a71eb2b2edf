"""Tables whose rows have a place, in WGS 84."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from numpy.typing import ArrayLike

from hazardmap.arrays import Floats, Geometries
from hazardmap.io.crs import WGS84


def geo_table(geometries: ArrayLike, /, **columns: object) -> GeoDataFrame:
    """A list makes a column of Python objects, also when it is empty."""
    data = {
        name: pd.Series(values, dtype=object) if isinstance(values, list) else values
        for name, values in columns.items()
    }
    return GeoDataFrame(data, geometry=np.asarray(geometries, object), crs=WGS84)


def as_points(positions: Floats) -> Geometries:
    """Rows of longitude and latitude as points; None where they are unknown."""
    return np.where(np.isnan(positions[:, 0]), np.array(None), shapely.points(positions))


def positions_of(points: GeoDataFrame) -> Floats:
    """Rows of longitude and latitude."""
    return shapely.get_coordinates(points.geometry.to_numpy())


def in_rank_order(table: GeoDataFrame, rank: Floats) -> GeoDataFrame:
    """With `rank` as its first column, and the rows that have none last."""
    ranked = table.assign(rank=pd.array(rank, dtype="Int64"))
    return ranked[["rank", *table.columns]].sort_values("rank", kind="stable")


def ranked_points(positions: Floats, rank: Floats, /, **columns: object) -> GeoDataFrame:
    """A table of points in rank order, numbered anew, with `lon` and `lat` after the columns."""
    table = geo_table(as_points(positions), **columns, lon=positions[:, 0], lat=positions[:, 1])
    return in_rank_order(table, rank).reset_index(drop=True)
