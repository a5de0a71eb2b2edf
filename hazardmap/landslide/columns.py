"""The columns of the tables of assets: ours, and the user's beside them."""

from collections.abc import Iterable

import pandas as pd

from hazardmap.landslide.exposure import part_columns
from hazardmap.landslide.rasters.site import Site

POINT_COLUMNS = (
    "rank id line kind lon lat hazard hazard_class coverage curtailed_mw risk status assumed"
)
LINE_COLUMNS = (
    "rank id towers hazardous_towers total_hazard hazard max_tower_hazard assessed_share "
    "curtailed_mw risk status assumed"
)
SITE_COLUMNS = ("hit_chance", *Site._fields, "nearest_landslide_m", "no_evidence_towers")


def users_columns(carried: pd.DataFrame, ours: Iterable[str]) -> dict[str, pd.Series]:
    """The user's columns. One that is named like ours, or like a part, gets `user_` before it."""
    in_any_table = (*POINT_COLUMNS.split(), *LINE_COLUMNS.split(), *SITE_COLUMNS)
    taken = {"fid", "geom", "geometry", *in_any_table, *map(str.casefold, ours)}
    found = {}
    for given, values in carried.items():
        name = str(given)
        while name.casefold() in taken or part_columns([name]):
            name = f"user_{name}"
        found[name] = values
        taken.add(name.casefold())
    return found
