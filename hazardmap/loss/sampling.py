"""How many events are drawn for each purpose. No figure is judged on the draws that chose it."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from hazardmap.arrays import Floats
from hazardmap.grid.monte_carlo import estimate
from hazardmap.loss.draws import Draws
from hazardmap.loss.events import Triggers

WANTED_ERROR = 0.05
"""Half the interval's width, as a share of the loss."""

_PROBES = 100
# Each purpose gets so much effort, but at least and at most so many draws.
_FOR_GAINS = (4e8, 400, 6_000)
_FOR_LOSS_AT_FIRST = (2e7, 500, 20_000)
_FOR_LOSS_AT_MOST = (1.5e9, 4_000, 100_000)
_FOR_A_VARIANT = (6e7, 60, 1_500)
_PILOT_SHARE = 0.2
# The sections of an event that are weighed: in a small grid, and in a large one.
_SECTIONS_FOR_GAINS, _SECTIONS_IN_A_VARIANT = (12, 3), (3, 1)


def draw_for_gains(empty: Draws, asked: int | None, random: Generator) -> Draws:
    """The first draws find where the loss lies, and the rest look mostly there."""
    draws = replace(empty, most_sections=_SECTIONS_FOR_GAINS[not empty.is_quick])
    stakes = draws.triggers.rates * draws.alone_mwh
    count = asked or _affordable(draws, stakes, _FOR_GAINS, random, with_gains=True)
    pilot = draws.with_more(math.ceil(count * _PILOT_SHARE), stakes, random)
    return pilot.with_more(count - len(pilot.events), pilot.gains(), random)


def draw_for_loss(empty: Draws, gains: Floats, asked: int | None, random: Generator) -> Draws:
    """As many as are asked for, or more and more until the interval is narrow enough."""
    if asked:
        return empty.with_more(asked, gains, random)
    first, most = (
        _affordable(empty, gains, room, random) for room in (_FOR_LOSS_AT_FIRST, _FOR_LOSS_AT_MOST)
    )
    draws = empty.with_more(first, gains, random)
    while (count := len(draws.events)) < most and (error := _relative_error(draws)) > WANTED_ERROR:
        growth = np.clip(1.1 * (error / WANTED_ERROR) ** 2, 1.25, 3)
        draws = draws.with_more(min(math.ceil(count * growth), most) - count, gains, random)
    return draws


def draw_variant(
    base: Draws, triggers: Triggers, gains: Floats, asked: int | None, random: Generator
) -> Draws:
    """Fewer draws, under other assumptions."""
    most = _SECTIONS_IN_A_VARIANT[not base.is_quick]
    draws = replace(base, triggers=triggers, events=(), most_sections=most)
    count = _affordable(draws, gains, _FOR_A_VARIANT, random)
    if asked:
        count = max(_FOR_A_VARIANT[1], asked // 4)
    return draws.with_more(count, gains, random)


def _relative_error(draws: Draws) -> float:
    """Half the width of the loss's interval, over the loss. Infinite while no draw cuts any."""
    # The measures are played now, while the solver still knows the same states.
    loss = estimate(draws.losses(draws.crews.with_measures())[:, 0])
    return float((loss.high - loss.mean) / loss.mean) if loss.mean else math.inf


def _affordable(
    empty: Draws,
    stakes: Floats,
    room: tuple[float, int, int],
    random: Generator,
    with_gains: bool = False,
) -> int:
    effort, least, most = room
    each = empty.with_more(_PROBES, stakes, random).mean_effort(with_gains)
    return int(np.clip(effort / each, least, most))
