"""A few cells spread evenly over each disc: enough to tell how two models differ on it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hazardmap.arrays import Floats, Indices, Singles
from hazardmap.io.crs import WGS84
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.rasters.codes import Codes, group_by_block
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.raster.geobox import GeoBox
from hazardmap.runtime.context import Context

PROBES = 32
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_DISCS_PER_TASK = 10_000


def disc_differences(
    stack: Stack,
    model: Model,
    others: Sequence[Model],
    places: tuple[Floats, Floats],
    radius_m: float,
    context: Context,
) -> Singles:
    """How much higher each of the other models puts the mean of each disc; a row for each model."""
    geobox = stack.geobox
    rows, cols = (np.nan_to_num(p, nan=-1e9) for p in geobox.positions(*places, WGS84))
    row = rows.clip(0, geobox.height - 1).astype(np.int64)
    col = cols.clip(0, geobox.width - 1).astype(np.int64)
    groups = group_by_block(geobox, row, col, context.block_cells)
    parts = [p for g in groups for p in np.array_split(g, math.ceil(len(g) / _DISCS_PER_TASK))]
    task = partial(_differences_of, stack, model, others, radius_m, context.block_cells)
    jobs = [(rows[part], cols[part]) for part in parts]
    result = np.zeros((len(others), len(rows)), np.float32)
    for part, found in zip(parts, context.workers.on_threads(task, jobs), strict=True):
        result[:, part] = found
    return result


def probe_cells(
    geobox: GeoBox, rows: Floats, cols: Floats, radius_m: float
) -> tuple[Indices, Indices]:
    """Cells in a sunflower pattern around positions, with a row for each position."""
    steps = np.arange(PROBES)
    reach = radius_m * np.sqrt((steps + 0.5) / PROBES)
    east, north = reach * np.sin(steps * _GOLDEN_ANGLE), reach * np.cos(steps * _GOLDEN_ANGLE)
    metric = geobox.metric_at(rows.clip(0, geobox.height), cols.clip(0, geobox.width))
    east_col, east_row, north_col, north_row = metric[..., None]
    area = east_col * north_row - east_row * north_col
    down = rows[:, None] + (east_col * north - north_col * east) / area
    across = cols[:, None] + (north_row * east - east_row * north) / area
    down, across = (np.floor(np.nan_to_num(p, nan=-1)).astype(np.int64) for p in (down, across))
    return down, across


def _differences_of(
    stack: Stack,
    model: Model,
    others: Sequence[Model],
    radius_m: float,
    side: int,
    positions: tuple[Floats, Floats],
) -> Singles:
    rows, cols = probe_cells(stack.geobox, *positions, radius_m)
    codes, fine_slope = stack.at(rows.ravel(), cols.ravel(), side)
    on_ground = (fine_slope > 0).reshape(rows.shape)
    distinct, which = _distinct_columns(codes)
    # Probes off the ground point at a last column, where no model differs.
    which = np.where(on_ground, which.reshape(rows.shape), distinct.shape[1])
    own = model.hazard(distinct)
    differences = np.zeros((distinct.shape[1] + 1, len(others)), np.float32)
    for number, other in enumerate(others):
        differences[:-1, number] = other.hazard(distinct) - own
    total = np.zeros((len(rows), len(others)), np.float32)
    for probe in which.T:
        total += differences[probe]
    return (total / np.maximum(on_ground.sum(axis=1, keepdims=True), 1)).T


def _distinct_columns(codes: Codes) -> tuple[Codes, Indices]:
    """The different combinations of classes, which are few, and which of them each cell has."""
    key = np.zeros(codes.shape[1], np.int64)
    for row in codes:
        if key.max() >= 2**46:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (int(row.max()) + 1) + row
    keys, which = np.unique(key, return_inverse=True)
    example = np.empty(len(keys), np.intp)
    example[which] = np.arange(len(key))
    return codes.take(example, axis=1), which
