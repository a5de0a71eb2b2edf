"""The plan for one budget, and what other budgets would remove."""

from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.io.crs import WGS84
from hazardmap.reinforcement.costs import Costs
from hazardmap.reinforcement.energy import EnergyPlan, plan_for_energy
from hazardmap.reinforcement.knapsack import FAIR_GAP, Knapsack
from hazardmap.reinforcement.settings import Settings
from hazardmap.results.analysis import RankedHazard, YearlyLoss

PlanBasis = Literal["risk", "hazard", "energy"]

_PLAN_GAP = 1e-6
_CURVE_SHARES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)


@dataclass(frozen=True)
class Omissions:
    """The ids of assets that a plan could not weigh."""

    no_evidence: list[str]
    unknown_risk: list[str]
    unknown_cost: list[str]
    unknown_cost_share: float
    """Their share of all risk."""
    forced_unknown_risk: list[str]
    """Bought, but missing from the totals."""


@dataclass(frozen=True)
class Plan:
    """`removed`, `by_ranking` and `total` are risk, hazard or MWh a year, by the basis."""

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
    energy: EnergyPlan | None = None


def plan_by_risk(costs: Costs, ranked: RankedHazard, settings: Settings) -> Plan:
    """Choose the work that removes the most risk."""
    hazard, risk, curtailed_mw = map(ranked.by_asset, ("hazard", "risk", "curtailed_mw"))
    exposed = (hazard >= ranked.thresholds[0]) & ~ranked.never_exposed
    basis: PlanBasis = (
        "hazard" if exposed.any() and np.isnan(curtailed_mw[exposed]).all() else "risk"
    )
    stake = risk if basis == "risk" else np.where(ranked.no_evidence, np.nan, hazard * exposed)

    wanted = costs.included | ((stake > 0) & costs.priced & ~costs.excluded)
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((-hazard[rows], -stake[rows]))]
    removable = settings.effect * stake
    problem = costs.knapsack(rows, np.nan_to_num(removable[rows]), costs.included[rows])
    choice = problem.best(settings.budget, _PLAN_GAP)
    return Plan(
        works=_works(costs, rows[choice.chosen], removable, ranked),
        basis=basis,
        budget=settings.budget,
        spent=problem.spent(choice.chosen),
        removed=float(problem.value[choice.chosen].sum()),
        gap=round(choice.gap, 9),
        by_ranking=float(problem.value[problem.down_the_ranking(settings.budget)].sum()),
        total=float(stake[stake > 0].sum()),
        curve=_curve(problem, settings.budget, choice.chosen),
        omissions=_omissions(costs, stake, exposed, ranked.no_evidence),
    )


def plan_by_loss(
    costs: Costs, loss: YearlyLoss, ranked: RankedHazard | None, settings: Settings
) -> Plan:
    """Choose the work that saves the most energy."""
    nowhere = np.zeros(len(loss.gains), bool)
    flat, no_evidence = (ranked.never_exposed, ranked.no_evidence) if ranked else (nowhere, nowhere)
    energy = plan_for_energy(costs, loss, flat, settings)
    bought = np.flatnonzero(energy.choice.chosen)
    bought = bought[np.argsort(-energy.parts[bought], kind="stable")]
    no_evidence = no_evidence & np.isnan(loss.falls_per_year)
    figures = {"falls_per_year": loss.falls_per_year, "gain_mwh_per_year": loss.gains}
    return Plan(
        works=_works(costs, bought, energy.parts, ranked, **figures),
        basis="energy",
        budget=settings.budget,
        spent=costs.spent(energy.choice.chosen),
        removed=float(energy.saved.mean),
        gap=round(energy.choice.gap, 9),
        by_ranking=energy.saved_by("down the ranking"),
        total=loss.mwh_per_year,
        curve=energy.curve,
        omissions=_omissions(costs, loss.gains, ~no_evidence, no_evidence),
        energy=energy,
    )


def _omissions(costs: Costs, stake: Floats, exposed: Flags, no_evidence: Flags) -> Omissions:
    ids, free = costs.assets["id"], ~costs.excluded & ~costs.included
    unpriced = (stake > 0) & ~costs.priced & free
    return Omissions(
        no_evidence=ids[no_evidence & free].tolist(),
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


def _works(
    costs: Costs, bought: Indices, removed: Floats, ranked: RankedHazard | None, **more: Floats
) -> GeoDataFrame:
    """A row for each asset that is bought, and one for each setup that costs anything."""
    unknown = np.full(len(removed), np.nan)
    figures = {n: ranked.by_asset(n) if ranked else unknown for n in ("hazard", "curtailed_mw")}
    figures |= more
    own = {"cost": costs.asset_cost, "risk_removed": removed, "forced": costs.included, **figures}
    works = costs.assets.iloc[bought].assign(**{name: own[name][bought] for name in own})
    paid = (costs.lines[bought].sum(axis=0) > 0) & (costs.setup_cost > 0)
    lines = list(compress(costs.line_ids, paid))
    on_assumed_towers = costs.lines[works.index[works["assumed"]]].sum(axis=0) > 0
    setups = pd.DataFrame(
        {"kind": "setup", "id": lines, "line": lines, "cost": costs.setup_cost[paid]}
    ).assign(risk_removed=0.0, assumed=on_assumed_towers[paid], forced=False)
    table = pd.concat([works, setups], ignore_index=True) if paid.any() else works
    table = GeoDataFrame(table, geometry="geometry", crs=WGS84).reset_index(drop=True)
    columns = ["kind", "id", "line", "cost", "risk_removed", "assumed", "forced", *figures]
    return table.assign(lon=table.geometry.x, lat=table.geometry.y)[
        [*columns, "lon", "lat", "geometry"]
    ]
