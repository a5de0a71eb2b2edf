"""Rasters of class codes, kept on disk between passes, and the areas of their classes.

A cell takes a byte or two, with nothing to decompress. Areas are summed in whole numbers, so that
the order of blocks cannot matter.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Floats, Indices
from hazardmap.errors import HazardmapError
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.surface import Surface
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.context import Context

Units = NDArray[np.int64]
UNITS_PER_CELL = 2**22
Codes = NDArray[np.unsignedinteger[Any]]
_UNIFORM = -1
NINE_CELLS = np.indices((3, 3)).reshape(2, 9) - 1
"""The steps down and across to a cell and its neighbours."""


def area_units(geobox: GeoBox, window: Window) -> Units:
    """Each cell's area, with a row for each row and one column or all of them."""
    cells = np.nan_to_num(np.atleast_2d(geobox.cell_area_m2(window))) / geobox.cell_size_m**2
    units = np.rint(cells * UNITS_PER_CELL).astype(np.int64)
    return np.require(
        np.broadcast_to(units, (window.height, units.shape[1])), requirements=["C", "W"]
    )


def to_km2(units: Units, geobox: GeoBox) -> Floats:
    """Sums of `area_units` in square kilometres."""
    return units.astype(np.float64) * (geobox.cell_size_m**2 / UNITS_PER_CELL / 1e6)


@compiled
def tally(codes: Codes, units: Units, sums: Units) -> None:
    """Add the area of each cell of a block to `sums[code]`."""
    step = 1 if units.shape[1] > 1 else 0
    for row in range(codes.shape[0]):
        for col in range(codes.shape[1]):
            sums[codes[row, col]] += units[row, col * step]


def code_type(count: int) -> type[np.unsignedinteger[Any]]:
    """The smallest type that holds the codes of `count` classes."""
    return np.uint8 if count <= 256 else np.uint16


def span(window: Window) -> tuple[int, int, int, int]:
    """A window's top, left, bottom and right."""
    top, left = int(window.row_off), int(window.col_off)
    return top, left, top + int(window.height), left + int(window.width)


@contextmanager
def write_codes(path: Path) -> Iterator[Callable[[Window, Codes], None]]:
    """Yield a function that takes each block of a geobox. A block of one code takes no space."""
    index = []
    with path.with_suffix(".codes").open("wb") as file:

        def write(window: Window, block: Codes) -> None:
            highest = int(block.max())
            start = _UNIFORM if block.min() == highest else file.tell()
            if start != _UNIFORM:
                file.write(np.ascontiguousarray(block).data)
            index.append((*span(window), start, highest, np.count_nonzero(block), block.itemsize))

        yield write
    np.save(path.with_suffix(".npy"), np.array(index, dtype=np.int64))


class CodeRaster:
    """Reads any window of what `write_codes` wrote. Picklable and safe in threads."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        index = np.load(path.with_suffix(".npy"))
        self.fingerprint = fingerprint
        self.highest = int(index[:, 5].max())
        self.nonzero = int(index[:, 6].sum())
        self.dtype = np.dtype(f"u{index[0, 7]}")
        self._path = path.with_suffix(".codes")
        self._blocks = index[:, :6]

    def read(self, window: Window, out: Codes | None = None) -> Codes:
        """The codes in a window of the geobox."""
        top, left, bottom, right = span(window)
        if out is None:
            out = np.empty((bottom - top, right - left), self.dtype)
        edges = self._blocks.T
        met = (edges[0] < bottom) & (edges[1] < right) & (edges[2] > top) & (edges[3] > left)
        for row, col, end_row, end_col, start, highest in self._blocks[met].tolist():
            first, last = max(top, row), min(bottom, end_row)
            west, east = max(left, col), min(right, end_col)
            target = out[first - top : last - top, west - left : east - left]
            if start == _UNIFORM:
                target[:] = highest
                continue
            width = end_col - col
            fits = target.flags.c_contiguous and (east - west, out.dtype) == (width, self.dtype)
            rows = target if fits else np.empty((last - first, width), self.dtype)
            with self._path.open("rb") as file:
                file.seek(start + (first - row) * width * self.dtype.itemsize)
                if file.readinto(rows.data) != rows.nbytes:
                    raise HazardmapError(f"{self._path} was cut short during the run. Run again.")
            if not fits:
                target[:] = rows[:, west - col : east - col]
        return out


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


def codes_at(
    layers: Sequence[CodeRaster], geobox: GeoBox, rows: Indices, cols: Indices, side: int
) -> Codes:
    """A row for each layer and a column for each cell; 0 for a cell outside the geobox."""
    codes = np.zeros((len(layers), len(rows)), np.result_type(*(each.dtype for each in layers)))
    for group in group_by_block(geobox, rows, cols, side):
        window, flat = enclosing(rows[group], cols[group])
        for picked, layer in zip(codes, layers, strict=True):
            picked[group] = layer.read(window).take(flat)
    return codes


def cached_codes(
    task: Callable[[Window], Codes],
    count: int,
    key: str,
    name: str,
    geobox: GeoBox,
    context: Context,
) -> list[CodeRaster]:
    """The `count` layers that `task` gives for each block."""

    def build(folder: Path) -> None:
        windows = geobox.blocks(context.block_cells)
        blocks = context.workers.on_threads(task, windows, f"Mapping {name}")
        with ExitStack() as stack:
            writers = [stack.enter_context(write_codes(folder / f"{n}")) for n in range(count)]
            for window, layers in zip(windows, blocks, strict=True):
                for write, layer in zip(writers, layers, strict=True):
                    write(window, layer)

    folder = context.cache.folder("factor", key, build)
    return [CodeRaster(folder / f"{number}", f"{key} {number}") for number in range(count)]


@dataclass(frozen=True)
class Measures:
    """Things that are measured on the DEM for a model to read, as a byte each for every cell."""

    title: str
    names: tuple[str, ...]
    layers: Callable[[Surface, Context], Sequence[CodeRaster]]
    factor_behind: Mapping[str, str] = field(default_factory=dict)
    """For a measure that is a finer form of a factor, that factor."""
