"""The equations of Xie et al. (2021), on arrays. NaN always means unknown."""

import math
from collections.abc import Sequence

import numpy as np

from hazardmap.arrays import Floats

FIELD_WIDTH = 0.4
"""σ₁ ÷ R, for wind and ice alike."""
EYE_WIDTH = 0.05
"""σ₂ ÷ R."""
EYE_DEPTH = 0.2
"""A₂ ÷ A₁ in both of the paper's storms."""
RATE_LENGTH_M = 50_000


def bell(distance: Floats, sigma: Floats | float) -> Floats:
    """exp(-d²/2σ²)."""
    # Bounded, because exp is slow where its result underflows.
    return np.exp(np.maximum(distance**2 * (-0.5 / sigma**2), -60))


def wind_speed(
    distance: Floats, peak: Floats | float, eye: Floats | float, radius: Floats | float
) -> Floats:
    """The wind at a distance from the centre: equation 20 without its sin β."""
    return peak * bell(distance, FIELD_WIDTH * radius) - eye * bell(distance, EYE_WIDTH * radius)


def peak_for(top_wind: Floats) -> Floats:
    """The A₁ of a field of the usual shape whose strongest wind is `top_wind`."""
    narrower = (FIELD_WIDTH / EYE_WIDTH) ** 2
    exponent = math.log(EYE_DEPTH * narrower) / (narrower - 1)
    return top_wind / (math.exp(-exponent) - EYE_DEPTH * math.exp(-narrower * exponent))


def icing_rate(distance: Floats, rate: Floats | float, radius: Floats | float) -> Floats:
    """How fast ice grows at a distance from the centre: the integrand of equation 25."""
    return rate * bell(distance, FIELD_WIDTH * radius)


def failure_rate(ratio: Floats, ratios: Sequence[float], rates: Sequence[float]) -> Floats:
    """The rate for each load ÷ design load. A step includes its upper end."""
    # NaN sorts after infinity.
    return np.array([*rates, np.nan])[np.searchsorted([*ratios, np.inf], ratio)]


def unreliability(expected_failures: Floats) -> Floats:
    """F = 1 - exp(-∫λ dt)."""
    return -np.expm1(-expected_failures)


def bus_unreliability(incoming: Floats, outgoing: Floats) -> Floats:
    """Equation 16, from the mean F on each side of a bus."""
    return incoming + outgoing - incoming * outgoing
