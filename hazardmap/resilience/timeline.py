"""One scenario from the first failure to the last repair."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.resilience.settings import Rule

State = frozenset[int]
"""The edges that are out."""


class SystemShed(NamedTuple):
    """The load shed in each system."""

    transmission_mw: float
    distribution_mw: float
    collapsed: float
    """How many islands have no operating point within the limits, and so lose all their load."""

    @property
    def total_mw(self) -> float:
        return self.transmission_mw + self.distribution_mw


class Shedding(Protocol):
    def shed(self, out: State) -> SystemShed:
        """With these edges out."""

    def best_repair(self, waiting: list[int]) -> int:
        """With just these out, the first of those that leave the least shed once back."""


@dataclass(frozen=True, eq=False)
class Damage:
    """The edges that fail in one scenario."""

    edges: Indices
    fails_h: Floats
    repair_h: Floats


@dataclass(frozen=True, eq=False)
class Timeline:
    back_h: Floats
    """When each edge of the `Damage` is in service again."""
    hours: Floats
    """0, and each later time at which a line fails or returns."""
    shed: Floats
    """From each of those times on: rows as in `SystemShed`."""


def play(damage: Damage, crews: int, rule: Rule, shedding: Shedding) -> Timeline:
    """Repair the damage, and follow the load shed meanwhile."""
    back_h = schedule_repairs(damage, crews, rule, shedding)
    hours = np.unique(np.concatenate([[0.0], damage.fails_h, back_h]))
    sheds = [shedding.shed(lines_out(damage, back_h, hour)) for hour in hours]
    return Timeline(back_h, hours, np.array(sheds))


def lines_out(damage: Damage, back_h: Floats, hour: float) -> State:
    """A line is out from the moment that it fails until the moment before it is back."""
    return frozenset(damage.edges[(damage.fails_h <= hour) & (hour < back_h)].tolist())


def schedule_repairs(damage: Damage, crews: int, rule: Rule, shedding: Shedding) -> Floats:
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
        edge = shedding.best_repair(waiting) if must_choose else waiting[0]
        waiting.remove(edge)
        back[edge] = round(now + work[edge], 9)
        heapq.heapreplace(free_from, back[edge])
    return np.array([back[edge] for edge in edges])
