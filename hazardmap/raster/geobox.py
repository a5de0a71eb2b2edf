"""Where a raster's cells are, and their true size on the ground.

A *position* counts cells from the geobox's first corner, so the centre of cell 0 is at 0.5.
A *window* is a rectangle of cells, and a *block* is the array of its values.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.io.crs import WGS84, crs_label, extent_text
from hazardmap.raster import geodesy
from hazardmap.runtime.digest import digest_of

Bounds = tuple[float, float, float, float]

# A projection's scale bends so little over this distance that interpolation is right to 1e-6.
_SMOOTH_M = 8_000
_SAMPLES = 33
_FAR_OUTSIDE = 2.0**40


@dataclass(frozen=True)
class GeoBox:
    """Where the cells are. `transform` takes (column, row) positions to the CRS."""

    crs: CRS
    transform: Affine
    width: int
    height: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "crs", CRS.from_user_input(self.crs))

    @property
    def window(self) -> Window:
        """All the cells."""
        return Window(0, 0, self.width, self.height)

    @cached_property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return digest_of(self.crs.to_wkt(), tuple(self.transform[:6]), self.width, self.height)

    def facts(self) -> dict[str, str]:
        """Its CRS, cells and extent in words."""
        return {
            "CRS": crs_label(self.crs),
            "cells": f"{self.width:,} × {self.height:,} cells of {self.cell_size_m:,.1f} m",
            "extent": extent_text(self.bounds_lonlat),
        }

    def blocks(self, side: int) -> list[Window]:
        """Squares that cover the geobox, row by row."""
        return list(split(self.window, side))

    def cropped(self, window: Window) -> "GeoBox":
        """The same cells, with another extent."""
        a, b, _, d, e, _ = self.transform[:6]
        x, y = self.coordinates(window.row_off, window.col_off)
        moved = Affine(a, b, float(x), d, e, float(y))
        return GeoBox(self.crs, moved, int(window.width), int(window.height))

    def coordinates(self, rows: Any, cols: Any, crs: CRS | None = None) -> tuple[Floats, Floats]:
        """The x and y of positions, in the geobox's CRS or another."""
        a, b, c, d, e, f = self.transform[:6]
        x, y = a * cols + b * rows + c, d * cols + e * rows + f
        return geodesy.convert(x, y, self.crs, self.crs if crs is None else crs)

    def positions(self, x: Any, y: Any, crs: CRS | None = None) -> tuple[Floats, Floats]:
        """The row and column positions of points; NaN where the geobox's CRS has none."""
        a, b, c, d, e, f = self.transform[:6]
        x, y = geodesy.convert(x, y, self.crs if crs is None else crs, self.crs)
        x = geodesy.nearest_turn(x, c + (a * self.width + b * self.height) / 2, self._turn)
        x, y, area = x - c, y - f, a * e - b * d
        return (a * y - d * x) / area, (e * x - b * y) / area

    def cells_at(self, lon: Any, lat: Any) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The rows and columns of the cells under points, which may lie outside the geobox."""
        found = np.nan_to_num(self.positions(lon, lat, WGS84), nan=-_FAR_OUTSIDE)
        cells = np.floor(found.clip(-_FAR_OUTSIDE, _FAR_OUTSIDE)).astype(np.int64)
        return cells[0], cells[1]

    def contains(self, rows: Any, cols: Any) -> Flags:
        """Which cells or positions are inside the geobox."""
        return (rows >= 0) & (rows < self.height) & (cols >= 0) & (cols < self.width)

    def lonlat(self, rows: Any, cols: Any) -> tuple[Floats, Floats]:
        """The centres of cells in WGS 84, with longitudes from -180 to 180."""
        lon, lat = self.coordinates(np.add(rows, 0.5), np.add(cols, 0.5), WGS84)
        return geodesy.nearest_turn(lon, 0, 360), lat

    def samples(self) -> tuple[Floats, Floats]:
        """Row and column positions spread over the geobox, its edges included."""
        spread = np.linspace(0, 1, _SAMPLES)
        return spread[:, None] * self.height, spread[None, :] * self.width

    def bounds_in(self, crs: CRS) -> Bounds:
        """West, south, east, north; NaN if the geobox has no place there. East may pass 180°."""
        x, y = self.coordinates(*self.samples(), crs)
        if np.isnan(x).all():
            return math.nan, math.nan, math.nan, math.nan
        if turn := geodesy.full_turn(crs):
            known = x[~np.isnan(x)]
            x = geodesy.nearest_turn(x, known[known.size // 2], turn)
            cell = (np.nanmax(x) - np.nanmin(x)) / self.width
            x = x - geodesy.turns_too_far(np.nanmin(x), cell, turn)
        west, south, east, north = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
        return float(west), float(south), float(east), float(north)

    @cached_property
    def bounds_lonlat(self) -> Bounds:
        """West, south, east, north in WGS 84. Across the 180th meridian, east is above 180."""
        return self.bounds_in(WGS84)

    @cached_property
    def cell_size_m(self) -> float:
        """The side of a square with the ground area of a cell in the middle of the geobox."""
        return math.sqrt(_area(self.metric_at(self.height / 2, self.width / 2)).item())

    def cell_area_m2(self, window: Window) -> Floats:
        """The ground area of each cell, in a shape that broadcasts to the block."""
        return self.from_metric(_area, window, np.float64)[0]

    def metric_at(self, rows: Any, cols: Any) -> Floats:
        """Ground metres at positions: east per column, east per row, north per column and row."""
        lon, lat = self._radians(rows, cols)
        east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
        north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])

        def ground(down: float, across: float) -> Floats:
            return geodesy.geocentric(*self._radians(rows + down, cols + across), self._geographic)

        steps = (ground(0, 0.5) - ground(0, -0.5), ground(0.5, 0) - ground(-0.5, 0))
        return np.stack([(axis * step).sum(axis=0) for axis in (east, north) for step in steps])

    def from_metric(
        self, quantities: Callable[[Floats], Floats], window: Window, dtype: DTypeLike
    ) -> NDArray[Any]:
        """Stacked `quantities` of the metric at each cell, broadcastable to the block."""

        def at_cells(rows: Any, cols: Any) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore"):
                return quantities(self.metric_at(rows + 0.5, cols + 0.5))

        if self._turn and self.transform.b == self.transform.d == 0:
            return at_cells(np.arange(window.height)[:, None] + window.row_off, 0).astype(dtype)
        step = self.smooth_cells(256)
        return between_nodes(at_nodes(at_cells, window, step), window, step, dtype)

    def smooth_cells(self, most: int) -> int:
        """How many cells apart a smooth function of position may be sampled."""
        return int(min(max(_SMOOTH_M / self.cell_size_m, 1), most))

    @cached_property
    def _turn(self) -> float | None:
        return geodesy.full_turn(self.crs)

    @cached_property
    def _geographic(self) -> CRS:
        """The geobox's own datum: a shift to another may jump, which would spoil differences."""
        return self.crs if self._turn else self.crs.geodetic_crs or WGS84

    def _radians(self, rows: Any, cols: Any) -> tuple[Floats, Floats]:
        lon, lat = self.coordinates(rows, cols, self._geographic)
        unit = geodesy.unit_size(self._geographic)
        return lon * unit, lat * unit


def grown(window: Window, cells: int) -> Window:
    """The window with a margin on every side."""
    left, top, width, height = map(int, window.flatten())
    return Window(left - cells, top - cells, width + 2 * cells, height + 2 * cells)


def overlap(first: Window, second: Window) -> Window | None:
    """The cells that are in both."""
    left, top = max(first.col_off, second.col_off), max(first.row_off, second.row_off)
    right = min(first.col_off + first.width, second.col_off + second.width)
    bottom = min(first.row_off + first.height, second.row_off + second.height)
    return Window(left, top, right - left, bottom - top) if right > left and bottom > top else None


def within(part: Window, whole: Window) -> tuple[slice, slice]:
    """Where `part` lies in an array that holds `whole`."""
    top, left = part.row_off - whole.row_off, part.col_off - whole.col_off
    return slice(top, top + part.height), slice(left, left + part.width)


def split(window: Window, side: int) -> Iterator[Window]:
    """Squares that cover the window, row by row; those at the far edges are cut short."""
    right, bottom = window.col_off + window.width, window.row_off + window.height
    for top in range(window.row_off, bottom, side):
        for left in range(window.col_off, right, side):
            yield Window(left, top, min(side, right - left), min(side, bottom - top))


def nodes(start: int, count: int, step: int) -> Indices:
    """The multiples of `step` that enclose `count` cells from `start`.

    Nodes are fixed to the geobox, not to the window, so a cell's value is the same in any block.
    """
    return np.arange(start // step, (start + count - 1) // step + 2) * step


def at_nodes(function: Callable[[Any, Any], Floats], window: Window, step: int) -> Floats:
    """`function(rows, cols)` at the nodes that enclose the window."""
    rows = nodes(window.row_off, window.height, step)
    return function(rows[:, None], nodes(window.col_off, window.width, step)[None, :])


def between_nodes(known: Floats, window: Window, step: int, dtype: DTypeLike) -> NDArray[Any]:
    """Stacked quantities from `at_nodes`, at each cell of the window."""
    rows = nodes(window.row_off, window.height, step)
    cols = nodes(window.col_off, window.width, step)
    left, across = np.divmod(np.arange(window.width) + window.col_off - cols[0], step)
    lines = (known[..., left] + np.diff(known)[..., left] * (across / step)).astype(dtype)
    rises = np.diff(lines, axis=1)
    fractions = (np.arange(step) / step).astype(dtype)[:, None]
    values = np.empty((len(known), window.height, window.width), dtype)
    for node, top in enumerate(rows[:-1] - window.row_off):
        first, last = max(top, 0), min(top + step, window.height)
        band = values[:, first:last]
        np.multiply(rises[:, node, None], fractions[first - top : last - top], out=band)
        band += lines[:, node, None]
    return values


def _area(metric: Floats) -> Floats:
    return np.abs(metric[0] * metric[3] - metric[1] * metric[2])[None]
