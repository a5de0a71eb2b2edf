"""The most value within a budget, where items share setup costs: an integer program."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hazardmap.errors import HazardmapError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# A limit on nodes, unlike one on time, gives the same plan on every machine.
_MOST_NODES = 20_000
# Sums such as 0.1 + 0.2 must still fit a budget of 0.3.
_ROUNDING = 1e-12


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
        chosen = (self.forced if start is None else start).copy()
        unpaid = np.where(self.setups(chosen), 0, self.setup_cost).tolist()
        left = budget * (1 + _ROUNDING) - self.spent(chosen)
        bounds, setups = self.needs.indptr.tolist(), self.needs.indices.tolist()
        for item in np.flatnonzero(~chosen & (self.value > 0)).tolist():
            own = setups[bounds[item] : bounds[item + 1]]
            price = self.cost[item] + sum(unpaid[setup] for setup in own)
            if price <= left:
                chosen[item], left = True, left - price
                for setup in own:
                    unpaid[setup] = 0
        return chosen

    def best(self, budget: float, gap: float = 0, known: Flags | None = None) -> Choice:
        """The best choice, to within `gap`. It is never worse than the ranking's or `known`."""
        options = [self.down_the_ranking(budget), self.down_the_ranking(budget, known)]
        start = max(options, key=lambda chosen: self.value[chosen].sum())
        open_items = np.flatnonzero(~self.forced & (self.value > 0))
        if start[open_items].all():
            return Choice(start, 0.0)
        program = _Program(self, open_items, budget, gap)
        chosen, bound = program.solve(start)
        # HiGHS allows itself a tolerance on the budget; we do not.
        while not within_budget(self.spent(chosen), budget):
            program.forbid(chosen)
            chosen, bound = program.solve(start)
        if self.value[chosen].sum() <= self.value[start].sum() * (1 + _ROUNDING):
            chosen = start
        chosen = self.down_the_ranking(budget, chosen)
        value = self.value[chosen].sum()
        return Choice(chosen, max(0.0, 1 - value / bound) if bound > 0 else 0.0)


class _Program:
    """One 0-1 variable for each open item, then one for each setup that is not yet paid."""

    def __init__(self, problem: Knapsack, items: NDArray[np.intp], budget: float, gap: float):
        left = max(budget * (1 + _ROUNDING) - problem.spent(problem.forced), 0)
        setup_cost = np.where(problem.setups(problem.forced), 0, problem.setup_cost)
        items = items[problem.cost[items] + problem.needs[items] @ setup_cost <= left]
        setups = np.flatnonzero((problem.needs[items].sum(axis=0) > 0) & (setup_cost > 0))
        self._problem, self._items, self._setups = problem, items, setups
        self._count = len(items) + len(setups)
        self._unit = problem.value[items].max(initial=0) / 1e4
        self._highs = highs = highspy.Highs()
        if not self._count:
            return
        options = {"output_flag": False, "mip_rel_gap": gap, "mip_max_nodes": _MOST_NODES}
        for option, value in options.items():
            highs.setOptionValue(option, value)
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
