"""The plan for one budget, and what other budgets would remove."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Flags, Floats
from hazardmap.io.crs import WGS84
from hazardmap.reinforcement.costs import Costs
from hazardmap.reinforcement.knapsack import FAIR_GAP, Knapsack
from hazardmap.reinforcement.settings import Settings
from hazardmap.results.analysis import RankedHazard
from hazardmap.runtime.context import Context

PlanBasis = Literal["risk", "hazard"]

_PLAN_GAP = 1e-6
_CURVE_SHARES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)


@dataclass(frozen=True)
class Omissions:
    """The ids of assets that a plan could not weigh."""

    unknown_risk: list[str]
    unknown_cost: list[str]
    unknown_cost_share: float
    """Their share of all risk."""
    forced_unknown_risk: list[str]
    """Bought, but missing from the totals."""


@dataclass(frozen=True)
class Plan:
    """`removed`, `by_ranking` and `total` are risk, or hazard where that is the basis."""

    works: GeoDataFrame
    """The assets to reinforce, the best first, then the setup of each line."""
    basis: PlanBasis
    budget: float
    spent: float
    removed: float
    gap: float
    by_ranking: float
    total: float
    curve: pd.DataFrame
    omissions: Omissions


def make_plan(costs: Costs, ranked: RankedHazard, settings: Settings, context: Context) -> Plan:
    """Choose the work that removes the most risk."""
    hazard, risk, curtailed_mw = (
        np.concatenate(
            [t[name].sort_index().to_numpy(float) for t in (ranked.towers, ranked.sites)]
        )
        for name in ("hazard", "risk", "curtailed_mw")
    )
    exposed = hazard >= ranked.thresholds[0]
    basis: PlanBasis = (
        "hazard" if exposed.any() and np.isnan(curtailed_mw[exposed]).all() else "risk"
    )
    stake = risk if basis == "risk" else np.where(hazard < ranked.thresholds[0], 0, hazard)

    wanted = costs.included | ((stake > 0) & costs.priced & ~costs.excluded)
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((-hazard[rows], -stake[rows]))]
    removable = settings.effect * stake[rows]
    problem = Knapsack(
        value=np.nan_to_num(removable).clip(0),
        cost=costs.asset_cost[rows],
        forced=costs.included[rows],
        needs=costs.lines[rows],
        setup_cost=np.nan_to_num(costs.setup_cost),
    )
    with context.progress.step("Choosing what to reinforce"):
        choice = problem.best(settings.budget, _PLAN_GAP)
        curve = _curve(problem, settings.budget, choice.chosen)
    bought = rows[choice.chosen]
    works = costs.assets.iloc[bought].assign(
        cost=costs.asset_cost[bought],
        risk_removed=removable[choice.chosen],
        hazard=hazard[bought],
        curtailed_mw=curtailed_mw[bought],
        forced=costs.included[bought],
    )
    return Plan(
        works=_with_setups(works, costs, problem.setups(choice.chosen), ranked),
        basis=basis,
        budget=settings.budget,
        spent=problem.spent(choice.chosen),
        removed=float(problem.value[choice.chosen].sum()),
        gap=round(choice.gap, 9),
        by_ranking=float(problem.value[problem.down_the_ranking(settings.budget)].sum()),
        total=float(stake[stake > 0].sum()),
        curve=curve,
        omissions=_omissions(costs, stake, exposed),
    )


def _omissions(costs: Costs, stake: Floats, exposed: Flags) -> Omissions:
    ids, free = costs.assets["id"], ~costs.excluded & ~costs.included
    unpriced = (stake > 0) & ~costs.priced & free
    return Omissions(
        unknown_risk=ids[exposed & np.isnan(stake) & free].tolist(),
        unknown_cost=ids[unpriced].tolist(),
        unknown_cost_share=float(stake[unpriced].sum() / (stake[stake > 0].sum() or 1)),
        forced_unknown_risk=ids[costs.included & np.isnan(stake)].tolist(),
    )


def _curve(problem: Knapsack, budget: float, planned: Flags) -> pd.DataFrame:
    """The best plan at budgets around the given one, from the forced work to all there is."""
    least, most = problem.spent(problem.forced), problem.spent(np.ones_like(planned))
    around = [budget * share for share in _CURVE_SHARES]
    amounts = around if 0 < budget < most else np.linspace(0, most, len(around)).tolist()
    budgets = {min(max(amount, least), most) for amount in amounts}
    rows, chosen = [], problem.forced
    # Money past `most` buys nothing, and would squeeze the whole curve against its axis.
    for amount in sorted({*budgets, min(budget, most)}):
        chosen = planned if amount == budget else problem.best(amount, FAIR_GAP, chosen).chosen
        simple = problem.down_the_ranking(amount)
        rows.append((amount, problem.value[chosen].sum(), problem.value[simple].sum()))
    return pd.DataFrame(rows, columns=["budget", "risk_removed", "risk_removed_by_ranking"])


def _with_setups(
    works: pd.DataFrame, costs: Costs, worked_on: Flags, ranked: RankedHazard
) -> GeoDataFrame:
    paid = worked_on & (costs.setup_cost > 0)
    lines = ranked.lines.sort_index()[paid]
    on_assumed_towers = costs.lines[works.index[works["assumed"]]].sum(axis=0) > 0
    setups = pd.DataFrame(
        {"kind": "setup", "id": lines["id"], "line": lines["id"], "cost": costs.setup_cost[paid]}
    ).assign(risk_removed=0.0, assumed=on_assumed_towers[paid], forced=False)
    table = pd.concat([works, setups], ignore_index=True) if paid.any() else works
    table = GeoDataFrame(table, geometry="geometry", crs=WGS84).reset_index(drop=True)
    columns = ["kind", "id", "line", "cost", "risk_removed", "assumed", "forced"]
    return table.assign(lon=table.geometry.x, lat=table.geometry.y)[
        [*columns, "hazard", "curtailed_mw", "lon", "lat", "geometry"]
    ]
