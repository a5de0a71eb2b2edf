"""A group's values on other cells. Each cell's value depends on that cell alone, not its block."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from hazardmap.arrays import Floats, Indices
from hazardmap.raster import geodesy
from hazardmap.raster.geobox import GeoBox, at_nodes, between_nodes, grown, overlap, split, within
from hazardmap.raster.tile_group import TileGroup, empty_block, fill_gaps

Positions = tuple[Floats, Floats]

_PIECE = 256
_MOST_SOURCE_CELLS = 2**22
_MOST_SAMPLES = 4  # along each side of a cell
# Exact positions this far apart leave about a centimetre of error between them; for the nearest
# cell, 20 cm.
_EXACT_EVERY_M, _ROUGHLY_EVERY_M = 500, 2000
_NUDGE = 1e-6  # a centre that is on a boundary falls to one side of it, whatever the rounding
_NOWHERE = -9.0


@dataclass(frozen=True)
class Resampled:
    """By the nearest cell, or if `smooth` by bilinear interpolation, which is exact on a plane."""

    group: TileGroup
    geobox: GeoBox
    smooth: bool

    def read(self, window: Window, dtype: DTypeLike) -> NDArray[Any]:
        """The values on a window of the geobox; NaN where a cell's centre is off the data."""
        block = empty_block(window, dtype)
        pieces = list(split(window, _PIECE if self.smooth else 2 * _PIECE))
        while pieces:
            piece = pieces.pop()
            centres = self._positions(piece, 0.5, 0.5)
            source = self._source_window(centres)
            if source is None:
                continue
            side = max(piece.width, piece.height)
            if source.width * source.height > _MOST_SOURCE_CELLS and side > 1:
                pieces += split(piece, (side + 1) // 2)
                continue
            values = self.group.read(source, dtype)
            found = _nearest(values, source, *centres)
            if self.smooth:
                found = self._smoothed(found, _extended(values), source, piece, centres)
            block[within(piece, window)] = found
        return block

    @cached_property
    def _ratio(self) -> float:
        return self.geobox.cell_size_m / self.group.geobox.cell_size_m

    @cached_property
    def _margin(self) -> int:
        """The group's cells around a centre that its value may depend on."""
        if not self.smooth:
            return 1
        # Measured all over the geobox, since a group's cells may be far from square.
        rows, cols = self.geobox.samples()
        corners = [(rows, cols), (rows + 1, cols), (rows, cols + 1)]
        first, *others = (self._on_group(*corner) for corner in corners)
        reach = sum(np.abs(other - first) for other in others)
        return 4 + math.ceil(np.max(reach, where=reach < self._wrap_cols, initial=0))

    @cached_property
    def _is_parallel(self) -> bool:
        """Whether rows go with rows alone, and columns with columns."""
        geoboxes = (self.geobox, self.group.geobox)
        is_upright = all(geobox.transform.b == geobox.transform.d == 0 for geobox in geoboxes)
        return is_upright and geodesy.same_crs(self.geobox.crs, self.group.geobox.crs)

    @cached_property
    def _wrap_cols(self) -> float:
        """A jump of so many of the group's columns can only be a wrap of longitudes."""
        group = self.group.geobox
        return (geodesy.full_turn(group.crs) or math.inf) / 4 / math.hypot(*group.transform[:2])

    def _on_group(self, rows: Any, cols: Any) -> Floats:
        x, y = self.geobox.coordinates(rows, cols)
        return np.stack(self.group.geobox.positions(x, y, self.geobox.crs))

    def _positions(self, piece: Window, down: float, across: float) -> Positions:
        """Where the same point of each cell lies on the group."""

        def exact(rows: Any, cols: Any) -> Floats:
            return self._on_group(rows + down, cols + across) + _NUDGE

        rows, cols = np.ogrid[piece.toslices()]
        if self._is_parallel:
            return exact(rows, 0)[0], exact(0, cols)[1]
        apart_m = _EXACT_EVERY_M if self.smooth else _ROUGHLY_EVERY_M
        step = int(min(max(apart_m / self.geobox.cell_size_m, 1), 64))
        known = at_nodes(exact, piece, step)
        found = between_nodes(known, piece, step, np.float64)
        if not np.ptp(known[1]) < self._wrap_cols:  # a wrap, or a place that does not project
            true = np.nan_to_num(exact(rows, cols), nan=_NOWHERE)
            found = np.where(np.abs(found - true).max(axis=0) < 0.01, found, true)
        return found[0], found[1]

    def _source_window(self, centres: Positions) -> Window | None:
        (top, bottom), (left, right) = (
            (math.floor(places.min()), math.floor(places.max()) + 1) for places in centres
        )
        inside = overlap(Window(left, top, right - left, bottom - top), self.group.geobox.window)
        return grown(inside, self._margin) if inside and self.group.touching(inside) else None

    def _smoothed(
        self,
        nearest: NDArray[Any],
        extended: NDArray[Any],
        source: Window,
        piece: Window,
        centres: Positions,
    ) -> Floats:
        """Where cells grow, the mean of points spread over each; else the value at its centre."""
        result = _bilinear(extended, source, *centres)
        if (count := min(round(self._ratio), _MOST_SAMPLES)) > 1:
            total = np.zeros_like(result)
            for down, across in (np.array(list(np.ndindex(count, count))) + 0.5) / count:
                total += _bilinear(extended, source, *self._positions(piece, down, across))
            # A mean over part of a cell would be the height of another place than its centre.
            np.copyto(result, total / count**2, where=~np.isnan(total))
        fill_gaps(result, nearest)
        result[np.isnan(nearest)] = np.nan
        return result


def _nearest(values: NDArray[Any], source: Window, rows: Floats, cols: Floats) -> NDArray[Any]:
    """Only cells off the group are past the array, and then its border is off the group too."""
    down = _whole_cells(rows, source.row_off, source.height)
    across = _whole_cells(cols, source.col_off, source.width)
    if down.shape[1] == across.shape[0] == 1:
        return values.take(across[0], axis=1).take(down[:, 0], axis=0)
    down *= source.width
    down += across
    return values.ravel().take(down)


def _whole_cells(places: Floats, first: int, count: int) -> Indices:
    cells = places.clip(first, first + count - 1)
    cells -= first
    return cells.astype(np.intp)


def _bilinear(values: NDArray[Any], source: Window, rows: Floats, cols: Floats) -> Floats:
    height, width = values.shape
    rows, cols = rows - 0.5, cols - 0.5
    top = _whole_cells(rows, source.row_off, height - 1)
    left = _whole_cells(cols, source.col_off, width - 1)
    first = top * width + left
    a, b, c, d = (values.ravel()[shift:].take(first) for shift in (0, 1, width, width + 1))
    down, across = rows - (top + source.row_off), cols - (left + source.col_off)
    upper, lower = a + (b - a) * across, c + (d - c) * across
    return upper + (lower - upper) * down


def _extended(values: NDArray[Any]) -> NDArray[Any]:
    """The ground carried straight on for one cell past each edge, which keeps its slope."""
    if not np.isnan(values).any():
        return values
    values = values.copy()
    for view in (values, values.T):
        forward, backward = 2 * view[1:-1] - view[:-2], 2 * view[1:-1] - view[2:]
        fill_gaps(view[2:], forward)
        fill_gaps(view[:-2], backward)
    return values
