"""Recoveries of many events, on the workers and with a cache."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.grid.opf.contingency_solver import one_thread
from hazardmap.grid.opf.dc_opf import DcDispatch, light_dispatch
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.io.cases.case import Case
from hazardmap.loss.load import LoadLevels, at_level
from hazardmap.loss.recovery import Crews, Damage, Recovery, recover
from hazardmap.loss.sections import Sections
from hazardmap.loss.shedding import LoadedGrid, Shedder, State, StateShed
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

Job = tuple[Damage, Crews]

# In units of `effort`: some seconds.
_BATCH_EFFORT = 3e7
# With more, states seldom recur from one batch to another.
_FEW_SECTIONS = 500


def effort(sections: int, buses: int) -> float:
    """Roughly the work of one recovery. Counts of draws go by this, and so never by a clock."""
    return sections * (sections + 3) * (buses + 30)


class _Played(NamedTuple):
    """One batch, as it is kept in the cache."""

    recoveries: list[Recovery]
    states: list[tuple[list[int], float, list[tuple[int, float]]]]
    """Those that were solved, if they are worth passing on."""
    unsolved: int


@dataclass(frozen=True, eq=False)
class _Player:
    """Starts each batch afresh, so that not even rounding depends on who played what before."""

    grid: LoadedGrid
    first_site: int
    known: Mapping[State, StateShed]

    def __call__(self, batch: Sequence[Sequence[Job]]) -> _Played:
        with one_thread():
            shedder, played = Shedder(self.grid, self.known), []
            for jobs in batch:
                shedder.next_event()
                played += [recover(*job, self.first_site, shedder) for job in jobs]
        solved = shedder.solved.items() if len(self.grid.outages) <= _FEW_SECTIONS else ()
        states = [(sorted(state), mw, list(floors.items())) for state, (mw, floors) in solved]
        return _Played(played, states, shedder.unsolved)


class Simulation:
    """Plays each damage once for each set of crews."""

    def __init__(self, case: Case, load: LoadLevels, sections: Sections, context: Context) -> None:
        self.sections, self.buses, self._context = sections, len(case.buses), context
        starts = [_start(at_level(case, level), context) for level in load.levels]
        self.grid = LoadedGrid(case, load, starts, sections.outages)
        self.unsolved = 0
        """How many programs had no solution."""
        self._checkpoint = context.cache.checkpoint("events", (self.grid, sections.first_site))
        self._stored: dict[str, Any] = self._checkpoint.read()
        self._known: dict[Job, Recovery] = {}
        self._states: dict[State, StateShed] = {}

    def intact_mw(self) -> Floats:
        """What the intact case sheds at each level of load."""
        with one_thread():
            return Shedder(self.grid).intact_mw

    def play(self, events: Sequence[Sequence[Job]], label: str) -> list[list[Recovery]]:
        """The jobs of one event are played together, since they pass through the same states."""
        batches = {digest_of(repr(batch)): batch for batch in self._batches(events)}
        missing = [name for name in batches if name not in self._stored]
        if missing:
            player = _Player(self.grid, self.sections.first_site, self._states)
            played = self._context.workers.on_processes(
                player, [batches[name] for name in missing], label
            )
            for result, name in zip(played, missing, strict=True):
                self._stored[name] = result
                self._checkpoint.append({name: result})
        for name, batch in batches.items():
            recoveries, states, unsolved = self._stored.pop(name)
            for state, mw, floors in states:
                self._states[frozenset(state)] = StateShed(mw, dict(floors))
            jobs = (job for own in batch for job in own)
            self._known.update(zip(jobs, (Recovery(*one) for one in recoveries), strict=True))
            self.unsolved += unsolved
        return [[self._known[job] for job in jobs] for jobs in events]

    def _batches(self, events: Sequence[Sequence[Job]]) -> Iterator[list[list[Job]]]:
        seen: set[Job] = set()
        batch, gathered = [], 0.0
        # Events that begin with the same sections lie close together, and share states.
        for jobs in sorted(events, key=tuple):
            new = [job for job in dict.fromkeys(jobs) if job not in self._known and job not in seen]
            if new:
                seen.update(new)
                batch.append(new)
                gathered += sum(effort(len(damage), self.buses) for damage, _ in new)
            if gathered >= _BATCH_EFFORT:
                yield batch
                batch, gathered = [], 0.0
        if batch:
            yield batch


def _start(case: Case, context: Context) -> DcDispatch:
    def compute() -> dict[str, np.ndarray]:
        with one_thread():
            start = light_dispatch(PerUnitCase(case).intact)
        return {"output": start.output, "transfer": start.transfer}

    return DcDispatch(**context.cache.arrays("dispatch", case, compute))
