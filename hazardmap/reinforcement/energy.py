"""The plan that saves most of the yearly loss, judged on draws that had no part in choosing it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.monte_carlo import Estimate, estimate, interval_columns
from hazardmap.reinforcement.costs import Costs
from hazardmap.reinforcement.knapsack import FAIR_GAP, Choice
from hazardmap.reinforcement.settings import Settings
from hazardmap.results.analysis import EventDraws, YearlyLoss

# The shares of the budget after which the gains are worked out again.
_STAGES = (0.25, 0.5, 0.75)
# Among many like assets the last per cent takes minutes, and the gains are not known so well.
_FEW_ASSETS, _LOOSE_GAP = 2_000, 0.02


@dataclass(frozen=True, eq=False)
class EnergyPlan:
    """Energy is in MWh a year. Arrays hold the towers, then the sites."""

    loss: YearlyLoss
    effect: float
    choice: Choice
    saved: Estimate
    parts: Floats
    """The saving, shared out among the chosen assets."""
    comparison: pd.DataFrame
    """This plan, and then three other ways to spend the budget."""
    curve: pd.DataFrame
    sensitivity: pd.DataFrame

    def saved_by(self, plan: str) -> float:
        """What one row of the comparison saves."""
        return float(self.comparison.set_index("plan")["saved_mwh_per_year"][plan])


@dataclass(frozen=True, eq=False)
class _Buyer:
    costs: Costs
    allowed: Flags
    budget: float
    effect: float

    def kept(self, chosen: Flags) -> Floats:
        return 1 - self.effect * chosen

    def best(self, values: Floats, forced: Flags, budget: float | None = None) -> Choice:
        rows = self._rows(values, forced)
        problem = self.costs.knapsack(rows, values[rows] * ~forced[rows], forced[rows])
        gap = FAIR_GAP if len(rows) <= _FEW_ASSETS else _LOOSE_GAP
        choice = problem.best(self.budget if budget is None else budget, gap)
        return Choice(self._flags(rows[choice.chosen]), choice.gap)

    def in_turn(self, values: Floats, forced: Flags, budget: float) -> Flags:
        """From the highest value down, all that the money left still pays for."""
        rows = self._rows(values, forced)
        problem = self.costs.knapsack(rows, values[rows], forced[rows])
        return self._flags(rows[problem.down_the_ranking(budget)])

    def in_stages(self, draws: EventDraws) -> tuple[Choice, Floats, list[Flags]]:
        """The plan, each asset's gain when it was chosen, and what stood after each stage.

        Gains overlap: once one of two parallel lines is safe, the other is worth little. So each
        stage settles only the best buys of a whole plan, and the rest is planned again.
        """
        settled, stages = self.costs.included, []
        gains = worth = draws.gains()
        if settled.any():
            gains = draws.gains(self.kept(settled))
        first = choice = self.best(gains, settled)
        first_worth = worth = np.where(settled, worth, gains)
        if not draws.is_quick:
            return first, worth, []
        for share in _STAGES:
            yields = gains * choice.chosen / self.costs.with_setup_shares(choice.chosen)
            more = self.in_turn(yields, settled, share * self.budget)
            if (more != settled).any():
                settled, gains = more, draws.gains(self.kept(more))
                worth, choice = np.where(settled, worth, gains), self.best(gains, settled)
                stages.append(settled)
        at_once, staged = draws.saved([self.kept(first.chosen), self.kept(choice.chosen)]).sum(0)
        return (choice, worth, stages) if staged >= at_once else (first, first_worth, stages)

    def _rows(self, values: Floats, forced: Flags) -> Indices:
        rows = np.flatnonzero(forced | (self.allowed & (values > 0)))
        return rows[np.argsort(-values[rows], kind="stable")]

    def _flags(self, rows: Indices) -> Flags:
        flags = np.zeros(len(self.allowed), bool)
        flags[rows] = True
        return flags


def plan_for_energy(
    costs: Costs, loss: YearlyLoss, barred: Flags, settings: Settings
) -> EnergyPlan:
    """Choose on one set of draws, and judge on another. `barred` assets need forcing in."""
    allowed = costs.priced & ~costs.excluded & ~barred & ~np.isnan(loss.gains)
    buyer = _Buyer(costs, allowed, settings.budget, settings.effect)
    choice, worth, stages = buyer.in_stages(loss.for_gains)
    chosen, forced = choice.chosen, costs.included
    gains, falls = np.nan_to_num(loss.gains), np.nan_to_num(loss.falls_per_year)
    # Most single outages cut nothing, so what that plan leaves of the budget goes by hazard.
    by_outages = buyer.best(falls * loss.alone_mwh, forced).chosen
    rivals = {
        "this plan": chosen,
        "down the ranking": buyer.in_turn(gains, forced, settings.budget),
        "by single outages": buyer.best(falls, by_outages).chosen,
        "by hazard": buyer.best(falls, forced).chosen,
    }
    after = loss.for_gains.gains(buyer.kept(chosen)) if loss.for_gains.is_quick else gains
    larger = buyer.best(after, chosen, 2 * settings.budget)
    by_cost = {costs.spent(one): one for one in (forced, *stages, larger.chosen, chosen)}
    amounts = sorted(by_cost)
    plans = [*rivals.values(), *(by_cost[amount] for amount in amounts)]
    plans += [buyer.in_turn(gains, forced, amount) for amount in amounts]
    judged = loss.fresh.saved([buyer.kept(plan) for plan in plans])
    compared, on_curve, by_ranking = np.split(judged, [len(rivals), len(rivals) + len(amounts)], 1)
    saved, worth = estimate(compared[:, 0]), worth.clip(0) * chosen
    comparison = {
        "plan": list(rivals),
        "cost": [costs.spent(plan) for plan in rivals.values()],
        **interval_columns("saved_mwh_per_year", estimate(compared)),
    }
    curve = {
        "budget": amounts,
        "risk_removed": on_curve.mean(axis=0),
        "risk_removed_by_ranking": by_ranking.mean(axis=0),
    }
    return EnergyPlan(
        loss=loss,
        effect=settings.effect,
        choice=choice,
        saved=saved,
        parts=np.where(np.isnan(loss.gains), np.nan, worth * saved.mean / (worth.sum() or 1)),
        comparison=pd.DataFrame(comparison),
        curve=pd.DataFrame(curve),
        sensitivity=_sensitivity(buyer, chosen, loss),
    )


def _sensitivity(buyer: _Buyer, chosen: Flags, loss: YearlyLoss) -> pd.DataFrame:
    """What the plan saves under other assumptions, and how much of it they would buy again."""
    spending, rows = buyer.costs.with_setup_shares(chosen) * chosen, []
    for name, draws in loss.variants.items():
        saved = estimate(draws.saved([buyer.kept(chosen)])[:, 0])
        stays = np.nan
        if chosen.any():
            stays = spending[buyer.in_stages(draws)[0].chosen].sum() / spending.sum()
        figures = interval_columns("saved_mwh_per_year", saved)
        rows.append(pd.DataFrame({"assumption": name, **figures, "share_that_stays": stays}))
    return pd.concat(rows, ignore_index=True)
