"""The islands that a grid falls into."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hazardmap.readers.cases.case import Floats, Positions


def bus_graph(
    bus_count: int, from_bus: Positions, to_bus: Positions, weights: Floats | None = None
) -> csr_array:
    """The branches as a graph for `scipy.sparse.csgraph`, to be searched as undirected."""
    order = np.argsort(from_bus, kind="stable")
    starts = np.zeros(bus_count + 1, dtype=np.int32)
    np.cumsum(np.bincount(from_bus, minlength=bus_count), out=starts[1:])
    values = np.ones(len(order)) if weights is None else weights[order]
    return csr_array((values, to_bus[order].astype(np.int32), starts), shape=(bus_count,) * 2)


def label_islands(bus_count: int, from_bus: Positions, to_bus: Positions) -> Positions:
    """The island of each bus, numbered from 0 in the order of their first buses."""
    _, labels = connected_components(bus_graph(bus_count, from_bus, to_bus), directed=False)
    return labels.astype(np.intp)


def best_of_each(islands: Positions, merit: Floats) -> Positions:
    """For each island, the first of its buses with the highest merit."""
    order = np.lexsort((-merit, islands))
    return order[np.flatnonzero(np.diff(islands[order], prepend=-1))]
