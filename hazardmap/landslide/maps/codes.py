"""Class codes on disk between passes: a byte or two for each cell, and nothing to decompress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.errors import HazardmapError

Codes = NDArray[np.unsignedinteger[Any]]
_UNIFORM = -1


def code_type(count: int) -> type[np.unsignedinteger[Any]]:
    """The smallest type that holds the codes of `count` classes."""
    return np.uint8 if count <= 256 else np.uint16


def span(window: Window) -> tuple[int, int, int, int]:
    """A window's top, left, bottom and right."""
    top, left = int(window.row_off), int(window.col_off)
    return top, left, top + int(window.height), left + int(window.width)


@contextmanager
def write_codes(path: Path) -> Iterator[Callable[[Window, Codes], None]]:
    """Yield a function that takes each block of a frame. A block of one code takes no space."""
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
        """The codes in a window of the frame."""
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
