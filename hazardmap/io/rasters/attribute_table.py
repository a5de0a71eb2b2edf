"""A raster's attribute table, which says what each of its codes stands for."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio.shutil
from rasterio.io import MemoryFile

from hazardmap.errors import InputError
from hazardmap.io.rasters.gdal import open_dataset, reading
from hazardmap.io.rasters.read import holds_rasters
from hazardmap.io.rasters.references import head
from hazardmap.io.rasters.tile import Tile
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.io.tables import Table, read_table
from hazardmap.phrases import folded, listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

# GDAL's numbers for what a column is used for.
_NAME, _LEAST, _CODE = "2", "3", "5"
_NO_NAMES = ("color", "colour", "hex", "rgb")


@dataclass(frozen=True)
class AttributeTable:
    """A row for each code."""

    codes: list[float]
    table: Table
    naming: list[str]
    """The columns that may hold the names of the classes."""

    def names(self, column: str) -> dict[float, str]:
        """A column's text by code."""
        return dict(zip(self.codes, self.table.text(column), strict=True))

    def numbers(self, column: str) -> dict[float, float]:
        """A column's numbers by code, with NaN for empty cells."""
        return dict(zip(self.codes, self.table.numbers(column, True).tolist(), strict=True))


def read_attribute_tables(
    tiles: Sequence[Tile], layer: DataSource, context: Context
) -> list[AttributeTable | None]:
    """Each tile's table, if it has one. With a `field`, all must."""
    tables = [_of_tile(tile, layer, context) for tile in tiles]
    bare = [tile.source for tile, table in zip(tiles, tables, strict=True) if not table]
    if layer.field is not None and bare:
        cause = f"`field` has no meaning for a raster with no attribute table: {listed(bare)}"
        remedy = "Remove the key, or put the .vat.dbf or .aux.xml beside the raster"
        raise InputError(layer.source("field") or layer.label, cause, remedy)
    return tables


def class_names(
    tables: Sequence[AttributeTable | None], layer: DataSource, notes: Notes
) -> list[dict[float, str]]:
    """Each sheet's names by code, from `field` or its only column of names. '' is unmapped."""
    if layer.field is not None:
        return [table.names(layer.field) if table else {} for table in tables]
    present = [table for table in tables if table and table.naming]
    columns = listed(dict.fromkeys(repr(name) for table in present for name in table.naming), 12)
    if any(len(table.naming) > 1 for table in present):
        if _disagree(present):
            cause = "The sheets give different meanings to the same codes"
            raise InputError(layer.label, cause, f"Set `field` to one of {columns}")
        notes.assume(f"{layer.label}: the codes are the classes. `field` may name {columns}.")
        return [{} for _ in tables]
    if present:
        notes.assume(f"{layer.label}: {columns} in the attribute table names the classes.")
    sheets = (one.names(one.naming[0]) if one and one.naming else {} for one in tables)
    return [{code: name for code, name in sheet.items() if name} for sheet in sheets]


def _of_tile(tile: Tile, layer: DataSource, context: Context) -> AttributeTable | None:
    """From a .vat.dbf, or from wherever GDAL finds it; None if the raster has none."""
    own = _of_file(tile.files[0], tile.name, tile, layer, context)
    if own or b"<VRTDataset" not in head(tile.files[0]):
        return own
    sheets = [file for file in tile.files[1:] if holds_rasters(file)]
    tables = [_of_file(file, str(file), tile, layer, context) for file in sheets]
    return _joined([table for table in tables if table], tile)


def _disagree(tables: Sequence[AttributeTable]) -> bool:
    """Whether a code has one name in one table, and another in the next."""
    first: dict[tuple[str, float], str] = {}
    return any(
        first.setdefault((folded(column), code), folded(name)) != folded(name)
        for one in tables
        for column in one.naming
        for code, name in one.names(column).items()
        if name
    )


def _joined(tables: Sequence[AttributeTable], tile: Tile) -> AttributeTable | None:
    if not tables:
        return None
    if _disagree(tables):
        cause = "The sheets of this VRT give different meanings to the same codes"
        raise InputError(tile.source, cause, "Name the sheets in place of the VRT")
    raws = [raw for one in tables for raw in one.table.raws]
    table = Table(raws, tile.source, tables[0].table.notes)
    return AttributeTable([code for one in tables for code in one.codes], table, tables[0].naming)


def _of_file(
    path: Path, name: str, tile: Tile, layer: DataSource, context: Context
) -> AttributeTable | None:
    for dbf in (f"{path}.vat.dbf", f"{path}.VAT.DBF", path.with_suffix(".vat.dbf")):
        if os.path.isfile(dbf):
            table = read_table(DataSource.of(dbf, encoding=layer.encoding), context)
            codes = table.numbers(table.require("value")).tolist()
            return AttributeTable(codes, table, _naming(table))
    # rasterio cannot read the table, but GDAL writes it into a VRT, whatever the format.
    with reading(tile.source), open_dataset(name) as dataset, MemoryFile(ext=".vrt") as copy:
        rasterio.shutil.copy(dataset, copy.name, driver="VRT")
        text = bytes(copy.getbuffer()).decode(layer.encoding or "utf-8", errors="replace")
    try:
        bands = ElementTree.fromstring(text).findall("VRTRasterBand")
    except ElementTree.ParseError as error:
        cause = f"Its metadata cannot be read ({error})"
        raise InputError(tile.source, cause, "Save it again as a GeoTIFF") from None
    return _of_band(bands[min(tile.band, len(bands)) - 1], tile.source, context)


def _of_band(band: ElementTree.Element, source: str, context: Context) -> AttributeTable | None:
    uses, rows, start, step = {"Category": _NAME}, [], 0.0, 1.0
    if (found := band.find("GDALRasterAttributeTable")) is not None:
        fields = found.findall("FieldDefn")
        uses = {one.findtext("Name", ""): one.findtext("Usage", "") for one in fields}
        rows = [[cell.text or "" for cell in row] for row in found.findall("Row")]
        start, step = float(found.get("Row0Min", 0)), float(found.get("BinSize", 1))
    else:
        rows = [[category.text or ""] for category in band.findall("CategoryNames/Category")]
    if not rows or _LEAST in uses.values():  # Ranges of values are a legend, and no codes.
        return None
    columns: dict[str, Cells] = dict(zip(uses, map(list, zip(*rows, strict=False)), strict=False))
    key = next((name for name, use in uses.items() if use == _CODE or folded(name) == "value"), "")
    if not key:
        columns[key := "Value"] = start + step * np.arange(len(rows))
    raw = RawTable(f"{source} (its attribute table)", "row", np.arange(len(rows)) + 1, columns)
    table = Table([raw], raw.source, context.notes)
    naming = [name for name, use in uses.items() if use == _NAME and any(table.text(name))]
    return AttributeTable(table.numbers(key).tolist(), table, naming or _naming(table))


def _naming(table: Table) -> list[str]:
    """The columns of words."""
    (raw,) = table.raws
    return [
        column
        for column in table.columns
        if folded(column) not in _NO_NAMES and raw.numbers(column).unreadable
    ]
