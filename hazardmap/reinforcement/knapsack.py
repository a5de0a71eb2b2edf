"""The most value within a budget, where items share setup costs.

A Lagrangian bound settles most items, and HiGHS solves the rest as a mixed-integer program.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.errors import HazardmapError
from hazardmap.grid.highs import new_highs

# A limit on nodes, unlike one on time, gives the same plan on every machine.
_MOST_NODES = 20_000
FAIR_GAP = 1e-3
# Among many items that are nearly alike, closing that gap can take minutes. It gets only so
# many nodes × items.
_EFFORT, _FEWEST_NODES = 100_000, 100
# Sums such as 0.1 + 0.2 must still fit a budget of 0.3.
_ROUNDING = 1e-12
# Rounding in a bound must never rule out the best choice.
_SLACK = 1e-9
_BATCH, _CORE = 1024, 200
_HALVINGS = 40
_LOG_PRICE_RANGE = 60.0


def within_budget(spent: float, budget: float) -> bool:
    """Whether the budget pays for this."""
    return spent <= budget * (1 + _ROUNDING)


@dataclass(frozen=True)
class Choice:
    """The items to buy, and how much more any other choice could be worth, as a share."""

    chosen: Flags
    gap: float


@dataclass(frozen=True, eq=False)
class Knapsack:
    """Items in the order of their ranking, the first being the best."""

    value: Floats
    cost: Floats
    forced: Flags
    needs: sparse.csr_array
    """Items by setups: 1 where the item needs that setup."""
    setup_cost: Floats

    def setups(self, chosen: Flags) -> Flags:
        """The setups that these items need."""
        return self.needs.T @ chosen.astype(float) > 0

    def spent(self, chosen: Flags) -> float:
        """The cost of these items with their setups."""
        return float(self.cost[chosen].sum() + self.setup_cost[self.setups(chosen)].sum())

    def down_the_ranking(self, budget: float, start: Flags | None = None) -> Flags:
        """After the forced items, buy each in turn that the money left still pays for."""
        start = self.forced if start is None else start
        return self._in_turn(np.flatnonzero(~start & (self.value > 0)), start, budget)

    def _in_turn(self, wanted: Indices, start: Flags, budget: float) -> Flags:
        """After `start`, buy each of `wanted` that the money left still pays for."""
        chosen = start.copy()
        unpaid, left = self._after(chosen, budget)
        starts, setups = self.needs.indptr, self.needs.indices
        for first in range(0, len(wanted), _BATCH):
            # What is too dear stays so: paying for its setup takes as much from the money left.
            batch = wanted[first : first + _BATCH]
            for item in batch[self.cost[batch] + self.needs[batch] @ unpaid <= left].tolist():
                own = setups[starts[item] : starts[item + 1]]
                if (price := self.cost[item] + unpaid[own].sum()) <= left:
                    chosen[item], unpaid[own], left = True, 0, left - price
        return chosen

    def best(self, budget: float, gap: float = 0, known: Flags | None = None) -> Choice:
        """The best choice, never worse than the ranking's or `known`.

        The search aims at `gap`, but works hard only down to `FAIR_GAP`.
        """
        budget = self._spendable(budget)
        start = self.down_the_ranking(budget)
        items = np.flatnonzero(~self.forced & (self.value > 0))
        if start[items].all():
            return Choice(start, 0.0)
        unpaid, left = self._after(self.forced, budget)
        proof = _lagrangian_bound(
            self.value[items], self.cost[items], self.needs[items], unpaid, left
        )
        by_price, reversed_most = self.forced.copy(), np.full(len(self.value), -np.inf)
        by_price[items] = proof.affordable
        base = self._worth(self.forced)
        most, reversed_most[items] = base + proof.most, base + proof.most_if_reversed
        topped_up = self._in_turn(items[proof.next_best], by_price, budget)
        others = [self.down_the_ranking(budget, one) for one in (topped_up, known)]
        chosen = max([start, *others], key=self._worth)

        def in_doubt() -> Indices:
            return np.flatnonzero(reversed_most >= self._worth(chosen) - _SLACK * most)

        if self._worth(chosen) < most * (1 - gap) and len(in_doubt()) > _CORE:
            # The closest calls alone give a plan so good that it settles most of the others.
            core = np.sort(np.argsort(-reversed_most, kind="stable")[:_CORE])
            chosen, _ = self._improve(chosen, by_price, core, budget, gap, _EFFORT // _CORE)
        for aim in dict.fromkeys((max(gap, FAIR_GAP), gap)):
            doubtful = in_doubt()
            nodes = _MOST_NODES if aim >= FAIR_GAP else _EFFORT // max(len(doubtful), 1)
            if self._worth(chosen) < most * (1 - aim) and nodes >= _FEWEST_NODES:
                chosen, solver_most = self._improve(chosen, by_price, doubtful, budget, aim, nodes)
                most = min(most, solver_most)
        return Choice(chosen, max(0.0, 1 - self._worth(chosen) / most) if most > 0 else 0.0)

    def _improve(
        self,
        start: Flags,
        settled: Flags,
        items: Indices,
        budget: float,
        gap: float,
        nodes: int,
    ) -> tuple[Flags, float]:
        """Let HiGHS choose among `items`, with all others as in `settled`; and its bound."""
        forced = settled.copy()
        forced[items] = False
        options = {"mip_rel_gap": gap, "mip_max_nodes": nodes}
        milp = _Milp(replace(self, forced=forced), items, *self._after(forced, budget), options)
        chosen, most = milp.solve(start)
        # HiGHS allows itself a tolerance on the budget; we do not.
        while not within_budget(self.spent(chosen), budget):
            milp.forbid(chosen)
            chosen, most = milp.solve(start)
        better = self._worth(chosen) > self._worth(start) * (1 + _ROUNDING)
        return self.down_the_ranking(budget, chosen) if better else start, most

    def _spendable(self, budget: float) -> float:
        """The budget without the odd sum that whole-numbered costs cannot use up."""
        costs = np.append(self.cost, self.setup_cost)
        if (costs % 1).any() or not 0 < costs.max(initial=0) < 2**53:
            return budget
        step = int(np.gcd.reduce(costs.astype(np.int64)))
        return min(budget, budget * (1 + _ROUNDING) // step * step)

    def _after(self, chosen: Flags, budget: float) -> tuple[Floats, float]:
        """What each setup would still cost once these items are bought, and the money left."""
        left = max(budget * (1 + _ROUNDING) - self.spent(chosen), 0)
        return np.where(self.setups(chosen), 0.0, self.setup_cost), left

    def _worth(self, chosen: Flags) -> float:
        return float(self.value[chosen].sum())


@dataclass(frozen=True, eq=False)
class _LagrangianBound:
    """No choice within the budget is worth more than `most`."""

    most: float
    affordable: Flags
    """A good choice that the budget pays for."""
    next_best: Indices
    """The items that a slightly lower price would add, setup by setup."""
    most_if_reversed: Floats
    """For each item, the same bound on the choices that differ from `affordable` in it."""


class _Milp:
    """One 0-1 variable for each open item, then one for each setup that is not yet paid."""

    def __init__(
        self,
        problem: Knapsack,
        items: Indices,
        setup_cost: Floats,
        left: float,
        options: dict[str, float],
    ) -> None:
        items = items[problem.cost[items] + problem.needs[items] @ setup_cost <= left]
        setups = np.flatnonzero((problem.needs[items].sum(axis=0) > 0) & (setup_cost > 0))
        self._problem, self._items, self._setups = problem, items, setups
        self._count = len(items) + len(setups)
        self._unit = problem.value[items].max(initial=0) / 1e4
        self._highs = highs = new_highs(options)
        if not self._count:
            return
        columns = np.arange(self._count)
        highs.addVars(self._count, np.zeros(self._count), np.ones(self._count))
        highs.changeColsIntegrality(self._count, columns, np.ones(self._count, np.uint8))
        highs.changeColsCost(len(items), columns[: len(items)], -problem.value[items] / self._unit)
        # Scaled, so that the solver's tolerances mean the same in any currency.
        scale = 1e4 / left if left else 1
        prices = np.concatenate([problem.cost[items], setup_cost[setups]]) * scale
        highs.addRow(-np.inf, left * scale, self._count, columns, prices)
        item, setup = problem.needs[items][:, setups].nonzero()
        pairs = np.column_stack([item, len(items) + setup]).ravel()
        links, signs = len(item), np.tile([1.0, -1.0], len(item))
        bounds = np.full(links, -np.inf), np.zeros(links)
        highs.addRows(links, *bounds, 2 * links, 2 * np.arange(links), pairs, signs)

    def solve(self, start: Flags) -> tuple[Flags, float]:
        """The best choice found, and a value that none can pass."""
        problem, highs = self._problem, self._highs
        chosen, forced_value = problem.forced.copy(), problem.value[problem.forced].sum()
        if not self._count:
            return chosen, forced_value
        known = np.concatenate([start[self._items], problem.setups(start)[self._setups]])
        highs.setSolution(self._count, np.arange(self._count), known.astype(float))
        failed = highs.run() == highspy.HighsStatus.kError
        if failed or not highs.getSolution().value_valid:
            status = highs.modelStatusToString(highs.getModelStatus())
            raise HazardmapError(f"HiGHS found no reinforcement plan: {status}.")
        chosen[self._items] = np.array(highs.getSolution().col_value[: len(self._items)]) > 0.5
        return chosen, forced_value - highs.getInfo().mip_dual_bound * self._unit

    def forbid(self, chosen: Flags) -> None:
        """Rule out buying all of these together."""
        columns = np.flatnonzero(chosen[self._items])
        self._highs.addRow(-np.inf, len(columns) - 1, len(columns), columns, np.ones(len(columns)))


def _lagrangian_bound(
    value: Floats, cost: Floats, needs: sparse.csr_array, setup_cost: Floats, budget: float
) -> _LagrangianBound:
    """Charge for money in place of limiting it, at the lowest price that keeps to the budget.

    An item's surplus over that charge is split evenly among its setups. Any price gives a true
    bound, so the search for the best one need not be exact.
    """
    users, setups_needed = needs.T.tocsr(), needs.sum(axis=1)

    def at(price: float) -> tuple[Floats, Floats, Floats, Flags]:
        surplus = value - price * cost
        share = surplus.clip(0) / setups_needed.clip(1)
        gain = users @ share - price * setup_cost
        return surplus, share, gain, (surplus > 0) & (needs @ (gain < 0) == 0)

    typical = value.sum() / ((cost.sum() + setup_cost.sum()) or 1)
    low, high = -_LOG_PRICE_RANGE, _LOG_PRICE_RANGE
    affordable = np.zeros(len(value), bool)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        *_, chosen = at(typical * 2**middle)
        if cost[chosen].sum() + setup_cost[users @ chosen > 0].sum() <= budget:
            high, affordable = middle, chosen
        else:
            low = middle
    price = typical * 2**high
    surplus, share, gain, _ = at(price)
    alone = np.where(setups_needed == 0, share, 0)
    most = float(price * budget + alone.sum() + gain.clip(0).sum())
    item, setup = needs.nonzero()
    forgone = np.bincount(item, np.minimum(share[item], gain.clip(0)[setup]), len(value))
    most_with = most + surplus.clip(max=0) + needs @ gain.clip(max=0)
    tied = np.flatnonzero(at(typical * 2**low)[3] & ~affordable)
    tied = tied[np.argsort(needs[tied] @ np.arange(1, len(setup_cost) + 1), kind="stable")]
    return _LagrangianBound(
        most, affordable, tied, np.where(affordable, most - alone - forgone, most_with)
    )
