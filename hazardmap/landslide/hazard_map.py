"""From checked inputs to a hazard map: classes, samples, a model, thresholds and rasters."""

import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.errors import InputError
from hazardmap.grid.ranking import Thresholds
from hazardmap.landslide.exposure import disc_hazard
from hazardmap.landslide.fitting import Fitted, fit_and_validate
from hazardmap.landslide.hazard_field import ClassMap, HazardField, map_classes, map_hazard
from hazardmap.landslide.model_file import SavedModel, model_document
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.preparation import Prepared, uses_saved_thresholds
from hazardmap.landslide.probes import disc_differences
from hazardmap.landslide.rasters.stack import Stack, build_stack, code_mask
from hazardmap.landslide.rasters.terrain import Terrain, map_terrain
from hazardmap.landslide.training import SpatialBlocks, TrainingData, collect_training_data
from hazardmap.landslide.validation import Scores
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

SHARES_ABOVE = (0.80, 0.63)
_DIGITS = 4


@dataclass(frozen=True)
class ThresholdPairs:
    cells: Thresholds
    assets: Thresholds
    origin: str
    """`study`, `paper`, `auto` or `model`."""


@dataclass(frozen=True)
class HazardMap:
    """A susceptibility map, with all that went into it."""

    terrain: Terrain
    training: TrainingData
    fitted: Fitted | None
    """None where a saved model is applied."""
    field: HazardField
    raster: Path
    thresholds: ThresholdPairs
    classes: ClassMap
    radius_m: float
    """Of the discs over which assets take the mean."""

    @property
    def stack(self) -> Stack:
        return self.field.stack

    @property
    def model(self) -> Model:
        return self.field.model

    @property
    def saved(self) -> SavedModel:
        """What another area needs in order to use this map's model."""
        pairs, cell_size_m = self.thresholds, float(f"{self.stack.geobox.cell_size_m:.6g}")
        return SavedModel(self.model, pairs.cells, pairs.assets, self.radius_m, cell_size_m)

    @cached_property
    def scores(self) -> Scores | None:
        """The map's hazard at the study's landslides and on random ground; none is held out."""
        points = (self.training.landslides, self.training.ground)
        return Scores(*(self.model.hazard(each.codes) for each in points)) if all(points) else None


def map_ground(prepared: Prepared, context: Context) -> tuple[Terrain, Stack, TrainingData]:
    """Class every cell, measure the classes, and draw the samples."""
    surface, inventory, block_m = prepared.surface, prepared.inventory, prepared.settings.block_m
    geobox, terrain = surface.geobox, map_terrain(surface, context)
    searched = code_mask(prepared.surveyed, geobox, context) if prepared.surveyed else None
    if not terrain.fine_slope.nonzero:
        raise InputError("terrain.area", "No cell inside it has a height", "Check it, and `nodata`")
    stack = build_stack(prepared.maps, prepared.method.measures, surface, terrain, context)
    cells = min(codes.nonzero for codes in (terrain.fine_slope, searched) if codes)
    blocks = SpatialBlocks.of(geobox, block_m) if block_m else SpatialBlocks.suiting(geobox, cells)
    used = (inventory.lon[inventory.used], inventory.lat[inventory.used])
    return terrain, stack, collect_training_data(stack, searched, blocks, used, context)


def make_hazard_map(prepared: Prepared, context: Context) -> HazardMap:
    """Each step is cached under its own inputs, so that a change redoes only what follows it."""
    settings, saved = prepared.settings, prepared.saved
    terrain, stack, training = map_ground(prepared, context)
    if saved:
        fitted, model = None, saved.model.on_maps(training.factors)
    else:
        fitted = fit_and_validate(training, prepared.method, settings.stable_distance_m, context)
        model = fitted.model
    areas = zip(model.tables, training.area_km2(training.once, unsurveyed=True), strict=True)
    unknown = tuple(np.isnan(table.intensity) & (km2 > 0) for table, km2 in areas)
    field = HazardField(stack, model, unknown, digest_of(stack.fingerprint, _identity(model)))
    raster, radius_m = map_hazard(field, context), settings.radius_m
    scores = partial(_landslide_scores, training, fitted, field, raster, radius_m, context)
    pairs = _choose_thresholds(prepared, scores)
    classes = map_classes(field, raster, pairs.cells, context)
    return HazardMap(terrain, training, fitted, field, raster, pairs, classes, radius_m)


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
    """The hazard of the landslides' cells and of their discs."""
    landslides = training.landslides
    discs = disc_hazard(raster, (landslides.lon, landslides.lat), radius_m, context).mean
    if not (fitted and fitted.model.method.memorises and fitted.validation):
        return field.model.hazard(landslides.codes), discs
    # The model remembers its own landslides, so each is scored by the fit that never saw it.
    for fold, model in enumerate(fitted.fold_models):
        held = fitted.folds[landslides.block] == fold
        held_out = (landslides.lon[held], landslides.lat[held])
        discs[held] += disc_differences(
            field.stack, field.model, [model], held_out, radius_m, context
        )[0]
    return fitted.validation.at_landslides, discs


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
