"""Weather, ice, load and the chance of failure: equations 1 to 10 of Wang et al. (2023)."""

import numpy as np

from hazardmap.arrays import Floats

ICE_DENSITY = 0.9
PROBABILITY_PERIOD_H = 0.25
"""The paper's step, taken as the time to which its failure probability refers."""
# Certain failure, as a finite rate: sums and shares of it stay numbers.
_CERTAIN = 1e12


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
