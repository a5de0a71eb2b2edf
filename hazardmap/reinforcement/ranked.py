"""The form that this analysis's ranked tables share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats


def ranked_table(rank: Floats, columns: Mapping[str, object], points: Floats) -> GeoDataFrame:
    """Rows in the order of `rank`, at these longitudes and latitudes, which may be unknown."""
    # A list is a column of text, also when it is empty.
    typed = {
        name: pd.Series(values, dtype=object) if isinstance(values, list) else values
        for name, values in columns.items()
    }
    lon, lat = points.T
    table = GeoDataFrame(
        {"rank": pd.array(rank, dtype="Int64"), **typed, "lon": lon, "lat": lat},
        geometry=np.where(np.isnan(lon), np.array(None), shapely.points(points)),
        crs="EPSG:4326",
    )
    return table.sort_values("rank", kind="stable", ignore_index=True)
