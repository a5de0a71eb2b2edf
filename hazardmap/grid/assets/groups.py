"""Things that belong together because something joins them."""

import numpy as np
from numpy.typing import ArrayLike

from hazardmap.arrays import Indices
from hazardmap.grid.islands import label_islands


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
