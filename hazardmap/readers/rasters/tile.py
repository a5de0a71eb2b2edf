"""One band of one raster file, and its cells as true values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.arrays import Flags
from hazardmap.readers.rasters.gdal import Handles
from hazardmap.runtime.digest import digest_of, file_digest

# No measurement is this large; -3.4e38 and its relatives are.
_HUGE = 1e30


@dataclass(frozen=True)
class Tile:
    """A true value is the stored one times `scale`, plus `offset`. Voids are stored values."""

    name: str
    """What GDAL opens."""
    source: str
    """What the user knows it as."""
    files: tuple[Path, ...]
    band: int
    crs: CRS
    transform: Affine
    width: int
    height: int
    dtype: str
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    voids: tuple[float, ...] = ()
    """Declared by the file or the study."""
    likely_voids: tuple[float, ...] = ()
    """Not declared, but taken for voids all the same."""
    floor: float = -_HUGE
    """So is all that is stored at or below this."""
    has_mask: bool = False
    extents: tuple[tuple[float, ...], ...] = ()
    """The only parts that hold data, where GDAL would fill the rest with zeros."""

    def digest(self) -> str:
        """Of the content and of how it is read, wherever the file is."""
        files = (found for path in self.files for found in (path, *sorted(path.glob("*"))))
        content = [file_digest(path) for path in files if path.is_file()]
        part = self.name.removeprefix(str(self.files[0])).rpartition(":")[2]
        place = (self.crs.to_wkt(), tuple(self.transform[:6]), self.width, self.height)
        values = (self.band, self.scale, self.offset, self.voids, self.likely_voids, self.floor)
        return digest_of(content, part, place, values)

    def read(self, window: Window, handles: Handles, dtype: DTypeLike) -> tuple[NDArray[Any], int]:
        """True values with NaN for voids, and how many of the voids were not declared."""
        with handles.borrowed(self.name, self.source) as dataset:
            stored = dataset.read(self.band, window=window)
            mask = dataset.read_masks(self.band, window=window) if self.has_mask else None
        void, undeclared = self._find_voids(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.scale, self.offset) != (1, 0):
                stored = stored * np.float64(self.scale) + self.offset
            values = stored.astype(dtype, copy=False)
        for hidden in (void, None if mask is None else mask == 0, self._gaps(window)):
            if hidden is not None:
                np.copyto(values, np.nan, where=hidden)
        return values, undeclared

    def _find_voids(self, stored: NDArray[Any]) -> tuple[Flags | None, int]:
        # The range rules out most voids in most blocks, and costs less than a comparison each.
        low, high = float(stored.min()), float(stored.max())
        undeclared = 0
        if np.isnan(low):
            low, high = float(np.fmin.reduce(stored, None)), float(np.fmax.reduce(stored, None))
            if not np.isnan(self.voids).any():
                undeclared = int(np.count_nonzero(np.isnan(stored)))
        declared = [stored == void for void in self.voids if low <= void <= high]
        likely = [stored == void for void in self.likely_voids if low <= void <= high]
        if low <= self.floor:
            likely.append(stored <= self.floor)
        if high >= _HUGE:
            likely.append(stored >= _HUGE)
        if not declared and not likely:
            return None, undeclared
        void = np.zeros(stored.shape, bool)
        for found in declared:
            void |= found
        known = np.count_nonzero(void)
        for found in likely:
            void |= found
        return void, int(undeclared + np.count_nonzero(void) - known)

    def _gaps(self, window: Window) -> Flags | None:
        if not self.extents:
            return None
        gaps = np.ones((window.height, window.width), bool)
        for col, row, width, height in self.extents:
            top, left = row - window.row_off, col - window.col_off
            edges = [max(round(edge), 0) for edge in (top, top + height, left, left + width)]
            gaps[edges[0] : edges[1], edges[2] : edges[3]] = False
        return gaps


def storable(values: list[float], dtype: str) -> tuple[float, ...]:
    """Values as a band of this type holds them, without those that it cannot hold."""
    if np.dtype(dtype).kind == "f":
        with np.errstate(over="ignore"):
            return tuple(np.array(values, float).astype(dtype).tolist())
    whole = [round(value) for value in values if np.isfinite(value) and _is_whole(value)]
    return tuple(value for value in whole if np.iinfo(dtype).min <= value <= np.iinfo(dtype).max)


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-6
