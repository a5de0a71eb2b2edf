"""Where the inventory speaks for the ground. No record means safety only where someone looked."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Flags, Floats
from hazardmap.grid.ranking import FLAT_DEG, STEEP_DEG
from hazardmap.landslide.inventory import Inventory
from hazardmap.landslide.rasters.codes import (
    CodeRaster,
    Codes,
    Units,
    area_units,
    cached_codes,
    tally,
    to_km2,
)
from hazardmap.landslide.rasters.site import steepness
from hazardmap.landslide.rasters.surroundings import Surroundings
from hazardmap.raster.distance import DistanceField
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.thematic import CellValues
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

# Each cell's flags, added up in one byte.
GROUND, FLAT, STEEP, AT_THEIR_HEIGHTS, EVIDENCE, HIT, INSIDE = (1 << bit for bit in range(7))
HEIGHT_MARGIN_M = 100
Basis = Literal["landslides", "polygons", "all", "nothing"]


@dataclass(frozen=True)
class Evidence:
    flags: CodeRaster
    area_km2: Floats
    """Of each sum of flags."""
    surveyed_cells: int
    """Those that a fit learns from."""
    basis: Basis
    """What says where people looked: nearness to landslides, or `surveyed_area`."""

    def km2(self, *flags: int) -> float:
        """The ground that has all these flags."""
        wanted = GROUND | sum(flags)
        return float(self.area_km2[np.arange(len(self.area_km2)) & wanted == wanted].sum())

    def share_of(self, whole: int, part: int) -> float:
        """NaN where there is no such ground."""
        return self.km2(whole, part) / km2 if (km2 := self.km2(whole)) else math.nan

    @property
    def share(self) -> float:
        """The share of the steep ground that is evidence ground."""
        return math.nan if self.basis == "nothing" else self.share_of(STEEP, EVIDENCE)

    def is_lacking(self, flags: Codes, extrapolated: Flags) -> Flags:
        """Where ground that the model calls safe cannot be taken for it."""
        unsearched = flags & (STEEP | EVIDENCE) == STEEP
        if self.basis == "polygons":  # the model learnt from a fair sample, and holds beyond it
            return unsearched & extrapolated
        return unsearched & (self.basis == "landslides")


def map_evidence(
    around: Surroundings,
    inventory: Inventory,
    surveyed: CellValues | Literal["all"] | None,
    reach_m: float,
    context: Context,
) -> Evidence:
    """Flag every cell, in one pass over the DEM."""
    geobox, used = around.surface.geobox, inventory.used
    basis: Basis = "landslides" if surveyed is None else "all" if surveyed == "all" else "polygons"
    basis = basis if used.any() else "nothing"
    hit_m = geobox.cell_size_m if inventory.has_outlines else -1
    limit_m = 1.01 * max(hit_m, reach_m if basis == "landslides" else 0)
    distance = (
        DistanceField(inventory.shapes(), geobox, limit_m) if used.any() and limit_m else None
    )
    heights = inventory.height_m[used] if used.any() else np.array([np.nan])
    bounds = (float(heights.min()) - HEIGHT_MARGIN_M, float(heights.max()) + HEIGHT_MARGIN_M)
    mask = None if isinstance(surveyed, str) else surveyed
    task = _Flagger(around, distance, mask, basis, reach_m, hit_m, bounds)
    fields = [each and each.fingerprint for each in (around.surface, distance, mask)]
    key = digest_of("evidence", fields, basis, reach_m, hit_m, bounds)
    tiled = replace(context, block_cells=around.tile_cells)
    flags = cached_codes(task, 1, key, "the evidence", geobox, tiled)[0]

    def measure() -> dict[str, Floats]:
        blocks = context.workers.on_threads(
            partial(_areas, flags, geobox), geobox.blocks(context.block_cells)
        )
        units, cells = map(sum, zip(*blocks, strict=True))
        return {"km2": to_km2(np.asarray(units), geobox), "cells": np.asarray(cells)}

    found = context.cache.arrays("evidence", key, measure)
    return Evidence(flags, found["km2"], int(found["cells"]) if mask else flags.nonzero, basis)


@dataclass(frozen=True)
class _Flagger:
    around: Surroundings
    distance: DistanceField | None
    surveyed: CellValues | None
    basis: Basis
    reach_m: float
    hit_m: float
    heights_m: tuple[float, float]

    def __call__(self, window: Window) -> Codes:
        heights, steep = steepness(self.around, window)
        ground, alike = (
            ~np.isnan(steep),
            (heights >= self.heights_m[0]) & (heights <= self.heights_m[1]),
        )
        if not ground.any():
            return np.zeros((1, *ground.shape), np.uint8)
        metres = self.distance.read(window) if self.distance else np.full_like(steep, np.inf)
        searched = self.surveyed.read(window) if self.surveyed else ground
        near = alike & (metres <= self.reach_m)
        hit = searched & (metres <= self.hit_m)
        flags = {
            GROUND: ground,
            FLAT: steep < FLAT_DEG,
            STEEP: steep >= STEEP_DEG,
            AT_THEIR_HEIGHTS: alike,
            EVIDENCE: near if self.basis == "landslides" else searched,
            HIT: hit,
            INSIDE: hit & (metres == 0),
        }
        codes = np.zeros((1, *ground.shape), np.uint8)
        for flag, cells in flags.items():
            codes += (cells & ground).view(np.uint8) * np.uint8(flag)
        return codes


def _areas(flags: CodeRaster, geobox: GeoBox, window: Window) -> tuple[Units, int]:
    sums = np.zeros(2 * INSIDE, np.int64)
    tally(codes := flags.read(window), area_units(geobox, window), sums)
    return sums, int(np.count_nonzero(codes & EVIDENCE))
