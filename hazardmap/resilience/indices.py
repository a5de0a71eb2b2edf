"""RI, RO and energy not served in each scenario, and their means with 95% intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hazardmap.arrays import Flags, Floats
from hazardmap.resilience.exposure import Exposure
from hazardmap.resilience.timeline import Timeline
from hazardmap.resilience.variants import Variant

SYSTEMS = ("transmission", "distribution", "all")
ENERGY = "energy_not_served_mwh"


class Estimate(NamedTuple):
    """A mean over the scenarios and its 95% interval, which one scenario leaves unknown."""

    mean: Floats
    low: Floats
    high: Floats

    def rounded(self, decimals: int, least: float = -np.inf, most: float = np.inf) -> "Estimate":
        """Held within what the quantity can be. Adding 0 turns -0 into 0."""
        return Estimate(*(np.clip(part, least, most).round(decimals) + 0.0 for part in self))


def estimate(samples: Floats) -> Estimate:
    """From a row for each scenario, with Student's t."""
    mean = samples.mean(axis=0)
    return _around(mean, ((samples - mean) ** 2).sum(axis=0), len(samples))


def _around(mean: Floats, squares: Floats, count: int) -> Estimate:
    freedom = count - 1
    half = stdtrit(freedom, 0.975) * np.sqrt(squares / freedom / count) if freedom else np.nan
    return Estimate(mean, mean - half, mean + half)


def with_total(pairs: Floats) -> Floats:
    """Values for transmission and distribution on the last axis, and their sum after them."""
    return np.concatenate([pairs, pairs.sum(axis=-1, keepdims=True)], axis=-1)


def energy_not_served(timeline: Timeline, until_h: float) -> Floats:
    """MWh in each of the `SYSTEMS`, up to a time after the last repair."""
    return with_total(np.diff(timeline.hours, append=until_h) @ timeline.shed[:, :2])


def resilience_index(lost: Floats, whole: Floats, period_h: Floats | float) -> Floats:
    """RI from line-hours out and lines, or RO from MWh not served and MW. NaN if there are none."""
    return 1 - lost / (np.where(whole > 0, whole, np.nan) * period_h)


@dataclass(frozen=True, eq=False)
class Outcome:
    """All scenarios of one case. The last axis of each result runs over the `SYSTEMS`."""

    variant: Variant
    exposure: Exposure
    timelines: Sequence[Timeline]
    common_period_h: float

    @cached_property
    def time_out_h(self) -> Floats:
        """A row for each scenario and a column for each edge."""
        fails = self.exposure.fails_h
        failed, hours = np.isfinite(fails), np.zeros_like(fails)
        hours[failed] = np.concatenate([one.back_h for one in self.timelines]) - fails[failed]
        return hours

    @cached_property
    def lines(self) -> Floats:
        return self.variant.exposed @ self._membership

    @cached_property
    def demand_mw(self) -> Floats:
        return with_total(self.variant.network.demand_mw)

    @cached_property
    def period_h(self) -> Floats:
        """Each scenario's own: until the storm is over and the last line is back."""
        return periods_h(self.variant, self.timelines)

    @cached_property
    def samples(self) -> dict[str, Floats]:
        """Each measure by the name of its column, with a row for each scenario."""
        line_hours, own = self.time_out_h @ self._membership, self.period_h[:, None]
        common = self.common_period_h
        own_energy = np.array(list(map(energy_not_served, self.timelines, self.period_h)))
        energy = np.array([energy_not_served(one, common) for one in self.timelines])
        return {
            "ri": resilience_index(line_hours, self.lines, own),
            "ro": resilience_index(own_energy, self.demand_mw, own),
            ENERGY: energy,
            "ri_common": resilience_index(line_hours, self.lines, common),
            "ro_common": resilience_index(energy, self.demand_mw, common),
        }

    def curves(self, hours: Floats) -> tuple[Estimate, Estimate]:
        """Lines in service and MW served, with a row for each of these times."""
        sums, squares = np.zeros((2, 2, len(hours), len(SYSTEMS)))
        for scenario, timeline in enumerate(self.timelines):
            damage = self.exposure.damage(scenario)
            changes = np.zeros((len(hours) + 1, len(SYSTEMS)))
            member = self._membership[damage.edges]
            np.add.at(changes, np.searchsorted(hours, damage.fails_h), member)
            np.add.at(changes, np.searchsorted(hours, timeline.back_h), -member)
            shed = timeline.shed[np.searchsorted(timeline.hours, hours, "right") - 1, :2]
            lost = np.array([changes[:-1].cumsum(axis=0), with_total(shed)])
            sums += lost
            squares += lost**2
        count, whole = len(self.timelines), np.array([self.lines, self.demand_mw])[:, None]
        both = _around(whole - sums / count, (squares - sums**2 / count).clip(0), count)
        lines, load = np.clip(both, 0, whole).swapaxes(0, 1)
        return Estimate(*lines), Estimate(*load)

    @cached_property
    def _membership(self) -> Floats:
        in_feeder: Flags = self.variant.network.edges.feeder >= 0
        return with_total(np.column_stack([~in_feeder, in_feeder]).astype(float))


def periods_h(variant: Variant, timelines: Sequence[Timeline]) -> Floats:
    """When each scenario ends."""
    return np.maximum([one.hours[-1] for one in timelines], variant.track.duration_h)


def level(outcome: Outcome, measure: str) -> Estimate:
    """One measure of a case."""
    most = np.inf if measure == ENERGY else 1
    return estimate(outcome.samples[measure]).rounded(_decimals(measure), 0, most)


def change(before: Outcome, after: Outcome, measure: str) -> Estimate:
    """How a measure differs between two cases, scenario by scenario."""
    return estimate(after.samples[measure] - before.samples[measure]).rounded(_decimals(measure))


def _decimals(measure: str) -> int:
    """Well above the solver's noise, so that the order of the solves leaves no trace."""
    return 4 if measure == ENERGY else 8
