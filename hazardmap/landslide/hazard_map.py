"""From checked inputs to a hazard map: classes, samples, a model, thresholds and rasters."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.errors import InputError
from hazardmap.landslide.assets.exposure import disc_hazard
from hazardmap.landslide.assets.probes import shifts
from hazardmap.landslide.maps.blocks import Blocks
from hazardmap.landslide.maps.codes import CodeRaster
from hazardmap.landslide.maps.factors import build_stack, code_mask
from hazardmap.landslide.maps.hazard import ClassMap, HazardField, map_classes, map_hazard
from hazardmap.landslide.maps.stack import pick
from hazardmap.landslide.maps.survey import Survey, survey_ground
from hazardmap.landslide.maps.terrain import Terrain, map_terrain
from hazardmap.landslide.models.learning import Learned, learn
from hazardmap.landslide.models.model import Model
from hazardmap.landslide.preparation import Prepared
from hazardmap.landslide.thresholds import ThresholdPairs, choose_thresholds
from hazardmap.phrases import counted
from hazardmap.runtime.context import Context

LANDSLIDE_STATUS = ("no terrain", "not surveyed", "used")
_USED = 2


@dataclass(frozen=True)
class HazardMap:
    terrain: Terrain
    landslide_status: NDArray[np.uint8]
    """For each landslide of the inventory, a position in `LANDSLIDE_STATUS`."""
    survey: Survey
    learned: Learned | None
    """None where a saved model is applied."""
    field: HazardField
    raster: Path
    thresholds: ThresholdPairs
    classes: ClassMap

    @property
    def model(self) -> Model:
        return self.field.model


def make_hazard_map(prepared: Prepared, context: Context) -> HazardMap:
    """Each step is cached under its own inputs, so that a change redoes only what follows it."""
    settings, surface, saved = prepared.settings, prepared.surface, prepared.saved
    frame, inventory = surface.frame, prepared.inventory
    method = saved.model.method if saved else settings.method
    terrain = map_terrain(surface, context)
    surveyed = code_mask(prepared.surveyed, frame, context) if prepared.surveyed else None
    status = _landslide_status(prepared, terrain, surveyed, context)
    stack = build_stack(prepared.sources, surface, terrain, method == "forest", context)
    cells = min(codes.nonzero for codes in (terrain.steepness, surveyed) if codes)
    blocks = (
        Blocks.of(frame, settings.block_m) if settings.block_m else Blocks.suiting(frame, cells)
    )
    used = (inventory.lon[status == _USED], inventory.lat[status == _USED])
    survey = survey_ground(stack, surveyed, blocks, used, context)
    if saved:
        learned, model = None, saved.model.on_maps(stack.factors)
    else:
        learned = learn(survey, settings, context)
        model = learned.model
    areas = zip(model.tables, survey.area_km2(survey.once, unsurveyed=True), strict=True)
    field = HazardField(stack, model, tuple(np.isnan(t.intensity) & (km2 > 0) for t, km2 in areas))
    raster = map_hazard(field, context)
    scores = partial(_landslide_scores, survey, learned, field, raster, settings.radius_m, context)
    thresholds = choose_thresholds(settings, method, saved, scores, context.notes)
    classes = map_classes(field, raster, thresholds.cells, context)
    return HazardMap(terrain, status, survey, learned, field, raster, thresholds, classes)


def _landslide_status(
    prepared: Prepared, terrain: Terrain, surveyed: CodeRaster | None, context: Context
) -> NDArray[np.uint8]:
    frame, inventory = prepared.surface.frame, prepared.inventory
    if not terrain.steepness.nonzero:
        remedy = "Check the tiles, and the keys `nodata` and `area`"
        raise InputError("terrain.dem", "No cell has a height", remedy)
    cells = frame.cells_at(inventory.lon, inventory.lat)
    layers = (terrain.steepness, surveyed or terrain.steepness)
    on_ground, is_surveyed = pick(layers, frame, *cells, context.block_cells) > 0
    status = on_ground.astype(np.uint8) + (on_ground & is_surveyed)
    void, unsurveyed, used = np.bincount(status, minlength=len(LANDSLIDE_STATUS)).tolist()
    places = {"where the DEM has no height": void, "outside surveyed_area": unsurveyed}
    left_out = " and ".join(f"{count:,} {where}" for where, count in places.items() if count)
    if prepared.settings.inventory and not used:
        raise InputError(
            inventory.source,
            f"No landslide can be used: there are {left_out or 'none within the DEM'}",
            "Check the CRS of the layers, and the keys `nodata`, `area` and `surveyed_area`",
        )
    if left_out:
        context.notes.warn(
            f"{inventory.source}: {counted(used, 'landslide')} used; left out are {left_out}."
        )
    return status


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
    discs = disc_hazard(raster, (landslides.lon, landslides.lat), radius_m, context).mean
    if not (learned and learned.model.forest and learned.validation):
        return field.model.hazard(landslides.codes), discs
    # A forest remembers its own landslides, so each is scored by the fit that never saw it.
    for fold, model in enumerate(learned.fold_models):
        held = learned.folds[landslides.block] == fold
        held_out = (landslides.lon[held], landslides.lat[held])
        discs[held] += shifts(field.stack, field.model, [model], held_out, radius_m, context)[0]
    return learned.validation.at_landslides, discs
