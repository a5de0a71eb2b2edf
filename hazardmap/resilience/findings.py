"""The answer in a few sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hazardmap.phrases import amount, counted
from hazardmap.resilience.claims import FAILS, HOLDS, UNTESTED
from hazardmap.resilience.indices import ENERGY, Outcome, level
from hazardmap.resilience.tables import cell


def findings(base: Outcome, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What the storm does, which measure helps most, and how the paper's findings fare."""
    sentences = _base_case(base, tables["curve"])
    if "differences" in tables:
        sentences += _best_measure(tables["differences"], float(level(base, ENERGY).mean[-1]))
    return sentences + _verdicts(tables["findings"])


def _base_case(base: Outcome, curve: pd.DataFrame) -> list[str]:
    if not (failing := base.exposure.probability[-1].sum()):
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
