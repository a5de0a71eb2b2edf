"""Ice and wind load, the fragility curve, and the failures that follow in each scenario.

The equations are 1 to 10 of Wang et al. (2023).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.resilience.settings import Conductors, Settings
from hazardmap.resilience.variants import Variant

ICE_DENSITY = 0.9
PROBABILITY_PERIOD_H = 0.25
"""The paper's step, taken as the time to which its failure probability refers."""
# Certain failure, as a finite rate: sums and shares of it stay numbers.
_CERTAIN = 1e12
REPAIR_RANGE = (0.5, 2.0)
"""A repair takes between these multiples of its mean."""
_SPANS_AT_ONCE = 256
_SCENARIOS_AT_ONCE = 1024


def storm_profile(distance: Floats, radius: float) -> Floats:
    """Wind and rain as a share of their peak: 0 at the centre, 1 at `radius`, fading beyond."""
    ratio = distance / radius
    return np.where(ratio <= 1, ratio, np.maximum(ratio, 1) ** -0.6)


def water_content(rain_mm_h: Floats) -> Floats:
    """Liquid water in the air, in g/m³."""
    return 0.067 * rain_mm_h**0.846


def ice_growth_mm_h(rain_mm_h: Floats, wind_ms: Floats) -> Floats:
    """From the rain that falls on a conductor and the rain that is blown onto it."""
    blown = 3.6 * wind_ms * water_content(rain_mm_h)
    return np.sqrt(rain_mm_h**2 + blown**2) / (np.pi * ICE_DENSITY)


def ice_load_n_m(ice_mm: Floats, diameter_mm: float) -> Floats:
    """The weight of the ice."""
    return 9.8e-3 * ICE_DENSITY * np.pi * (diameter_mm + ice_mm) * ice_mm


def wind_load_n_m(wind_ms: Floats, ice_mm: Floats, diameter_mm: float, factor: float) -> Floats:
    """The push on the iced conductor. `factor` is the wind coefficient times the span factor."""
    return factor * wind_ms**2 * (diameter_mm + 2 * ice_mm)


def combined_load_n_m(wind_ms: Floats, ice_mm: Floats, diameter_mm: float, factor: float) -> Floats:
    """Weight and wind, which act at right angles."""
    wind = wind_load_n_m(wind_ms, ice_mm, diameter_mm, factor)
    return np.sqrt(ice_load_n_m(ice_mm, diameter_mm) ** 2 + wind**2)


def failure_probability(load_n_m: Floats, low: float, high: float) -> Floats:
    """That 1 km of line fails within `PROBABILITY_PERIOD_H`."""
    return np.exp2((load_n_m.clip(low, high) - low) / (high - low)) - 1


def failure_rate(probability: Floats) -> Floats:
    """Per km and hour, so that l km fail within t hours with chance 1 - exp(-rate × l × t)."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-probability) / PROBABILITY_PERIOD_H, _CERTAIN)


@dataclass(frozen=True, eq=False)
class Damage:
    """The edges that fail in one scenario."""

    edges: Indices
    fails_h: Floats
    repair_h: Floats


@dataclass(frozen=True, eq=False)
class LineFailures:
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


def sample_failures(variant: Variant, random: Callable[[str], np.random.Generator]) -> LineFailures:
    """Pass the storm over every span, and draw the failures of every scenario."""
    settings, hours, edge_count = variant.settings, variant.hours, len(variant.exposed)
    ice_mm, peak = np.zeros((2, edge_count))
    hazard = np.zeros((len(hours), edge_count))
    fails = np.full((settings.scenarios, edge_count), np.inf)
    repair = np.zeros_like(fails)
    steps = np.diff(hours)[:, None]
    centres = variant.track.at((hours[:-1] + hours[1:]) / 2)
    for group in variant.span_groups:
        low, high = (group.hardening * load for load in group.conductors.thresholds_n_m)
        for first in range(0, len(group.spans), _SPANS_AT_ONCE):
            spans = group.spans[first : first + _SPANS_AT_ONCE]
            ice, load = _weather(spans.distance_m(centres), steps, group.conductors, settings)
            np.maximum.at(ice_mm, spans.owner, ice)
            np.maximum.at(peak, spans.owner, load.max(axis=0))
            if load.max() <= low:
                continue
            rate = failure_rate(failure_probability(load, low, high))
            gathered = np.zeros((len(hours), len(spans)))
            np.cumsum(rate * steps * (spans.length_m / 1000), axis=0, out=gathered[1:])
            owners, starts = np.unique(spans.owner, return_index=True)
            hazard[:, owners] += np.add.reduceat(gathered, starts, axis=1)
            draws = random(f"resilience {group.name} {first}")
            for scenario, span, time, work in _span_failures(gathered, hours, len(fails), draws):
                at = scenario, spans.owner[span]
                np.minimum.at(fails, at, time)
                np.maximum.at(repair, at, work * group.conductors.repair_h)
    return LineFailures(ice_mm, peak, -np.expm1(-hazard), fails, repair)


def _weather(
    distance_m: Floats, steps_h: Floats, conductors: Conductors, settings: Settings
) -> tuple[Floats, Floats]:
    """The ice at the end, and the load in the middle of each step."""
    share = storm_profile(distance_m, settings.radius_km * 1000)
    wind = settings.wind_ms * share
    grown = ice_growth_mm_h(settings.rain_mm_h * share, wind) * steps_h
    ice = grown.cumsum(axis=0)
    factor = settings.wind_coefficient * conductors.span_factor
    return ice[-1], combined_load_n_m(wind, ice - grown / 2, conductors.diameter_mm, factor)


def _span_failures(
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
