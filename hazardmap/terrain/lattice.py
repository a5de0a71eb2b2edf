"""Smooth functions of position, computed at every few cells and interpolated between.

The nodes are fixed to the frame, not to the block, so a cell's value is the same in any block.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from hazardmap.arrays import Floats, Indices


def nodes(start: int, count: int, step: int) -> Indices:
    """The multiples of `step` that enclose `count` cells from `start`."""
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
