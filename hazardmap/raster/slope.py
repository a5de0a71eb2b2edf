"""Slope, gradient and hillshade by Horn's (1981) method, over ground distances.

`heights` holds a window and one cell more on every side, with NaN off the data.
"""

import math
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Floats, Singles
from hazardmap.raster.cog import NODATA, BlockWriter
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.surface import Surface, check_heights
from hazardmap.raster.tile_scan import count_voids_met, greatest_step
from hazardmap.runtime.context import Context

_WEIGHTS = np.array([1, 2, 1], np.float32)[:, None]
_CLIFF_DEG = 60  # the least that a step of `cliff_m` makes
_STRIP_ROWS = 64  # keeps the working arrays in the processor's cache


def slope_degrees(heights: Singles, geobox: GeoBox, window: Window) -> Singles:
    """The steepest angle at each cell that has a height."""
    slope = np.empty((window.height, window.width), np.float32)
    factors = geobox.from_metric(_steepness_factors, window, np.float32)
    for top in range(0, window.height, _STRIP_ROWS):
        rows = slice(top, top + _STRIP_ROWS)
        across, down = _horn(heights[top : top + _STRIP_ROWS + 2])
        first, mixed, second = factors[:, rows]
        across *= first
        across += mixed * down
        down *= second
        across *= across
        down *= down
        across += down
        np.arctan(np.sqrt(across, out=across), out=across)
        np.multiply(across, np.float32(180 / math.pi), out=slope[rows])
    return slope


def gradient(heights: Singles, geobox: GeoBox, window: Window) -> tuple[Singles, Singles]:
    """The metres of rise for each metre towards true east, and towards true north."""
    across, down = _horn(heights)
    factors = geobox.from_metric(_gradient_factors, window, np.float32)
    return across * factors[0] + down * factors[1], across * factors[2] + down * factors[3]


def hillshade(heights: Singles, geobox: GeoBox, window: Window) -> Singles:
    """Brightness from 0 to 1 under a sun in the north-west, 45° high; NaN off the data."""
    east, north = gradient(heights, geobox, window)
    facing_sun = np.float32(math.sqrt(0.5)) + (east - north) / 2
    return np.maximum(facing_sun / np.sqrt(1 + east * east + north * north), 0)


def compute_slope(surface: Surface, path: Path, context: Context) -> None:
    """Put the slope of a whole surface in a working file, and check its heights on the way."""
    windows = surface.geobox.blocks(context.block_cells)
    blocks = context.workers.on_threads(partial(_slope_block, surface), windows, "Slope")
    low, high, step = math.nan, math.nan, 0.0
    with BlockWriter(path, surface.geobox, "float32", NODATA, "Slope (degrees)") as writer:
        for window, (slope, lowest, highest, own) in zip(windows, blocks, strict=True):
            low, high, step = np.fmin(low, lowest), np.fmax(high, highest), max(step, own)
            if slope is not None:
                writer.write(window, slope)
    check_heights(surface, low, high, step, context.notes)
    count_voids_met(surface.mosaic, context)


def _slope_block(surface: Surface, window: Window) -> tuple[Singles | None, float, float, float]:
    """The slope, unless there is no ground, the lowest and highest heights, and any cliff."""
    heights = surface.read(window, halo=1)
    low, high = float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))
    if math.isnan(low):
        return None, low, high, 0
    slope = slope_degrees(heights, surface.geobox, window)
    has_cliff = np.fmax.reduce(slope, None) > _CLIFF_DEG
    return slope, low, high, greatest_step(heights) if has_cliff else 0


def _gradient_factors(metric: Floats) -> Floats:
    """What turns Horn's sums, across and down, into rises to the east and to the north."""
    east_col, east_row, north_col, north_row = metric
    area = east_col * north_row - east_row * north_col
    return np.stack([north_row, -north_col, -east_row, east_col]) / (8 * area)


def _steepness_factors(metric: Floats) -> Floats:
    """a, b, c with tan² = (a·across + b·down)² + (c·down)², which need no north."""
    east_across, east_down, north_across, north_down = _gradient_factors(metric)
    first = np.hypot(east_across, north_across)
    mixed = east_across * east_down + north_across * north_down
    return np.stack([first**2, mixed, east_across * north_down - east_down * north_across]) / first


def _horn(heights: Singles) -> tuple[Singles, Singles]:
    """Eight times the rise per column and per row."""
    # Differences come first: sums of float32 heights would round away gentle slopes.
    sideways = heights[:, 2:] - heights[:, :-2]
    sideways = sideways[1:] + sideways[:-1]
    across = sideways[1:] + sideways[:-1]
    downward = heights[2:] - heights[:-2]
    downward = downward[:, 1:] + downward[:, :-1]
    down = downward[:, 1:] + downward[:, :-1]
    missing = np.isnan(heights)
    if missing.any():
        void = missing[1:-1, 1:-1]
        edge = np.flatnonzero((np.isnan(across) | np.isnan(down)) & ~void)
        rows, cols = np.divmod(edge, across.shape[1])
        near = np.arange(3)
        around = heights[rows + near[:, None, None], cols + near[:, None]]
        across[rows, cols] = _partial_sum(around)
        down[rows, cols] = _partial_sum(around.swapaxes(0, 1))
        np.copyto(across, np.nan, where=void)
        np.copyto(down, np.nan, where=void)
    return across, down


def _partial_sum(around: Singles) -> Singles:
    """Horn's sum from the differences that 3×3 cells with gaps still hold; 0 if they hold none."""
    steps = np.diff(around, axis=1)
    known = ~np.isnan(steps)
    count = known.sum(axis=1, dtype=np.float32)
    rises = np.where(known, steps, 0).sum(axis=1) / np.maximum(count, 1)
    weights = _WEIGHTS * (count > 0)
    return 8 * (rises * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
