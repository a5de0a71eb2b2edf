"""The answer in a few sentences."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hazardmap.phrases import amount, counted
from hazardmap.resilience.claims import FAILS, HOLDS, UNTESTED
from hazardmap.resilience.indices import ENERGY, Outcome, level


def cell(mean: float, low: float, high: float, is_index: bool = False) -> str:
    """A mean with its interval, where it has one."""
    if math.isnan(mean):
        return "none"
    first, *ends = (f"{value:.4f}" if is_index else amount(value) for value in (mean, low, high))
    return f"{first} ({' to '.join(ends)})" if low < high and ends[0] != ends[1] else first


def findings(base: Outcome, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What the storm does, which measure helps most, and how the paper's findings fare."""
    failing = base.exposure.probability[-1].sum()
    if not failing:
        sentences = ["No line can fail in this storm."]
    else:
        energy, ri, ro = (np.array(level(base, name))[:, -1] for name in (ENERGY, "ri", "ro"))
        interval = f" (95% interval {amount(energy[1])} to {amount(energy[2])})"
        curve = tables["curve"]
        worst = curve[curve["case"].eq(base.variant.name) & curve["system"].eq("all")]
        worst = worst.loc[worst["load_served_mw"].idxmin()]
        lost = round(base.demand_mw[-1] - worst["load_served_mw"], 4)
        sentences = [
            f"On average {amount(failing)} of {counted(int(base.lines[-1]), 'line')} fail and "
            f"{amount(energy[0])} MWh is not served{interval * bool(energy[1] < energy[2])}. "
            f"RI is {ri[0]:.4f} and RO {ro[0]:.4f}.",
            f"The mean load lost peaks at {amount(lost)} MW, after {amount(worst['time_h'])} h. "
            * bool(lost > 0)
            + f"The storm is over and all lines are back after {amount(base.period_h.mean())} h "
            "on average.",
        ]
    if "differences" in tables:
        sentences += _best_measure(tables["differences"], float(level(base, ENERGY).mean[-1]))
    return sentences + _verdicts(tables["findings"])


def _best_measure(differences: pd.DataFrame, base_mwh: float) -> list[str]:
    ranked = differences[differences["rank"].notna() & (differences["system"] == "all")]
    if ranked.empty or not base_mwh:
        return []
    clear = ranked[ranked[f"{ENERGY}_high"] < 0]
    if clear.empty:
        return ["No measure is shown to save energy at the 95% level."]
    best = clear.iloc[0]
    saved = cell(*(-best[ENERGY + end] for end in ("", "_high", "_low")))
    return [
        f"Of the measures shown to help, {best['case']} ({best['changes']}) saves most: "
        f"{saved} MWh, or {-100 * best[ENERGY] / base_mwh:.3g}% of the energy not served."
    ]


def _verdicts(findings: pd.DataFrame) -> list[str]:
    tested = findings[findings["verdict"] != UNTESTED]
    each = [set(verdicts) for _, verdicts in tested.groupby("finding")["verdict"]]
    if not each:
        return []
    held, failed = each.count({HOLDS}), each.count({FAILS})
    return [
        f"Findings of the paper tested here: {held} holding, {failed} not holding, "
        f"{len(each) - held - failed} unclear or mixed."
    ]
