"""Parquet and GeoParquet. The GDAL in pyogrio's wheels lacks their driver."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from arro3.core import DataType
from arro3.io import read_parquet as open_parquet

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.attributes import cell_text
from hazardmap.io.raw_table import Cells, RawTable

_TYPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")


def read_parquet(path: Path, source: str, spatial: bool) -> RawTable:
    """The rows; `spatial` asks for geometries too."""
    try:
        return _read(path, source, spatial)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the Rust reader is not an Exception.
        cause = f"It cannot be read as Parquet: {str(error)[:200]}"
        raise InputError(source, cause, "Copy it again, or export it as a GeoPackage") from None


def _read(path: Path, source: str, spatial: bool) -> RawTable:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        if file.read() != b"PAR1":
            raise ValueError("it is cut short, or of another format")
    reader = open_parquet(str(path))
    geo = json.loads(reader.schema.metadata.get(b"geo", b"{}"))
    shapes, primary = geo.get("columns", {}), geo.get("primary_column")
    values: dict[str, list[Any]] = {name: [] for name in reader.schema.names}
    kinds, count = dict(zip(reader.schema.names, reader.schema.types, strict=True)), 0
    for batch in reader:
        count += batch.num_rows
        limits.FEATURES.enforce(count, source, "Export only the study's area")
        for name, cells in values.items():
            cells += batch.column(name).to_pylist()
    columns: dict[str, Cells] = {
        name: _cells(cells, kinds[name]) for name, cells in values.items() if name not in shapes
    }
    wkb = crs = None
    if spatial and primary:
        about = shapes[primary]
        wkb = np.array([_wkb(value, about["encoding"]) for value in values[primary]], dtype=object)
        crs = about.get("crs", "EPSG:4326")
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
    is_default = "crs" not in shapes.get(primary, {})
    rows = np.arange(1, count + 1)
    return RawTable(source, "row", rows, columns, wkb=wkb, crs=crs, crs_is_default=is_default)


def _cells(values: list[Any], kind: DataType) -> Cells:
    if DataType.is_floating(kind):
        return np.array(values, dtype=f"float{kind.bit_width}")
    if DataType.is_decimal(kind):
        return ["" if value is None else f"{value.normalize():f}" for value in values]
    return list(map(cell_text, values))


def _wkb(value: Any, encoding: str) -> bytes | None:
    """GeoParquet 1.1 may hold nested lists of points in place of WKB."""
    if value is None or encoding.upper() == "WKB":
        return value
    kind = next(name for name in _TYPES if name.lower() == encoding.lower())
    return shapely.geometry.shape({"type": kind, "coordinates": _coordinates(value)}).wkb


def _coordinates(value: Any) -> Any:
    return (value["x"], value["y"]) if isinstance(value, dict) else list(map(_coordinates, value))
