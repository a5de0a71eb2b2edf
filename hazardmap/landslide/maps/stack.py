"""All the class codes of a study, read together."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Indices
from hazardmap.landslide.classes import Factor
from hazardmap.landslide.maps.codes import CodeRaster, Codes
from hazardmap.raster.geobox import GeoBox
from hazardmap.runtime.digest import digest_of


@dataclass(frozen=True)
class Stack:
    """What a model reads of each cell."""

    geobox: GeoBox
    factors: tuple[Factor, ...]
    layers: tuple[CodeRaster, ...]
    """One for each factor, then any landform measures."""
    steepness: CodeRaster
    """Slope in fine steps from 1, and 0 where there is no ground."""

    @property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return digest_of(self.factors, [r.fingerprint for r in (self.steepness, *self.layers)])

    def read(self, window: Window) -> Codes:
        """A row for each layer, and a column for each cell of the window, row by row."""
        dtype = np.result_type(*(layer.dtype for layer in self.layers))
        codes = np.empty((len(self.layers), window.height, window.width), dtype)
        for layer, out in zip(self.layers, codes, strict=True):
            layer.read(window, out)
        return codes.reshape(len(codes), -1)

    def at(self, rows: Indices, cols: Indices, side: int) -> tuple[Codes, Codes]:
        """The codes and the steepness of any cells, read in blocks of this side."""
        layers = (self.steepness, *self.layers)
        codes = np.zeros((len(layers), len(rows)), np.result_type(*(each.dtype for each in layers)))
        for group in group_by_block(self.geobox, rows, cols, side):
            window, flat = enclosing(rows[group], cols[group])
            for picked, layer in zip(codes, layers, strict=True):
                picked[group] = layer.read(window).take(flat)
        return codes[1:], codes[0].astype(np.uint8)


def group_by_block(geobox: GeoBox, rows: Indices, cols: Indices, side: int) -> Iterator[Indices]:
    """For each block, the positions of the cells that lie in it."""
    inside = np.flatnonzero(geobox.contains(rows, cols))
    block = rows[inside] // side * geobox.width + cols[inside] // side
    order = np.argsort(block, kind="stable")
    if len(order):
        yield from np.split(inside[order], np.flatnonzero(np.diff(block[order])) + 1)


def enclosing(rows: Indices, cols: Indices) -> tuple[Window, Indices]:
    """The least window that holds these cells, and their positions in it, row by row."""
    top, left = int(rows.min()), int(cols.min())
    window = Window(left, top, int(cols.max()) - left + 1, int(rows.max()) - top + 1)
    return window, (rows - top) * window.width + cols - left
