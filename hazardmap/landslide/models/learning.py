"""Fit the study's model, and one for each fold without that fold's blocks."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hazardmap.arrays import Counts, Flags, Indices
from hazardmap.landslide.maps.codes import Codes
from hazardmap.landslide.maps.survey import Survey
from hazardmap.landslide.models import validation
from hazardmap.landslide.models.fit import Fit, far_ground, fit_model
from hazardmap.landslide.models.model import Model
from hazardmap.landslide.models.saved import SavedModel, model_document, parse_model
from hazardmap.landslide.models.validation import FOLDS, Validation
from hazardmap.landslide.settings import Method, Settings
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

_TREES = 100
_REFITS = 100
_FOREST_REFITS, _TREES_PER_REFIT = 30, 25


@dataclass(frozen=True)
class Learned:
    """A fit, and how it did."""

    model: Model
    stable: Codes
    """The samples that were given H = 0."""
    far: Flags
    """Which of the survey's random points are far from every landslide."""
    folds: Indices
    """The fold of each block."""
    fold_models: Sequence[Model]
    validation: Validation | None
    obstacle: str | None
    """Why there is no validation."""
    fingerprint: str


def learn(survey: Survey, settings: Settings, context: Context) -> Learned:
    """Fit and cross-validate."""
    points = (survey.landslides, survey.ground)
    counts = [np.bincount(each.block, minlength=survey.block_count) for each in points]
    folds = validation.assign_folds(counts[0], counts[1], context.random("folds"))
    obstacle = validation.obstacle(survey, folds)
    kept = [survey.once, *((folds != fold).astype(np.int64) for fold in range(FOLDS))]
    kept = kept[:1] if obstacle else kept

    def build(folder: Path) -> None:
        task = partial(_fit_blocks, survey, settings.method, settings.stable_distance_m)
        jobs = [(repeats, context.random(f"fit {n}")) for n, repeats in enumerate(kept)]
        fits = list(context.workers.on_threads(task, jobs, "Fitting and validating"))
        for number, (fit, _) in enumerate(fits):
            (folder / f"{number}.json").write_text(
                json.dumps(model_document(SavedModel(fit.model)))
            )
        np.savez(folder / "samples.npz", stable=fits[0][0].stable, far=fits[0][1])

    key = digest_of(survey.fingerprint, settings.method, settings.stable_distance_m)
    folder = context.cache.folder("fit", key, build)
    model, *fold_models = (_stored(folder / f"{n}.json", survey) for n in range(len(kept)))
    with np.load(folder / "samples.npz") as samples:
        stable, far = samples["stable"], samples["far"]
    scores = None if obstacle else validation.score_folds(survey, fold_models, folds)
    return Learned(model, stable, far, folds, fold_models, scores, obstacle, key)


def refit_count(method: Method) -> int:
    """How many times the blocks are resampled. Forests cost more, and get fewer."""
    return _FOREST_REFITS if method == "forest" else _REFITS


def refit(survey: Survey, learned: Learned, context: Context) -> list[Model]:
    """Models fitted to blocks that are drawn with replacement."""
    method = learned.model.method
    streams = [context.random(f"refit {number}") for number in range(refit_count(method))]
    task = partial(_refit_once, survey, method, learned.far)
    return list(context.workers.on_threads(task, streams, "Refitting on resampled blocks"))


def _fit_blocks(
    survey: Survey, method: Method, distance_m: float, job: tuple[Counts, np.random.Generator]
) -> tuple[Fit, Flags]:
    repeats, random = job
    far = far_ground(survey, distance_m, repeats > 0)
    return fit_model(survey, method, repeats, far, random, _TREES), far


def _refit_once(survey: Survey, method: Method, far: Flags, random: np.random.Generator) -> Model:
    count = survey.block_count
    while True:  # five blocks or more hold landslides, so a draw without any is rare
        repeats = np.bincount(random.integers(count, size=count), minlength=count)
        if repeats[survey.landslides.block].any() and repeats[survey.ground.block].any():
            return fit_model(survey, method, repeats, far, random, _TREES_PER_REFIT).model


def _stored(path: Path, survey: Survey) -> Model:
    return parse_model(path.read_text(), path.name).model.on_maps(survey.factors)
