"""What is done to each tile of a raster: compress it, halve it for an overview, sum it up."""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from hazardmap.arrays import Bytes, Flags

_own = threading.local()


class Totals(NamedTuple):
    """Of the cells that have a value."""

    cells: int
    low: float
    high: float
    mean: float
    squares: float
    """The sum of squared differences from the mean."""


def compressed(tile: NDArray[Any], predict: bool) -> bytes:
    """Zstandard, after TIFF's floating-point predictor if asked."""
    if not hasattr(_own, "compressor"):
        _own.compressor = zstandard.ZstdCompressor(level=1)
    return _own.compressor.compress(_predicted(tile) if predict else tile)


def _predicted(tile: NDArray[Any]) -> Bytes:
    """Each row's bytes grouped by significance, and each given as the step from the one before."""
    rows, size = len(tile), tile.itemsize
    words = tile.view(f"u{size}")
    planes = np.empty((rows, size, tile.shape[1]), np.uint8)
    for plane in range(size):
        np.copyto(planes[:, plane], words >> 8 * (size - 1 - plane), casting="unsafe")
    flat = planes.reshape(rows, -1)
    steps = np.empty_like(flat)
    steps[:, 0] = flat[:, 0]
    np.subtract(flat[:, 1:], flat[:, :-1], out=steps[:, 1:])
    return steps


def known_cells(tile: NDArray[Any], nodata: float | None) -> Flags | None:
    """Which cells have a value; None if all do."""
    if nodata is None:
        return None
    known = ~np.isnan(tile) if math.isnan(nodata) else tile != nodata
    return None if known.all() else known


def halved(tile: NDArray[Any], known: Flags | None, categorical: bool) -> NDArray[Any]:
    """One cell for each four: the mean of those that have a value, or for classes the first."""
    first = tile[::2, ::2]
    if categorical:
        if known is None:
            return first
        chosen = first.copy()
        for rows, cols in ((1, 1), (1, 0), (0, 1), (0, 0)):
            np.copyto(chosen, tile[rows::2, cols::2], where=known[rows::2, cols::2])
        return chosen
    values = tile.astype(np.result_type(tile, np.float32), copy=False)
    if known is None:
        mean = _sum_of_fours(values) / 4
    else:
        count = _sum_of_fours(known.view(np.uint8))
        mean = _sum_of_fours(np.where(known, values, 0)) / np.maximum(count, 1)
        np.copyto(mean, first, where=count == 0)
    return mean if tile.dtype.kind == "f" else np.rint(mean).astype(tile.dtype)


def _sum_of_fours(values: NDArray[Any]) -> NDArray[Any]:
    pairs = values[::2] + values[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]


def totals(tile: NDArray[Any], known: Flags | None) -> Totals | None:
    """None for a tile that has no values."""
    values = tile.ravel() if known is None else tile[known]
    if not values.size:
        return None
    low, high = float(values.min()), float(values.max())
    values = values.astype(np.result_type(values, np.float32), copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = values.mean()
        deviations = values - mean
        deviations *= deviations
        return Totals(values.size, low, high, float(mean), float(deviations.sum()))


def statistics(parts: Sequence[Totals], cells: int) -> dict[str, str]:
    """The band's statistics under GDAL's names, which spare QGIS a pass over the file."""
    if not parts:
        return {}
    counts, lows, highs, means, squares = np.array(parts).T
    with np.errstate(invalid="ignore"):
        mean = np.average(means, weights=counts)
        variance = (squares + counts * (means - mean) ** 2).sum() / counts.sum()
    return {
        "STATISTICS_MINIMUM": repr(float(lows.min())),
        "STATISTICS_MAXIMUM": repr(float(highs.max())),
        "STATISTICS_MEAN": f"{mean:.7g}",
        "STATISTICS_STDDEV": f"{math.sqrt(variance):.7g}",
        "STATISTICS_VALID_PERCENT": f"{100 * counts.sum() / cells:.4g}",
    }
