"""Fit a method: to all the training data, without each fold, and to resampled blocks."""

import json
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Counts, Flags, Floats, Indices
from hazardmap.landslide.factors import Factor, intensity, mean_intensity
from hazardmap.landslide.model_file import SavedModel, model_document, parse_model
from hazardmap.landslide.models.base import ClassTable, Method, Model, Samples
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.landslide.training import TrainingData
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
Job = tuple[Counts, np.random.Generator]


@dataclass(frozen=True)
class Fit:
    model: Model
    stable: Codes
    """The samples that were given H = 0."""
    far: Flags
    """Which random points are far from every landslide."""


def far_ground(training: TrainingData, distance_m: float, blocks: Flags) -> Flags:
    """Which random points lie more than `distance_m` from every landslide in these blocks."""
    # Clustered points make the default, compacted tree slow to search from afar.
    tree = KDTree(training.landslides.xyz[blocks[training.landslides.block]], compact_nodes=False)
    reach = _chord_m(distance_m)
    # Most points are settled by a rough search: whatever it finds within reach is so.
    far = tree.query(training.ground.xyz, eps=10, distance_upper_bound=reach)[0] > reach
    far[far] = tree.query(training.ground.xyz[far], distance_upper_bound=reach)[0] > reach
    return far


def fit_model(
    training: TrainingData,
    method: Method,
    repeats: Counts,
    far: Flags,
    random: np.random.Generator,
    rough: bool = False,
) -> Fit:
    """Each block counts `repeats` times, so 0 leaves it out."""
    tables = class_tables(training, repeats, method.half_event)
    slid = np.repeat(training.landslides.codes, repeats[training.landslides.block], axis=1)
    drawn = _draw_stable(repeats[training.ground.block], far, slid.shape[1], random)
    stable = training.ground.codes.take(drawn, axis=1)
    codes = np.concatenate([slid, stable], axis=1)
    samples = Samples(tables, codes, np.arange(codes.shape[1]) < slid.shape[1])
    return Fit(method.fit(method, samples, random, rough), stable, far)


def class_tables(
    training: TrainingData, repeats: Counts, half_event: bool
) -> tuple[ClassTable, ...]:
    """Each factor's intensities. Half an event more in each class keeps logarithms finite."""
    counted = zip(
        training.factors, training.events(repeats), training.area_km2(repeats), strict=True
    )
    return tuple(_table(factor, events, area, half_event) for factor, events, area in counted)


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
class Fitted:
    """A fit, and how it did."""

    model: Model
    stable: Codes
    """The samples that were given H = 0."""
    far: Flags
    """Which of the training data's random points are far from every landslide."""
    folds: Indices
    """The fold of each block."""
    fold_models: Sequence[Model]
    validation: Validation | None
    obstacle: Obstacle | None
    """Why there is no validation."""
    fingerprint: str


def fit_and_validate(
    training: TrainingData, method: Method, stable_distance_m: float, context: Context
) -> Fitted:
    """Fit, and cross-validate by blocks of ground."""
    points = (training.landslides, training.ground)
    counts = [np.bincount(each.block, minlength=training.block_count) for each in points]
    folds = assign_folds(counts[0], counts[1], context.random("folds"))
    obstacle = find_obstacle(training, folds)
    kept = [training.once, *((folds != fold).astype(np.int64) for fold in range(FOLDS))]
    jobs = [(repeats, context.random(f"fit {n}")) for n, repeats in enumerate(kept)]
    task = partial(_fit_blocks, training, method, stable_distance_m)
    # Nothing tells one classifier of the user's from another, so each fit is new.
    name = method.name if method.load else uuid.uuid4().hex
    key = digest_of(training.fingerprint, name, stable_distance_m)
    fits = _all_fits(task, jobs[:1] if obstacle else jobs, key if method.load else None, context)
    model, *fold_models = (fit.model.on_maps(training.factors) for fit in fits)
    validation = None if obstacle else score_folds(training, fold_models, folds)
    return Fitted(model, fits[0].stable, fits[0].far, folds, fold_models, validation, obstacle, key)


def _all_fits(
    task: Callable[[Job], Fit], jobs: Sequence[Job], key: str | None, context: Context
) -> list[Fit]:
    """The result of each job, kept in the cache if there is a key."""

    def compute() -> list[Fit]:
        return list(context.workers.on_threads(task, jobs, "Fitting and validating"))

    def build(folder: Path) -> None:
        for number, fit in enumerate(compute()):
            document = model_document(SavedModel(fit.model))
            (folder / f"{number}.json").write_text(json.dumps(document))
            np.savez(folder / f"{number}.npz", stable=fit.stable, far=fit.far)

    def stored(path: Path) -> Fit:
        with np.load(path.with_suffix(".npz")) as samples:
            return Fit(parse_model(path.read_text(), path.name).model, **samples)

    if key is None:
        return compute()
    folder = context.cache.folder("fit", key, build)
    return [stored(folder / f"{number}.json") for number in range(len(jobs))]


def refit(training: TrainingData, fitted: Fitted, context: Context) -> list[Model]:
    """Models fitted to blocks that are drawn with replacement."""
    method = fitted.model.method
    streams = [context.random(f"refit {number}") for number in range(method.refits)]
    task = partial(_refit_once, training, method, fitted.far)
    return list(context.workers.on_threads(task, streams, "Refitting on resampled blocks"))


def _fit_blocks(training: TrainingData, method: Method, distance_m: float, job: Job) -> Fit:
    repeats, random = job
    return fit_model(
        training, method, repeats, far_ground(training, distance_m, repeats > 0), random
    )


def _refit_once(
    training: TrainingData, method: Method, far: Flags, random: np.random.Generator
) -> Model:
    count = training.block_count
    while True:  # five blocks or more hold landslides, so a draw without any is rare
        repeats = np.bincount(random.integers(count, size=count), minlength=count)
        if repeats[training.landslides.block].any() and repeats[training.ground.block].any():
            return fit_model(training, method, repeats, far, random, rough=True).model
