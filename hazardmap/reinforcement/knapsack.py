"""The most value within a budget, where items share setup costs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.reinforcement.bounds import bound
from hazardmap.reinforcement.program import Program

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
        proof = bound(self.value[items], self.cost[items], self.needs[items], unpaid, left)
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
        program = Program(
            replace(self, forced=forced), items, *self._after(forced, budget), options
        )
        chosen, most = program.solve(start)
        # HiGHS allows itself a tolerance on the budget; we do not.
        while not within_budget(self.spent(chosen), budget):
            program.forbid(chosen)
            chosen, most = program.solve(start)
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
