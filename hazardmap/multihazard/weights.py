"""Five ways to weigh hazards. `rates` has a row for each year and a column for each hazard."""

import numpy as np

from hazardmap.arrays import Floats

RANDOM_INDEX = (0, 0, 0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49)
_CONSTANT = 1e-12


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
