"""The task that settles a batch of outages, here or on a worker."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from hazardmap.arrays import Floats
from hazardmap.grid.opf.dc import DcShedding
from hazardmap.grid.opf.dc_opf import light_dispatch
from hazardmap.grid.opf.network import TOLERANCE, PerUnitCase
from hazardmap.grid.opf.solution import EXACT, ROUTES, Answer, Route
from hazardmap.grid.outage import Outage

_TRACE = 1e-3


class Record(NamedTuple):
    """One settled outage, as it is kept in the cache."""

    route: Route
    curtailed_mw: float | None
    by_bus: list[tuple[int, float]] | None
    """None where the split was not worked out."""


def one_thread() -> Any:
    """A `with` block in which sums are taken in the same order as on a worker."""
    return _thread_pools().limit(limits=1)


class Sweep:
    """Settles outages in DC."""

    def __init__(self, case: PerUnitCase) -> None:
        self._case = case
        # Steps of 1 kW, or finer in a grid of small loads.
        self._steps_per_mw = round(max(1e3, 1e5 / case.base_mva))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self._case,)  # factors and solvers cannot be pickled

    def __call__(self, batch: tuple[Sequence[Outage], bool]) -> list[Record]:
        outages, split = batch
        with one_thread():
            return [self._record(*pair) for pair in self._answers(outages, split)]

    def intact(self) -> Record:
        """What the intact case sheds."""
        with one_thread():
            answer = self._intact()
        mw = self._steps(answer.shed.sum()) / self._steps_per_mw
        return Record(answer.route, None if answer.route == "failed" else mw, None)

    @cached_property
    def _dc(self) -> DcShedding:
        return DcShedding(self._case, light_dispatch(self._case.intact))

    @cached_property
    def _dc_intact(self) -> Answer:
        return self._dc.answer(Outage(), split=True)

    def _intact(self) -> Answer:
        return self._dc_intact

    def _answers(self, outages: Sequence[Outage], split: bool) -> Iterator[tuple[Answer, Answer]]:
        """Each outage's answer, with the intact case's to measure it from."""
        return ((answer, self._dc_intact) for answer in self._dc.answers(outages, split))

    def _record(self, answer: Answer, intact: Answer) -> Record:
        route = answer.route
        if intact.route not in EXACT:
            route = max(route, intact.route, key=ROUTES.index)
        steps = max(0, self._steps(answer.shed.sum() - intact.shed.sum()))
        # DC tends to shed too little, so as a stand-in for AC it cannot clear an outage.
        if route == "failed" or (answer.route == "left to DC" and not steps):
            return Record("failed", None, [])
        if not steps:
            return Record(route, 0.0, [])
        by_bus = None
        if answer.is_split:
            increase = (answer.shed - intact.shed).clip(0)
            shares = _apportion(steps, _without_traces(increase, self._case.intact.demand))
            by_bus = [(bus, share / self._steps_per_mw) for bus, share in shares]
        return Record(route, steps / self._steps_per_mw, by_bus)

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
