"""The task that solves a batch of contingencies, here or on a worker, and rounds the results."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from hazardmap.arrays import Flags, Floats
from hazardmap.grid.opf.dc_opf import DcOpf, light_dispatch
from hazardmap.grid.opf.network import TOLERANCE, PerUnitCase
from hazardmap.grid.outage import EXACT_STATUSES, SOLVE_STATUSES, OpfSolution, Outage, SolveStatus

_TRACE = 1e-3


class ContingencyResult(NamedTuple):
    """One solved outage, as it is kept in the cache."""

    solve_status: SolveStatus
    curtailed_mw: float | None
    by_bus: list[tuple[int, float]] | None
    """None where the split was not worked out."""
    is_fair: bool = True
    """False where the split is one of several, since the second stage failed."""


def one_thread() -> Any:
    """A `with` block in which sums are taken in the same order as on a worker."""
    return _thread_pools().limit(limits=1)


class ContingencySolver:
    """Solves outages in DC."""

    def __init__(self, case: PerUnitCase) -> None:
        self._case = case
        # Steps of 1 kW, or finer in a grid of small loads.
        self._steps_per_mw = round(max(1e3, 1e5 / case.base_mva))

    def __reduce__(self) -> tuple[Any, ...]:
        return ContingencySolver, (self._case,)  # factors and solvers cannot be pickled

    def __call__(self, batch: tuple[Sequence[Outage], bool]) -> list[ContingencyResult]:
        outages, split = batch
        with one_thread():
            return [self._result(*pair) for pair in self._solve_each(outages, split)]

    def intact(self) -> ContingencyResult:
        """What the intact case sheds."""
        with one_thread():
            solution = self._intact()
        mw = self._steps(solution.shed.sum()) / self._steps_per_mw
        return ContingencyResult(
            solution.solve_status, None if solution.solve_status == "failed" else mw, None
        )

    def unsolved_mw(self) -> float:
        """The load of the intact case's islands that have no solution in this model."""
        return float(self._case.intact.demand[self._unsolved()].sum() * self._case.base_mva)

    def _unsolved(self) -> Flags:
        return np.full(len(self._case.intact), self._dc_intact.solve_status == "failed")

    @cached_property
    def _dc(self) -> DcOpf:
        return DcOpf(self._case, light_dispatch(self._case.intact))

    @cached_property
    def _dc_intact(self) -> OpfSolution:
        return self._dc.solve(Outage(), split=True)

    def _intact(self) -> OpfSolution:
        return self._dc_intact

    def _solve_each(
        self, outages: Sequence[Outage], split: bool
    ) -> Iterator[tuple[OpfSolution, OpfSolution]]:
        """Each outage's solution, with the intact case's to measure it from."""
        return ((solution, self._dc_intact) for solution in self._dc.solve_each(outages, split))

    def _result(self, solution: OpfSolution, intact: OpfSolution) -> ContingencyResult:
        solve_status = solution.solve_status
        if intact.solve_status not in EXACT_STATUSES:
            solve_status = max(solve_status, intact.solve_status, key=SOLVE_STATUSES.index)
        steps = max(0, self._steps(solution.shed.sum() - intact.shed.sum()))
        # DC tends to shed too little, so its 0 does not show that AC would shed nothing.
        if solve_status == "failed" or (solution.solve_status == "left to DC" and not steps):
            return ContingencyResult("failed", None, [])
        if not steps:
            return ContingencyResult(solve_status, 0.0, [])
        by_bus = None
        if solution.is_split:
            increase = (solution.shed - intact.shed).clip(0)
            shares = _apportion(steps, _without_traces(increase, self._case.intact.demand))
            by_bus = [(bus, share / self._steps_per_mw) for bus, share in shares]
        is_fair = solution.is_fair and intact.is_fair
        return ContingencyResult(solve_status, steps / self._steps_per_mw, by_bus, is_fair)

    def _steps(self, per_unit: float) -> int:
        # Rounding twice keeps the last bit of a sum from deciding an exact half.
        return round(round(float(per_unit) * self._case.base_mva * self._steps_per_mw, 4))


def _without_traces(shed: Floats, demand: Floats) -> Floats:
    """An interior point stops just short of its bounds, so buses that lose nothing show a trace.

    The traces go to the other buses, if those have load left to lose. If not, they are real.
    """
    is_trace = shed < _TRACE * demand
    traces, room = shed[is_trace].sum(), np.where(is_trace, 0, demand - shed).clip(0)
    if not 0 < traces < _TRACE * shed.sum() or room.sum() + TOLERANCE < traces:
        return shed
    return np.where(is_trace, 0, shed) + traces * room / max(room.sum(), traces)


def _apportion(steps: int, weights: Floats) -> list[tuple[int, int]]:
    """Whole steps by bus that add up to `steps`, by largest remainder."""
    buses = np.flatnonzero(weights)
    exact = steps * weights[buses] / weights.sum()
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort((whole - exact).round(3), kind="stable")[: steps - whole.sum()]] += 1
    return list(zip(buses[whole > 0].tolist(), whole[whole > 0].tolist(), strict=True))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
