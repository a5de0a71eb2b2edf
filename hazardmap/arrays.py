"""Names for the kinds of array that every layer passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
"""Positions in another array or table, from 0."""
Geometries = NDArray[np.object_]
"""Shapely's."""
