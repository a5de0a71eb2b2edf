"""The task that settles a batch of outages, here or on a worker."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from hazardmap.grid.outage import Outage
from hazardmap.grid.shedding.answer import Answer, Route, worst
from hazardmap.grid.shedding.dc import DcShedding
from hazardmap.grid.shedding.dc_dispatch import light_dispatch
from hazardmap.grid.shedding.network import PerUnitCase
from hazardmap.readers.cases.case import Floats

if TYPE_CHECKING:
    from hazardmap.grid.shedding.ac import AcShedding


class Record(NamedTuple):
    """One settled outage, as it is kept in the cache."""

    route: Route
    curtailed_mw: float | None
    by_bus: list[tuple[int, float]] | None
    """None where the split was not worked out."""


def one_thread() -> Any:
    """A `with` block in which sums are taken in the same order as on a worker."""
    return _thread_pools().limit(limits=1)


def ac_preparation(case: PerUnitCase) -> dict[str, Any]:
    """The costly work that all AC outages share, as arrays for the cache."""
    from hazardmap.grid.shedding.ac import AcShedding, light_point

    with one_thread():
        start = light_point(case.intact)
        intact = AcShedding(case, start).answer(Outage(), split=True)
    found = {"shed": intact.shed, "route": np.array(intact.route), "left_to_dc": intact.left_to_dc}
    return vars(start) | found


class Sweep:
    """Settles outages in AC if it is given an `ac_preparation`, and else in DC."""

    def __init__(self, case: PerUnitCase, ac: dict[str, Any] | None) -> None:
        self._case, self._prepared = case, ac
        # Steps of 1 kW, or finer in a grid of small loads.
        self._steps_per_mw = round(max(1e3, 1e5 / case.base_mva))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self._case, self._prepared)  # factors and solvers cannot be pickled

    def __call__(self, batch: tuple[Sequence[Outage], bool]) -> list[Record]:
        outages, split = batch
        with one_thread():
            return [self._record(*pair) for pair in self._answers(outages, split)]

    def intact(self) -> Record:
        """What the intact case sheds."""
        with one_thread():
            answer = self._dc_intact if self._prepared is None else self._ac_intact
        mw = self._steps(answer.shed.sum()) / self._steps_per_mw
        return Record(answer.route, None if answer.route == "failed" else mw, None)

    @cached_property
    def _dc(self) -> DcShedding:
        return DcShedding(self._case, light_dispatch(self._case.intact))

    @cached_property
    def _dc_intact(self) -> Answer:
        return self._dc.answer(Outage(), split=True)

    @cached_property
    def _ac(self) -> "AcShedding":
        from hazardmap.grid.shedding.ac import AcShedding
        from hazardmap.grid.shedding.ac_point import AcPoint

        arrays = self._prepared or {}
        return AcShedding(self._case, AcPoint(*(arrays[name] for name in AcPoint.__match_args__)))

    @cached_property
    def _ac_intact(self) -> Answer:
        arrays = self._prepared or {}
        answer = Answer(arrays["shed"], arrays["route"].item(), True, arrays["left_to_dc"])
        return _filled(answer, self._dc_intact) if answer.route == "left to DC" else answer

    def _answers(self, outages: Sequence[Outage], split: bool) -> Iterator[tuple[Answer, Answer]]:
        """Each outage's answer, with the intact case's to measure it from."""
        if self._prepared is None:
            yield from ((answer, self._dc_intact) for answer in self._dc.answers(outages, split))
            return
        for outage in outages:
            answer, intact = self._ac.answer(outage, split), self._ac_intact
            if answer.route == "left to DC":
                intact = _filled(
                    Answer(intact.shed, intact.route, True, answer.left_to_dc), self._dc_intact
                )
                answer = _filled(answer, self._dc.answer(outage, split=True))
            yield answer, intact

    def _record(self, answer: Answer, intact: Answer) -> Record:
        route = answer.route
        if intact.route not in ("proved", "solved"):
            route = worst(route, intact.route)
        steps = max(0, self._steps(answer.shed.sum() - intact.shed.sum()))
        # DC tends to shed too little, so as a stand-in for AC it cannot clear an outage.
        if route == "failed" or (answer.route == "left to DC" and not steps):
            return Record("failed", None, [])
        if not steps:
            return Record(route, 0.0, [])
        by_bus = None
        if answer.is_split:
            shares = _apportion(steps, (answer.shed - intact.shed).clip(0))
            by_bus = [(bus, share / self._steps_per_mw) for bus, share in shares]
        return Record(route, steps / self._steps_per_mw, by_bus)

    def _steps(self, per_unit: float) -> int:
        # Rounding twice keeps the last bit of a sum from deciding an exact half.
        return round(round(float(per_unit) * self._case.base_mva * self._steps_per_mw, 4))


def _filled(ac: Answer, dc: Answer) -> Answer:
    shed = np.where(False if ac.left_to_dc is None else ac.left_to_dc, dc.shed, ac.shed)
    return Answer(
        shed, "failed" if dc.route == "failed" else worst(ac.route, "left to DC"), ac.is_split
    )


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
