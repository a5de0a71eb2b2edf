"""How steep a site is: its slope, and the steepest lines of sight up and down from it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Floats, Indices, Singles
from hazardmap.landslide.rasters.codes import enclosing, group_by_block
from hazardmap.landslide.rasters.surroundings import Patch, Surroundings
from hazardmap.raster.slope import slope_degrees
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.context import Context

SIGHT_M = 2000
_CREST_M = 100
_RAYS = 16
_GROWTH = 1.25


class Site(NamedTuple):
    """In degrees, and NaN off the ground."""

    slope_deg: Singles
    angle_up_deg: Singles
    angle_down_deg: Singles
    steepness_deg: Singles
    """The greatest of the slope, the angle up, and the angle down within 100 m."""


def sight_lines(patch: Patch, runs: Indices | None = None) -> Singles:
    """The tangents of the angles up, down, and down within 100 m, for each inner cell.

    Or for `runs` of them, given as rows of a first cell's row and column, and a length.
    """
    height, width = patch.inner.height, patch.inner.width
    if runs is None:
        every_row = np.column_stack([np.arange(height), np.zeros(height), np.full(height, width)])
        return sight_lines(patch, every_row.astype(np.intp)).reshape(3, height, width)
    rows, cols, lengths = _ray_cells(patch)
    inverse, near = (1 / lengths).astype(np.float32), int(np.sum(lengths <= _CREST_M))
    starts = runs + np.array([patch.halo, patch.halo, 0])
    return _steepest(np.ascontiguousarray(patch.heights), starts, rows, cols, inverse, near)


def steepness(around: Surroundings, window: Window) -> tuple[Singles, Singles]:
    """The heights and the steepness of a tile."""
    patch = around.patch(window, SIGHT_M)
    heights = _with_neighbours(around, patch, window)
    up, _, crest = patch.on_dem_cells(sight_lines(patch), window)
    slope = slope_degrees(heights, around.surface.geobox, window)
    return heights[1:-1, 1:-1], np.maximum(slope, np.degrees(np.arctan(np.maximum(up, crest))))


def sites_at(around: Surroundings, lon: Floats, lat: Floats, context: Context) -> Site:
    """The sites of the cells under some points."""
    geobox = around.surface.geobox
    rows, cols = geobox.cells_at(lon, lat)

    def compute() -> dict[str, Singles]:
        found = np.full((len(Site._fields), len(rows)), np.nan, np.float32)
        groups = list(group_by_block(geobox, rows, cols, around.tile_cells))
        task, cells = partial(_sites_in_tile, around), [(rows[g], cols[g]) for g in groups]
        for group, values in zip(groups, context.workers.on_threads(task, cells), strict=True):
            found[:, group] = values
        return {"sites": found}

    key = (around.surface.fingerprint, rows, cols)
    return Site(*context.cache.arrays("sites", key, compute)["sites"])


def _sites_in_tile(around: Surroundings, cells: tuple[Indices, Indices]) -> Singles:
    window, flat = enclosing(*cells)
    patch = around.patch(window, SIGHT_M)
    heights = _with_neighbours(around, patch, window)
    slope = slope_degrees(heights, around.surface.geobox, window).take(flat)
    rows, cols = (own // patch.step for own in cells)
    runs = [rows - patch.inner.row_off, cols - patch.inner.col_off, np.ones_like(rows)]
    up, down, crest = np.degrees(np.arctan(sight_lines(patch, np.column_stack(runs)))) + 0 * slope
    return np.array([slope, up, down, np.maximum(slope, np.maximum(up, crest))])


def _with_neighbours(around: Surroundings, patch: Patch, window: Window) -> Singles:
    if patch.step > 1:
        return around.surface.read(window, 1)
    inner = slice(patch.halo - 1, 1 - patch.halo or None)
    return np.ascontiguousarray(patch.heights[inner, inner])


def _ray_cells(patch: Patch) -> tuple[Indices, Indices, Floats]:
    """The steps from a cell to those that its rays meet, nearest first, and their lengths."""
    steps = [1.0]
    while (step := max(steps[-1] + 1, _GROWTH * steps[-1])) <= patch.halo:
        steps.append(step)
    turns = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)
    cells = np.unique(np.round(np.outer(steps, turns)))
    rows, cols = cells.imag.astype(np.intp), cells.real.astype(np.intp)
    lengths = patch.lengths_m(rows, cols)
    kept = np.argsort(lengths, kind="stable")[: max(int(np.sum(lengths <= SIGHT_M)), 4)]
    return rows[kept], cols[kept], lengths[kept]


@compiled
def _widened(most: tuple[float, float], rise: float) -> tuple[float, float]:
    """The greatest rise and fall so far. A comparison with NaN is false, which skips voids."""
    up, down = most
    return rise if rise > up else up, -rise if -rise > down else down


@compiled
def _steepest(
    heights: Singles, runs: Indices, rows: Indices, cols: Indices, inverse: Singles, near: int
) -> Singles:
    found, start = np.zeros((3, runs[:, 2].sum()), np.float32), 0
    for run in range(len(runs)):
        row, col, count = runs[run, 0], runs[run, 1], runs[run, 2]
        own = heights[row, col : col + count]
        up, down = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for first, end in ((0, near), (near, len(rows))):
            found[2, start : start + count] = down
            # Four steps to a pass, as storing the maxima costs more than finding them.
            for a in range(first, end, 4):
                b, c, d = min(a + 1, end - 1), min(a + 2, end - 1), min(a + 3, end - 1)
                at_a = heights[row + rows[a], col + cols[a] :]
                at_b = heights[row + rows[b], col + cols[b] :]
                at_c = heights[row + rows[c], col + cols[c] :]
                at_d = heights[row + rows[d], col + cols[d] :]
                by_a, by_b, by_c, by_d = inverse[a], inverse[b], inverse[c], inverse[d]
                for cell in range(count):
                    here, most = own[cell], (up[cell], down[cell])
                    most = _widened(most, (at_a[cell] - here) * by_a)
                    most = _widened(most, (at_b[cell] - here) * by_b)
                    most = _widened(most, (at_c[cell] - here) * by_c)
                    up[cell], down[cell] = _widened(most, (at_d[cell] - here) * by_d)
        found[0, start : start + count], found[1, start : start + count] = up, down
        start += count
    return found
