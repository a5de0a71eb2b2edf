"""The share of the load that one event cuts, by Monte Carlo on the grid."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.outage import Outage
from hazardmap.phrases import counted
from hazardmap.runtime.context import Context

_Z_95 = 1.959964
_FEW_LOSSES = 30


@dataclass(frozen=True)
class Loss:
    """A share of the load, with its 95% interval where it was simulated."""

    share: float
    low: float = np.nan
    high: float = np.nan


def draw_outages(chances: dict[Outage, float], draws: int, random: Generator) -> list[Outage]:
    """Events, in each of which every line trips by itself with its own chance."""
    branches, chance = [line.branches for line in chances], np.array(list(chances.values()))
    tripped = (np.flatnonzero(random.random(len(chance)) < chance) for _ in range(draws))
    return [Outage(frozenset(b for line in lines for b in branches[line])) for lines in tripped]


def mean_loss(shares: Floats) -> Loss:
    """The mean of the draws. One that could not be solved widens the interval to cover 0 to 1."""
    lowest, highest = np.nan_to_num(shares, nan=0), np.nan_to_num(shares, nan=1)
    low, high = lowest.mean() - _half_width(lowest), highest.mean() + _half_width(highest)
    if not highest.any():
        high = 1 - 0.025 ** (1 / len(shares))  # a loss too rare to be drawn could be total
    return Loss(float(np.nanmean(shares)), max(float(low), 0), min(float(high), 1))


def simulate_loss(
    name: str,
    chances: dict[Outage, float],
    draws: int,
    curtailment: ContingencyAnalysis,
    context: Context,
) -> Loss:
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
        context.notes.warn(
            f"{counted(failed, 'simulated event')} of {name} could not be solved. Each counts as "
            "the mean of the solved ones, and the interval allows it any loss."
        )
    if relaxed := sum(shed.status == "relaxed" for shed in sheds):
        context.notes.warn(f"The loss by {name} rests on {counted(relaxed, 'relaxed solve')}.")
    if losing < _FEW_LOSSES:
        context.notes.warn(
            f"Only {losing} of the {draws:,} simulated events of {name} cut any load, so its loss "
            "and the interval are rough. Raise `draws`."
        )
    return loss


def _half_width(shares: Floats) -> float:
    return _Z_95 * float(shares.std(ddof=1)) / np.sqrt(len(shares))
