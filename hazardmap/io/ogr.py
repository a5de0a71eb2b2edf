"""Vector formats, through GDAL."""

import re
import shutil
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from numpy.typing import NDArray

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.cad import drawn_features
from hazardmap.io.files import choose_layer, is_lock, side_cars
from hazardmap.io.raw_table import Cells, RawTable
from hazardmap.io.screening import DATABASES, Screened, screen
from hazardmap.io.text import UNDECODED, decode
from hazardmap.runtime.context import Context
from hazardmap.runtime.folders import private_folder, removing
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_BYTES = "ISO-8859-1"
"""Asking GDAL for this encoding gives a file's bytes unchanged, one to a character."""
_HARMLESS = re.compile(
    "Measured|does not support open option|Several features with id|Non closed ring|winding order"
    "|may only be partially supported|non conformant file extension|Non-conformant content"
    "|inconsistent with|organizePolygons|Integer values probably"
)
_KML_DISPLAY = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}
_NO_CRS = re.compile(r'LOCAL_CS|ENGCRS|GEOGC(R?)S\["Undefined', re.IGNORECASE)
_COUNTED = (*DATABASES, ".shp", ".fgb", ".gdb", ".dbf")
"""Formats that have their size at hand, so that too large a layer is refused unread."""
_SETTINGS_IN_USE = threading.Lock()
_OWN_TABLES = {"layer_styles", "qgis_projects", "route_points", "track_points"}


def read_geodata(
    path: Path, source: str, wanted: str | None, layer: DataSource, context: Context, spatial: bool
) -> list[RawTable]:
    """One layer of the file; or of a KML file, all its folders."""
    screened = screen(path, source, layer.encoding, context)
    with _plain_path(screened.path) as path, _gdal(path, source, context), _set(screened):
        if path.suffix.lower() == ".dxf":
            raw = _read_layer(path, "entities", source, screened, layer, context, spatial=True)
            return [drawn_features(raw, wanted, layer, context.notes)]
        # GDAL would parse the whole of a GeoJSON file only to list its one layer.
        lone = "json" in path.suffix.lower() and screened.count and not wanted
        found = [("", None)] if lone else pyogrio.list_layers(path).tolist()
        raws = []
        for number in _choose(found, path, source, wanted, spatial):
            named = f"{source}, layer {found[number][0]}" if len(found) > 1 else source
            raws.append(_read_layer(path, number, named, screened, layer, context, spatial))
    if screened.count is not None and not wanted and sum(map(len, raws)) < screened.count:
        cause = f"Only {sum(map(len, raws)):,} of its {screened.count:,} features can be read"
        raise InputError(source, cause, "Open it in QGIS, and export it as a GeoPackage")
    return raws


def _choose(
    found: list[tuple[str, str | None]], path: Path, source: str, wanted: str | None, spatial: bool
) -> list[int]:
    suffix = path.suffix.lower()
    if suffix == ".kml" and not wanted:
        return list(range(len(found)))
    names = [name for name, _ in found]
    if not wanted:
        names = [name for name in names if name not in _OWN_TABLES]
        drawn = [name for name, kind in found if kind and name in names]
        names = drawn if spatial and drawn else names
        if len(names) > 1:
            names = [name for name in names if _has_rows(path, name)] or names
    if not names:
        raise InputError(source, "It holds no vector layer", "Check that this is the right file")
    name = choose_layer(names, wanted, source, "layer")
    return [number for number, (other, _) in enumerate(found) if other == name]


def _has_rows(path: Path, name: str) -> bool:
    return pyogrio.read_info(path, layer=name, force_feature_count=True)["features"] > 0


def _read_layer(
    path: Path,
    number: int | str,
    source: str,
    screened: Screened,
    layer: DataSource,
    context: Context,
    spatial: bool,
) -> RawTable:
    options: dict[str, Any] = {"layer": number, **screened.options}
    if screened.raw_text:
        options["encoding"] = _BYTES
    key = "fid" if re.search(r"(?i)\bfid\b", f"{layer.id} {layer.where}") else ""
    if path.suffix.lower() in _COUNTED:
        info = pyogrio.read_info(path, **options)
        limits.FEATURES.enforce(info["features"], source, "Export only the study's area")
        key = info["fid_column"] or key
    meta, fids, wkb, fields = pyogrio.raw.read(
        path,
        read_geometry=spatial,
        return_fids=True,
        datetime_as_string=True,
        **options,
    )
    columns: dict[str, Cells] = {}
    for name, declared, values in zip(meta["fields"], meta["dtypes"], fields, strict=True):
        rounded = declared == "int64" and values.dtype.kind == "f" and name not in screened.exact
        if rounded and (np.abs(values) >= 2**53).any():
            columns[name] = _exact_integers(path, name, fids, options)
        elif path.suffix.lower() != ".kml" or _is_kml_data(name, values, layer):
            columns[name] = _cells(values, declared)
    # GDAL keeps a layer's key apart from its attributes, but users see it as a column.
    if key and key.casefold() not in map(str.casefold, columns):
        columns[key] = fids
    if screened.raw_text:
        columns = _decoded(columns, screened.encoding, source, context.notes)
    crs = None if _NO_CRS.match(meta["crs"] or "LOCAL_CS") else meta["crs"]
    raw = RawTable(source, "feature", np.arange(1, len(fids) + 1), columns, wkb=wkb, crs=crs)
    for name, exact in screened.exact.items():
        columns[name] = [exact.get(row, cell) for row, cell in enumerate(raw.stripped(name))]
    return replace(raw, columns=columns, crs_is_default=screened.crs_is_default)


def _is_kml_data(name: str, values: NDArray[Any], layer: DataSource) -> bool:
    """Not a display setting, nor the ids like 'towers.1' that GDAL makes up when it writes KML."""
    if name == "id" and not layer.id:
        return not all(re.fullmatch(r".+\.\d+", str(value)) for value in values)
    return name not in _KML_DISPLAY


def _cells(values: NDArray[Any], declared: str) -> Cells:
    if declared == "bool":
        return ["" if value != value else str(bool(value)).lower() for value in values.tolist()]
    if values.dtype.kind in "iuf":
        return values
    return [value if type(value) is str else _text(value) for value in values.tolist()]


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return ";".join(map(str, value.tolist()))
    return "" if value is None or isinstance(value, bytes) else str(value)


def _exact_integers(
    path: Path, name: str, everyone: NDArray[np.int64], options: dict[str, Any]
) -> list[str]:
    """pyogrio turns integers into floats where some are null, so ask for the others alone."""
    quoted = name.replace('"', '""')
    _, fids, _, (exact,) = pyogrio.raw.read(
        path,
        columns=[name],
        where=f'"{quoted}" IS NOT NULL',
        read_geometry=False,
        return_fids=True,
        **options,
    )
    by_fid = dict(zip(fids.tolist(), map(str, exact.tolist()), strict=True))
    return [by_fid.get(fid, "") for fid in everyone.tolist()]


def _decoded(
    columns: dict[str, Cells], encoding: str | None, source: str, notes: Notes
) -> dict[str, Cells]:
    """All the text is decoded together, so that one cell cannot pass for UTF-8 by chance."""
    texts = [list(columns), *(cells for cells in columns.values() if isinstance(cells, list))]
    content = "\0".join("\0".join(cells) for cells in texts if cells).encode(_BYTES, "replace")
    pieces = decode(content, encoding, source, notes).split("\0")
    if columns and len(pieces) != sum(map(len, texts)):
        raise InputError(source, f"The text is not valid {encoding}", "Set `encoding` to its own")
    rest = iter(pieces)
    names = [UNDECODED.sub("\ufffd", next(rest)) for _ in columns]
    return {
        name: [next(rest) for _ in cells] if isinstance(cells, list) else cells
        for name, cells in zip(names, columns.values(), strict=True)
    }


@contextmanager
def _plain_path(path: Path) -> Iterator[Path]:
    """A copy, where pyogrio would take '!?;' in the path for parts of a URL, or fail on a .prj."""
    beside = side_cars(path)
    projection = beside[".prj"].read_bytes() if ".prj" in beside else b""
    if not re.search("[!?;]", str(path)) and projection.isascii():
        yield path
        return
    # Not in scratch, which lies in the output folder and so may have such a path too.
    with removing(private_folder()) as folder:
        copy = folder / re.sub("[!?;]", "_", path.name)
        if path.is_dir():
            shutil.copytree(path, copy, ignore=lambda _, names: list(filter(is_lock, names)))
        else:
            shutil.copyfile(path, copy)
        for suffix, file in beside.items():
            shutil.copyfile(file, copy.with_suffix(suffix))
        if projection:
            copy.with_suffix(".prj").write_bytes(projection.decode("ascii", "ignore").encode())
        yield copy


@contextmanager
def _set(screened: Screened) -> Iterator[None]:
    """GDAL's configuration belongs to the whole process, so it is put back."""
    if not screened.settings:
        yield
        return
    with _SETTINGS_IN_USE:
        before = {name: pyogrio.get_gdal_config_option(name) for name in screened.settings}
        pyogrio.set_gdal_config_options(screened.settings)
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options(before)


@contextmanager
def _gdal(path: Path, source: str, context: Context) -> Iterator[None]:
    """GDAL's errors and warnings as ours, in terms of the user's file."""

    def plain(message: object) -> str:
        text = str(message).replace(str(path), source).replace(str(path.parent), "")
        return text.split("; It might help")[0].strip()[:300]

    errors = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except UnicodeDecodeError:
            remedy = "Export it again from QGIS with the encoding UTF-8"
            raise InputError(source, "Its text is not the UTF-8 that it must be", remedy) from None
        except (*errors, pyogrio.errors.CRSError, ValueError, IndexError, OverflowError) as error:
            remedy = "Check that the file is whole, or export it again from QGIS as a GeoPackage"
            raise InputError(source, f"It cannot be read: {plain(error)}", remedy) from None
    reports = [plain(warning.message) for warning in caught or ()]
    for report in [report for report in dict.fromkeys(reports) if not _HARMLESS.search(report)][:3]:
        context.notes.warn(f"{source}: GDAL reports: {report}")
