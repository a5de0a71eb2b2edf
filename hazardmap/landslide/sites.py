"""The ground under each tower, substation and plant."""

import math
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import shapely

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.grid.grid import Grid
from hazardmap.grid.ranking import LEAST_COVERAGE, SAFE
from hazardmap.grid.tables import positions_of
from hazardmap.io.crs import WGS84
from hazardmap.landslide.evidence import FLAT
from hazardmap.landslide.exposure import Places
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.rasters.codes import codes_at, enclosing
from hazardmap.landslide.rasters.site import sites_at
from hazardmap.landslide.rasters.surroundings import surroundings_of
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.mosaic import open_raster
from hazardmap.raster.surface import Surface
from hazardmap.runtime.context import Context

_LEAST_TO_WORST = np.array([0, 1, 3, 4, 2])  # by class: no evidence comes between safe and medium
_MOST_CELLS = 4_000_000


@dataclass(frozen=True)
class Sites:
    """The towers, then the substations and plants."""

    places: Places
    """Where each is measured."""
    measures: pd.DataFrame
    """The fields of `Site`, and `nearest_landslide_m`."""
    flat: Flags
    unsearched: Flags
    """The model's word that it is safe would not be enough."""


def asset_places(grid: Grid) -> Places:
    """The longitudes and latitudes of the towers, then of the substations and plants."""
    lon, lat = np.vstack(
        [positions_of(grid.assets.towers), positions_of(grid.assets.sites)]
    ).T.copy()
    return lon, lat


def site_measures(surface: Surface, places: Places, context: Context) -> pd.DataFrame:
    """The fields of `Site`, as they are reported."""
    site = sites_at(surroundings_of(surface, context), *places, context)
    return pd.DataFrame(site._asdict(), dtype=float).round(3)


def measure_sites(hazard: HazardMap, grid: Grid, context: Context) -> Sites:
    """Under the footprint model, a site polygon is measured at its worst cell."""
    prepared, stack, side = hazard.prepared, hazard.stack, context.block_cells
    lon, lat = asset_places(grid)
    if hazard.model.method.footprint:
        _move_to_worst_cells(hazard, grid, lon, lat, context)
    rows, cols = stack.geobox.cells_at(lon, lat)
    layers = (prepared.evidence.flags, *stack.layers[: len(stack.factors)])
    codes = codes_at(layers, stack.geobox, rows, cols, side)
    flags, extrapolated = codes[0], hazard.field.extrapolated(codes[1:])
    measures = site_measures(prepared.surface, (lon, lat), context)
    measures["nearest_landslide_m"] = prepared.inventory.distances_m(lon, lat).round(1)
    unsearched = prepared.evidence.is_lacking(flags, extrapolated)
    return Sites((lon, lat), measures, flags & FLAT > 0, unsearched)


def _move_to_worst_cells(
    hazard: HazardMap, grid: Grid, lon: Floats, lat: Floats, context: Context
) -> None:
    geobox, first = hazard.stack.geobox, len(grid.assets.towers)
    with (
        closing(open_raster(hazard.raster, context)) as scores,
        closing(open_raster(hazard.classes.path, context)) as classes,
    ):
        for at, outline in enumerate(grid.assets.sites["outline"], first):
            rows, cols = _cells_inside(outline, geobox)
            if not (within := geobox.contains(rows, cols)).any():
                continue
            window, flat = enclosing(rows[within], cols[within])
            score, code = np.zeros((2, len(rows)))
            for values, raster in ((score, scores), (code, classes)):
                values[within] = np.nan_to_num(raster.read(window).take(flat))
            worst = np.lexsort((score, _LEAST_TO_WORST[code.astype(int)]))[-1]
            if code[worst] == SAFE and np.mean(code > 0) < LEAST_COVERAGE:
                worst = code.argmin()  # a safe corner does not speak for the rest, which is unknown
            lon[at], lat[at] = geobox.lonlat(rows[worst], cols[worst])


def _cells_inside(outline: shapely.Geometry | None, geobox: GeoBox) -> tuple[Indices, Indices]:
    """Those whose centres are, on the DEM or beyond it; none for a point."""
    none = np.empty(0, np.intp)
    if outline is None:
        return none, none
    in_cells = shapely.transform(outline, partial(geobox.positions, crs=WGS84), interleaved=False)
    bounds = np.nan_to_num(in_cells.bounds, posinf=0, neginf=0)
    top, left, bottom, right = np.rint(bounds).astype(int)
    step = math.ceil(math.sqrt(max((bottom - top) * (right - left), 1) / _MOST_CELLS))
    rows, cols = np.mgrid[top:bottom:step, left:right:step].reshape(2, -1)
    inside = shapely.contains_xy(in_cells, rows + 0.5, cols + 0.5)
    return rows[inside], cols[inside]
