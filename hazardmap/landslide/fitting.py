"""Fit a method to the training data, or to any selection from it."""

import json
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Counts, Flags, Floats, Indices
from hazardmap.landslide.evidence import HIT
from hazardmap.landslide.factors import Factor, intensity, mean_intensity
from hazardmap.landslide.holdout import Holdout
from hazardmap.landslide.model_file import SavedModel, model_document, parse_model
from hazardmap.landslide.models.base import ClassTable, Method, Model, Samples
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.landslide.training import Selection, TrainingData
from hazardmap.landslide.validation import (
    FOLDS,
    Obstacle,
    Validation,
    assign_folds,
    find_obstacle,
    score_folds,
)
from hazardmap.raster.geodesy import EARTH_RADIUS_M
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

STABLE_PER_LANDSLIDE = 2
LEAST_FAR_SHARE = 0.1
_MOST_HITS = 10_000


@dataclass(frozen=True)
class Fit:
    model: Model
    stable: Codes
    """The samples that were given H = 0."""
    far: Flags
    """Which random points are far from every landslide."""


def far_ground(training: TrainingData, distance_m: float, landslides: Flags) -> Flags:
    """Which random points lie more than `distance_m` from each of these landslides."""
    # Clustered points make the default, compacted tree slow to search from afar.
    tree = KDTree(training.landslides.xyz[landslides], compact_nodes=False)
    reach = _chord_m(distance_m)
    # Most points are settled by a rough search: whatever it finds within reach is so.
    far = tree.query(training.ground.xyz, eps=10, distance_upper_bound=reach)[0] > reach
    far[far] = tree.query(training.ground.xyz[far], distance_upper_bound=reach)[0] > reach
    return far


def _table(factor: Factor, events: Floats, area_km2: Floats, half_event: bool) -> ClassTable:
    values = intensity(events + 0.5 * half_event * (area_km2 > 0), area_km2, factor.as_percent)
    return ClassTable(factor, values, mean_intensity(values, area_km2))


def _draw_stable(
    repeats: Counts, far: Flags, landslides: int, random: np.random.Generator
) -> Indices:
    """Positions among the random points: far from landslides, unless too few are."""
    candidates = np.repeat(np.arange(len(repeats)), repeats)
    if far[candidates].mean() >= LEAST_FAR_SHARE:
        candidates = candidates[far[candidates]]
    wanted = STABLE_PER_LANDSLIDE * landslides
    return random.choice(candidates, wanted, replace=wanted > len(candidates))


def _chord_m(distance_m: float) -> float:
    diameter_m = 2 * EARTH_RADIUS_M
    return float(diameter_m * np.sin(min(distance_m / diameter_m, np.pi / 2)))


@dataclass(frozen=True)
class Fitter:
    training: TrainingData
    method: Method
    stable_distance_m: float
    fingerprint: str

    @classmethod
    def of(cls, training: TrainingData, method: Method, stable_distance_m: float) -> Self:
        # Nothing tells one classifier of the user's from another, so each counts as new.
        name = method.name if method.load else uuid.uuid4().hex
        key = digest_of(training.fingerprint, name, stable_distance_m)
        return cls(training, method, stable_distance_m, key)

    def fit(
        self,
        chosen: Selection,
        random: np.random.Generator,
        rough: bool = False,
        far: Flags | None = None,
    ) -> Fit:
        """One fit. The ground that is `far` from the landslides is found, unless it is given."""
        training, method = self.training, self.method
        if method.footprint:
            slid, stable = _hits_and_others(training, chosen, random)
            far = np.zeros(len(training.ground), np.bool_)
        else:
            if far is None:
                far = far_ground(training, self.stable_distance_m, chosen.landslides > 0)
            slid = np.repeat(training.landslides.codes, chosen.landslides, axis=1)
            drawn = _draw_stable(chosen.ground, far, slid.shape[1], random)
            stable = training.ground.codes.take(drawn, axis=1)
        counts = zip(
            training.factors, training.events(chosen), training.area_km2(chosen), strict=True
        )
        tables = tuple(_table(*each, method.half_event) for each in counts)
        codes = np.concatenate([slid, stable], axis=1)
        samples = Samples(tables, codes, np.arange(codes.shape[1]) < slid.shape[1])
        return Fit(method.fit(method, samples, random, rough), stable, far)

    def can_fit(self, chosen: Selection) -> bool:
        """Whether samples of both kinds are left."""
        if not self.method.footprint:
            return bool(chosen.landslides.any() and chosen.ground.any())
        others = chosen.ground[self.training.ground.flags & HIT == 0]
        return bool(chosen.landslides.any() and chosen.hits.any() and others.any())

    def fit_each(
        self, selections: Sequence[Selection], purpose: str, context: Context, rough: bool = False
    ) -> list[Fit]:
        """A fit to each selection. They are cached if the method's models can be saved."""

        def compute() -> list[Fit]:
            jobs = [
                (each, context.random(f"{purpose} {n}"), rough) for n, each in enumerate(selections)
            ]
            return list(context.workers.on_threads(self._fit_job, jobs, "Fitting and validating"))

        def build(folder: Path) -> None:
            for number, fit in enumerate(compute()):
                document = model_document(SavedModel(fit.model))
                (folder / f"{number}.json").write_text(json.dumps(document))
                np.savez(folder / f"{number}.npz", stable=fit.stable, far=fit.far)

        if not self.method.load:
            return compute()
        folder = context.cache.folder("fit", (self.fingerprint, purpose, selections, rough), build)
        return [self._stored(folder / f"{number}.json") for number in range(len(selections))]

    def _fit_job(self, job: tuple[Selection, np.random.Generator, bool]) -> Fit:
        return self.fit(*job)

    def _stored(self, path: Path) -> Fit:
        model = parse_model(path.read_text(), path.name).model.on_maps(self.training.factors)
        with np.load(path.with_suffix(".npz")) as samples:
            return Fit(model, **samples)


@dataclass(frozen=True)
class Fitted(Fit):
    """The study's fit, and how it did."""

    fitter: Fitter
    folds: Indices
    """The fold of each block."""
    fold_models: Sequence[Model]
    validation: Validation | None
    obstacle: Obstacle | None
    """Why there is no validation."""


def fit_and_validate(fitter: Fitter, holdout: Holdout, context: Context) -> Fitted:
    """Fit, and cross-validate by blocks of ground."""
    training = fitter.training
    points = (training.landslides, training.ground)
    counts = [np.bincount(each.block, minlength=training.block_count) for each in points]
    folds = assign_folds(counts[0], counts[1], context.random("folds"))
    obstacle, selections = find_obstacle(training, folds), []
    if not obstacle:
        gapped, held = fitter.method.footprint, (folds == fold for fold in range(FOLDS))
        selections = [holdout.without_blocks(h) if gapped else training.select(~h) for h in held]
    if not all(map(fitter.can_fit, selections)):
        obstacle, selections = "little ground", []
    whole, *others = fitter.fit_each([training.whole, *selections], "fit", context)
    models = [fit.model for fit in others]
    validation = None if obstacle else score_folds(training, models, folds)
    return Fitted(whole.model, whole.stable, whole.far, fitter, folds, models, validation, obstacle)


def _hits_and_others(
    training: TrainingData, chosen: Selection, random: np.random.Generator
) -> tuple[Codes, Codes]:
    hits = random.permutation(np.repeat(np.arange(len(chosen.hits)), chosen.hits))[:_MOST_HITS]
    repeats = chosen.ground * (training.ground.flags & HIT == 0)
    others = _draw_stable(repeats, np.zeros(len(repeats), np.bool_), len(hits), random)
    return training.hits.codes.take(hits, axis=1), training.ground.codes.take(others, axis=1)
