"""The hazard over each asset's disc, and where it comes from."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats
from hazardmap.landslide.hazard_field import HazardField
from hazardmap.raster.zonal import ZonalMeans, field_zonal_means, zonal_means
from hazardmap.runtime.context import Context

Places = tuple[Floats, Floats]
DECIMALS = 6
"""All that float32 cells hold. Rounding there lets discs of equal hazard tie."""


def disc_hazard(raster: Path, places: Places, radius_m: float, context: Context) -> ZonalMeans:
    """The mean of H around each place, and the share of the disc that has data."""

    def compute() -> dict[str, NDArray[Any]]:
        found = zonal_means(raster, *places, radius_m, context)
        return {"mean": found.mean, "coverage": found.coverage}

    found = context.cache.arrays("discs", (raster, places, radius_m), compute)
    return ZonalMeans(found["mean"].round(DECIMALS), found["coverage"].round(DECIMALS))


def part_columns(columns: Iterable[str]) -> dict[str, str]:
    """Those of the columns that are parts of the hazard, each with a name for readers."""
    others = {"hazard_landform": "shape of the ground", "hazard_base": "base level"}
    return {
        column: others.get(column) or column.removeprefix("hazard_from_")
        for column in columns
        if column in others or column.startswith("hazard_from_")
    }


def disc_parts(
    field: HazardField, places: Places, radius_m: float, context: Context
) -> dict[str, Floats]:
    """Columns for the share of each disc that is extrapolated, and for the parts of its hazard."""
    model, geobox = field.model, field.stack.geobox
    names = ["extrapolated_share", *model.part_names]

    def compute() -> dict[str, NDArray[Any]]:
        found = field_zonal_means(field.explained, geobox, *places, radius_m, context, len(names))
        return {"mean": found.mean}

    means = context.cache.arrays("parts", (field.fingerprint, places, radius_m), compute)["mean"]
    columns = dict(zip(names, means, strict=True))
    if model.base is not None:
        columns["hazard_base"] = np.full(len(places[0]), model.base)
    return {name: values.round(DECIMALS) for name, values in columns.items()}
