"""Things that belong together because something joins them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hazardmap.arrays import Indices


def label_islands(bus_count: int, from_bus: Indices, to_bus: Indices) -> Indices:
    """The island of each bus, numbered from 0 in the order of their first buses."""
    ends = to_bus[np.argsort(from_bus)].astype(np.int32)
    starts = np.zeros(bus_count + 1, dtype=np.int32)
    np.cumsum(np.bincount(from_bus, minlength=bus_count), out=starts[1:])
    graph = csr_array((np.ones(len(ends)), ends, starts), shape=(bus_count, bus_count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def joined(count: int, pairs: ArrayLike) -> Indices:
    """Labels for `count` things, from 0 in their order; things that pairs join share one."""
    first, second = np.asarray(pairs, np.intp).reshape(-1, 2).T
    return label_islands(count, first, second)


def members(labels: Indices) -> list[list[int]]:
    """The positions that bear each label."""
    groups: list[list[int]] = [[] for _ in range(labels.max(initial=-1) + 1)]
    for position, label in enumerate(labels.tolist()):
        groups[label].append(position)
    return groups
