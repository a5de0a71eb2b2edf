"""The tower test: on ground left out of the fit, which of many made-up towers were hit?

Hits are rare, so they are sampled apart from other ground, and weighed back to their true share.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices, add_up
from hazardmap.landslide.evidence import HIT, INSIDE, Evidence
from hazardmap.landslide.fitting import Fitted, Fitter
from hazardmap.landslide.holdout import Holdout
from hazardmap.landslide.models.base import method_named
from hazardmap.landslide.models.schema import Calibration, score_logit
from hazardmap.landslide.probes import PROBES, probe_means
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.landslide.training import Points
from hazardmap.landslide.validation import FOLDS, Scores
from hazardmap.runtime.context import Context

PAPER_RADIUS_M = 1000
_PAPER_PROBES = 96
_MOST_HITS, _MOST_OTHERS = 10_000, 20_000
TOP_SHARE = 0.1
_BIN_EDGES = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98)


@dataclass(frozen=True)
class TowerScores:
    """Each tower's score from the model that never saw its fold."""

    score: Floats
    is_hit: Flags
    weight: Floats
    """The share of the surveyed ground that the tower stands for."""
    fold: Indices

    @property
    def auc(self) -> float:
        """The chance that a tower that was hit outscores one that was not, as the folds' mean."""
        return float(np.mean([Scores(s[hit], s[~hit]).auc for s, hit, _ in self._folds()]))

    @property
    def top_tenth_share(self) -> float:
        """The share of the hits that fall on the tenth of the towers with the highest scores."""
        shares = []
        for score, is_hit, weight in self._folds():
            level = np.unique(-score, return_inverse=True)[1]
            towers, hits = (
                np.append(0, add_up(level, w).cumsum()) for w in (weight, weight * is_hit)
            )
            shares.append(np.interp(TOP_SHARE, towers / towers[-1], hits / hits[-1]))
        return float(np.mean(shares))

    def binned(self) -> tuple[Floats, Floats]:
        """The mean score and the share that was hit, in groups of towers from low score to high."""
        edges = np.quantile(self.score, _BIN_EDGES, weights=self.weight, method="inverted_cdf")
        group = np.unique(np.searchsorted(edges, self.score), return_inverse=True)[1]
        towers = add_up(group, self.weight)
        score, hit = (add_up(group, self.weight * v) / towers for v in (self.score, self.is_hit))
        return score, hit

    def _folds(self) -> Iterator[tuple[Floats, Flags, Floats]]:
        for fold in range(FOLDS):
            own = self.fold == fold
            if 0 < self.is_hit[own].sum() < own.sum():
                yield self.score[own], self.is_hit[own], self.weight[own]


@dataclass(frozen=True)
class TowerTest:
    own: TowerScores
    paper: TowerScores
    """By the regression's mean over 1,000 m."""
    chances: TowerScores | None
    """With the chance of a hit as the score, calibrated without the tower's fold too."""
    calibration: Calibration | None
    """For the study's own model."""

    @property
    def predicted_over_observed(self) -> float | None:
        """The sum of the chances, over the hits that there were."""
        if not (found := self.chances):
            return None
        return float(np.sum(found.weight * found.score) / np.sum(found.weight * found.is_hit))


def tower_test(
    fitted: Fitted,
    holdout: Holdout,
    stack: Stack,
    evidence: Evidence,
    radius_m: float,
    context: Context,
) -> TowerTest | None:
    """None without polygons, or where the folds are too small to be tested."""
    fitter, training = fitted.fitter, holdout.training
    others = training.ground[training.ground.flags & HIT == 0]
    if not (fitted.validation and len(training.hits) and len(others)):
        return None
    selections = [holdout.without_blocks(fitted.folds == fold) for fold in range(FOLDS)]
    hits, others = _thinned(training.hits, _MOST_HITS), _thinned(others, _MOST_OTHERS)
    towers = hits + others
    is_hit, fold = np.arange(len(towers)) < len(hits), fitted.folds[towers.block]
    if not (all(map(fitter.can_fit, selections)) and {*fold[is_hit]} & {*fold[~is_hit]}):
        return None
    hit_share = evidence.km2(HIT) / training.area_km2()[0].sum()
    weight = np.where(is_hit, hit_share / len(hits), (1 - hit_share) / len(others))

    def scored(by: Fitter, disc_m: float, probes: int) -> TowerScores:
        def compute() -> dict[str, Floats]:
            score = np.zeros(len(towers))
            for number, fit in enumerate(by.fit_each(selections, "tower test", context)):
                places = (towers.lon[fold == number], towers.lat[fold == number])
                score[fold == number] = probe_means(
                    stack, [fit.model], places, disc_m, context, probes=probes
                )[0]
            return {"score": score}

        score = context.cache.arrays("tower-test", (by.fingerprint, disc_m, probes), compute)[
            "score"
        ]
        return TowerScores(score, is_hit, weight, fold)

    regression = Fitter.of(training, method_named("regression"), fitter.stable_distance_m)
    paper = scored(regression, PAPER_RADIUS_M, _PAPER_PROBES)
    if not fitter.method.footprint:
        probes = PROBES if fitter.method.memorises else _PAPER_PROBES
        return TowerTest(scored(fitter, radius_m, probes), paper, None, None)
    own = replace(paper, score=np.zeros(len(towers)))
    for number, model in enumerate(fitted.fold_models):
        own.score[fold == number] = towers[fold == number].scores(model.hazard)
    calibration = calibrate(own, evidence.share_of(HIT, INSIDE))
    return TowerTest(
        own, paper, _nested_chances(own, towers, fitted, holdout, context), calibration
    )


def calibrate(towers: TowerScores, inside_share: float = 1.0) -> Calibration:
    """Platt scaling: the logistic regression of the hits on the logit of the scores."""
    from sklearn.linear_model import LogisticRegression

    # The weights are made so large that the penalty only keeps a perfect split finite.
    found = LogisticRegression(solver="newton-cholesky", tol=1e-9).fit(
        score_logit(towers.score)[:, None], towers.is_hit, 1e7 * towers.weight
    )
    values = {
        "intercept": found.intercept_[0],
        "slope": found.coef_[0, 0],
        "inside_share": inside_share,
    }
    return Calibration(**{name: round(float(value), 6) for name, value in values.items()})


def _nested_chances(
    own: TowerScores, towers: Points, fitted: Fitted, holdout: Holdout, context: Context
) -> TowerScores | None:
    """Each fold is calibrated on the other four, each scored by a model that saw neither."""
    pairs = list(combinations(range(FOLDS), 2))
    selections = [holdout.without_blocks(np.isin(fitted.folds, pair)) for pair in pairs]
    if not all(map(fitted.fitter.can_fit, selections)) or len({*own.fold[own.is_hit]}) < 2:
        return None
    inner = np.zeros((FOLDS, len(towers)))
    for pair, fit in zip(
        pairs, fitted.fitter.fit_each(selections, "nested", context, rough=True), strict=True
    ):
        for outer, scored in (pair, pair[::-1]):
            inner[outer, own.fold == scored] = towers[own.fold == scored].scores(fit.model.hazard)
    chance = np.zeros(len(towers))
    for fold, score in enumerate(inner):
        rest = own.fold != fold
        known = TowerScores(score[rest], own.is_hit[rest], own.weight[rest], own.fold[rest])
        chance[~rest] = calibrate(known).chance(own.score[~rest])
    return replace(own, score=chance)


def _thinned(points: Points, most: int) -> Points:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(np.intp)]
