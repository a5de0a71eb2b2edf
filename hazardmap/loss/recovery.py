"""The repairs after one event, and the load shed meanwhile."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hazardmap.grid.repair import best_repair
from hazardmap.loss.shedding import Shedder, State

Damage = tuple[tuple[int, int], ...]
"""Each section that is out, in order, with its number of fallen towers."""


MEASURES = ("one more crew", "repairs in half the time")


class Crews(NamedTuple):
    at_once: int
    repair_h: float
    site_h: float

    def done_h(self, towers: int) -> float:
        """When so many towers stand again."""
        return self.repair_h * math.ceil(towers / self.at_once)

    def with_measures(self) -> "list[Crews]":
        """These crews, and then as each of the `MEASURES` would change them."""
        return [
            self,
            self._replace(at_once=self.at_once + 1),
            self._replace(repair_h=self.repair_h / 2),
        ]


class Recovery(NamedTuple):
    mwh: float
    back_h: Sequence[float]
    """For each section of the damage."""
    shed_mw: Sequence[float]
    """From the event and from each later return, for as long as any load is shed."""


def recover(damage: Damage, crews: Crews, first_site: int, shedder: Shedder) -> Recovery:
    """The event is over once nothing is shed: a line that would make it worse can stay open."""
    back_h, over_h = _schedule(damage, crews, first_site, shedder)
    mwh, shed_mw = 0.0, []
    for start_h, hours, state in stages(damage, back_h):
        if start_h >= over_h or not (mw := shedder.shed(state).mw):
            break
        shed_mw.append(mw)
        mwh += mw * hours
    return Recovery(mwh, back_h, shed_mw)


def stages(damage: Damage, back_h: Sequence[float]) -> Iterator[tuple[float, float, State]]:
    """The start, the length and the state of each stretch of time between returns."""
    start_h = 0.0
    for end_h in sorted(set(back_h)):
        out = (section for (section, _), h in zip(damage, back_h, strict=True) if h > start_h)
        yield start_h, end_h - start_h, frozenset(out)
        start_h = end_h


def _schedule(
    damage: Damage, crews: Crews, first_site: int, shedder: Shedder
) -> tuple[list[float], float]:
    """When each section is back, and a time from which nothing is shed."""
    towers = dict(damage)
    sites = [section for section in towers if section >= first_site]
    waiting = sorted(
        (section for section in towers if section < first_site), key=towers.__getitem__
    )
    back_h = dict.fromkeys(sites, crews.site_h)
    last_h = crews.done_h(sum(towers[section] for section in waiting))
    done, now_h, over_h = 0, 0.0, math.inf
    while waiting:
        place = 0
        order_matters = len(waiting) > 1 and crews.done_h(done + towers[waiting[0]]) < last_h
        if order_matters and now_h < over_h:
            state = frozenset(waiting + sites if now_h < crews.site_h else waiting)
            if shedder.shed(state).mw:
                place = _most_per_tower(state, waiting, towers, shedder)
            else:
                over_h = now_h
        section = waiting.pop(place)
        done += towers[section]
        now_h = back_h[section] = crews.done_h(done)
    return [back_h[section] for section in towers], over_h


def _most_per_tower(
    state: State, waiting: list[int], towers: dict[int, int], shedder: Shedder
) -> int:
    now_mw, floors = shedder.shed(state)

    def restored(place: int) -> float:
        section = waiting[place]
        return (now_mw - shedder.shed(state - {section}).mw) / towers[section]

    hopes = [(now_mw - floors[section]) / towers[section] for section in waiting]
    return best_repair(hopes, restored, shedder.tie_mw)
