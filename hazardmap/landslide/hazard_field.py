"""A model applied to every cell: the hazard raster, its classes, and the figures for discs."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Flags, Floats, Singles
from hazardmap.grid.ranking import HAZARD_CLASSES, Thresholds, hazard_classes
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.rasters.codes import Codes, Units, area_units, tally, to_km2
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.mosaic import Mosaic, open_raster
from hazardmap.runtime.context import Context

_BAND = "Landslide hazard index"
_CLASS_BAND = "Landslide hazard class (1 safe, 2 medium, 3 hazardous)"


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
        return self._on_ground(window, lambda codes: self.model.hazard(codes)[None], 1)[0]

    def explained(self, window: Window) -> Singles:
        """Bands: 1 where H is extrapolated, then the parts of H."""

        def bands(codes: Codes) -> Singles:
            extrapolated = self.extrapolated(codes)[None]
            return np.concatenate([extrapolated, self.model.parts(codes)], dtype=np.float32)

        return self._on_ground(window, bands, 1 + len(self.model.part_names))

    def extrapolated(self, codes: Codes) -> Flags:
        """Which cells are of a class that the model never saw."""
        found = np.zeros(codes.shape[1], np.bool_)
        for unknown, row in zip(self.unknown, codes, strict=False):
            if unknown.any():
                found |= unknown.take(row)
        return found

    def _on_ground(self, window: Window, compute: Any, bands: int) -> Singles:
        void = self.stack.fine_slope.read(window) == 0
        if void.all():
            return np.full((bands, *void.shape), np.nan, np.float32)
        values = compute(self.stack.read(window)).reshape(bands, *void.shape)
        if void.any():
            np.copyto(values, np.nan, where=void)
        return values


@dataclass(frozen=True)
class ClassMap:
    path: Path
    area_km2: Floats
    """Of safe, medium and hazardous ground."""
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


def map_classes(
    field: HazardField, hazard: Path, thresholds: Thresholds, context: Context
) -> ClassMap:
    """The raster of hazard classes, and their areas."""
    geobox = field.stack.geobox

    def build(folder: Path) -> None:
        # A sum of table entries is quicker to compute again than to decompress; a forest is not.
        source = open_raster(hazard, context) if field.model.method.memorises else field
        windows = geobox.blocks(context.block_cells)
        task = partial(_class_block, field, source, thresholds)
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

    key = (field.fingerprint, thresholds, context.compression)
    folder = context.cache.folder("hazard-classes", key, build)
    areas = to_km2(np.load(folder / "areas.npy")[:, 1:], geobox)
    return ClassMap(folder / "classes.tif", areas.sum(axis=0), float(areas[1].sum() / areas.sum()))


def _class_block(
    field: HazardField, source: HazardField | Mosaic, thresholds: Thresholds, window: Window
) -> tuple[Codes, Units]:
    """A block's classes, and their areas: first where H is not extrapolated, then where it is."""
    classes = codes = hazard_classes(source.read(window), thresholds)
    if any(unknown.any() for unknown in field.unknown):
        extrapolated = field.extrapolated(field.stack.read(window)).reshape(classes.shape)
        codes = classes + extrapolated.view(np.uint8) * np.uint8(len(HAZARD_CLASSES))
    areas = np.zeros(2 * len(HAZARD_CLASSES), np.int64)
    tally(codes, area_units(field.stack.geobox, window), areas)
    return classes, areas.reshape(2, -1)
