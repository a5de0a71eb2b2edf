"""One pass over the tiles that a geobox uses, to find damage, voids and the range of values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Floats
from hazardmap.phrases import counted
from hazardmap.raster.geobox import grown, overlap, split
from hazardmap.raster.mosaic import Mosaic, window_around
from hazardmap.raster.tile_group import Placed, TileGroup
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.runtime.workers import Workers

_SIDE = 1024
_RIVAL_M = 20

Part = tuple[int, int, Window]
"""A group, a tile on it, and a window of the group."""


@dataclass(frozen=True)
class TileScan:
    """`low` and `high` are NaN where no cell has a value."""

    low: float
    high: float
    undeclared_voids: int
    zeros: int
    distinct: Floats
    """The values that occur, if they were asked for; cut short once there are too many."""
    step: float
    """The greatest between neighbouring cells, where it may pass the `cliff` that was asked for."""


def scan(
    mosaic: Mosaic, context: Context, most_distinct: int = 0, cliff: float = math.inf
) -> TileScan:
    """Read every cell once, unless the cache knows the answer, and warn of undeclared voids."""

    def compute() -> dict[str, Floats]:
        task = _PartScanner(mosaic, most_distinct, cliff)
        step = 0.0
        low, high, voids, zeros, distinct = math.nan, math.nan, 0, 0, np.empty(0)
        for part in context.workers.on_threads(task, list(_parts(mosaic)), "Reading rasters"):
            low, high = np.fmin(low, part.low), np.fmax(high, part.high)
            voids, zeros = voids + part.undeclared_voids, zeros + part.zeros
            distinct, step = np.union1d(distinct, part.distinct), max(step, part.step)
            if len(distinct) > most_distinct:
                break
        return {"totals": np.array([low, high, voids, zeros, step]), "distinct": distinct}

    found = context.cache.arrays(
        "tile-scan", (mosaic.fingerprint, most_distinct, str(cliff)), compute
    )
    low, high, voids, zeros, step = found["totals"].tolist()
    if voids:
        context.notes.warn(
            f"{mosaic.name}: {counted(int(voids), 'cell')} with a value such as -9999, "
            "-32768 or NaN, which the file does not declare as nodata, taken as void."
        )
    return TileScan(low, high, int(voids), int(zeros), found["distinct"], step)


def greatest_step(values: NDArray[Any]) -> float:
    """Between two cells that lie side by side."""
    steps = (np.diff(values, axis=axis) for axis in (0, 1))
    return max(float(np.fmax.reduce(np.abs(one, out=one), None, initial=0)) for one in steps)


def count_voids_met(mosaic: Mosaic, context: Context) -> None:
    """Warn of undeclared voids, at no cost unless the reads so far came across any."""
    is_remote = type(context.workers) is not Workers  # their reads leave no trace here
    if is_remote or any(group.met_undeclared_voids for group in mosaic.groups):
        scan(mosaic, context)


def warn_of_rivals(group: TileGroup, notes: Notes) -> None:
    """Downloads come with masks and quality layers, which a folder or a glob takes for tiles."""
    by_extent: dict[Window, Placed] = {}
    for placed in group.placed:
        first = by_extent.setdefault(placed.window, placed)
        if first is placed:
            continue
        left, top, width, height = placed.window.flatten()
        middle = Window(left, top + height // 2, width, 1)
        own, other = (one.read(middle, group.handles, float)[0] for one in (first, placed))
        gaps = np.abs(own - other)
        if (gaps > _RIVAL_M).sum() > (gaps <= _RIVAL_M).sum():
            notes.warn(
                f"{first.tile.source} and {placed.tile.source} cover the same ground with other "
                "values. The first is used, and the second fills its voids. If one is not a DEM, "
                "leave it out."
            )


@dataclass(frozen=True)
class _PartScanner:
    mosaic: Mosaic
    most_distinct: int
    cliff: float

    def __call__(self, part: Part) -> TileScan:
        group_number, tile_number, window = part
        group = self.mosaic.groups[group_number]
        values, voids = group.placed[tile_number].read(window, group.handles, self.mosaic.dtype)
        low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        distinct = np.empty(0)
        if self.most_distinct:
            flat = values.ravel()
            changes = np.append(flat[:1], flat[1:][(flat[1:] != flat[:-1]) & ~np.isnan(flat[1:])])
            distinct = np.unique(changes[~np.isnan(changes)])[: self.most_distinct + 1]
        zeros = np.count_nonzero(values == 0) if low <= 0 <= high else 0
        step = greatest_step(values) if float(high) - float(low) > self.cliff else 0
        return TileScan(float(low), float(high), voids, int(zeros), distinct, step)


def _parts(mosaic: Mosaic) -> Iterator[Part]:
    for group_number, group in enumerate(mosaic.groups):
        if used := _used_window(group, mosaic):
            for tile_number, placed in enumerate(group.placed):
                if window := overlap(used, placed.window):
                    yield from ((group_number, tile_number, part) for part in split(window, _SIDE))


def _used_window(group: TileGroup, mosaic: Mosaic) -> Window | None:
    geobox = mosaic.geobox
    rows, cols = group.geobox.positions(*geobox.coordinates(*geobox.samples()), geobox.crs)
    if np.isnan(rows).all():
        return None
    if np.isnan(rows).any():
        return group.geobox.window
    around = window_around(rows, cols)
    if all(resampled.group is not group for resampled in mosaic.resampled):
        return around
    # The geobox's edges may bulge between the samples, and longitudes may wrap between them.
    return grown(around, 2 + max(around.width, around.height) // 16)
