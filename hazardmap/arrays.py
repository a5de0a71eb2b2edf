"""Names for the kinds of array that every layer passes around, and work on groups within them."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Singles = NDArray[np.float32]
Complexes = NDArray[Any]  # NumPy's stubs take a real array times 1j for real
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Counts = NDArray[np.int64]
Indices = NDArray[np.intp]
"""Positions in another array, table or raster, from 0."""
Times = NDArray[np.datetime64]
Names = NDArray[np.str_]
Geometries = NDArray[np.object_]
"""Shapely's."""


def runs(counts: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths laid end to end: each item's run, and its place in it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - np.repeat(np.cumsum(counts) - counts, counts)


def add_up(groups: Indices, values: ArrayLike, count: int = 0) -> Floats:
    """The sum of the values in each group, such as a bus or an island, of `count` or more."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def first_of_each(groups: Indices, *keys: NDArray[Any]) -> Indices:
    """For each group, its item with the least keys. Later keys settle ties, and then the order."""
    order = np.lexsort((*keys[::-1], groups))
    return order[np.diff(groups[order], prepend=-1) > 0]


def stacked(tables: Sequence[Any]) -> dict[str, NDArray[Any]]:
    """The columns of like dataclasses, one below the other. One value may stand for a column."""

    def column(table: Any, name: str) -> NDArray[Any]:
        values = getattr(table, name)
        return values if np.ndim(values) else np.full(len(getattr(table, names[0])), values)

    names = [field.name for field in fields(tables[0])]
    return {name: np.concatenate([column(table, name) for table in tables]) for name in names}
