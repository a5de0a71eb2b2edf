"""Finished rasters, read from their overviews so that time and memory stay small."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import rasterio
from affine import Affine
from numpy.typing import NDArray

from hazardmap.arrays import Flags, Floats
from hazardmap.io.crs import to_lonlat
from hazardmap.io.rasters.gdal import reading
from hazardmap.results.layers import RasterLayer

_SKETCH_CELLS = 100_000
_STRAY_SHARE, _MARGIN = 0.001, 0.03
_EDGE_POINTS = 21


@dataclass(frozen=True)
class RasterPreview:
    values: NDArray[Any]
    valid: Flags
    crs: str
    """As WKT."""
    placing: Affine
    step: int
    """How many of the raster's own cells lie along the side of one of these."""
    full_cells: int

    def outline(self, trimmed: bool = False) -> Floats:
        """Longitudes and latitudes along the edges, or else around the bulk of the data."""
        valid = self.valid if trimmed and self.valid.any() else np.ones_like(self.valid)
        (left, right), (top, bottom) = _bulk(valid.sum(axis=0)), _bulk(valid.sum(axis=1))
        cols, rows = np.meshgrid(
            np.linspace(left, right, _EDGE_POINTS), np.linspace(top, bottom, _EDGE_POINTS)
        )
        a, b, c, d, e, f = tuple(self.placing)[:6]
        x, y = (a * cols + b * rows + c).ravel(), (d * cols + e * rows + f).ravel()
        places = np.column_stack(to_lonlat(x, y, pyproj.CRS(self.crs)))
        return places[np.isfinite(places).all(axis=1)]


def read_preview(layer: RasterLayer, most_cells: float = _SKETCH_CELLS) -> RasterPreview:
    """The finest level that has no more than this many cells."""
    with reading(layer.title), rasterio.open(layer.path) as source:
        width, height = source.width, source.height
        step = 2 ** max(0, math.ceil(math.log(width * height / most_cells, 4)))
        shape = (max(1, round(height / step)), max(1, round(width / step)))
        values = source.read(1, out_shape=shape)
        valid = ~np.isnan(values)
        if source.nodata is not None:
            valid &= values != source.nodata
        a, b, c, d, e, f = tuple(source.transform)[:6]
        across, down = width / shape[1], height / shape[0]
        placing = Affine(a * across, b * down, c, d * across, e * down, f)
        return RasterPreview(values, valid, source.crs.to_wkt(), placing, step, width * height)


def _bulk(counts: NDArray[Any]) -> tuple[float, float]:
    """The rows or columns that hold all but a few stray cells, such as a far islet."""
    shares = np.cumsum(counts) / counts.sum()
    first, last = np.searchsorted(shares, [_STRAY_SHARE, 1 - _STRAY_SHARE]).tolist()
    margin = 1 + _MARGIN * (last - first)
    return max(0, first - margin), min(len(counts), last + 1 + margin)
