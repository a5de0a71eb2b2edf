"""Means over random draws, with their intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hazardmap.arrays import Floats


class Estimate(NamedTuple):
    """A mean over the draws and its 95% interval, which one draw leaves unknown."""

    mean: Floats
    low: Floats
    high: Floats

    def rounded(self, decimals: int, least: float = -np.inf, most: float = np.inf) -> "Estimate":
        """Held within what the quantity can be. Adding 0 turns -0 into 0."""
        return Estimate(*(np.clip(part, least, most).round(decimals) + 0.0 for part in self))


def estimate(samples: Floats) -> Estimate:
    """From a row for each draw, with Student's t."""
    mean = samples.mean(axis=0)
    return estimate_from_sums(mean, ((samples - mean) ** 2).sum(axis=0), len(samples))


def estimate_from_sums(mean: Floats, squares: Floats, count: int) -> Estimate:
    """`squares` is the sum of the squared differences from the mean."""
    freedom = count - 1
    half = stdtrit(freedom, 0.975) * np.sqrt(squares / freedom / count) if freedom else np.nan
    return Estimate(mean, mean - half, mean + half)


def interval_columns(name: str, values: Estimate) -> dict[str, Floats]:
    """The mean under `name`, and its interval under `name_low` and `name_high`."""
    ends = ("", "_low", "_high")
    return {name + end: np.ravel(part) for end, part in zip(ends, values, strict=True)}
