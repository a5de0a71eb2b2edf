"""The indices, their differences between cases, and the curves."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardmap.arrays import Floats
from hazardmap.phrases import amount
from hazardmap.resilience.changes import describe_changes, is_measure
from hazardmap.resilience.indices import ENERGY, SYSTEMS, Estimate, Outcome, change, level

_MOST_CURVE_STEPS = 5000


def interval_columns(name: str, values: Estimate) -> dict[str, Floats]:
    """The mean under `name`, and its interval under `name_low` and `name_high`."""
    ends = ("", "_low", "_high")
    return {name + end: np.ravel(part) for end, part in zip(ends, values, strict=True)}


def index_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each case and system."""
    parts = []
    for outcome in outcomes:
        columns: dict[str, object] = {"case": outcome.variant.name, "system": SYSTEMS}
        for measure in outcome.samples:
            columns |= interval_columns(measure, level(outcome, measure))
        columns |= {
            "period_h": outcome.period_h.mean(),
            "common_period_h": outcome.common_period_h,
            "lines": outcome.lines.astype(int),
            "demand_mw": outcome.demand_mw,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def difference_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Each case minus the base, from the one that saves the most energy.

    A case with another storm is no measure: it comes last and has no rank. Nor has any case where
    the base loses nothing.
    """
    base, *others = outcomes
    settings = base.variant.settings
    measures = [one for one in others if is_measure(settings, one.variant.settings)]
    measures = measures if base.samples[ENERGY].any() else []
    measures.sort(key=lambda one: change(base, one, ENERGY).mean[-1])
    parts = []
    for rank, outcome in enumerate([*measures, *(one for one in others if one not in measures)], 1):
        columns: dict[str, object] = {
            "rank": pd.array([rank if rank <= len(measures) else None] * len(SYSTEMS), "Int64"),
            "case": outcome.variant.name,
            "changes": describe_changes(settings, outcome.variant.settings),
            "system": SYSTEMS,
        }
        for measure in outcome.samples:
            columns |= interval_columns(measure, change(base, outcome, measure))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def curve_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each case, system and step of the common period."""
    hours = curve_hours(outcomes[0].common_period_h, outcomes[0].variant.settings.step_min)
    parts = []
    for outcome in outcomes:
        columns: dict[str, object] = {
            "case": outcome.variant.name,
            "system": np.repeat(SYSTEMS, len(hours)),
            "time_h": np.tile(hours, len(SYSTEMS)),
        }
        names = ("lines_in_service", "load_served_mw")
        for name, curve in zip(names, outcome.curves(hours), strict=True):
            columns |= interval_columns(name, Estimate(*(part.T for part in curve)).rounded(4))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def curve_hours(period_h: float, step_min: float) -> Floats:
    """Every step up to the end of the period; every few steps if there are very many."""
    step_h = step_min / 60
    step_h *= math.ceil(period_h / step_h / _MOST_CURVE_STEPS)
    return np.arange(math.ceil(period_h / step_h) + 1, dtype=float) * step_h


def cell(mean: float, low: float, high: float, is_index: bool = False) -> str:
    """A mean with its interval, where it has one."""
    if math.isnan(mean):
        return "none"
    first, *ends = (f"{value:.4f}" if is_index else amount(value) for value in (mean, low, high))
    return f"{first} ({' to '.join(ends)})" if low < high and ends[0] != ends[1] else first
