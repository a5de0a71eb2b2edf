"""Cut lines where they run past buses, for those that do not end at the buses they serve."""

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.terrain.geodesy import Routes


def cut_at_buses(
    routes: Routes, positions: Floats, snap_m: float
) -> tuple[Indices, Floats, Floats]:
    """For each stretch: its line and its length; and the two ends of each, in turn.

    Cuts are over `snap_m` apart, so that a substation of several buses makes only one.
    """
    marks = [[0.0, length] for length in routes.length_m.tolist()]
    _, line, distance, chainage = routes.near(positions[~np.isnan(positions[:, 0])], snap_m)
    for passing in np.lexsort((chainage, distance)).tolist():
        own = marks[line[passing]]
        if all(abs(chainage[passing] - mark) > snap_m for mark in own):
            own.append(chainage[passing])
    owner = np.repeat(np.arange(len(marks)), [len(own) - 1 for own in marks])
    bounds = np.concatenate([np.repeat(sorted(own), 2)[1:-1] for own in marks])
    return owner, bounds[1::2] - bounds[::2], routes.points_at(np.repeat(owner, 2), bounds)
