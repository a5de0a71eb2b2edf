"""Contingency analysis: the least load shed after each outage, solved once and kept."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal

from hazardmap.grid.intact import IntactCase
from hazardmap.grid.opf.contingency_solver import ContingencyResult, ContingencySolver
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.outage import SOLVE_STATUSES, Outage, Shed, SolveStatus
from hazardmap.io.cases.case import Case
from hazardmap.runtime.cache import Checkpoint
from hazardmap.runtime.context import Context

_INTACT = "intact"
_RELAXED = {"shunts off": "ac_shunts_off", "DC lines off": "dc_lines_off", "left to DC": "dc"}
# Rough costs, used only to size batches and to choose where they run.
_SECONDS_PER_BUS = {"dc": 3e-7, "ac": 2e-5}
_EFFORT_WHERE_INTACT_SHEDS = {"dc": 200, "ac": 20}  # little can then be proved
_WORTH_WORKERS_S, _BATCH_S, _MOST_IN_BATCH = 2.0, 3.0, 128


class ContingencyAnalysis:
    """The outages of one case under one model, `ac` or `dc`.

    Nothing is computed until asked, so diagnostics go to callbacks: the intact case, and the
    outages whose split by bus is not the fairest.
    """

    def __init__(
        self,
        case: Case,
        model: str,
        context: Context,
        on_intact: Callable[[IntactCase], None] | None = None,
        on_unfair_splits: Callable[[Sequence[Outage]], None] | None = None,
    ) -> None:
        self._case, self.model, self._context = case, model, context
        self._on_intact, self._on_unfair_splits = on_intact, on_unfair_splits
        self._intact: IntactCase | None = None
        self._asked: dict[str, SolveStatus] = {}
        self.demand_mw = case.demand_mw

    def solve(self, outages: Sequence[Outage], split: bool = True) -> list[Shed]:
        """The shed after each outage. Without `split`, `by_bus` is left empty."""
        if not outages:
            return []
        names = [_name(outage) for outage in outages]
        distinct = dict(zip(names, outages, strict=True))
        self.intact()
        new = {name: one for name, one in distinct.items() if not self._is_known(name, split)}
        self._solve_batches(new, split)
        sheds = {name: self._shed(self._results[name], split) for name in distinct}
        self._asked.update((name, self._results[name].solve_status) for name in distinct)
        unfair = [one for name, one in distinct.items() if not self._results[name].is_fair]
        if split and unfair and self._on_unfair_splits:
            self._on_unfair_splits(unfair)
        return [sheds[name] for name in names]

    def intact(self) -> IntactCase:
        """The case with no outage, which is solved and reported when first asked for."""
        if self._intact is None:
            if _INTACT not in self._results:
                self._keep({_INTACT: self._solver.intact()})
            status, shed_mw, *_ = self._results[_INTACT]
            unsolved_mw = self._solver.unsolved_mw() if status in ("left to DC", "failed") else 0
            self._intact = IntactCase(self.model, status, shed_mw, self.demand_mw, unsolved_mw)
            if self._on_intact:
                self._on_intact(self._intact)
        return self._intact

    @property
    def counts(self) -> dict[str, int]:
        """How the distinct outages asked for so far were solved, whether now or in the cache."""
        found = Counter(self._asked.values())
        return {
            solve_status: found[solve_status]
            for solve_status in SOLVE_STATUSES
            if found[solve_status]
        }

    @cached_property
    def _checkpoint(self) -> Checkpoint:
        return self._context.cache.checkpoint("outages", (self._case, self.model))

    @cached_property
    def _results(self) -> dict[str, ContingencyResult]:
        return {
            name: ContingencyResult(*fields) for name, fields in self._checkpoint.read().items()
        }

    @cached_property
    def _solver(self) -> ContingencySolver:
        case = PerUnitCase(self._case)
        if self.model == "dc":
            return ContingencySolver(case)
        from hazardmap.grid.opf.ac_opf import (  # brings casadi and numba
            AcContingencySolver,
            solve_intact,
        )

        with self._context.progress.step("Solving the intact case"):
            arrays = self._context.cache.arrays("intact", self._case, lambda: solve_intact(case))
        return AcContingencySolver(case, arrays)

    def _is_known(self, name: str, split: bool) -> bool:
        return name in self._results and not (split and self._results[name].by_bus is None)

    def _keep(self, results: dict[str, ContingencyResult]) -> None:
        self._results.update(results)
        self._checkpoint.append(results)

    def _solve_batches(self, outages: dict[str, Outage], split: bool) -> None:
        if not outages:
            return
        names, workers = list(outages), self._context.workers
        seconds = sum(map(self._rough_seconds, outages.values()))
        batch_count = max(seconds / _BATCH_S, len(names) / _MOST_IN_BATCH)
        if worth_workers := seconds > _WORTH_WORKERS_S:
            batch_count = max(batch_count, 4 * workers.count)
        size = math.ceil(len(names) / math.ceil(batch_count))
        named = [names[first : first + size] for first in range(0, len(names), size)]
        batches = [([outages[name] for name in batch], split) for batch in named]
        solved = (workers.on_processes if worth_workers else map)(self._solver, batches)
        with self._context.progress.step(f"{self.model.upper()} outages", len(names)) as advance:
            for batch, results in zip(named, solved, strict=True):
                self._keep(dict(zip(batch, results, strict=True)))
                advance(len(batch))

    def _rough_seconds(self, outage: Outage) -> float:
        effort = 1 if outage.is_one_branch else 5
        if self.intact().shed_mw:
            effort = _EFFORT_WHERE_INTACT_SHEDS[self.model]
        return _SECONDS_PER_BUS[self.model] * (len(self._case.buses) + 200) * effort

    def _shed(self, result: ContingencyResult, split: bool) -> Shed:
        if result.curtailed_mw is None:
            return Shed(math.nan, "failed")
        status: Literal["ok", "relaxed"] = "relaxed" if result.solve_status in _RELAXED else "ok"
        by_bus = dict(result.by_bus or ()) if split else {}
        return Shed(
            result.curtailed_mw, status, _RELAXED.get(result.solve_status, self.model), by_bus
        )


def _name(outage: Outage) -> str:
    kinds = outage.branches, outage.buses, outage.generators
    return "/".join(" ".join(map(str, sorted(positions))) for positions in kinds)
