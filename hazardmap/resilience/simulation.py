"""Play every scenario of every case, on the workers, keeping what is found in the cache."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hazardmap.resilience.exposure import Exposure
from hazardmap.resilience.network import Network
from hazardmap.resilience.settings import Rule
from hazardmap.resilience.states import States
from hazardmap.resilience.timeline import Damage, SystemShed, Timeline, play
from hazardmap.resilience.variants import Variant
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.runtime.shared_memo import SharedMemo

# In failures times buses, which is how the work grows.
_BATCH_WORK = 40_000
_WORTH_WORKERS = 400_000


@dataclass(frozen=True, eq=False)
class _Job:
    network: str
    """Its digest: cases that change only the weather, the lines' strength or the crews share it."""
    damage: Damage
    crews: int
    rule: Rule


class _Player:
    """Keeps the model of the network that it worked on last."""

    def __init__(self, networks: Mapping[str, Network], ledgers: Mapping[str, SharedMemo]) -> None:
        self._networks, self._ledgers = networks, ledgers
        self._states: dict[str, States] = {}

    def __call__(self, jobs: Sequence[_Job]) -> list[Timeline]:
        return [play(job.damage, job.crews, job.rule, self._states_of(job.network)) for job in jobs]

    def _states_of(self, network: str) -> States:
        if network not in self._states:
            self._states = {network: States(self._networks[network], self._ledgers.get(network))}
        return self._states[network]


def simulate(
    variants: Sequence[Variant], exposures: Sequence[Exposure], context: Context
) -> list[list[Timeline]]:
    """For each case, the timeline of each scenario."""
    digests = [digest_of(variant.network) for variant in variants]
    networks = {digest: variant.network for digest, variant in zip(digests, variants, strict=True)}
    jobs: dict[str, _Job] = {}
    names: list[list[str]] = [[] for _ in variants]
    # The cases of one scenario go together, since they pass through many of the same states.
    for scenario in range(variants[0].settings.scenarios):
        for own, digest, variant, exposure in zip(names, digests, variants, exposures, strict=True):
            settings = variant.settings
            job = _Job(digest, exposure.damage(scenario), settings.crews, settings.repair)
            own.append(digest_of(job))
            jobs.setdefault(own[-1], job)
    timelines = _timelines(jobs, networks, context)
    return [[timelines[name] for name in own] for own in names]


def _timelines(
    jobs: Mapping[str, _Job], networks: Mapping[str, Network], context: Context
) -> dict[str, Timeline]:
    journals = {digest: context.cache.checkpoint("scenarios", digest) for digest in networks}
    found = {
        name: Timeline(*map(np.array, record))
        for checkpoint in journals.values()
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
    ledgers = {name: SharedMemo(context.scratch / name, len(SystemShed._fields)) for name in shared}
    played = context.workers.on_processes(
        _Player(networks, ledgers), items, "Playing the scenarios"
    )
    for timelines, batch in zip(played, batches, strict=True):
        for name, one in zip(batch, timelines, strict=True):
            found[name] = one
            record = [one.back_h.tolist(), one.hours.tolist(), one.shed.tolist()]
            journals[jobs[name].network].append({name: record})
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
