"""Maps of classes and of values, from polygons or rasters, on the DEM's geobox."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.arrays import Floats, Indices, Singles
from hazardmap.errors import InputError
from hazardmap.io.crs import extent_text
from hazardmap.io.rasters.attribute_table import class_names, read_attribute_tables
from hazardmap.io.rasters.fill import mark_fill
from hazardmap.io.rasters.read import is_raster, read_tiles
from hazardmap.io.rasters.tile import Recoding, Tile
from hazardmap.phrases import folded, listed
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.mosaic import Mosaic, mosaic_of
from hazardmap.raster.rasterize import PolygonCodes, require_polygons
from hazardmap.raster.tile_scan import TileScan, scan
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

if TYPE_CHECKING:
    from hazardmap.io.features import Features


_LONGEST_TABLE = 2**20
_ROW_NUMBERS = ("fid", "objectid")


class CellValues(Protocol):
    """Something that has a value at each cell of a geobox."""

    @property
    def fingerprint(self) -> str:
        """A digest of all that decides the values, for cache keys."""

    def read(self, window: Window) -> NDArray[Any]:
        """The values of a window."""


@dataclass(frozen=True)
class Classes:
    """`read` gives each cell's place in `labels`, and -1 where the ground is unmapped."""

    labels: tuple[str, ...]
    codes: CellValues

    @property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return digest_of(self.labels, self.codes.fingerprint)

    def read(self, window: Window) -> NDArray[np.int32]:
        """The codes of a window."""
        return self.codes.read(window)


def open_classes(layer: DataSource, geobox: GeoBox, context: Context) -> Classes:
    """Classes from polygons, in the order of their names, or from a raster and its table."""
    if is_raster(layer, context):
        return _raster_classes(layer, geobox, context)
    features, column = _polygons(layer, geobox, context)
    labels, codes = _named_classes(features.table.text(column))
    remedy = f"Check that {column!r} holds classes; for numbers use `values`"
    limits.CLASSES.enforce(len(labels), features.source, remedy)
    if not labels:
        raise InputError(features.source, f"The column {column!r} is empty", "Set another `field`")
    named = codes >= 0
    return Classes(
        labels, PolygonCodes(features.geometries[named], features.crs, codes[named], geobox)
    )


def open_values(layer: DataSource, geobox: GeoBox, context: Context) -> CellValues:
    """Numbers from a raster or from polygons, as float32, with NaN where there are none."""
    if is_raster(layer, context):
        return _scanned(_with_numbers(layer, context), layer, geobox, context, 0)[0]
    features, column = _polygons(layer, geobox, context)
    numbers = features.table.numbers(column, allow_empty=True)
    known = ~np.isnan(numbers)
    distinct, codes = np.unique(numbers[known], return_inverse=True)
    polygons = PolygonCodes(features.geometries[known], features.crs, codes, geobox)
    return _PolygonValues(polygons, np.append(distinct, np.nan).astype(np.float32))


@dataclass(frozen=True)
class _PolygonValues:
    polygons: PolygonCodes
    values: Singles
    """For each code; the last is NaN, for -1."""

    @property
    def fingerprint(self) -> str:
        return digest_of(self.polygons.fingerprint, self.values)

    def read(self, window: Window) -> Singles:
        return self.values[self.polygons.read(window)]


@dataclass(frozen=True)
class _RasterCodes:
    mosaic: Mosaic
    distinct: Floats

    @property
    def fingerprint(self) -> str:
        return self.mosaic.fingerprint

    def read(self, window: Window) -> NDArray[np.int32]:
        values = self.mosaic.read(window)
        if self._table is None:
            codes = np.searchsorted(self.distinct, values)
            return np.where(np.isnan(values), -1, codes).astype(np.int32)
        values -= values.dtype.type(self.distinct[0] - 1)
        return self._table.take(np.fmax(values, 0, out=values).astype(np.intp))

    @cached_property
    def _table(self) -> NDArray[np.int32] | None:
        """Codes by value, counted from one below the least; far quicker than a search."""
        places = self.distinct - self.distinct[0] + 1
        if places[-1] > _LONGEST_TABLE or np.abs(self.distinct).max() > _LONGEST_TABLE:
            return None
        table = np.full(int(places[-1]) + 1, -1, np.int32)
        table[places.astype(int)] = np.arange(len(places))
        return table


def _raster_classes(layer: DataSource, geobox: GeoBox, context: Context) -> Classes:
    tiles, names = _with_names(layer, context)
    mosaic, found = _scanned(tiles, layer, geobox, context, limits.CLASSES.most)
    remedy = "Give a raster of class codes, or use `values` in place of `classes`"
    if len(fractions := found.distinct[found.distinct % 1 != 0]):
        cause = f"The raster holds {_code(fractions[0], names):g}, which is no whole number"
        raise InputError(mosaic.name, cause, remedy)
    limits.CLASSES.enforce(len(found.distinct), mosaic.name, remedy)
    values = found.distinct.astype(np.int64).tolist()
    unnamed = {
        value: f"{_code(value, names):.0f}" for value in values if not 0 <= value < len(names)
    }
    if names and unnamed:
        context.notes.warn(
            f"{mosaic.name}: no attribute table names the codes {listed(unnamed.values())}, so "
            "each is a class of its own, whichever sheet it is on."
        )
        unnamed = {value: f"code {code}" for value, code in unnamed.items()}
    labels = tuple(unnamed.get(value) or names[value] for value in values)
    return Classes(labels, _RasterCodes(mosaic, found.distinct))


def _code(value: float, names: Sequence[str]) -> float:
    """The file's own code for a value that lies beyond those of the names."""
    return value if value < 0 else value - len(names)


def _sheets(layer: DataSource, context: Context) -> list[Tile]:
    return read_tiles(layer.model_copy(update={"field": None}), context)


def _with_numbers(layer: DataSource, context: Context) -> list[Tile]:
    """Tiles that read as the `field` of their attribute tables, if one is named."""
    tiles = _sheets(layer, context)
    if layer.field is None:
        return mark_fill(tiles, context.notes)
    tables = read_attribute_tables(tiles, layer, context)
    return [
        replace(tile, recoding=Recoding.of(table.numbers(layer.field)))
        for tile, table in zip(tiles, tables, strict=True)
        if table
    ]


def _with_names(layer: DataSource, context: Context) -> tuple[list[Tile], tuple[str, ...]]:
    """Tiles that read as places among the names of their classes, whatever each sheet's codes."""
    tiles = mark_fill(_sheets(layer, context), Notes())  # Codes are no measures: no jump counts.
    sheets = class_names(read_attribute_tables(tiles, layer, context), layer, context.notes)
    names, places = _named_classes([name for sheet in sheets for name in sheet.values()])
    if not any(sheets):
        return tiles, ()
    numbers = iter(np.where(places < 0, np.nan, places).tolist())
    recodings = [Recoding.of({code: next(numbers) for code in one}, len(names)) for one in sheets]
    return [replace(tile, recoding=one) for tile, one in zip(tiles, recodings, strict=True)], names


def _scanned(
    tiles: Sequence[Tile], layer: DataSource, geobox: GeoBox, context: Context, most_distinct: int
) -> tuple[Mosaic, TileScan]:
    raster = mosaic_of(tiles)
    # Codes of eight digits and more would merge in float32.
    mosaic = Mosaic(raster.groups, geobox, raster.dtype if most_distinct else np.float32)
    own = raster.geobox
    context.notes.describe(layer.key or mosaic.name, **own.facts())
    found = scan(mosaic, context, most_distinct)
    if np.isnan(found.low):
        raise InputError(
            mosaic.name,
            f"The raster has no value on the DEM. It covers {extent_text(own.bounds_lonlat)}, "
            f"and the DEM {extent_text(geobox.bounds_lonlat)}",
            "Check that it is the right file, with the right CRS",
        )
    return mosaic, found


def _polygons(layer: DataSource, geobox: GeoBox, context: Context) -> "tuple[Features, str]":
    from hazardmap.io.extents import require_overlap
    from hazardmap.io.vectors import read_features

    features = read_features(layer, context)
    require_polygons(features)
    require_overlap(features, geobox.bounds_lonlat, "polygons")
    columns = [name for name in features.table.columns if name.casefold() not in _ROW_NUMBERS]
    if layer.field is not None:
        return features, features.table.require(layer.field)
    if len(columns) != 1:
        cause = f"It is not known which column to use, of: {listed(columns, 12) or 'none'}"
        raise InputError(features.source, cause, "Name one with the `field` key")
    context.notes.assume(f"{features.source}: its only column, {columns[0]!r}, is the `field`.")
    return features, columns[0]


def _named_classes(names: Sequence[str]) -> tuple[tuple[str, ...], Indices]:
    """Names that differ only in case or outer spaces are one class, under its usual spelling."""
    uses = Counter(name.strip() for name in names if name.strip())
    spellings: dict[str, str] = {}
    for name in sorted(uses, key=lambda name: (-uses[name], name)):
        spellings.setdefault(folded(name), name)
    labels = sorted(spellings.values(), key=_numbers_first)
    codes = {folded(label): code for code, label in enumerate(labels)}
    return tuple(labels), np.array([codes.get(folded(name), -1) for name in names])


def _numbers_first(label: str) -> tuple[float, str]:
    return (float(label) if label.isdecimal() else np.inf), label
