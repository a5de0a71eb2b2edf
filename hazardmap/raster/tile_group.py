"""Tiles whose cells line up, joined without resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.transform import Affine
from rasterio.windows import Window, union

from hazardmap.arrays import Floats
from hazardmap.io.rasters.gdal import Handles
from hazardmap.io.rasters.tile import Tile
from hazardmap.raster import geodesy
from hazardmap.raster.geobox import GeoBox, overlap, within

# In cells. Text formats round their origin and cell size by about this much.
_TOLERANCE = 0.02


@dataclass(frozen=True)
class Placed:
    """A tile on a group. Its rows and columns may be swapped, and then run backwards."""

    tile: Tile
    window: Window
    swapped: bool
    row_step: int
    col_step: int

    def read(self, part: Window, handles: Handles, dtype: DTypeLike) -> tuple[NDArray[Any], int]:
        """As `Tile.read`, for a window of the group."""
        rows, cols = within(part, self.window)
        top = rows.start if self.row_step > 0 else self.window.height - rows.stop
        left = cols.start if self.col_step > 0 else self.window.width - cols.stop
        own = Window(left, top, part.width, part.height)
        if self.swapped:
            own = Window(top, left, part.height, part.width)
        values, undeclared = self.tile.read(own, handles, dtype)
        upright = values.T if self.swapped else values
        return upright[:: self.row_step, :: self.col_step], undeclared


class TileGroup:
    """Where tiles overlap, the first that has a value gives it, unless that may be fill."""

    def __init__(self, tiles: Sequence[Tile]) -> None:
        self.geobox = _common_geobox(tiles)
        self.placed = [_place(tile, self.geobox) for tile in tiles]
        self.handles = Handles()
        self.met_undeclared_voids = False
        self._extents = np.array([placed.window.flatten() for placed in self.placed])

    def touching(self, window: Window) -> list[Placed]:
        """The tiles that have cells in the window."""
        left, top, width, height = self._extents.T
        across = (left < window.col_off + window.width) & (left + width > window.col_off)
        down = (top < window.row_off + window.height) & (top + height > window.row_off)
        return [self.placed[index] for index in np.flatnonzero(across & down)]

    def read(self, window: Window, dtype: DTypeLike) -> NDArray[Any]:
        """True values, with NaN off the data."""
        block, zeros = None, []
        for placed in self.touching(window):
            part = overlap(window, placed.window)
            assert part is not None
            values, undeclared = placed.read(part, self.handles, dtype)
            if undeclared:
                self.met_undeclared_voids = True
            if placed.tile.zero_yields:
                zeros.append((part, values == placed.tile.zero, placed.tile.zero))
                values[zeros[-1][1]] = np.nan
            if block is not None:
                fill_gaps(block[within(part, window)], values)
            elif part == window:
                block = np.ascontiguousarray(values)
            else:
                block = empty_block(window, dtype)
                block[within(part, window)] = values
        if block is None:
            return empty_block(window, dtype)
        for part, is_zero, zero in zeros:
            own = block[within(part, window)]
            own[is_zero & np.isnan(own)] = zero
        return block


def empty_block(window: Window, dtype: DTypeLike) -> NDArray[Any]:
    """A block that has no data yet."""
    return np.full((window.height, window.width), np.nan, dtype)


def fill_gaps(block: NDArray[Any], values: NDArray[Any]) -> None:
    """Put `values` where the block has none."""
    np.copyto(block, values, where=np.isnan(block))


def cell_size_m(tile: Tile) -> float:
    """The side of a tile's cells on the ground."""
    return _upright(tile).cell_size_m


def join(tiles: Sequence[Tile]) -> list[TileGroup]:
    """As few groups as hold all the tiles."""
    groups: list[tuple[GeoBox, list[Tile]]] = []
    for tile in tiles:
        geobox = _upright(tile)
        group = next((found for first, found in groups if window_on(geobox, first)), None)
        if group is None:
            groups.append((geobox, [tile]))
        else:
            group.append(tile)
    return [TileGroup(group) for _, group in groups]


def window_on(geobox: GeoBox, other: GeoBox) -> Window | None:
    """Where a geobox lies on another, if their cells line up."""
    if not geodesy.same_crs(geobox.crs, other.crs):
        return None
    drift = np.abs(np.subtract(geobox.transform[:6], other.transform[:6])).reshape(2, 3)[:, :2]
    cell = abs(other.transform.determinant) ** 0.5
    if (drift * (geobox.width, geobox.height)).max() > _TOLERANCE * cell:
        return None
    corner = _corner_on(geobox, other)
    if np.abs(corner - np.rint(corner)).max() > _TOLERANCE:
        return None
    return Window(round(corner[1]), round(corner[0]), geobox.width, geobox.height)


def _corner_on(geobox: GeoBox, other: GeoBox) -> Floats:
    """Found from the centre, which a wrap of longitudes cannot part from the rest."""
    half = np.array([geobox.height, geobox.width]) / 2
    return np.array(other.positions(*geobox.coordinates(*half))) - half


def _upright(tile: Tile) -> GeoBox:
    """The tile's cells with north up and east to the right, unless they are rotated."""
    a, b, c, d, e, f = tile.transform[:6]
    width, height = tile.width, tile.height
    if _is_swapped(tile):
        a, b, d, e, width, height = b, 0, 0, d, height, width
    if b == d == 0:
        a, c, e, f = abs(a), min(c, c + a * width), -abs(e), max(f, f + e * height)
    return GeoBox(tile.crs, Affine(a, b, c, d, e, f), width, height)


def _is_swapped(tile: Tile) -> bool:
    a, b, _, d, e, _ = tile.transform[:6]
    return bool(abs(a) + abs(e) < 1e-12 * (abs(b) + abs(d)))


def _window(geobox: GeoBox, group: GeoBox) -> Window:
    top, left = _corner_on(geobox, group)
    return Window(round(left), round(top), geobox.width, geobox.height)


def _place(tile: Tile, group: GeoBox) -> Placed:
    a, b, _, d, e, _ = tile.transform[:6]
    swapped = _is_swapped(tile)
    east, north = (b, d) if swapped else (a, e)
    is_rotated = not swapped and (b != 0 or d != 0)
    row_step = 1 if is_rotated or north < 0 else -1
    col_step = 1 if is_rotated or east > 0 else -1
    return Placed(tile, _window(_upright(tile), group), swapped, row_step, col_step)


def _common_geobox(tiles: Sequence[Tile]) -> GeoBox:
    geoboxes = [_upright(tile) for tile in tiles]
    first = geoboxes[0]
    if turn := geodesy.full_turn(first.crs):
        first = _amid(geoboxes, turn)
    whole = first.cropped(union(*(_window(geobox, first) for geobox in geoboxes)))
    if turn:  # 0 to 360 becomes -180 to 180; only a geobox across the 180th meridian passes it
        a, b, c, d, e, f = whole.transform[:6]
        c -= geodesy.turns_too_far(c, abs(a), turn)
        whole = GeoBox(whole.crs, Affine(a, b, c, d, e, f), whole.width, whole.height)
    return whole


def _amid(geoboxes: Sequence[GeoBox], turn: float) -> GeoBox:
    """The first geobox, moved to the middle of the shortest span of longitudes that holds all."""
    centres = [geobox.coordinates(geobox.height / 2, geobox.width / 2)[0] for geobox in geoboxes]
    ordered = np.sort(geodesy.nearest_turn(np.array(centres), 0, turn))
    gaps = np.diff(ordered, prepend=ordered[-1] - turn).round(6)
    middle = ordered[gaps.argmax()] + (turn - gaps.max()) / 2
    first = geoboxes[0]
    if first.transform.b or first.transform.d:
        return first
    cells = round((geodesy.nearest_turn(middle, centres[0], turn) - centres[0]) / first.transform.a)
    return first.cropped(Window(cells, 0, first.width, first.height))
