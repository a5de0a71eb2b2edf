"""What the storm does to each line: its load, its chance of failing, and random failures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.resilience import loads
from hazardmap.resilience.settings import Conductors, Settings
from hazardmap.resilience.timeline import Damage
from hazardmap.resilience.variants import Variant

REPAIR_RANGE = (0.5, 2.0)
"""A repair takes between these multiples of its mean."""
_SPANS_AT_ONCE = 256
_SCENARIOS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Exposure:
    """Each array has a column for each edge of the network."""

    ice_mm: Floats
    peak_load_n_m: Floats
    """Both on the worst span."""
    probability: Floats
    """Of having failed, with a row for each time at which a step begins or ends."""
    fails_h: Floats
    """A row for each scenario; infinite where the line holds."""
    repair_h: Floats

    def damage(self, scenario: int) -> Damage:
        """The failures of one scenario."""
        edges = np.flatnonzero(np.isfinite(self.fails_h[scenario]))
        return Damage(edges, self.fails_h[scenario, edges], self.repair_h[scenario, edges])


def expose(variant: Variant, random: Callable[[str], np.random.Generator]) -> Exposure:
    """Pass the storm over every span, and draw the failures of every scenario."""
    settings, hours, edge_count = variant.settings, variant.hours, len(variant.exposed)
    ice_mm, peak = np.zeros((2, edge_count))
    hazard = np.zeros((len(hours), edge_count))
    fails = np.full((settings.scenarios, edge_count), np.inf)
    repair = np.zeros_like(fails)
    steps = np.diff(hours)[:, None]
    centres = variant.track.at((hours[:-1] + hours[1:]) / 2)
    for stretch in variant.stretches:
        low, high = (stretch.hardening * load for load in stretch.conductors.thresholds_n_m)
        for first in range(0, len(stretch.spans), _SPANS_AT_ONCE):
            spans = stretch.spans[first : first + _SPANS_AT_ONCE]
            ice, load = _weather(spans.distance_m(centres), steps, stretch.conductors, settings)
            np.maximum.at(ice_mm, spans.owner, ice)
            np.maximum.at(peak, spans.owner, load.max(axis=0))
            if load.max() <= low:
                continue
            rate = loads.failure_rate(loads.failure_probability(load, low, high))
            gathered = np.zeros((len(hours), len(spans)))
            np.cumsum(rate * steps * (spans.length_m / 1000), axis=0, out=gathered[1:])
            owners, starts = np.unique(spans.owner, return_index=True)
            hazard[:, owners] += np.add.reduceat(gathered, starts, axis=1)
            draws = random(f"resilience {stretch.name} {first}")
            for scenario, span, time, work in _failures(gathered, hours, len(fails), draws):
                at = scenario, spans.owner[span]
                np.minimum.at(fails, at, time)
                np.maximum.at(repair, at, work * stretch.conductors.repair_h)
    return Exposure(ice_mm, peak, -np.expm1(-hazard), fails, repair)


def _weather(
    distance_m: Floats, steps_h: Floats, conductors: Conductors, settings: Settings
) -> tuple[Floats, Floats]:
    """The ice at the end, and the load in the middle of each step."""
    share = loads.storm_profile(distance_m, settings.radius_km * 1000)
    wind = settings.wind_ms * share
    grown = loads.ice_growth_mm_h(settings.rain_mm_h * share, wind) * steps_h
    ice = grown.cumsum(axis=0)
    factor = settings.wind_coefficient * conductors.span_factor
    return ice[-1], loads.combined_load_n_m(wind, ice - grown / 2, conductors.diameter_mm, factor)


def _failures(
    gathered: Floats, hours: Floats, scenarios: int, random: np.random.Generator
) -> Iterator[tuple[Indices, Indices, Floats, Floats]]:
    """Scenario, span, time and repair (as a multiple of the mean) of each span that fails.

    A span fails when the hazard that it has gathered passes a strength drawn once. So a span that
    is under less load in another case fails later in the same scenario, or not at all.
    """
    for first, last in pairwise([*range(0, scenarios, _SCENARIOS_AT_ONCE), scenarios]):
        draws = random.standard_exponential((last - first, 2, gathered.shape[1]))
        scenario, span = np.nonzero(draws[:, 0] < gathered[-1])
        strength, work = draws[scenario, :, span].T
        time = _time_of(strength, gathered, span, hours)
        yield first + scenario, span, time, work.clip(*REPAIR_RANGE)


def _time_of(level: Floats, gathered: Floats, column: Indices, hours: Floats) -> Floats:
    """When each of these columns passes its level, found by bisection."""
    before, after = np.zeros(len(level), np.intp), np.full(len(level), len(hours) - 1)
    for _ in range(len(hours).bit_length()):
        middle = (before + after) // 2
        passed = gathered[middle, column] > level
        before, after = np.where(passed, before, middle), np.where(passed, middle, after)
    start, end = gathered[before, column], gathered[after, column]
    time = hours[before] + (level - start) / (end - start) * (hours[after] - hours[before])
    # Lines that are certain to fail then do so together, and the crews choose among them all.
    return time.round(6)
