"""The equations of Song et al. (2021) and Fan et al. (2023): R = Σ p · y · α · w.

For the weights, `rates` has a row for each year and a column for each hazard.
"""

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
RANDOM_INDEX = (0, 0, 0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49)
_CONSTANT = 1e-12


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


def scaled(weights: Floats) -> Floats:
    """To a sum of 1."""
    return weights / weights.sum()


def ahp(judgements: Floats) -> tuple[Floats, float, float]:
    """The principal eigenvector, its eigenvalue λ, and the consistency ratio."""
    values, vectors = np.linalg.eig(judgements)
    first, size = values.real.argmax(), len(judgements)
    largest, random_index = float(values[first].real), RANDOM_INDEX[size - 1]
    ratio = max(largest - size, 0) / (size - 1) / random_index if random_index else 0.0
    return scaled(np.abs(vectors[:, first].real)), largest, ratio


def varying(rates: Floats) -> Floats:
    """The range of each hazard's rates; 0 where they differ by rounding alone."""
    spread = np.ptp(rates, axis=0)
    return np.where(spread > _CONSTANT, spread, 0)


def entropies(rates: Floats) -> Floats:
    """H for each hazard, over two years or more. It is 1 where the rate never changes."""
    spread = varying(rates)
    shifted = 1 + (rates - rates.mean(axis=0)) / np.where(spread, spread, np.inf)
    shares = shifted / shifted.sum(axis=0)
    return np.where(spread, -(shares * np.log(shares)).sum(axis=0) / np.log(len(rates)), 1.0)


def entropy(entropies: Floats) -> Floats:
    """Weights from the entropies, of which one at least is below 1."""
    return scaled(1 - entropies)


def ahp_entropy(by_ahp: Floats, entropies: Floats) -> Floats:
    """The blend of both, before it is scaled."""
    if (entropies == 1).all():
        return by_ahp
    return by_ahp * entropies + entropy(entropies) * (1 - entropies)


def from_order(importance: Floats) -> Floats:
    """The improved AHP, which needs only an order of importance."""
    points = (1 + np.sign(importance[:, None] - importance)).sum(axis=1)
    lead = points[:, None] - points
    steps = np.abs(lead) / (np.ptp(points) or 1) * (points.max() / points.min() - 1) + 1
    return scaled(np.exp((np.sign(lead) * np.log(steps)).mean(axis=1)))


def improved_ahp(criteria: Floats, hazards: Floats) -> Floats:
    """From the criteria's importance, and a row of the hazards' importance under each."""
    return from_order(criteria) @ np.array([from_order(row) for row in hazards])


def pca(rates: Floats) -> Floats:
    """Absolute loadings, weighted by each component's variance. Some hazard must vary."""
    changing = varying(rates) > 0
    variances, loadings = np.linalg.eigh(np.atleast_2d(np.corrcoef(rates[:, changing].T)))
    weights = np.zeros(rates.shape[1])
    weights[changing] = np.abs(loadings) @ variances.clip(0)
    return scaled(weights)
