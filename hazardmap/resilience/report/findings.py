"""The answer in a few sentences, and the warnings that go with it."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hazardmap.phrases import amount, counted, listed
from hazardmap.resilience.analysis import Resilience
from hazardmap.resilience.claims import FAILS, HOLDS, UNTESTED
from hazardmap.resilience.indices import ENERGY, VariantResult, level
from hazardmap.runtime.notes import Notes

_FEWEST_LOSSES = 10
_MOST_LINES = 0.75


def findings(found: Resilience) -> list[str]:
    """What the storm does, which measure helps most, and how the paper's findings fare."""
    sentences = _base_case(found.base, found.curve)
    if found.differences is not None:
        sentences += _best_measure(found.differences, float(level(found.base, ENERGY).mean[-1]))
    return sentences + _verdicts(found.verdicts)


def warnings(found: Resilience) -> Iterator[str]:
    """Where the scenarios mean less than they seem to."""
    base, diagnostics = found.base, found.diagnostics
    hits, share = diagnostics.scenarios_with_loss, diagnostics.failing_share
    if not share:
        yield (
            "No line can fail in the ice storm: the highest load on any is "
            f"{amount(base.failures.peak_load_n_m.max())} N/m, and none passes its lower "
            "threshold. Check the storm's course and strength, and thresholds_n_m."
        )
    elif 0 < hits < min(_FEWEST_LOSSES, len(base.restorations) / 2):
        yield (
            f"Load is lost in only {hits} of the ice storm's scenarios, too few for the intervals "
            "of RO and of the energy not served. Raise `scenarios`."
        )
    if share > _MOST_LINES:
        yield (
            f"The ice storm brings down {share:.0%} of all lines. If that is not meant, check that "
            "wind_ms is in m/s and thresholds_n_m in N/m, and that they suit wind_coefficient."
        )
    if names := diagnostics.collapsing:
        yield (
            "At times an island has no operating point within its limits, and is counted as "
            f"losing all its load (cases {listed(names)}). Check the taps, phase shifts and "
            "voltage limits."
        )


def warn_of_intact_shed(found: Resilience, notes: Notes) -> None:
    """An alarm where it is most of the energy that the findings put down to the storm."""
    base, shed_mw = found.base, found.diagnostics.intact_shed_mw
    if not shed_mw:
        return
    short = listed(f"{name}: {amount(mw)} MW" for name, mw in shed_mw.items())
    text = (
        f"[resilience] sheds load even with every line in service ({short}), and that counts in "
        "RO and the energy not served. Check the cases' limits and generators."
    )
    intact_mwh = shed_mw.get(base.variant.name, 0) * base.common_period_h
    if found.diagnostics.failing_share and 2 * intact_mwh > base.samples[ENERGY][:, -1].mean():
        notes.alarm(f"Most of the energy not served in the ice storm is not due to it. {text}")
    else:
        notes.warn(text)


def cell(mean: float, low: float, high: float, is_index: bool = False) -> str:
    """A mean with its interval, where it has one."""
    if math.isnan(mean):
        return "none"
    first, *ends = (f"{value:.4f}" if is_index else amount(value) for value in (mean, low, high))
    return f"{first} ({' to '.join(ends)})" if low < high and ends[0] != ends[1] else first


def _base_case(base: VariantResult, curve: pd.DataFrame) -> list[str]:
    if not (failing := base.failures.probability[-1].sum()):
        return ["No line can fail in this storm."]
    energy, ri, ro = (np.array(level(base, name))[:, -1] for name in (ENERGY, "ri", "ro"))
    mean, low, high = map(amount, energy)
    interval = f" (95% interval {low} to {high})" if energy[1] < energy[2] else ""
    damage = (
        f"On average {amount(failing)} of {counted(int(base.lines[-1]), 'line')} fail and "
        f"{mean} MWh is not served{interval}."
    )
    own = curve[curve["case"].eq(base.variant.name) & curve["system"].eq("all")]
    worst = own.loc[own["load_served_mw"].idxmin()]
    if (lost := round(base.demand_mw[-1] - worst["load_served_mw"], 4)) > 0:
        damage += (
            f" The mean load lost peaks at {amount(lost)} MW, after {amount(worst['time_h'])} h."
        )
    return [
        damage,
        f"The storm is over and all lines are back after {amount(base.period_h.mean())} h on "
        f"average. Until then a share of {ri[0]:.4f} of the lines is in service (RI), and "
        f"{ro[0]:.4f} of the energy is served (RO). A longer recovery can raise both, so compare "
        "studies by the MWh.",
    ]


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
        f"Of the findings of Wang et al. (2023) that these cases test: {held} holding, {failed} "
        f"not holding, {len(each) - held - failed} unclear or mixed."
    ]
