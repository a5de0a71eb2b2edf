"""The scales of Song et al. (2021) and Fan et al. (2023): R = Σ p · y · α · w."""

import numpy as np
from numpy.typing import ArrayLike

from hazardmap.arrays import Floats

PERIOD_FACTORS = {
    "extraordinary": 2.0,
    "first-grade": 1.6,
    "second-grade": 1.4,
    "special": 1.2,
    "general": 1.0,
}
LEVEL_FLOORS = {"I": 1000, "II": 300, "III": 60, "IV": 20, "V": 5, "VI": 0}
_LOSS_SHARES, _LOSS_SCORES = (0, 0.04, 0.07, 0.10, 0.30), (0, 30, 100, 500, 3000)


def loss_score(share: ArrayLike) -> Floats:
    """y, from the share of the load that is lost."""
    return np.interp(np.asarray(share, float), _LOSS_SHARES, _LOSS_SCORES)


def risk_terms(probability: Floats, loss_share: Floats, period: Floats, weight: Floats) -> Floats:
    """Each hazard's part of R."""
    return probability * loss_score(loss_share) * period * weight


def level(risk: float) -> str | None:
    """From I, the highest, to VI; None where the risk is unknown."""
    return next((name for name, floor in LEVEL_FLOORS.items() if round(risk, 9) >= floor), None)


def posterior_period_factor(of_trips: Floats, of_days: Floats) -> float:
    """α from the factor on each trip's day, with the mean over all days counting as one trip.

    That is the posterior mean under a Dirichlet prior in proportion to the periods' lengths.
    """
    return float((of_trips.sum() + of_days.mean()) / (len(of_trips) + 1))


def shrunk_rates(trips: Floats, years: Floats) -> tuple[Floats, float]:
    """Each line's trips a year, drawn toward the mean of all lines; and the mean's weight in years.

    Rates are taken to follow a gamma distribution and trips a Poisson one. The less the lines
    differ beyond chance, the more the mean weighs, but never more than the longest history.
    """
    mean = trips.sum() / years.sum()
    seen = years > 0
    scatter = (np.square(trips - mean * years)[seen] / years[seen]).sum() - (seen.sum() - 1) * mean
    variance = scatter / (years.sum() - np.square(years).sum() / years.sum() or np.inf)
    prior_years = float(min(mean / variance, years.max()) if variance > 0 else years.max())
    return (trips + prior_years * mean) / (years + prior_years), prior_years
