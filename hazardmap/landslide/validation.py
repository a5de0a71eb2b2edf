"""Spatial cross-validation: how well a model finds landslides in blocks that it never saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.ranking import HAZARDOUS, Thresholds, hazard_classes
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.training import TrainingData

FOLDS = 5
LEAST_LANDSLIDES = 25
CURVE_SHARES = np.linspace(0, 1, 101)
_LEAST_POINTS_PER_FOLD = 10
_LEAST_GAIN = 0.01
Obstacle = Literal["few landslides", "few blocks", "little ground"]


@dataclass(frozen=True)
class Scores:
    """A score, higher for more hazard, at some landslides and at random surveyed ground."""

    landslides: NDArray[Any]
    ground: NDArray[Any]

    @property
    def auc(self) -> float:
        """The chance that a landslide outscores a random place; a tie counts half."""
        ground = np.sort(self.ground)
        below, up_to = (np.searchsorted(ground, self.landslides, s) for s in ("left", "right"))
        return float((below + up_to).mean() / (2 * len(ground)))

    @property
    def curve(self) -> Floats:
        """The share of landslides on each of `CURVE_SHARES` of the ground, worst ground first."""
        cuts = np.unique(np.concatenate([self.landslides, self.ground]))[::-1]
        ground, landslides = (
            np.append(0, 1 - np.searchsorted(np.sort(scores), cuts) / len(scores))
            for scores in (self.ground, self.landslides)
        )
        return np.where(CURVE_SHARES > 0, np.interp(CURVE_SHARES, ground, landslides), 0)


@dataclass(frozen=True)
class Validation:
    """The held-out scores of each fold, from the model and from slope alone."""

    model: Sequence[Scores]
    slope: Sequence[Scores]

    @property
    def aucs(self) -> Floats:
        return np.array([fold.auc for fold in self.model])

    @property
    def slope_aucs(self) -> Floats:
        return np.array([fold.auc for fold in self.slope])

    @property
    def beats_slope(self) -> bool:
        """Whether the gain over slope alone is more than its standard error among the folds."""
        gains = self.aucs - self.slope_aucs
        return bool(gains.mean() > max(_LEAST_GAIN, gains.std(ddof=1) / np.sqrt(len(gains))))

    @property
    def at_landslides(self) -> NDArray[Any]:
        """Every landslide's held-out score."""
        return np.concatenate([fold.landslides for fold in self.model])

    def class_shares(self, thresholds: Thresholds) -> tuple[Floats, Floats]:
        """The share of held-out landslides, and of held-out ground, in each hazard class."""
        ground = np.concatenate([fold.ground for fold in self.model])
        return _shares(self.at_landslides, thresholds), _shares(ground, thresholds)


def mean_curve(folds: Sequence[Scores]) -> Floats:
    """The folds' curves, averaged."""
    return np.mean([fold.curve for fold in folds], axis=0)


def assign_folds(
    events: NDArray[Any], points: NDArray[Any], random: np.random.Generator
) -> Indices:
    """A fold for each block, with about as many landslides, and then as much ground, in each."""
    folds = np.zeros(len(events), np.intp)
    totals = np.zeros((2, FOLDS))
    shuffled = random.permutation(np.flatnonzero(events + points))
    # Large blocks go first, at random within a doubling, so that small ones even the folds out.
    size = np.floor(np.log2(np.maximum(events[shuffled], 0.5)))
    for block in shuffled[np.argsort(-size, kind="stable")]:
        folds[block] = fold = totals[0 if events[block] else 1].argmin()
        totals[:, fold] += events[block], points[block]
    return folds


def find_obstacle(training: TrainingData, folds: Indices) -> Obstacle | None:
    """Why these folds cannot give a figure worth having, if they cannot."""
    blocks, ground = training.landslides.block, folds[training.ground.block]
    if len(blocks) < LEAST_LANDSLIDES:
        return "few landslides"
    if len(np.unique(blocks)) < FOLDS:
        return "few blocks"
    too_little = np.bincount(ground, minlength=FOLDS).min() < _LEAST_POINTS_PER_FOLD
    return "little ground" if too_little else None


def score_folds(training: TrainingData, models: Sequence[Model], folds: Indices) -> Validation:
    """Score each fold's landslides and ground with the model that was fitted without them."""
    by_model, by_slope = [], []
    for fold, model in enumerate(models):
        held_out = [p[folds[p.block] == fold] for p in (training.landslides, training.ground)]
        by_model.append(Scores(*(points.scores(model.hazard) for points in held_out)))
        by_slope.append(Scores(*(points.fine_slope for points in held_out)))
    return Validation(by_model, by_slope)


def _shares(hazard: NDArray[Any], thresholds: Thresholds) -> Floats:
    counts = np.bincount(hazard_classes(hazard, thresholds), minlength=HAZARDOUS + 1)
    return counts[1:] / len(hazard)
