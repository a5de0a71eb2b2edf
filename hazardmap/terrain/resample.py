"""A sheet's values on other cells. Each cell's value depends on that cell alone, not its block."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from hazardmap.terrain import earth
from hazardmap.terrain.earth import Floats
from hazardmap.terrain.frame import Frame
from hazardmap.terrain.lattice import interpolated
from hazardmap.terrain.sheet import Sheet, empty_block, fill_gaps
from hazardmap.terrain.windows import grown, split, within

_PIECE = 256
_MOST_SOURCE_CELLS = 2**22
_MOST_SAMPLES = 4  # along each side of a cell
# Exact positions this far apart leave a few millimetres of error between them.
_EXACT_EVERY_M = 500
_NUDGE = 1e-6  # a centre that is on a boundary falls to one side of it, whatever the rounding


@dataclass(frozen=True)
class Resampled:
    """By the nearest cell, or if `smooth` by bilinear interpolation, which is exact on a plane."""

    sheet: Sheet
    frame: Frame
    smooth: bool

    def read(self, window: Window, dtype: DTypeLike) -> NDArray[Any]:
        """The values on a window of the frame; NaN where a cell's centre is off the data."""
        block = empty_block(window, dtype)
        pieces = list(split(window, _PIECE if self.smooth else 4 * _PIECE))
        while pieces:
            piece = pieces.pop()
            samples = [self._positions(piece, down, across) for down, across in self._offsets]
            source = self._source_window(samples)
            if source is None:
                continue
            side = max(piece.width, piece.height)
            if source.width * source.height > _MOST_SOURCE_CELLS and side > 1:
                pieces += split(piece, (side + 1) // 2)
            else:
                block[within(piece, window)] = self._sample(source, samples, dtype)
        return block

    @cached_property
    def _offsets(self) -> list[tuple[float, float]]:
        """A cell's centre; then, where cells grow, points spread evenly over the cell."""
        ratio = self.frame.cell_size_m / self.sheet.frame.cell_size_m
        count = min(round(ratio), _MOST_SAMPLES) if self.smooth else 1
        spread = [(step + 0.5) / count for step in range(count)] if count > 1 else []
        return [(0.5, 0.5), *((down, across) for down in spread for across in spread)]

    @cached_property
    def _is_parallel(self) -> bool:
        """Whether rows go with rows alone, and columns with columns."""
        frames = (self.frame, self.sheet.frame)
        is_upright = all(frame.transform.b == frame.transform.d == 0 for frame in frames)
        return is_upright and earth.same_crs(self.frame.crs, self.sheet.frame.crs)

    def _positions(self, piece: Window, down: float, across: float) -> tuple[Floats, Floats]:
        """Where the same point of each cell lies on the sheet."""

        def exact(rows: Any, cols: Any) -> Floats:
            x, y = self.frame.coordinates(rows + down, cols + across)
            return np.stack(self.sheet.frame.positions(x, y, self.frame.crs)) + _NUDGE

        rows, cols = np.ogrid[piece.toslices()]
        if self._is_parallel:
            return exact(rows, 0)[0], exact(0, cols)[1]
        step = int(min(max(_EXACT_EVERY_M / self.frame.cell_size_m, 1), 64))
        found = interpolated(exact, piece, step, np.float64)
        if self._may_wrap and not np.ptp(exact(*_corners(piece, step))[1]) < self._half_turn:
            found = self._mend_wrap(found, exact(rows, cols))
        return np.nan_to_num(found[0], nan=-9, copy=False), np.nan_to_num(found[1], copy=False)

    @cached_property
    def _may_wrap(self) -> bool:
        return self.sheet.frame.crs.is_geographic

    @cached_property
    def _half_turn(self) -> float:
        """In columns of the sheet."""
        sheet = self.sheet.frame
        return (earth.full_turn(sheet.crs) or 0) / 2 / abs(sheet.transform.determinant) ** 0.5

    @staticmethod
    def _mend_wrap(found: Floats, exact: Floats) -> Floats:
        """Between nodes on either side of a wrap of longitudes, interpolation goes astray."""
        return np.where(np.abs(found - exact).max(axis=0) < 0.5, found, exact)

    def _source_window(self, samples: list[tuple[Floats, Floats]]) -> Window | None:
        sheet = self.sheet.frame
        top = max(min(rows.min() for rows, _ in samples), 0)
        left = max(min(cols.min() for _, cols in samples), 0)
        bottom = min(max(rows.max() for rows, _ in samples) + 1, sheet.height)
        right = min(max(cols.max() for _, cols in samples) + 1, sheet.width)
        source = Window(
            int(left), int(top), max(int(right) - int(left), 0), max(int(bottom) - int(top), 0)
        )
        return source if source.width and source.height and self.sheet.touching(source) else None

    def _sample(
        self, source: Window, samples: list[tuple[Floats, Floats]], dtype: DTypeLike
    ) -> NDArray[Any]:
        source = grown(source, 4 if self.smooth else 1)
        values = self.sheet.read(source, dtype)
        local = [(rows - source.row_off, cols - source.col_off) for rows, cols in samples]
        nearest = _at(values, *(np.floor(position) for position in local[0]))
        if not self.smooth:
            return nearest
        extended = _extended(values)
        centre, *spread = (_bilinear(extended, rows, cols) for rows, cols in local)
        result = sum(spread, np.zeros_like(centre)) / len(spread) if spread else centre
        # Part of a cell would give the height of another place than its centre.
        fill_gaps(result, centre)
        fill_gaps(result, nearest)
        result[np.isnan(nearest)] = np.nan
        return result


def _corners(piece: Window, step: int) -> tuple[NDArray[Any], NDArray[Any]]:
    (top, bottom), (left, right) = grown(piece, step).toranges()
    return np.array([[top], [bottom]]), np.array([[left, right]])


def _at(values: NDArray[Any], rows: Floats, cols: Floats) -> NDArray[Any]:
    """Only cells off the sheet are past the array, and then its border is off the sheet too."""
    height, width = values.shape
    flat = rows.clip(0, height - 1) * width + cols.clip(0, width - 1)
    return values.ravel().take(flat.astype(np.intp))


def _bilinear(values: NDArray[Any], rows: Floats, cols: Floats) -> Floats:
    height, width = values.shape
    rows, cols = (rows - 0.5).clip(0, height - 2), (cols - 0.5).clip(0, width - 2)
    top, left = np.floor(rows), np.floor(cols)
    first = (top * width + left).astype(np.intp)
    a, b, c, d = (values.ravel()[shift:].take(first) for shift in (0, 1, width, width + 1))
    across = cols - left
    upper, lower = a + (b - a) * across, c + (d - c) * across
    return upper + (lower - upper) * (rows - top)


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
