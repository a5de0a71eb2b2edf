"""The islands that a grid falls into."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hazardmap.arrays import Floats, Indices


def add_up(places: Indices, values: ArrayLike, count: int = 0) -> Floats:
    """The sum of the values at each place, such as a bus or an island, of `count` or more."""
    return np.bincount(places, values, count).astype(float, copy=False)


def label_islands(bus_count: int, from_bus: Indices, to_bus: Indices) -> Indices:
    """The island of each bus, numbered from 0 in the order of their first buses."""
    ends = to_bus[np.argsort(from_bus)].astype(np.int32)
    starts = np.zeros(bus_count + 1, dtype=np.int32)
    np.cumsum(np.bincount(from_bus, minlength=bus_count), out=starts[1:])
    graph = csr_array((np.ones(len(ends)), ends, starts), shape=(bus_count, bus_count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def best_of_each(islands: Indices, merit: Floats) -> Indices:
    """For each island, the first of its buses with the highest merit."""
    order = np.lexsort((-merit, islands))
    return order[np.flatnonzero(np.diff(islands[order], prepend=-1))]
