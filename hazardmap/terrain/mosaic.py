"""Any tiles as one raster on one frame."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from hazardmap.phrases import counted
from hazardmap.readers.rasters.read import read_tile, read_tiles
from hazardmap.readers.rasters.tile import Tile
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.runtime.notes import Notes
from hazardmap.study.base import Layer
from hazardmap.terrain.frame import Frame
from hazardmap.terrain.layout import own_frame
from hazardmap.terrain.resample import Resampled
from hazardmap.terrain.sheet import Sheet, empty_block, fill_gaps, join, window_on
from hazardmap.terrain.windows import overlap, within


class Mosaic:
    """Sheets that line up with the frame come first; the others fill in, the finest first."""

    def __init__(
        self,
        sheets: Sequence[Sheet],
        frame: Frame,
        dtype: DTypeLike = np.float32,
        *,
        smooth: bool = False,
    ) -> None:
        self.sheets = list(sheets)
        self.frame = frame
        self.dtype = np.dtype(dtype)
        self._smooth = smooth
        found = [(sheet, window_on(sheet.frame, frame)) for sheet in sheets]
        self._aligned = [
            (sheet, window) for sheet, window in found if window and not _wraps(sheet, frame)
        ]
        others = [sheet for sheet in sheets if all(sheet is not own for own, _ in self._aligned)]
        others.sort(key=lambda sheet: sheet.frame.cell_size_m)
        self.resampled = [Resampled(sheet, frame, smooth) for sheet in others]

    @property
    def tiles(self) -> list[Tile]:
        return [placed.tile for sheet in self.sheets for placed in sheet.placed]

    @property
    def name(self) -> str:
        """The first file, and how many more there are."""
        first, *others = (tile.source for tile in self.tiles)
        return f"{first} and {counted(len(others), 'more tile')}" if others else first

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the files' content and of how they are read, for cache keys."""
        tiles = [tile.digest() for tile in self.tiles]
        return digest_of(tiles, self.frame.fingerprint, self.dtype.str, self._smooth)

    def read(self, window: Window) -> NDArray[Any]:
        """The values of a window, with NaN off the data and outside the frame."""
        inside = overlap(window, self.frame.window)
        if inside is None:
            return empty_block(window, self.dtype)
        values = self._read_inside(inside)
        if inside == window:
            return values
        block = empty_block(window, self.dtype)
        block[within(inside, window)] = values
        return block

    def close(self) -> None:
        """Let go of the files. A later read opens them again."""
        for sheet in self.sheets:
            sheet.handles.close()

    def _read_inside(self, window: Window) -> NDArray[Any]:
        left, top, width, height = window.flatten()
        layers: list[tuple[Sheet | Resampled, Window]] = [
            (sheet, Window(left - place.col_off, top - place.row_off, width, height))
            for sheet, place in self._aligned
        ]
        layers += [(sheet, window) for sheet in self.resampled]
        (first, part), *others = layers
        block = first.read(part, self.dtype)
        for layer, part in others:
            if np.isnan(block).any():
                fill_gaps(block, layer.read(part, self.dtype))
        return block


def open_raster(raster: Path | Layer, context: Context) -> Mosaic:
    """A user's layer, or a file of our own, on its own cells."""
    if isinstance(raster, Layer):
        tiles = read_tiles(raster, context)
    else:
        tiles = [read_tile(raster, Layer.of(raster), Notes())]
    sheets = join(tiles)
    dtype = np.result_type(np.float32, *{tile.dtype for tile in tiles})
    return Mosaic(sheets, own_frame(sheets), dtype)


def _wraps(sheet: Sheet, frame: Frame) -> bool:
    """Whether the sheet goes so far round the world that the frame may meet both its ends."""
    if not frame.crs.is_geographic or sheet.frame == frame:
        return False
    spans = (part.bounds_lonlat[2] - part.bounds_lonlat[0] for part in (sheet.frame, frame))
    return sum(spans) > 360
