"""Things that belong together because something joins them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hazardmap.arrays import Indices


def joined(count: int, pairs: ArrayLike) -> Indices:
    """Labels for `count` things, from 0 in their order; things that pairs join share one."""
    first, second = np.asarray(pairs, np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def members(labels: Indices) -> list[list[int]]:
    """The positions that bear each label."""
    groups: list[list[int]] = [[] for _ in range(labels.max(initial=-1) + 1)]
    for position, label in enumerate(labels.tolist()):
        groups[label].append(position)
    return groups
