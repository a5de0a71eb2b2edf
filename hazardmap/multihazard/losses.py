"""The share of the load that one event cuts, by Monte Carlo on the grid."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.outage import Outage
from hazardmap.runtime.context import Context

_Z_95 = 1.959964


@dataclass(frozen=True)
class DrawCounts:
    """How the simulated events went."""

    total: int
    losing: int
    """Those that cut some load."""
    failed: int
    relaxed: int


@dataclass(frozen=True)
class LoadLoss:
    """A share of the load, with its 95% interval where it was simulated."""

    share: float
    low: float = np.nan
    high: float = np.nan
    draws: DrawCounts | None = None


def draw_outages(chances: dict[Outage, float], draws: int, random: Generator) -> list[Outage]:
    """Events, in each of which every line trips by itself with its own chance."""
    branches, chance = [line.branches for line in chances], np.array(list(chances.values()))
    tripped = (np.flatnonzero(random.random(len(chance)) < chance) for _ in range(draws))
    return [Outage(frozenset(b for line in lines for b in branches[line])) for lines in tripped]


def mean_loss(shares: Floats) -> LoadLoss:
    """The mean of the draws. One that could not be solved widens the interval to cover 0 to 1."""
    lowest, highest = np.nan_to_num(shares, nan=0), np.nan_to_num(shares, nan=1)
    low, high = lowest.mean() - _half_width(lowest), highest.mean() + _half_width(highest)
    if not highest.any():
        high = 1 - 0.025 ** (1 / len(shares))  # a loss too rare to be drawn could be total
    return LoadLoss(float(np.nanmean(shares)), max(float(low), 0), min(float(high), 1))


def simulate_loss(
    name: str,
    chances: dict[Outage, float],
    draws: int,
    curtailment: ContingencyAnalysis,
    context: Context,
) -> LoadLoss:
    """One hazard's loss. The solver takes each distinct set of outages once, for all hazards."""
    events = draw_outages(chances, draws, context.random(f"trips by {name}"))
    harmful = [event for event in events if event.branches]
    sheds = curtailment.solve(harmful, split=False)
    shares = np.zeros(draws)
    shares[: len(sheds)] = [shed.curtailed_mw / curtailment.demand_mw for shed in sheds]
    failed, losing = int(np.isnan(shares).sum()), int((shares > 0).sum())
    if sheds and failed == len(sheds):
        cause = "None of its simulated outages could be solved"
        raise InputError(f"The hazard {name}", cause, 'Check the case, or set grid.model = "dc"')
    loss = mean_loss(shares)
    if failed:
        # Only events that trip a line can fail, so those that trip none must not stand in for them.
        loss = replace(loss, share=float(np.nanmean(shares[: len(sheds)])) * len(sheds) / draws)
    relaxed = sum(shed.status == "relaxed" for shed in sheds)
    return replace(loss, draws=DrawCounts(draws, losing, failed, relaxed))


def _half_width(shares: Floats) -> float:
    return _Z_95 * float(shares.std(ddof=1)) / np.sqrt(len(shares))
