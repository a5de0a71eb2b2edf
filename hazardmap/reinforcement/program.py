"""The close calls of a knapsack as an integer program for HiGHS."""

from typing import TYPE_CHECKING

import highspy
import numpy as np

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.errors import HazardmapError
from hazardmap.grid.highs import new_highs

if TYPE_CHECKING:
    from hazardmap.reinforcement.knapsack import Knapsack


class Program:
    """One 0-1 variable for each open item, then one for each setup that is not yet paid."""

    def __init__(
        self,
        problem: "Knapsack",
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
