"""Each scenario from the first failure to the last repair, on the workers and with a cache."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.resilience.fragility import Damage, LineFailures
from hazardmap.resilience.linear_opf import ShedSolver, State, SystemShed
from hazardmap.resilience.network import CoupledNetwork
from hazardmap.resilience.settings import Rule
from hazardmap.resilience.variants import Variant
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.runtime.shared_memo import SharedMemo

# In failures times buses, which is how the work grows.
_BATCH_WORK = 40_000
_WORTH_WORKERS = 400_000


@dataclass(frozen=True, eq=False)
class Restoration:
    """The repairs of one scenario, and the load shed meanwhile."""

    back_h: Floats
    """When each edge of the `Damage` is in service again."""
    hours: Floats
    """0, and each later time at which a line fails or returns."""
    shed: Floats
    """From each of those times on: rows as in `SystemShed`."""


def play(damage: Damage, crews: int, rule: Rule, solver: ShedSolver) -> Restoration:
    """Repair the damage, and follow the load shed meanwhile."""
    back_h = schedule_repairs(damage, crews, rule, solver)
    hours = np.unique(np.concatenate([[0.0], damage.fails_h, back_h]))
    sheds = [solver.shed(lines_out(damage, back_h, hour)) for hour in hours]
    return Restoration(back_h, hours, np.array(sheds))


def lines_out(damage: Damage, back_h: Floats, hour: float) -> State:
    """A line is out from the moment that it fails until the moment before it is back."""
    return frozenset(damage.edges[(damage.fails_h <= hour) & (hour < back_h)].tolist())


def schedule_repairs(damage: Damage, crews: int, rule: Rule, solver: ShedSolver) -> Floats:
    """When each line is back, if a crew that is free goes at once to the line the rule picks.

    `most-load` counts lines under repair as back, so that two crews do not restore the same load.
    """
    edges = damage.edges.tolist()
    work = dict(zip(edges, damage.repair_h.tolist(), strict=True))
    fails = dict(zip(edges, damage.fails_h.tolist(), strict=True))
    coming = sorted(edges, key=fails.__getitem__, reverse=True)
    free_from = [0.0] * min(crews, len(edges))
    waiting: list[int] = []
    back: dict[int, float] = {}
    now = 0.0
    while coming or waiting:
        now = max(now, free_from[0], 0.0 if waiting else fails[coming[-1]])
        while coming and fails[coming[-1]] <= now:
            waiting.append(coming.pop())
        waiting.sort(key=lambda edge: (work[edge], fails[edge], edge))
        must_choose = rule == "most-load" and len(waiting) > sum(at <= now for at in free_from)
        edge = solver.best_repair(waiting) if must_choose else waiting[0]
        waiting.remove(edge)
        back[edge] = round(now + work[edge], 9)
        heapq.heapreplace(free_from, back[edge])
    return np.array([back[edge] for edge in edges])


@dataclass(frozen=True, eq=False)
class _Job:
    network: str
    """Its digest: cases that change only the weather, the lines' strength or the crews share it."""
    damage: Damage
    crews: int
    rule: Rule


class _Player:
    """Keeps the model of the network that it worked on last."""

    def __init__(
        self, networks: Mapping[str, CoupledNetwork], memos: Mapping[str, SharedMemo]
    ) -> None:
        self._networks, self._memos = networks, memos
        self._solvers: dict[str, ShedSolver] = {}

    def __call__(self, jobs: Sequence[_Job]) -> list[Restoration]:
        return [play(job.damage, job.crews, job.rule, self._solver_of(job.network)) for job in jobs]

    def _solver_of(self, network: str) -> ShedSolver:
        if network not in self._solvers:
            self._solvers = {network: ShedSolver(self._networks[network], self._memos.get(network))}
        return self._solvers[network]


def simulate(
    variants: Sequence[Variant], failures_by_variant: Sequence[LineFailures], context: Context
) -> list[list[Restoration]]:
    """For each case, the restoration of each scenario."""
    digests = [digest_of(variant.network) for variant in variants]
    networks = {digest: variant.network for digest, variant in zip(digests, variants, strict=True)}
    jobs: dict[str, _Job] = {}
    names: list[list[str]] = [[] for _ in variants]
    # The cases of one scenario go together, since they pass through many of the same states.
    for scenario in range(variants[0].settings.scenarios):
        for own, digest, variant, failures in zip(
            names, digests, variants, failures_by_variant, strict=True
        ):
            settings = variant.settings
            job = _Job(digest, failures.damage(scenario), settings.crews, settings.repair)
            own.append(digest_of(job))
            jobs.setdefault(own[-1], job)
    restorations = _restorations(jobs, networks, context)
    return [[restorations[name] for name in own] for own in names]


def _restorations(
    jobs: Mapping[str, _Job], networks: Mapping[str, CoupledNetwork], context: Context
) -> dict[str, Restoration]:
    checkpoints = {digest: context.cache.checkpoint("scenarios", digest) for digest in networks}
    found = {
        name: Restoration(*map(np.array, record))
        for checkpoint in checkpoints.values()
        for name, record in checkpoint.read().items()
        if name in jobs
    }
    missing = sorted((name for name in jobs if name not in found), key=lambda n: jobs[n].network)
    work = [
        len(jobs[n].damage.edges) * len(networks[jobs[n].network].nodes.load_mw) for n in missing
    ]
    batches = list(_batches(missing, work))
    items = [[jobs[name] for name in batch] for batch in batches]
    # A worker that plays alone remembers its own states.
    shared = networks if min(context.workers.count, len(items)) > 1 else ()
    memos = {name: SharedMemo(context.scratch / name, len(SystemShed._fields)) for name in shared}
    played = context.workers.on_processes(_Player(networks, memos), items, "Playing the scenarios")
    for restorations, batch in zip(played, batches, strict=True):
        for name, one in zip(batch, restorations, strict=True):
            found[name] = one
            record = [one.back_h.tolist(), one.hours.tolist(), one.shed.tolist()]
            checkpoints[jobs[name].network].append({name: record})
    return found


def _batches(names: Sequence[str], work: Sequence[int]) -> Iterator[list[str]]:
    """A small study is one batch, which is done before a worker would have started."""
    most = _BATCH_WORK if sum(work) > _WORTH_WORKERS else np.inf
    batch, gathered = [], 0
    for name, amount in zip(names, work, strict=True):
        batch.append(name)
        gathered += amount
        if gathered >= most:
            yield batch
            batch, gathered = [], 0
    if batch:
        yield batch
