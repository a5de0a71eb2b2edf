"""What the linear programs over a grid share: a quiet HiGHS, and incidence matrices."""

from collections.abc import Mapping

import highspy
import numpy as np
from scipy.sparse import csr_array

from hazardmap.arrays import Floats, Indices

Options = Mapping[str, bool | str | float]


def new_highs(options: Options) -> highspy.Highs:
    """An empty model that prints nothing."""
    highs = highspy.Highs()
    set_options(highs, {"output_flag": False, **options})
    return highs


def set_options(highs: highspy.Highs, options: Options) -> None:
    """By their names in HiGHS."""
    for option, value in options.items():
        highs.setOptionValue(option, value)


def reaches_optimum(highs: highspy.Highs) -> bool:
    """Solve. HiGHS raises nothing, and tells of failures by two kinds of status."""
    ran = highs.run() != highspy.HighsStatus.kError
    return ran and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def incidence(
    from_bus: Indices, to_bus: Indices, bus_count: int, tap: Floats | float = 1.0
) -> csr_array:
    """A row for each branch: 1 / tap at its from bus, -1 at its to bus."""
    count = len(from_bus)
    values = np.concatenate([np.ones(count) / tap, np.full(count, -1.0)])
    entries = np.tile(np.arange(count), 2), np.concatenate([from_bus, to_bus])
    return csr_array((values, entries), shape=(count, bus_count))
