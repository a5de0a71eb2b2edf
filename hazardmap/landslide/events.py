"""From the rows or cells of an inventory to one feature for each landslide."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import rasterio.features
import shapely
from numpy.typing import NDArray
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.arrays import Floats, Geometries, Indices, first_of_each
from hazardmap.errors import InputError
from hazardmap.grid.islands import joined, members
from hazardmap.io.features import Features, reproject
from hazardmap.io.rasters.read import is_raster
from hazardmap.io.raw_table import RawTable
from hazardmap.io.tables import Table
from hazardmap.io.vectors import read_features
from hazardmap.phrases import counted, listed
from hazardmap.raster.geodesy import conformal_plane
from hazardmap.raster.mosaic import Mosaic, open_raster
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_GAP_M = (10, 100)
"""Parts of one landslide lie within the larger one's width of each other, kept to this range."""
_MOSTLY_SINGLE = 0.8
_MOST_SLID = 0.5
_MOST_KINDS, _LARGEST_CLUMP = 12, 6


@dataclass(frozen=True)
class Events:
    features: Features
    geometries: Geometries
    """One for each landslide."""
    rows: Indices
    """The feature that each comes from."""

    @classmethod
    def one_each(cls, features: Features) -> Self:
        return cls(features, features.geometries, np.arange(len(features)))


def read_events(layer: DataSource, context: Context) -> Events:
    """A layer of features, or a raster that has 0 or no value where nothing slid."""
    if is_raster(layer, context):
        return Events.one_each(_from_raster(layer, context))
    return _separated(read_features(layer, context), context.notes)


def _separated(features: Features, notes: Notes) -> Events:
    """A dissolved polygon or a multipoint may hold many landslides, which then share its row."""
    several = np.flatnonzero(shapely.get_num_geometries(features.geometries) > 1)
    if not len(several):
        return Events.one_each(features)
    parts, owner = shapely.get_parts(features.geometries[several], return_index=True)
    lon, lat = replace(features, geometries=parts).points()
    in_metres = reproject(parts, features.crs, conformal_plane(lon, lat))
    gaps = np.sqrt(shapely.area(in_metres)).clip(*_GAP_M)
    event = _touching(in_metres, owner, gaps)
    if event.max() + 1 == len(several):
        return Events.one_each(features)
    merged = _merged(parts, event)
    rows = np.append(
        np.setdiff1d(np.arange(len(features)), several), several[owner[first_of_each(event)]]
    )
    geometries = np.append(np.delete(features.geometries, several), merged)
    counts = np.bincount(rows)
    notes.warn(
        f"{features.table.places(np.flatnonzero(counts > 1))}: parts that lie well "
        f"apart count as separate landslides, so {counted(int(np.sum(counts > 1)), 'feature')} "
        f"gave {counts[counts > 1].sum():,}."
    )
    order = np.argsort(rows, kind="stable")
    return Events(features, geometries[order], rows[order])


def _from_raster(layer: DataSource, context: Context) -> Features:
    """Cells of one value that touch are one landslide. If few do, each cell is a point."""
    with closing(open_raster(layer, context)) as mosaic:
        geobox, windows = mosaic.geobox, mosaic.geobox.blocks(context.block_cells)
        found = list(context.workers.on_threads(partial(_patches, mosaic), windows))
    patches, values = (np.concatenate(each) for each in zip(*found, strict=True))
    slid = shapely.area(patches).sum()
    if not 0 < slid <= _MOST_SLID * geobox.width * geobox.height:
        cause = f"{'Most' if slid else 'None'} of its cells have a value other than 0"
        raise InputError(mosaic.name, cause, "Give a raster that is 0 or empty where nothing slid")
    event = _touching(patches, values, 0)
    outlines, values = _merged(patches, event), values[first_of_each(event)]
    shapes, cells = outlines, shapely.area(outlines)
    if np.mean(cells == 1) >= _MOSTLY_SINGLE and cells.max() <= _LARGEST_CLUMP:
        shapes, values = _centres(outlines), np.repeat(values, cells.astype(int))
    placed = shapely.transform(
        shapes, lambda col, row: geobox.coordinates(row, col), interleaved=False
    )
    numbers, subject = np.arange(1, len(placed) + 1), layer.key or mosaic.name
    context.notes.describe(subject, file=mosaic.name, features=f"{len(placed):,} patches of cells")
    if 1 < len(kinds := np.unique(values)) <= _MOST_KINDS:
        context.notes.warn(
            f"{mosaic.name}: each of the values {listed(map(int, kinds), _MOST_KINDS)} counts as a "
            "landslide. If some mean other ground, set them to 0."
        )
    raw = RawTable(mosaic.name, "patch", numbers, {"value": values})
    return Features(
        placed, geobox.crs, Table([raw], mosaic.name, context.notes), numbers, None, subject
    )


def _patches(mosaic: Mosaic, window: Window) -> tuple[Geometries, Floats]:
    """A block's patches, in columns and rows of the whole, and their values."""
    values = mosaic.read(window)
    slid = values > 0
    if (values[slid] % 1).any():
        cause = "It holds fractions, as a hazard map does and an inventory does not"
        raise InputError(
            mosaic.name, cause, "Give a raster that is 1 on landslides and 0 elsewhere"
        )
    kinds, codes = np.unique(np.where(slid, values, 0), return_inverse=True)
    corner = Affine.translation(window.col_off, window.row_off)
    found = list(rasterio.features.shapes(codes.astype(np.int32), slid, transform=corner))
    patches = np.array([shapely.geometry.shape(patch) for patch, _ in found], object)
    return patches, kinds[[int(code) for _, code in found]]


def _touching(shapes: Geometries, kind: NDArray[Any], distance: float | Floats) -> Indices:
    """A label for each shape, shared by those of one kind that lie within a distance."""
    first, second = shapely.STRtree(shapes).query(shapes, "dwithin", distance)
    return joined(len(shapes), np.column_stack([first, second])[kind[first] == kind[second]])


def _merged(shapes: Geometries, labels: Indices) -> Geometries:
    groups = members(labels)
    return np.array([shapes[g[0]] if len(g) == 1 else shapely.union_all(shapes[g]) for g in groups])


def _centres(outlines: Geometries) -> Geometries:
    """Of the cells of each patch in turn."""
    steps = np.indices((_LARGEST_CLUMP,) * 2).reshape(2, -1).T + 0.5
    nearby = shapely.points(shapely.bounds(outlines)[:, None, :2] + steps)
    return nearby[shapely.contains(outlines[:, None], nearby)]
