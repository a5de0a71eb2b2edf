"""Storms and earthquakes, drawn so that each fells something and weighed so that none is favoured.

A draw picks an asset, which falls, and a centre within the radius of it. Where falls are rare, it
sometimes fells a second asset as well. The others fall by their own chances. A draw's weight is
the yearly rate of that very event over the chance of drawing it, by whichever of its fallen assets.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Indices
from hazardmap.raster.geodesy import EARTH_RADIUS_M

# This share of the picks goes by the rate alone, which bounds every weight.
_BY_RATE = 0.4
_LEAST_JOINT = 0.1
_ALMOST_SURE = 1 - 1e-12


class Event(NamedTuple):
    per_year: float
    """The mean over draws of this times any figure of the event is that figure's yearly sum."""
    centre: Floats
    fallen: Indices
    luck: Floats
    """Uniform, for each fallen asset. With a share k of its rate left, it falls if below k."""


@dataclass(frozen=True, eq=False)
class Triggers:
    """How often each asset falls, and how the falls come together."""

    rates: Floats
    lonlat: Floats
    per_year: float
    radius_km: float | None

    @cached_property
    def chances(self) -> Floats:
        """That each asset falls in an event that reaches it."""
        return (self.rates / self.per_year).clip(max=1)

    def draw(self, count: int, stakes: Floats, joint: float, random: Generator) -> list[Event]:
        """`stakes` and `joint` are guesses, which change only the noise.

        They are each asset's part in the loss, and the share of it that joint failures bring.
        """
        if not self.rates.any():
            return []
        stakes = stakes.clip(0) * (self.rates > 0)
        picks = self.rates / self.rates.sum()
        if stakes.any():
            picks = _BY_RATE * picks + (1 - _BY_RATE) * stakes / stakes.sum()
        favour = picks / np.where(self.rates > 0, self.rates, 1)
        firsts = random.choice(len(picks), count, p=picks)
        centres = self._centres_near(firsts, random)
        return [
            self._event(first, centre, reached, favour, joint, random)
            for first, centre, reached in zip(firsts, centres, self._reached(centres), strict=True)
        ]

    def within_reach(self, assets: Indices, centre: Floats) -> Indices:
        """Those of these assets that an event at `centre` reaches."""
        if self.radius_km is None:
            return assets
        return assets[((self._points[assets] - centre) ** 2).sum(axis=1) <= self._chord**2]

    def _event(
        self,
        first: int,
        centre: Floats,
        reached: Indices,
        favour: Floats,
        joint: float,
        random: Generator,
    ) -> Event:
        chances = self.chances[reached]
        expected = chances.sum()
        falls = (random.random(len(reached)) < chances) | (reached == first)
        pair_chance = 0.5 * max(joint, _LEAST_JOINT) / (1 + expected) if len(reached) > 1 else 0.0
        if random.random() < pair_chance:
            others = np.cumsum(chances * (reached != first))
            falls[np.searchsorted(others, random.random() * others[-1], "right")] = True
        fallen = reached[falls]
        ways = np.full(len(fallen), 1 - pair_chance)
        if len(fallen) > 1:
            # No sum over the others is less than their largest chance, whatever the rounding.
            others = np.maximum(expected - chances[falls], chances[falls].min())
            ways += pair_chance * (len(fallen) - 1) / others
        return Event(1 / float(favour[fallen] @ ways), centre, fallen, random.random(len(fallen)))

    @cached_property
    def _points(self) -> Floats:
        """On a sphere of radius 1, where every disc has the same area."""
        lon, lat = np.radians(self.lonlat).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    @cached_property
    def _chord(self) -> float:
        angle = min((self.radius_km or math.inf) * 1000 / EARTH_RADIUS_M, math.pi)
        return 2 * math.sin(angle / 2)

    def _centres_near(self, assets: Indices, random: Generator) -> Floats:
        up = self._points[assets]
        aside = np.cross(up, random.normal(size=up.shape))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        # A disc's area grows with the square of its chord. The margin keeps the asset inside.
        drop = (random.random((len(up), 1)) * self._chord**2 / 2) * (1 - 1e-6)
        return up * (1 - drop) + aside * np.sqrt(drop * (2 - drop))

    def _reached(self, centres: Floats) -> Iterator[Indices]:
        exposed = np.flatnonzero(self.rates)
        tree = KDTree(self._points[exposed]) if self.radius_km else None
        for centre in centres:
            near = tree.query_ball_point(centre, self._chord) if tree else slice(None)
            yield np.sort(exposed[near])


def fallen_shares(chances: Floats, count: int) -> Floats:
    """The chance that each tower is among the fallen, given that `count` of them fell."""
    chances = chances.clip(max=_ALMOST_SURE)
    odds = chances / (1 - chances)
    if count == 1:
        return odds / odds.sum()
    log_odds = np.log(odds)
    before, after = _log_products(log_odds, count), _log_products(log_odds[::-1], count)[::-1, ::-1]
    shares = log_odds + np.logaddexp.reduce(before + after)
    return count * np.exp(shares - np.logaddexp.reduce(shares))


def _log_products(log_odds: Floats, count: int) -> Floats:
    """Row k: over all sets of k towers ahead of each tower, the sum of their odds' products."""
    rows = np.full((count, len(log_odds)), -np.inf)
    rows[0] = 0
    for size in range(1, count):
        rows[size, 1:] = np.logaddexp.accumulate(log_odds + rows[size - 1])[:-1]
    return rows
