"""The hazard over each asset's disc, and where it comes from."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices
from hazardmap.landslide.hazard_field import HazardField
from hazardmap.landslide.probes import nine_cells
from hazardmap.landslide.rasters.codes import group_by_block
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
    others = {
        "hazard_landform": "shape of the ground",
        "hazard_flow_paths": "slopes above",
        "hazard_base": "base level",
    }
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
        if model.method.footprint:
            return {"mean": _parts_of_nine(field, places, len(names), context)}
        found = field_zonal_means(field.explained, geobox, *places, radius_m, context, len(names))
        return {"mean": found.mean}

    means = context.cache.arrays("parts", (field.fingerprint, places, radius_m), compute)["mean"]
    columns = dict(zip(names, means, strict=True))
    if model.base is not None:
        columns["hazard_base"] = np.full(len(places[0]), model.base)
    return {name: values.round(DECIMALS) for name, values in columns.items()}


def _parts_of_nine(field: HazardField, places: Places, count: int, context: Context) -> Floats:
    geobox, side = field.stack.geobox, context.block_cells
    rows, cols = geobox.cells_at(*places)
    groups, means = (
        list(group_by_block(geobox, rows, cols, side)),
        np.full((count, len(rows)), np.nan),
    )
    task, cells = partial(_explain_nine, field, side), [(rows[g], cols[g]) for g in groups]
    for group, found in zip(groups, context.workers.on_threads(task, cells), strict=True):
        means[:, group] = found
    return means


def _explain_nine(field: HazardField, side: int, cells: tuple[Indices, Indices]) -> Floats:
    rows, cols = nine_cells(*cells)
    codes, fine_slope = field.stack.at(rows.ravel(), cols.ravel(), side)
    known = (fine_slope > 0).reshape(rows.shape)
    parts = field.explanation(codes).reshape(-1, *rows.shape).astype(np.float64)
    return (parts * known).sum(axis=2) / np.maximum(known.sum(axis=1), 1)
