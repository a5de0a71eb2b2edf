"""The DEM for kilometres around a tile, for the measures that look that far.

Tiles are fixed, unlike the run's blocks, because what they measure depends a little on their edges.
"""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.arrays import Floats, Indices, Singles
from hazardmap.landslide.rasters.codes import span
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.geobox import GeoBox, overlap
from hazardmap.raster.mosaic import open_raster
from hazardmap.raster.surface import Surface
from hazardmap.runtime.context import Context

_FINEST_M = 10  # on finer cells a margin of kilometres would fill the memory
_TILE_CELLS, _WIDEST_TILE_M, _LEAST_TILE_CELLS = 1024, 100_000, 128


@dataclass(frozen=True)
class Patch:
    """Heights with a margin of `halo` cells, each of which is `step` DEM cells wide."""

    heights: Singles
    halo: int
    step: int
    inner: Window
    """Without the margin, in these cells."""
    metric: Floats
    """Metres east and north (rows) for each column and row (columns), in the tile's middle."""

    def lengths_m(self, rows: Indices, cols: Indices) -> Floats:
        """The ground lengths of steps between cells."""
        return np.hypot(*(self.metric @ np.array([cols, rows], float)))

    def on_dem_cells(self, values: NDArray[Any], window: Window) -> NDArray[Any]:
        """Layers of the inner cells, for the DEM's cells in `window`."""
        if self.step == 1:
            return values
        rows, cols = (np.arange(*ends) // self.step for ends in window.toranges())
        return values[..., rows[:, None] - self.inner.row_off, cols - self.inner.col_off]


@dataclass(frozen=True)
class Surroundings:
    surface: Surface
    coarse: Surface
    """The same, or the mean over squares of `step` cells."""
    step: int

    @property
    def tile_cells(self) -> int:
        cells = _WIDEST_TILE_M / self.surface.geobox.cell_size_m
        return int(np.clip(cells, _LEAST_TILE_CELLS, _TILE_CELLS))

    def patch(self, window: Window, reach_m: float) -> Patch:
        """Around a tile, or any part of one."""
        geobox, side, step = self.surface.geobox, self.tile_cells, self.step
        top, left, bottom, right = span(window)
        tile = Window(left // side * side, top // side * side, side, side)
        edges = span(overlap(tile, geobox.window))
        middle = geobox.metric_at((edges[0] + edges[2]) / 2, (edges[1] + edges[3]) / 2)
        metric = middle.reshape(2, 2) * step
        shortest_m = max(np.hypot(*metric).min(), _FINEST_M / 2)
        rows, cols = (top // step, -(-bottom // step)), (left // step, -(-right // step))
        inner, halo = Window.from_slices(rows, cols), math.ceil(reach_m / shortest_m)
        return Patch(self.coarse.read(inner, halo), halo, step, inner, metric)


def surroundings_of(surface: Surface, context: Context) -> Surroundings:
    """A fine DEM is averaged onto larger cells first."""
    fine, step = surface.geobox, math.ceil(_FINEST_M / surface.geobox.cell_size_m - 0.05)
    if step <= 1:
        return Surroundings(surface, surface, 1)
    a, b, c, d, e, f = fine.transform[:6]
    transform = Affine(a * step, b * step, c, d * step, e * step, f)
    geobox = GeoBox(fine.crs, transform, -(-fine.width // step), -(-fine.height // step))

    def build(folder: Path) -> None:
        windows = geobox.blocks(max(_TILE_CELLS // step, 1))
        means = context.workers.on_threads(partial(_means, surface, step), windows, "Coarser DEM")
        with CogWriter(folder / "dem.tif", geobox, "float32", NODATA, "Height (m)") as writer:
            for window, block in zip(windows, means, strict=True):
                writer.write(window, block)

    path = context.cache.folder("coarse-dem", surface.fingerprint, build) / "dem.tif"
    return Surroundings(surface, Surface(open_raster(path, context)), step)


def _means(surface: Surface, step: int, window: Window) -> Singles:
    heights = surface.read(Window(*(step * int(value) for value in window.flatten())))
    squares = heights.reshape(window.height, step, window.width, step)
    known = np.sum(~np.isnan(squares), axis=(1, 3))
    sums = np.nansum(squares, axis=(1, 3), dtype=np.float64)
    return (sums / np.where(known, known, np.nan)).astype(np.float32)
