"""The load shed in any state of the network, with as few solves as can be proved enough.

A state falls into islands that share nothing. Each island is solved once, whatever state it turns
up in again and on whichever worker, and one with no source or no load needs no solve at all.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.islands import label_islands
from hazardmap.resilience.network import Network
from hazardmap.resilience.program import Program
from hazardmap.resilience.timeline import State, SystemShed
from hazardmap.runtime.shared_memo import SharedMemo

_REMEMBERED_BYTES = 200_000_000
# Two repairs are equally good when they agree to this many units of the rounding.
_TIE_UNITS = 100
# Rounding away from halves keeps round inputs clear of the edge where noise would decide.
_OFF_CENTRE = 0.4631


class _Islands(NamedTuple):
    of_node: Indices
    demand_mw: Floats
    supply_mw: Floats
    shed: Floats
    """A row for each island, as in `SystemShed`."""


class States:
    """Answers do not depend on the order of the questions. A `shared_memo` serves one network."""

    def __init__(self, network: Network, shared_memo: SharedMemo | None = None) -> None:
        self.solves = 0
        """How many islands have gone to this solver."""
        self._shared_memo = shared_memo
        self._network, self._program = network, Program(network)
        nodes = network.nodes
        self._load = nodes.demand_mw
        supply = nodes.mw_range[:, 1] - nodes.load_mw.clip(max=0)
        self._supply = supply.clip(max=self._load.sum())  # some generators have no limit
        # Far above the solver's noise, yet six digits of the smaller system's demand.
        smallest = min([10.0, *(mw for mw in network.demand_mw if mw > 0)])
        self._unit_mw = 10.0 ** (np.floor(np.log10(smallest)) - 5)
        entries = _REMEMBERED_BYTES // (500 + len(network.edges.ends) // 4)
        self._solved = lru_cache(entries)(self._look_up)
        self._islands = lru_cache(64)(self._split)

    def shed(self, out: State) -> SystemShed:
        """With these edges out."""
        return SystemShed(*self._islands(out).shed.sum(axis=0).tolist())

    def best_repair(self, waiting: list[int]) -> int:
        """With just these out, the first of those that leave the least shed once back."""
        out = frozenset(waiting)
        now = self.shed(out).total_mw
        hopes = self._in_ties(self._most_gain(out, waiting) + 4 * self._unit_mw)
        best = (-np.inf, 0)
        for place in np.argsort(-hopes, kind="stable").tolist():
            if (hopes[place], -place) < best:
                break
            gain = now - self.shed(out - {waiting[place]}).total_mw
            best = max(best, (float(self._in_ties(np.array(gain))), -place))
        return waiting[-best[1]]

    def _most_gain(self, out: State, edges: list[int]) -> Floats:
        """A line changes only the islands at its ends, which still shed what they cannot make."""
        islands = self._islands(out)
        first, second = islands.of_node[self._network.edges.ends[edges]].T
        shed, lack = (
            values[first] + values[second] * (first != second)
            for values in (islands.shed[:, :2].sum(axis=1), islands.demand_mw - islands.supply_mw)
        )
        return shed - lack.clip(0)

    def _in_ties(self, gain_mw: Floats) -> Floats:
        return np.floor(gain_mw / (_TIE_UNITS * self._unit_mw) + _OFF_CENTRE)

    def _split(self, out: State) -> _Islands:
        edges, links = self._network.edges, self._network.links
        closed = np.ones(len(edges.ends), bool)
        closed[list(out)] = False
        of_node = label_islands(len(self._supply), *np.vstack([edges.ends[closed], links.ends]).T)
        sums = np.array([np.bincount(of_node, part) for part in (*self._load.T, self._supply)])
        demand, supply = sums[0] + sums[1], sums[2]
        shed = np.column_stack([sums[0], sums[1], np.zeros(len(demand))])
        for island in np.flatnonzero((demand > 0) & (supply > 0)).tolist():
            inside = of_node == island
            key = np.packbits(np.concatenate([inside, closed & inside[edges.ends[:, 0]]]))
            shed[island] = self._solved(key.tobytes())
        return _Islands(of_node, demand, supply, shed)

    def _look_up(self, key: bytes) -> Sequence[float]:
        solve = partial(self._solve, key)
        return self._shared_memo.once(key, solve) if self._shared_memo else solve()

    def _solve(self, key: bytes) -> SystemShed:
        self.solves += 1
        flags: Flags = np.unpackbits(np.frombuffer(key, np.uint8)).view(bool)
        count, ends = len(self._supply), self._network.edges.ends
        inside, closed = flags[:count], flags[count : count + len(ends)]
        # The rest of the model may stay as it is, unless it is what has no solution.
        rest = self._program.closed & ~inside[ends].any(axis=1)
        shed = self._program.solve(closed | rest, inside)
        if shed is None and rest.any():
            shed = self._program.solve(closed, inside)
        if shed is None:
            return SystemShed(self._load[inside, 0].sum(), self._load[inside, 1].sum(), collapsed=1)
        rounded = np.floor(shed.clip(0) / self._unit_mw + _OFF_CENTRE) * self._unit_mw
        return SystemShed(rounded[0], rounded[1], collapsed=0)
