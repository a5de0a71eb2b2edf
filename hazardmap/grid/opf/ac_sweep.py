"""The task that settles a batch of outages in AC, with DC for the islands that have no answer."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from hazardmap.arrays import Flags
from hazardmap.grid.opf.ac_equations import AcPoint
from hazardmap.grid.opf.ac_opf import AcAnswer, AcShedding, light_point
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.opf.solution import ROUTES, Answer
from hazardmap.grid.opf.sweep import Sweep, one_thread
from hazardmap.grid.outage import Outage

_LEFT_TO_DC = ROUTES.index("left to DC")
# Two solves of one optimum can differ by this much, in per unit.
_SOLVER_NOISE = 1e-4


def prepare(case: PerUnitCase) -> dict[str, Any]:
    """The costly work that all outages share, as arrays for the cache."""
    with one_thread():
        start = light_point(case.intact)
        everywhere = np.ones(len(case.intact), dtype=bool)
        intact = AcShedding(case, start).answer(Outage(), everywhere, split=True)
    return vars(start) | {"shed": intact.shed, "grades": intact.grades}


class AcSweep(Sweep):
    """Islands that an outage does not touch cancel out, and are not solved again."""

    def __init__(self, case: PerUnitCase, prepared: dict[str, Any]) -> None:
        super().__init__(case)
        self._prepared = prepared

    def __reduce__(self) -> tuple[Any, ...]:
        return AcSweep, (self._case, self._prepared)

    @cached_property
    def _ac(self) -> AcShedding:
        start = AcPoint(**{field.name: self._prepared[field.name] for field in fields(AcPoint)})
        return AcShedding(self._case, start)

    def _intact(self) -> Answer:
        intact = AcAnswer(self._prepared["shed"], self._prepared["grades"], is_split=True)
        return self._completed(intact, Outage(), intact.grades == _LEFT_TO_DC)

    def _answers(self, outages: Sequence[Outage], split: bool) -> Iterator[tuple[Answer, Answer]]:
        for outage in outages:
            among = self._case.affected(outage)
            after = self._ac.answer(outage, among, split)
            before = AcAnswer(
                self._prepared["shed"] * among, self._prepared["grades"] * among, True
            )
            unsolved = after.grades == _LEFT_TO_DC
            answer = self._completed(after, outage, unsolved)
            # What DC says of an outage is measured from what DC says of the intact case.
            intact = self._completed(before, Outage(), unsolved | (before.grades == _LEFT_TO_DC))
            if intact.shed.any() and answer.shed.sum() < intact.shed.sum() + _SOLVER_NOISE:
                answer = Answer(intact.shed, answer.route)
            yield answer, intact

    def _completed(self, ac: AcAnswer, outage: Outage, from_dc: Flags) -> Answer:
        shed, route = ac.shed, ROUTES[ac.grades.max()]
        if from_dc.any():
            dc = self._dc_intact if outage == Outage() else self._dc.answer(outage, split=True)
            shed = np.where(from_dc, dc.shed, shed)
            route = "failed" if dc.route == "failed" else route
        return Answer(shed, route, ac.is_split)
