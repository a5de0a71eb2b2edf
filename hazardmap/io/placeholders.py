"""The numbers that stand for an unknown position."""

import numpy as np

from hazardmap.arrays import Flags, Floats

_NINES = [10.0**digits - rest for digits in range(3, 9) for rest in (1, 0.1, 0.01, 0.001)]
_ALONE = np.array([*_NINES, 8888, 32767, 32768])
"""Codes, with either sign, in one coordinate."""
_TOGETHER = np.array([0, 1, 9, 99, 99.9, 99.99, 99.999, 99.9999])
"""True values in one coordinate, but codes in both."""
_FAR_DEG, _FAR_ON_MAP = 5, 50_000


def are_placeholders(x: Floats, y: Floats, in_degrees: bool) -> Flags:
    """Which points hold a code such as -999 or 0, 0, and lie off the Earth or far from the rest."""
    size_x, size_y = np.abs(x), np.abs(y)
    coded = _among(size_x, _ALONE) | _among(size_y, _ALONE)
    coded |= (x == y) & _among(size_x, _TOGETHER)
    if in_degrees:
        coded |= (size_y >= 99) & _among(size_y, _TOGETHER)
    others = ~coded & np.isfinite(x) & np.isfinite(y)
    if not (coded.any() and others.any()):
        return np.zeros(len(x), dtype=bool)
    far = _FAR_DEG if in_degrees else _FAR_ON_MAP
    outside = (_beyond(x, x[others]) > far) | (_beyond(y, y[others]) > far)
    return coded & outside


def _among(values: Floats, codes: Floats) -> Flags:
    """In single precision, as many files store them."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), codes.astype(np.float32))


def _beyond(values: Floats, others: Floats) -> Floats:
    return np.maximum(others.min() - values, values - others.max())
