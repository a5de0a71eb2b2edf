"""The classes of a factor, and the intensity of landslides in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hazardmap.arrays import Floats
from hazardmap.landslide.settings import Kind

SLOPE_BREAKS = tuple(float(degrees) for degrees in range(5, 41, 5))
ELEVATION_BREAKS = tuple(float(metres) for metres in range(0, 9001, 250))
DISTANCE_BREAKS = tuple(float(metres) for metres in range(5000, 35_001, 5000))
UNMAPPED = "(unmapped)"
_QUANTILE_CLASSES = 8
_MOST_COMPARISONS = 60  # up to here, a pass for each break beats a binary search


@dataclass(frozen=True)
class Factor:
    """A factor's classes, whose codes count from 0.

    Numbers are cut at `breaks`, each class holding its lower edge. Mapped classes have `names`.
    Where a map may have gaps, unmapped ground is a last class of its own.
    """

    name: str
    kind: Kind
    breaks: tuple[float, ...] = ()
    names: tuple[str, ...] = ()
    as_percent: bool = False

    @property
    def has_gaps(self) -> bool:
        """Whether the last class is unmapped ground."""
        return self.kind in ("values", "classes")

    @property
    def ordered(self) -> int:
        """How many classes, from the first, lie in a natural order."""
        return 0 if self.kind == "classes" else len(self.breaks) + 1

    @property
    def count(self) -> int:
        """The number of classes."""
        return self.ordered + len(self.names) + self.has_gaps

    @property
    def labels(self) -> list[str]:
        """The name of each class, such as '5-10'."""
        mapped = self._ranges() if self.ordered else list(self.names)
        return mapped + [UNMAPPED] * self.has_gaps

    def _ranges(self) -> list[str]:
        edges = [f"{edge:.10g}" for edge in self.breaks]
        if not edges:
            return ["all"]
        first = f"0-{edges[0]}" if self.kind in ("slope", "distance") else f"<{edges[0]}"
        last = f"{edges[-1]}-90" if self.kind == "slope" else f">{edges[-1]}"
        inner = [f"{a} to {b}" if a[0] == "-" else f"{a}-{b}" for a, b in pairwise(edges)]
        return [first, *inner, last]


def classify(values: Floats, breaks: Sequence[float], dtype: DTypeLike) -> Any:
    """How many breaks each value has reached; 0 for NaN."""
    with np.errstate(over="ignore"):
        edges = np.array(breaks, values.dtype)
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    passed, crossed = np.sum(edges <= lowest), edges[(edges > lowest) & (edges <= highest)]
    known = ~np.isnan(values)
    if len(crossed) > _MOST_COMPARISONS:
        return (np.searchsorted(edges, values, side="right") * known).astype(dtype)
    codes = np.multiply(known, int(passed), dtype=dtype, casting="unsafe")
    for edge in crossed:
        codes += (values >= edge).view(np.uint8)
    return codes


def quantile_breaks(values: NDArray[Any]) -> tuple[float, ...]:
    """Edges that part `values` into classes of about equal size, with no empty class."""
    ordered = np.sort(values[np.isfinite(values)])
    if not len(ordered):
        return ()
    distinct = np.unique(ordered)
    if len(distinct) <= _QUANTILE_CLASSES:
        edges = distinct[1:]
    else:
        edges = ordered[np.arange(1, _QUANTILE_CLASSES) * len(ordered) // _QUANTILE_CLASSES]
        # A quantile that falls on the least value would leave the first class empty.
        edges = np.unique(np.maximum(edges, distinct[1]))
    below = distinct[np.searchsorted(distinct, edges) - 1]
    spacing = np.diff(np.concatenate([distinct[:1], edges]))
    return tuple(map(_round_edge, edges, np.maximum(edges - below, spacing / 50)))


def _round_edge(edge: np.floating[Any], slack: float) -> float:
    """The number with the fewest digits that is less than `slack` under `edge`."""
    exact = float(str(edge))
    for decimals in range(-int(np.log10(max(abs(exact), slack))) - 1, 46):
        rounded = round(float(np.floor(exact * 10.0**decimals)) / 10.0**decimals, decimals)
        if exact - rounded < 0.99 * slack:
            return rounded
    return exact


def density(events: Floats, area_km2: Floats) -> Floats:
    """Landslides per 100 km² of each class; NaN where no ground was surveyed."""
    return np.divide(100 * events, area_km2, out=np.full(len(events), np.nan), where=area_km2 > 0)


def intensity(events: Floats, area_km2: Floats, as_percent: bool = False) -> Floats:
    """S of each class: its density, or its percentage of all landslides."""
    if as_percent:
        return np.where(area_km2 > 0, 100 * events / events.sum(), np.nan)
    return density(events, area_km2)


def mean_intensity(intensities: Floats, area_km2: Floats) -> float:
    """The mean of S over all surveyed ground."""
    return float(np.nansum(intensities * area_km2) / area_km2.sum())


def fill_gaps(intensities: Floats, ordered: int, mean: float) -> Floats:
    """S for every class: where it is unknown, that of the nearest class in order, else `mean`.

    Halfway between two known classes the higher intensity is taken.
    """
    filled = np.where(np.isnan(intensities), mean, intensities)
    known = np.flatnonzero(~np.isnan(intensities[:ordered]))
    if len(known):
        codes = np.arange(ordered)
        above = known[np.minimum(np.searchsorted(known, codes), len(known) - 1)]
        below = known[np.maximum(np.searchsorted(known, codes, side="right") - 1, 0)]
        lead = np.abs(above - codes) - np.abs(codes - below)
        lower, upper = intensities[below], intensities[above]
        filled[:ordered] = np.select([lead > 0, lead < 0], [lower, upper], np.maximum(lower, upper))
    return filled
