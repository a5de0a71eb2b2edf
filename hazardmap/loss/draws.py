"""A set of drawn events: the loss that it shows, each asset's gain, and what a plan saves."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.islands import members
from hazardmap.loss.events import Event, Triggers, fallen_shares
from hazardmap.loss.recovery import Crews, Damage, Recovery
from hazardmap.loss.simulation import Simulation, effort

_PLAYING = "Playing the events"
_FEW_BUSES = 500
# A tower that seldom falls may yet fall in one draw, which would stand for many times its rate
# and put it first. So no draw stands for more than this share of the falls of those it reached.
# A large grid has more towers to be lucky, and fewer draws to find them out.
_MOST_BY_ONE_DRAW = {"small": 0.5, "large": 0.1}


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays by asset hold the towers, then the sites. `kept` is the share of each rate left."""

    simulation: Simulation
    triggers: Triggers
    crews: Crews
    alone_mwh: Floats
    """What each asset's fall cuts if nothing else falls."""
    events: Sequence[Event] = ()
    most_sections: float = np.inf
    """Of an event's sections, about so many are weighed for the gains, at random."""

    def with_more(self, count: int, stakes: Floats, random: Generator) -> "Draws":
        """These draws and `count` new ones."""
        alone = float(self.triggers.rates @ self.alone_mwh)
        joint = 1 - alone / max(float(stakes.sum()), alone) if alone else 1.0
        return replace(
            self, events=[*self.events, *self.triggers.draw(count, stakes, joint, random)]
        )

    @cached_property
    def per_year(self) -> Floats:
        """The weight of each draw."""
        return np.array([event.per_year for event in self.events])

    @cached_property
    def damages(self) -> list[Damage]:
        return [self._damage(event.fallen) for event in self.events]

    @property
    def is_quick(self) -> bool:
        """Whether the grid is small enough for the gains to be worked out many times over."""
        return self.simulation.buses <= _FEW_BUSES

    def mean_effort(self, with_gains: bool = False) -> float:
        """The work of one draw."""
        sizes = np.array([len(damage) for damage in self.damages])
        efforts = [effort(size, self.simulation.buses) for size in sizes.tolist()]
        return float(np.mean(efforts * (1 + np.minimum(sizes, self.most_sections) * with_gains)))

    def recoveries(self, crews: Sequence[Crews]) -> list[list[Recovery]]:
        """A row for each draw, and a column for each of these crews."""
        jobs = [[(damage, one) for one in crews] for damage in self.damages]
        return self.simulation.play(jobs, _PLAYING)

    def losses(self, crews: Sequence[Crews]) -> Floats:
        """As `recoveries`, in MWh a year: the mean of a column is the loss."""
        return self._yearly(self.recoveries(crews))

    def saved(self, kept: Sequence[Floats]) -> Floats:
        """A row for each draw and a column for each plan, whose mean is its saving a year."""
        jobs = [
            [(one, self.crews) for one in (damage, *(self._left(at, own) for own in kept))]
            for at, damage in enumerate(self.damages)
        ]
        losses = self._yearly(self.simulation.play(jobs, "Judging the plans"))
        return (losses[:, :1] - losses[:, 1:]).reshape(-1, len(kept))

    def gains(self, kept: Floats | None = None) -> Floats:
        """The MWh a year that each asset would save if it alone never fell.

        What its fall cuts alone is known exactly, so the draws estimate only the rest.
        """
        kept = np.ones(len(self.alone_mwh)) if kept is None else kept
        chances, gains = self.triggers.chances * kept, self.triggers.rates * kept * self.alone_mwh
        damages = [self._left(at, kept) for at in range(len(self.events))]
        weighed = [self._weighed(at, damage) for at, damage in enumerate(damages)]
        jobs = [
            [(one, self.crews) for one in (damage, *(_one_fewer(damage, at) for at in places))]
            for damage, (places, _) in zip(damages, weighed, strict=True)
        ]
        played = self.simulation.play(jobs, "Weighing the towers")
        cap = _MOST_BY_ONE_DRAW["small" if self.is_quick else "large"] * self.triggers.per_year
        for event, damage, (places, share), (whole, *fewer) in zip(
            self.events, damages, weighed, played, strict=True
        ):
            for place, without in zip(places, fewer, strict=True):
                section, count = damage[place]
                own = self._members[section]
                if extra := round(whole.mwh - without.mwh - self.alone_mwh[own[0]], 9):
                    own = self.triggers.within_reach(own[chances[own] > 0], event.centre)
                    most = cap * chances[own].sum() / count
                    often = min(event.per_year / share / len(self.events), most)
                    gains[own] += extra * often * fallen_shares(chances[own], count)
        return gains

    def _weighed(self, at: int, damage: Damage) -> tuple[list[int], float]:
        """Places in the damage, and the chance that each had of being among them."""
        if not damage:
            return [], 1.0
        share = min(1.0, self.most_sections / len(self.damages[at]))
        if share == 1:
            return list(range(len(damage))), share
        random = np.random.default_rng(self.events[at].luck[:1].view(np.uint64))
        lots = zip(self.damages[at], random.random(len(self.damages[at])), strict=True)
        chosen = {section for (section, _), lot in lots if lot < share}
        return [place for place, (section, _) in enumerate(damage) if section in chosen], share

    @cached_property
    def _members(self) -> list[Indices]:
        of_asset = self.simulation.sections.of_asset
        linked = np.flatnonzero(of_asset >= 0)
        return [linked[own] for own in members(of_asset[linked])]

    def _left(self, at: int, kept: Floats) -> Damage:
        event = self.events[at]
        falls = event.luck < kept[event.fallen]
        return self.damages[at] if falls.all() else self._damage(event.fallen[falls])

    def _damage(self, fallen: Indices) -> Damage:
        return tuple(sorted(Counter(self.simulation.sections.of_asset[fallen].tolist()).items()))

    def _yearly(self, recoveries: list[list[Recovery]]) -> Floats:
        return np.array([[one.mwh for one in row] for row in recoveries]) * self.per_year[:, None]


def alone_mwh(simulation: Simulation, crews: Crews, rates: Floats) -> Floats:
    """For each asset that can fall, the energy that its fall cuts if nothing else falls."""
    of_asset = simulation.sections.of_asset
    exposed = np.unique(of_asset[rates > 0]).tolist()
    jobs = [[(((section, 1),), crews)] for section in exposed]
    mwh = np.zeros(len(simulation.sections.outages) + 1)
    mwh[exposed] = [one.mwh for (one,) in simulation.play(jobs, "Single outages")]
    return mwh[of_asset]


def _one_fewer(damage: Damage, place: int) -> Damage:
    section, count = damage[place]
    return (*damage[:place], *([(section, count - 1)] if count > 1 else []), *damage[place + 1 :])
