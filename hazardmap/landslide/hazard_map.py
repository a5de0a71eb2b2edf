"""From checked inputs to a hazard map: classes, samples, a model, thresholds and rasters."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.errors import InputError
from hazardmap.landslide.assets.exposure import disc_hazard
from hazardmap.landslide.assets.probes import shifts
from hazardmap.landslide.maps.blocks import Blocks
from hazardmap.landslide.maps.factors import build_stack, code_mask
from hazardmap.landslide.maps.hazard import ClassMap, HazardField, map_classes, map_hazard
from hazardmap.landslide.maps.stack import Stack
from hazardmap.landslide.maps.survey import Survey, survey_ground
from hazardmap.landslide.maps.terrain import Terrain, map_terrain
from hazardmap.landslide.models.learning import Learned, learn
from hazardmap.landslide.models.model import Model
from hazardmap.landslide.models.validation import Scores
from hazardmap.landslide.preparation import Prepared
from hazardmap.landslide.thresholds import ThresholdPairs, choose_thresholds
from hazardmap.runtime.context import Context


@dataclass(frozen=True)
class Surveyed:
    """A study's ground, before any model."""

    terrain: Terrain
    stack: Stack
    survey: Survey


@dataclass(frozen=True)
class HazardMap(Surveyed):
    learned: Learned | None
    """None where a saved model is applied."""
    field: HazardField
    raster: Path
    thresholds: ThresholdPairs
    classes: ClassMap

    @property
    def model(self) -> Model:
        return self.field.model

    @cached_property
    def scores(self) -> Scores | None:
        """The map's hazard at the study's landslides and on random ground; none is held out."""
        points = (self.survey.landslides, self.survey.ground)
        return Scores(*(self.model.hazard(each.codes) for each in points)) if all(points) else None


def survey_study(prepared: Prepared, context: Context) -> Surveyed:
    """Class every cell, measure the classes, and draw the samples."""
    surface, inventory, block_m = prepared.surface, prepared.inventory, prepared.settings.block_m
    geobox, terrain = surface.geobox, map_terrain(surface, context)
    searched = code_mask(prepared.surveyed, geobox, context) if prepared.surveyed else None
    if not terrain.steepness.nonzero:
        raise InputError("terrain.area", "No cell inside it has a height", "Check it, and `nodata`")
    stack = build_stack(prepared.sources, surface, terrain, prepared.method == "forest", context)
    cells = min(codes.nonzero for codes in (terrain.steepness, searched) if codes)
    blocks = Blocks.of(geobox, block_m) if block_m else Blocks.suiting(geobox, cells)
    used = (inventory.lon[inventory.used], inventory.lat[inventory.used])
    return Surveyed(terrain, stack, survey_ground(stack, searched, blocks, used, context))


def make_hazard_map(prepared: Prepared, context: Context) -> HazardMap:
    """Each step is cached under its own inputs, so that a change redoes only what follows it."""
    settings, saved, ground = prepared.settings, prepared.saved, survey_study(prepared, context)
    survey = ground.survey
    if saved:
        learned, model = None, saved.model.on_maps(survey.factors)
    else:
        learned = learn(survey, settings, context)
        model = learned.model
    areas = zip(model.tables, survey.area_km2(survey.once, unsurveyed=True), strict=True)
    unknown = tuple(np.isnan(table.intensity) & (km2 > 0) for table, km2 in areas)
    field = HazardField(ground.stack, model, unknown)
    raster = map_hazard(field, context)
    scores = partial(_landslide_scores, survey, learned, field, raster, settings.radius_m, context)
    pairs = choose_thresholds(settings, model.method, saved, scores, context.notes)
    classes = map_classes(field, raster, pairs.cells, context)
    return HazardMap(
        **vars(ground),
        learned=learned,
        field=field,
        raster=raster,
        thresholds=pairs,
        classes=classes,
    )


def _landslide_scores(
    survey: Survey,
    learned: Learned | None,
    field: HazardField,
    raster: Path,
    radius_m: float,
    context: Context,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The hazard of the landslides' cells and of their discs."""
    landslides = survey.landslides
    zonal = disc_hazard(raster, (landslides.lon, landslides.lat), radius_m, context).mean
    if not (learned and learned.model.forest and learned.validation):
        return field.model.hazard(landslides.codes), zonal
    # A forest remembers its own landslides, so each is scored by the fit that never saw it.
    for fold, model in enumerate(learned.fold_models):
        held = learned.folds[landslides.block] == fold
        held_out = (landslides.lon[held], landslides.lat[held])
        zonal[held] += shifts(field.stack, field.model, [model], held_out, radius_m, context)[0]
    return learned.validation.at_landslides, zonal
