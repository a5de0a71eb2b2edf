"""A model applied to every cell: the hazard raster, its classes, and the figures for discs."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Flags, Floats, Singles
from hazardmap.grid.ranking import HAZARD_CLASSES, NO_EVIDENCE, SAFE, Thresholds, hazard_classes
from hazardmap.landslide.evidence import FLAT, Evidence
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.models.schema import Calibration
from hazardmap.landslide.rasters.codes import Codes, Units, area_units, tally, to_km2
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.geobox import grown, overlap, within
from hazardmap.raster.mosaic import Mosaic, open_raster
from hazardmap.runtime.context import Context

_BAND = "Landslide hazard index"
_CLASS_BAND = "Landslide hazard class (1 safe, 2 medium, 3 hazardous, 4 no evidence)"
_CHANCE_BAND = "Chance of a hit, in a period or event like the inventory's"


@dataclass(frozen=True)
class HazardField:
    """H at any window of the geobox; NaN off the ground."""

    stack: Stack
    model: Model
    unknown: tuple[Flags, ...]
    """For each factor, the classes that occur here and that the model never saw."""
    fingerprint: str

    def read(self, window: Window) -> Singles:
        """H of each cell."""
        if not self.model.method.footprint:
            return self._of_cells(window)
        wider = grown(window, 1)
        inside = overlap(wider, self.stack.geobox.window)
        values = np.full((wider.height, wider.width), np.nan, np.float32)
        values[within(inside, wider)] = self._of_cells(inside)
        return mean_of_nine(values)

    def explained(self, window: Window) -> Singles:
        """The `explanation` of each cell, as bands."""
        return self._on_ground(window, self.explanation, 1 + len(self.model.part_names))

    def explanation(self, codes: Codes) -> Singles:
        """Rows: 1 where H is extrapolated, then the parts of H."""
        extrapolated = self.extrapolated(codes)[None]
        return np.concatenate([extrapolated, self.model.parts(codes)], dtype=np.float32)

    def extrapolated(self, codes: Codes) -> Flags:
        """Which cells are of a class that the model never saw."""
        found = np.zeros(codes.shape[1], np.bool_)
        for unknown, row in zip(self.unknown, codes, strict=False):
            if unknown.any():
                found |= unknown.take(row)
        return found

    def _of_cells(self, window: Window) -> Singles:
        return self._on_ground(window, lambda codes: self.model.hazard(codes)[None], 1)[0]

    def _on_ground(self, window: Window, compute: Any, bands: int) -> Singles:
        void = self.stack.fine_slope.read(window) == 0
        if void.all():
            return np.full((bands, *void.shape), np.nan, np.float32)
        values = compute(self.stack.read(window)).reshape(bands, *void.shape)
        if void.any():
            np.copyto(values, np.nan, where=void)
        return values


@dataclass(frozen=True)
class ClassRule:
    """From hazard to class."""

    thresholds: Thresholds
    evidence: Evidence
    flat_is_safe: bool


@dataclass(frozen=True)
class ClassMap:
    path: Path
    area_km2: Floats
    """Of each class but `not assessed`."""
    extrapolated_share: float


def map_hazard(field: HazardField, context: Context) -> Path:
    """The hazard raster."""
    geobox = field.stack.geobox

    def build(folder: Path) -> None:
        windows = geobox.blocks(context.block_cells)
        blocks = context.workers.on_threads(field.read, windows, "Hazard")
        path, stepped = folder / "hazard.tif", not field.model.method.memorises
        with CogWriter(
            path, geobox, "float32", NODATA, _BAND, stepped=stepped, compression=context.compression
        ) as writer:
            for window, block in zip(windows, blocks, strict=True):
                writer.write(window, block)

    key = (field.fingerprint, context.compression)
    return context.cache.folder("hazard", key, build) / "hazard.tif"


def map_classes(field: HazardField, hazard: Path, rule: ClassRule, context: Context) -> ClassMap:
    """The raster of hazard classes, and their areas."""
    geobox = field.stack.geobox

    def build(folder: Path) -> None:
        # A sum of table entries is quicker to compute again than to decompress; a forest is not.
        source = open_raster(hazard, context) if field.model.method.memorises else field
        windows = geobox.blocks(context.block_cells)
        task = partial(_class_block, field, source, rule)
        blocks = context.workers.on_threads(task, windows, "Hazard classes")
        areas = np.zeros((2, len(HAZARD_CLASSES)), np.int64)
        path = folder / "classes.tif"
        with CogWriter(
            path, geobox, "uint8", 0, _CLASS_BAND, categorical=True, compression=context.compression
        ) as writer:
            for window, (block, units) in zip(windows, blocks, strict=True):
                writer.write(window, block)
                areas += units
        if isinstance(source, Mosaic):
            source.close()
        np.save(folder / "areas.npy", areas)

    key = (field.fingerprint, rule.thresholds, rule.flat_is_safe, rule.evidence.flags.fingerprint)
    folder = context.cache.folder("hazard-classes", (key, context.compression), build)
    areas = to_km2(np.load(folder / "areas.npy")[:, 1:], geobox)
    return ClassMap(folder / "classes.tif", areas.sum(axis=0), float(areas[1].sum() / areas.sum()))


def map_hit_chance(
    field: HazardField, hazard: Path, calibration: Calibration, context: Context
) -> Path:
    """The raster of the chance of a hit."""
    geobox = field.stack.geobox

    def build(folder: Path) -> None:
        path, windows = folder / "hit_chance.tif", geobox.blocks(context.block_cells)
        with (
            closing(open_raster(hazard, context)) as scores,
            CogWriter(path, geobox, "float32", NODATA, _CHANCE_BAND, context.compression) as writer,
        ):
            task = partial(_chance_block, scores, calibration)
            blocks = context.workers.on_threads(task, windows, "Chance of a hit")
            for window, block in zip(windows, blocks, strict=True):
                writer.write(window, block)

    key = (field.fingerprint, calibration.model_dump(), context.compression)
    return context.cache.folder("hit-chance", key, build) / "hit_chance.tif"


def mean_of_nine(values: Singles) -> Singles:
    """The mean over each inner cell and those of its neighbours that have a value."""

    def sums(cells: Singles) -> Singles:
        strips = cells[:-2] + cells[1:-1] + cells[2:]
        return strips[:, :-2] + strips[:, 1:-1] + strips[:, 2:]

    counts = np.maximum(sums((~np.isnan(values)).astype(np.float32)), 1)
    return np.where(np.isnan(values[1:-1, 1:-1]), np.nan, sums(np.nan_to_num(values)) / counts)


def _chance_block(scores: Mosaic, calibration: Calibration, window: Window) -> Floats:
    return calibration.chance(scores.read(window))


def _class_block(
    field: HazardField, source: HazardField | Mosaic, rule: ClassRule, window: Window
) -> tuple[Codes, Units]:
    """A block's classes, and their areas: first where H is not extrapolated, then where it is."""
    classes = hazard_classes(source.read(window), rule.thresholds)
    flags, extrapolated = rule.evidence.flags.read(window), np.zeros(classes.shape, np.bool_)
    if any(unknown.any() for unknown in field.unknown):
        extrapolated = field.extrapolated(field.stack.read(window)).reshape(classes.shape)
    if rule.flat_is_safe:
        np.copyto(classes, SAFE, where=flags & FLAT > 0)
    lacking = rule.evidence.is_lacking(flags, extrapolated)
    np.copyto(classes, NO_EVIDENCE, where=lacking & (classes == SAFE))
    areas = np.zeros(2 * len(HAZARD_CLASSES), np.int64)
    codes = classes + extrapolated.view(np.uint8) * np.uint8(len(HAZARD_CLASSES))
    tally(codes, area_units(field.stack.geobox, window), areas)
    return classes, areas.reshape(2, -1)
