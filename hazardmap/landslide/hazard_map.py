"""From checked inputs to a hazard map: classes, samples, a model, thresholds and rasters."""

import json
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Floats, add_up
from hazardmap.grid.ranking import Thresholds
from hazardmap.landslide.exposure import disc_hazard
from hazardmap.landslide.fitting import Fitted, Fitter, fit_and_validate
from hazardmap.landslide.hazard_field import (
    ClassMap,
    ClassRule,
    HazardField,
    map_classes,
    map_hazard,
    map_hit_chance,
)
from hazardmap.landslide.holdout import Holdout
from hazardmap.landslide.model_file import SavedModel, model_document
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.models.schema import Calibration
from hazardmap.landslide.preparation import Prepared, uses_saved_thresholds
from hazardmap.landslide.probes import probe_means
from hazardmap.landslide.rasters.stack import Stack, build_stack
from hazardmap.landslide.rasters.terrain import Terrain, map_terrain
from hazardmap.landslide.tower_test import TowerTest, tower_test
from hazardmap.landslide.training import TrainingData, collect_training_data
from hazardmap.landslide.validation import Scores
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

SHARES_ABOVE = (0.80, 0.63)
_DIGITS = 4
_RATE_POINTS, _RATE_QUANTILES = 10_000, (0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95)


@dataclass(frozen=True)
class ThresholdPairs:
    cells: Thresholds
    assets: Thresholds
    origin: str
    """`study`, `paper`, `auto` or `model`."""


@dataclass(frozen=True)
class HazardMap:
    """A susceptibility map, with all that went into it."""

    prepared: Prepared
    terrain: Terrain
    training: TrainingData
    fitted: Fitted | None
    """None where a saved model is applied."""
    tower_test: TowerTest | None
    field: HazardField
    raster: Path
    thresholds: ThresholdPairs
    classes: ClassMap
    calibration: Calibration | None
    chance_raster: Path | None

    @property
    def stack(self) -> Stack:
        return self.field.stack

    @property
    def model(self) -> Model:
        return self.field.model

    @property
    def radius_m(self) -> float:
        """Of the discs over which assets take the mean."""
        return self.prepared.radius_m

    @property
    def saved(self) -> SavedModel:
        """What another area needs in order to use this map's model."""
        pairs, cell_size_m = self.thresholds, float(f"{self.stack.geobox.cell_size_m:.6g}")
        prepared = self.prepared
        causes = tuple(flaw.cause for flaw in prepared.flaws if flaw.undoes_map)
        unsound = prepared.saved.unsound if prepared.saved else causes
        rules = (prepared.flat_is_safe, self.calibration, unsound)
        return SavedModel(self.model, pairs.cells, pairs.assets, self.radius_m, cell_size_m, *rules)

    @cached_property
    def scores(self) -> Scores | None:
        """The map's hazard at the study's landslides and on random ground; none is held out."""
        points = (self.training.landslides, self.training.ground)
        return Scores(*(each.scores(self.model.hazard) for each in points)) if all(points) else None


def map_ground(prepared: Prepared, context: Context) -> tuple[Terrain, Stack, Holdout]:
    """Class every cell, measure the classes, and draw the samples."""
    surface, inventory, method = prepared.surface, prepared.inventory, prepared.method
    terrain = map_terrain(surface, context)
    stack = build_stack(prepared.maps, method.measures, surface, terrain, context)
    used = (inventory.lon[inventory.used], inventory.lat[inventory.used])
    training = collect_training_data(
        stack, prepared.evidence, prepared.blocks, used, method.footprint, context
    )
    return terrain, stack, Holdout(training, inventory, surface.geobox)


def make_hazard_map(prepared: Prepared, context: Context) -> HazardMap:
    """Each step is cached under its own inputs, so that a change redoes only what follows it."""
    saved, evidence, radius_m = prepared.saved, prepared.evidence, prepared.radius_m
    terrain, stack, holdout = map_ground(prepared, context)
    training, fitted, test = holdout.training, None, None
    if saved:
        model, calibration = saved.model.on_maps(training.factors), saved.calibration
    else:
        fitter = Fitter.of(training, prepared.method, prepared.settings.stable_distance_m)
        fitted = fit_and_validate(fitter, holdout, context)
        test = tower_test(fitted, holdout, stack, evidence, radius_m, context)
        model, calibration = fitted.model, test.calibration if test else None
    areas = zip(model.tables, training.area_km2(unsurveyed=True), strict=True)
    unknown = tuple(np.isnan(table.intensity) & (km2 > 0) for table, km2 in areas)
    field = HazardField(stack, model, unknown, digest_of(stack.fingerprint, _identity(model)))
    raster = map_hazard(field, context)
    scores = partial(_landslide_scores, training, fitted, field, raster, radius_m, context)
    pairs = _choose_thresholds(prepared, scores)
    rule = ClassRule(pairs.cells, evidence, prepared.flat_is_safe)
    classes = map_classes(field, raster, rule, context)
    chances = map_hit_chance(field, raster, calibration, context) if calibration else None
    return HazardMap(
        prepared,
        terrain,
        training,
        fitted,
        test,
        field,
        raster,
        pairs,
        classes,
        calibration,
        chances,
    )


def landslide_rate(hazard: HazardMap, context: Context, at: Floats) -> Floats | None:
    """How dense held-out landslides are where assets have this hazard; 1 is the area's mean.

    None where there are no held-out landslides.
    """
    from sklearn.isotonic import isotonic_regression

    fitted, training, radius_m = hazard.fitted, hazard.training, hazard.radius_m
    if not (fitted and fitted.validation):
        return None
    slid = _held_out_discs(training, fitted, hazard.field, hazard.raster, radius_m, context)
    ground = training.ground[:: math.ceil(len(training.ground) / _RATE_POINTS)]
    anywhere = disc_hazard(hazard.raster, (ground.lon, ground.lat), radius_m, context).mean
    edges = np.unique(np.quantile(anywhere, _RATE_QUANTILES, method="lower"))
    edges = edges[edges < anywhere.max()]
    events, places = (
        add_up(np.searchsorted(edges, s), np.ones(len(s)), len(edges) + 1) for s in (slid, anywhere)
    )
    # Half a landslide more in each step, since no ground is known never to fail.
    rates = (events + 0.5) / (events + 0.5).sum() / (places / places.sum())
    return isotonic_regression(rates, sample_weight=places)[np.searchsorted(edges, at)] + 0 * at


def _identity(model: Model) -> str:
    return json.dumps(model_document(SavedModel(model))) if model.method.load else uuid.uuid4().hex


def _landslide_scores(
    training: TrainingData,
    fitted: Fitted | None,
    field: HazardField,
    raster: Path,
    radius_m: float,
    context: Context,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The hazard of the landslides' cells and of their discs; held out if the model memorises."""
    slid, method = training.landslides, field.model.method
    if not (fitted and fitted.validation and method.memorises):
        discs = disc_hazard(raster, (slid.lon, slid.lat), radius_m, context).mean
        return slid.scores(field.model.hazard), discs
    cells = fitted.validation.at_landslides
    if method.footprint:
        return cells, cells
    return cells, _held_out_discs(training, fitted, field, raster, radius_m, context)


def _held_out_discs(
    training: TrainingData,
    fitted: Fitted,
    field: HazardField,
    raster: Path,
    radius_m: float,
    context: Context,
) -> Floats:
    """Each landslide's disc, scored by the fit that never saw it."""
    slid = training.landslides
    discs = disc_hazard(raster, (slid.lon, slid.lat), radius_m, context).mean
    for fold, model in enumerate(fitted.fold_models):
        held = fitted.folds[slid.block] == fold
        places = (slid.lon[held], slid.lat[held])
        discs[held] += probe_means(field.stack, [model], places, radius_m, context, field.model)[0]
    return discs


def _choose_thresholds(
    prepared: Prepared, scores: Callable[[], tuple[NDArray[Any], NDArray[Any]]]
) -> ThresholdPairs:
    """The study's choice, else the saved model's, else the method's default.

    `scores` gives the hazard of the landslides' cells and of their discs, if `auto` needs them.
    """
    settings, saved = prepared.settings, prepared.saved
    if isinstance(settings.thresholds, list):
        pair = (float(settings.thresholds[0]), float(settings.thresholds[1]))
        return ThresholdPairs(pair, pair, "study")
    if saved and saved.thresholds and uses_saved_thresholds(settings):
        return ThresholdPairs(saved.thresholds, saved.asset_thresholds or saved.thresholds, "model")
    if settings.thresholds is None and (fixed := prepared.method.thresholds):
        return ThresholdPairs(fixed, fixed, "paper")
    cells, discs = scores()
    return ThresholdPairs(auto_thresholds(cells), auto_thresholds(discs), "auto")


def auto_thresholds(at_landslides: NDArray[Any]) -> Thresholds:
    """The values that 80% and 63% of the landslides exceed.

    Each is rounded down to lie just under a landslide's score, so that ties count as above it.
    """
    scores = np.sort(at_landslides[~np.isnan(at_landslides)]).astype(np.float64)
    lower, upper = (scores[int((1 - share) * len(scores) + 1e-9)] for share in SHARES_ABOVE)
    return _just_under(lower), _just_under(upper)


def _just_under(score: float) -> float:
    # The margin outlasts float32, in which the cells are compared.
    margin = 1e-6 * max(1, abs(score))
    return round(float(np.floor((score - margin) * 10**_DIGITS)) / 10**_DIGITS, _DIGITS)
