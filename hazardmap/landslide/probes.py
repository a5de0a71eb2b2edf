"""A few cells that stand for an asset, on which models are compared without a map of each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices, Singles
from hazardmap.io.crs import WGS84
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.rasters.codes import NINE_CELLS, Codes, group_by_block
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.raster.geobox import GeoBox
from hazardmap.runtime.context import Context

PROBES = 32
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_DISCS_PER_TASK = 10_000


def probe_means(
    stack: Stack,
    models: Sequence[Model],
    places: tuple[Floats, Floats],
    radius_m: float,
    context: Context,
    less: Model | None = None,
    probes: int = PROBES,
) -> Singles:
    """Each model's hazard at each place, in a row for each model, less that of another model.

    The probes are spread evenly over each disc. Those of a footprint model are its nine cells.
    """
    geobox, method = stack.geobox, models[0].method
    stack = stack if method.measures else replace(stack, layers=stack.layers[: len(stack.factors)])
    rows, cols = (np.nan_to_num(p, nan=-1e9) for p in geobox.positions(*places, WGS84))
    row = rows.clip(0, geobox.height - 1).astype(np.int64)
    col = cols.clip(0, geobox.width - 1).astype(np.int64)
    groups = group_by_block(geobox, row, col, context.block_cells)
    parts = [p for g in groups for p in np.array_split(g, math.ceil(len(g) / _DISCS_PER_TASK))]
    pattern = nine_cells if method.footprint else partial(_sunflower, geobox, radius_m, probes)
    task = partial(_means_of, stack, models, less, pattern, context.block_cells)
    jobs = [(rows[part], cols[part]) for part in parts]
    result = np.zeros((len(models), len(rows)), np.float32)
    for part, found in zip(parts, context.workers.on_threads(task, jobs), strict=True):
        result[:, part] = found
    return result


def nine_cells(rows: NDArray[Any], cols: NDArray[Any]) -> tuple[Indices, Indices]:
    """The cell at each position and its neighbours, with a row for each position."""
    down, across = NINE_CELLS[:, None] + np.floor([rows, cols]).astype(np.int64)[..., None]
    return down, across


def _sunflower(
    geobox: GeoBox, radius_m: float, probes: int, rows: Floats, cols: Floats
) -> tuple[Indices, Indices]:
    """Cells in a sunflower pattern around positions, with a row for each position."""
    steps = np.arange(probes)
    reach = radius_m * np.sqrt((steps + 0.5) / probes)
    east, north = reach * np.sin(steps * _GOLDEN_ANGLE), reach * np.cos(steps * _GOLDEN_ANGLE)
    metric = geobox.metric_at(rows.clip(0, geobox.height), cols.clip(0, geobox.width))
    east_col, east_row, north_col, north_row = metric[..., None]
    area = east_col * north_row - east_row * north_col
    down = rows[:, None] + (east_col * north - north_col * east) / area
    across = cols[:, None] + (north_row * east - east_row * north) / area
    down, across = (np.floor(np.nan_to_num(p, nan=-1)).astype(np.int64) for p in (down, across))
    return down, across


def _means_of(
    stack: Stack,
    models: Sequence[Model],
    less: Model | None,
    pattern: Callable[[Floats, Floats], tuple[Indices, Indices]],
    side: int,
    positions: tuple[Floats, Floats],
) -> Singles:
    rows, cols = pattern(*positions)
    codes, fine_slope = stack.at(rows.ravel(), cols.ravel(), side)
    on_ground = (fine_slope > 0).reshape(rows.shape)
    is_varied = bool(models[0].method.measures)  # hardly two cells are then alike
    distinct, which = (codes, np.arange(rows.size)) if is_varied else _distinct_columns(codes)
    # Probes off the ground point at a last column, which adds nothing.
    which = np.where(on_ground, which.reshape(rows.shape), distinct.shape[1])
    own = less.hazard(distinct) if less else 0
    differences = np.zeros((distinct.shape[1] + 1, len(models)), np.float32)
    for number, model in enumerate(models):
        differences[:-1, number] = model.hazard(distinct) - own
    total = np.zeros((len(rows), len(models)), np.float32)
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
