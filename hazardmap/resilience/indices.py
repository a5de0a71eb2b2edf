"""RI, RO and energy not served: by scenario, as means with 95% intervals, and as tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hazardmap.arrays import Flags, Floats
from hazardmap.grid.monte_carlo import Estimate, estimate, estimate_from_sums, interval_columns
from hazardmap.resilience.fragility import LineFailures
from hazardmap.resilience.restoration import Restoration
from hazardmap.resilience.variants import Variant, describe_changes, is_measure

SYSTEMS = ("transmission", "distribution", "all")
ENERGY = "energy_not_served_mwh"
_MOST_CURVE_STEPS = 5000


def with_total(pairs: Floats) -> Floats:
    """Values for transmission and distribution on the last axis, and their sum after them."""
    return np.concatenate([pairs, pairs.sum(axis=-1, keepdims=True)], axis=-1)


def energy_not_served(restoration: Restoration, until_h: float) -> Floats:
    """MWh in each of the `SYSTEMS`, up to a time after the last repair."""
    return with_total(np.diff(restoration.hours, append=until_h) @ restoration.shed[:, :2])


def resilience_index(lost: Floats, whole: Floats, period_h: Floats | float) -> Floats:
    """RI from line-hours out and lines, or RO from MWh not served and MW. NaN if there are none."""
    return 1 - lost / (np.where(whole > 0, whole, np.nan) * period_h)


@dataclass(frozen=True, eq=False)
class VariantResult:
    """All scenarios of one case. The last axis of each result runs over the `SYSTEMS`."""

    variant: Variant
    failures: LineFailures
    restorations: Sequence[Restoration]
    common_period_h: float

    @cached_property
    def time_out_h(self) -> Floats:
        """A row for each scenario and a column for each edge."""
        fails = self.failures.fails_h
        failed, hours = np.isfinite(fails), np.zeros_like(fails)
        hours[failed] = np.concatenate([one.back_h for one in self.restorations]) - fails[failed]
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
        return periods_h(self.variant, self.restorations)

    @cached_property
    def samples(self) -> dict[str, Floats]:
        """Each measure by the name of its column, with a row for each scenario."""
        line_hours, own = self.time_out_h @ self._membership, self.period_h[:, None]
        common = self.common_period_h
        own_energy = np.array(list(map(energy_not_served, self.restorations, self.period_h)))
        energy = np.array([energy_not_served(one, common) for one in self.restorations])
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
        for scenario, restoration in enumerate(self.restorations):
            damage = self.failures.damage(scenario)
            changes = np.zeros((len(hours) + 1, len(SYSTEMS)))
            member = self._membership[damage.edges]
            np.add.at(changes, np.searchsorted(hours, damage.fails_h), member)
            np.add.at(changes, np.searchsorted(hours, restoration.back_h), -member)
            shed = restoration.shed[np.searchsorted(restoration.hours, hours, "right") - 1, :2]
            lost = np.array([changes[:-1].cumsum(axis=0), with_total(shed)])
            sums += lost
            squares += lost**2
        count, whole = len(self.restorations), np.array([self.lines, self.demand_mw])[:, None]
        both = estimate_from_sums(whole - sums / count, (squares - sums**2 / count).clip(0), count)
        lines, load = np.clip(both, 0, whole).swapaxes(0, 1)
        return Estimate(*lines), Estimate(*load)

    @cached_property
    def _membership(self) -> Floats:
        in_feeder: Flags = self.variant.network.edges.feeder >= 0
        return with_total(np.column_stack([~in_feeder, in_feeder]).astype(float))


def periods_h(variant: Variant, restorations: Sequence[Restoration]) -> Floats:
    """When each scenario ends."""
    return np.maximum([one.hours[-1] for one in restorations], variant.track.duration_h)


def level(result: VariantResult, measure: str) -> Estimate:
    """One measure of a case."""
    most = np.inf if measure == ENERGY else 1
    return estimate(result.samples[measure]).rounded(_decimals(measure), 0, most)


def change(before: VariantResult, after: VariantResult, measure: str) -> Estimate:
    """How a measure differs between two cases, scenario by scenario."""
    return estimate(after.samples[measure] - before.samples[measure]).rounded(_decimals(measure))


def index_table(results: Sequence[VariantResult]) -> pd.DataFrame:
    """A row for each case and system."""
    parts = []
    for result in results:
        columns: dict[str, object] = {"case": result.variant.name, "system": SYSTEMS}
        for measure in result.samples:
            columns |= interval_columns(measure, level(result, measure))
        columns |= {
            "period_h": result.period_h.mean(),
            "common_period_h": result.common_period_h,
            "lines": result.lines.astype(int),
            "demand_mw": result.demand_mw,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def difference_table(results: Sequence[VariantResult]) -> pd.DataFrame:
    """Each case minus the base, from the one that saves the most energy.

    A case with another storm is no measure: it comes last and has no rank. Nor has any case where
    the base loses nothing.
    """
    base, *others = results
    settings = base.variant.settings
    measures = [one for one in others if is_measure(settings, one.variant.settings)]
    measures = measures if base.samples[ENERGY].any() else []
    measures.sort(key=lambda one: change(base, one, ENERGY).mean[-1])
    parts = []
    for rank, result in enumerate([*measures, *(one for one in others if one not in measures)], 1):
        columns: dict[str, object] = {
            "rank": pd.array([rank if rank <= len(measures) else None] * len(SYSTEMS), "Int64"),
            "case": result.variant.name,
            "changes": describe_changes(settings, result.variant.settings),
            "system": SYSTEMS,
        }
        for measure in result.samples:
            columns |= interval_columns(measure, change(base, result, measure))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def curve_table(results: Sequence[VariantResult]) -> pd.DataFrame:
    """A row for each case, system and step of the common period."""
    hours = curve_hours(results[0].common_period_h, results[0].variant.settings.step_min)
    parts = []
    for result in results:
        columns: dict[str, object] = {
            "case": result.variant.name,
            "system": np.repeat(SYSTEMS, len(hours)),
            "time_h": np.tile(hours, len(SYSTEMS)),
        }
        names = ("lines_in_service", "load_served_mw")
        for name, curve in zip(names, result.curves(hours), strict=True):
            columns |= interval_columns(name, Estimate(*(part.T for part in curve)).rounded(4))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def curve_hours(period_h: float, step_min: float) -> Floats:
    """Every step up to the end of the period; every few steps if there are very many."""
    step_h = step_min / 60
    step_h *= math.ceil(period_h / step_h / _MOST_CURVE_STEPS)
    return np.arange(math.ceil(period_h / step_h) + 1, dtype=float) * step_h


def _decimals(measure: str) -> int:
    """Well above the solver's noise, so that the order of the solves leaves no trace."""
    return 4 if measure == ENERGY else 8
