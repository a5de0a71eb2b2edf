"""One band of one file: its voids, its true values, and those as heights in metres."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.arrays import Flags
from hazardmap.io.files import is_lock
from hazardmap.io.rasters.gdal import Handles
from hazardmap.phrases import listed
from hazardmap.runtime.digest import digest_of, file_digest
from hazardmap.runtime.notes import Notes

# No measurement is this large; -3.4e38 and its relatives are.
_HUGE = 1e30
_FOOT_M = 0.3048
_METRES_IN = {
    r"(us|u s)( survey)? ?(ft|f[eo]+t)|(ft|f[eo]+t) ?(us|u s)|survey f[eo]+t": 1200 / 3937,
    "ft|f[eo]+t": _FOOT_M,
    "dm|decimet(er|re)s?": 0.1,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "km|kilomet(er|re)s?": 1000.0,
    "m|met(er|re)s?|masl|mamsl": 1.0,
}
_MORE_VOIDS = [-999.0, -999.9, 9999.0, 32767.0, 65535.0, 99999.0]
LOWEST_LAND_M, HIGHEST_LAND_M = -500, 9000
# Takes in -9999.9, -88888 and their like, at the cost of a few ocean trenches.
_VOID_BELOW_M = -9990


@dataclass(frozen=True)
class Recoding:
    """Other numbers for a sheet's codes. A code that is not listed is raised by `shift`."""

    codes: tuple[float, ...]
    """Rising."""
    numbers: tuple[float, ...]
    shift: float

    @classmethod
    def of(cls, numbers: Mapping[float, float], shift: float = math.nan) -> "Recoding":
        codes = tuple(sorted(numbers))
        return cls(codes, tuple(numbers[code] for code in codes), shift)

    def apply(self, values: NDArray[Any]) -> NDArray[Any]:
        unlisted = values + np.where(values < 0, 0 * self.shift, self.shift)
        if not self.codes:
            return unlisted
        at = np.searchsorted(self.codes, values).clip(max=len(self.codes) - 1)
        return np.where(np.take(self.codes, at) == values, np.take(self.numbers, at), unlisted)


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
    label: str = ""
    """The band's description."""
    is_picture: bool = False
    """The band has a palette, or is one colour of several."""
    zero_yields: bool = False
    """0 may be fill, so another tile's value comes first."""
    recoding: Recoding | None = None

    def digest(self) -> str:
        """Of the content and of how it is read, wherever the file is."""
        files = (found for path in self.files for found in (path, *sorted(path.glob("*"))))
        content = [file_digest(path) for path in files if not is_lock(path.name) and path.is_file()]
        part = self.name.removeprefix(str(self.files[0])).rpartition(":")[2]
        place = (self.crs.to_wkt(), tuple(self.transform[:6]), self.width, self.height)
        values = (self.band, self.scale, self.offset, self.voids, self.likely_voids, self.floor)
        return digest_of(content, part, place, values, self.zero_yields, repr(self.recoding))

    def read(self, window: Window, handles: Handles, dtype: DTypeLike) -> tuple[NDArray[Any], int]:
        """True values with NaN for voids, and how many of the voids were not declared."""
        with handles.borrowed(self.name, self.source) as dataset:
            stored = dataset.read(self.band, window=window)
            mask = dataset.read_masks(self.band, window=window) if self.has_mask else None
        void, undeclared = self._find_voids(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.scale, self.offset) != (1, 0):
                stored = stored * np.float64(self.scale) + self.offset
            if self.recoding:
                stored = self.recoding.apply(stored)
            values = stored.astype(dtype, copy=False)
        for hidden in (void, None if mask is None else mask == 0, self._gaps(window)):
            if hidden is not None:
                np.copyto(values, np.nan, where=hidden)
        return values, undeclared

    @property
    def zero(self) -> float:
        """What a true value of 0 is read as."""
        return self.recoding.apply(np.zeros(1)).item() if self.recoding else 0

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


def as_heights(
    tiles: Sequence[Tile], unit: str | None, not_ground: Sequence[float], notes: Notes
) -> list[Tile]:
    """Tiles that read in metres. `unit` wins over a file's own; `not_ground` is in that unit."""
    if unit is None:
        _note_assumed([tile for tile in tiles if _own_unit(tile) is None], notes)
        for stated in sorted(
            {tile.unit or tile.label for tile in tiles if _own_unit(tile) not in (None, 1)}
        ):
            notes.assume(
                f"The DEM gives the unit of its heights as {stated!r}; they are converted."
            )
    return [
        _in_metres(tile, (_metres_in(unit) if unit else _own_unit(tile)) or 1.0, not_ground)
        for tile in tiles
    ]


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-6


def _own_unit(tile: Tile) -> float | None:
    """From a unit such as 'feet above sea level', or a description such as 'Elevation (ft)'."""
    if re.fullmatch(r"[1-9]\d*(\.\d*)?", tile.unit):  # ArcInfo may give the units in a metre.
        return 1 / float(tile.unit)
    return _metres_in(tile.unit or "".join(re.findall(r"[(\[]([a-zA-Z _]+)[)\]]$", tile.label)))


def _metres_in(unit: str) -> float | None:
    if re.search(r"/|\bper\b", unit.lower()):  # A rate, such as mm/year.
        return None
    words = " ".join(re.findall("[a-z]+", unit.lower()))
    fitting = (size for names, size in _METRES_IN.items() if re.search(rf"\b({names})\b", words))
    return next(fitting, None)


def _in_metres(tile: Tile, metres: float, not_ground: Sequence[float]) -> Tile:
    scale, offset = tile.scale * metres, tile.offset * metres
    stored = [(value - tile.offset) / tile.scale for value in not_ground]
    # With a scale or in feet, a stored -999 or 9999 may be true ground. The type's ends never are.
    likely = [
        void
        for void in storable([*tile.likely_voids, *_MORE_VOIDS], tile.dtype)
        if not LOWEST_LAND_M < void * scale + offset < HIGHEST_LAND_M
        or (tile.dtype, abs(void)) in (("int16", 32767), ("int16", 32768), ("uint16", 65535))
    ]
    voids = tile.voids + storable(stored, tile.dtype)
    floor = (_VOID_BELOW_M - offset) / scale if scale > 0 else tile.floor
    return replace(
        tile, scale=scale, offset=offset, voids=voids, likely_voids=tuple(likely), floor=floor
    )


def _note_assumed(silent: Sequence[Tile], notes: Notes) -> None:
    if not silent:
        return
    names = listed((tile.source for tile in silent), 3)
    remedy = 'If they are feet, set height_unit = "ft".'
    if unknown := sorted({tile.unit for tile in silent} - {"", "unspecified", "unknown"}):
        notes.warn(f"{names}: the unit {listed(unknown)} is taken as metres. {remedy}")
    elif any("foot" in tile.crs.axis_info[0].unit_name.lower() for tile in silent):
        notes.warn(f"{names}: the CRS is in feet, but the heights are taken as metres. {remedy}")
    notes.assume(f"{names}: the heights state no known unit, and are taken as metres.")
