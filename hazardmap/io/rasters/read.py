"""Find a layer's rasters and check what their headers say."""

import math
import re
import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.transform import Affine

from hazardmap import limits
from hazardmap.errors import InputError, try_each
from hazardmap.io.archives import display_name, is_unpacked
from hazardmap.io.crs import WGS84, datum_doubt, parse_crs, transformer
from hazardmap.io.files import find_files
from hazardmap.io.formats import SUFFIXES
from hazardmap.io.rasters.gdal import open_dataset, reading, with_code
from hazardmap.io.rasters.in_memory import as_file, is_raster_object, object_name
from hazardmap.io.rasters.references import extents, files_behind, head
from hazardmap.io.rasters.side_cars import check_downloads, projection_file, stated_unit
from hazardmap.io.rasters.tile import Tile, storable
from hazardmap.phrases import listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".hgt", ".asc", ".img", ".vrt", ".bil", ".bip", ".bsq", ".flt", ".dem"),
    *(".dt0", ".dt1", ".dt2", ".nc", ".jp2", ".sdat", ".rst", ".grd", ".bt", "hdr.adf"),
)
_USUAL_VOIDS = [-9999.0, -32767.0, -32768.0, -99999.0, -999999.0]
_USUAL_VOIDS += [-(2.0**31), 1 - 2.0**31, 2.0**31 - 1]
_MOST_ERRORS = 20
_ASCII_HEADER = re.compile(rb"\s*(ncols|nrows|[xy]ll|cellsize|d[xy]|nodata)", re.IGNORECASE)
_IN_NUMBERS = b"0123456789+-.,eE \t\r\n\x1a"
_KNOWN_WORD = re.compile(rb"[-+]?(nan|null|inf)", re.IGNORECASE)
_SIDE_CAR = re.compile(
    r".*\.(xml|ovr|aux|rrd|prj|tfw|wld|hdr|stx|qml|db|dbf|cpg|md5|pdf|html?|kml|jpe?g)|readme.*"
)
# The masks, counts and previews that come with AW3D30, ASTER, NASADEM and Copernicus tiles.
_QUALITY = re.compile(r".*\d.*_(msk|stk|num|edm|flm|hem|wbm|(\w+_)?ql(_\w+)?)\.tiff?")
_DERIVED = re.compile(r"slope|aspect|shade|mask", re.IGNORECASE)
_HEIGHTS = re.compile(r"elev|height|altit|(?<![a-z])(dem|dtm|dsm|z)(?![a-z])", re.IGNORECASE)
_ABOUT_HEIGHTS = re.compile(r"err|uncert|accura|std|sigma|qual|mask|count|source", re.IGNORECASE)
_COLOURS = (ColorInterp.palette, ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_SAMPLE_SIDE = 64
_MOST_FLAGS = 32


def read_tiles(layer: DataSource, context: Context, *, heights: bool = False) -> list[Tile]:
    """One tile for each file. With `heights`, a doubt about the band is an error."""
    for key in ("where", "field"):
        if getattr(layer, key) is not None:
            source = layer.source(key) or listed(layer.path)
            raise InputError(source, f"`{key}` has no meaning for a raster", "Remove the key")
    if layer.data is not None:
        path, band = as_file(layer, context)
        asked = layer.model_copy(update={"band": band})
        tiles = [read_tile(path, asked, context.notes, heights=heights)]
        _doubt_datums(tiles, context.notes)
        return tiles
    paths = _without_companions(find_files(layer, context, RASTER_SUFFIXES), heights, context.notes)
    check_downloads(paths, layer, context.notes)
    read = partial(read_tile, layer=layer, notes=context.notes, heights=heights)
    tiles = try_each(read, paths, _MOST_ERRORS)
    _doubt_datums(tiles, context.notes)
    return _without_derived(tiles, context.notes) if heights else tiles


def is_raster(layer: DataSource, context: Context) -> bool:
    """Whether a source, in files or in memory, is a raster and not a layer of features."""
    if layer.data is not None:
        return is_raster_object(layer.data)
    if layer.is_database:
        return False
    # Where a folder holds both kinds, `field` asks for the features.
    paths = find_files(layer, context)
    others = [path.name.lower() for path in paths if not holds_rasters(path)]
    layers = (name for name in others if name.endswith(".kml") or not _SIDE_CAR.fullmatch(name))
    has_features = any(name.endswith(SUFFIXES) for name in layers)
    return len(others) < len(paths) and not (layer.field is not None and has_features)


def holds_rasters(path: Path) -> bool:
    """Whether a file is a raster and not a layer of features."""
    if path.suffix.lower() in (".dat", "") and path.is_file():  # ENVI's, or else a table
        return any(path.with_name(f"{stem}.hdr").is_file() for stem in (path.name, path.stem))
    if path.suffix.lower() != ".gpkg":
        return path.name.lower().endswith(RASTER_SUFFIXES)
    try:
        with reading(str(path)), open_dataset(str(path)):
            return True
    except InputError:
        return False


def read_tile(path: Path, layer: DataSource, notes: Notes, *, heights: bool = False) -> Tile:
    """The header of one file, read as `layer` asks."""
    source = display_name(path, layer.folder) if layer.data is None else object_name(layer)
    try:
        files = files_behind(path)
    except InputError as error:
        culprit = display_name(Path(error.source), layer.folder)
        raise InputError(culprit, error.cause, error.remedy) from None
    with reading(source):
        name = _dataset_name(path, layer, source)
        with open_dataset(name) as dataset:
            band = _choose_band(dataset, layer.band, source, notes, heights)
            _check_cells(dataset, band, path, source)
            crs, unit = _crs(dataset, path, layer, source, notes)
            unit = dataset.units[band - 1] or unit
            if heights and not unit:
                unit, stating = stated_unit(path, dataset.tags(), dataset.tags(band))
                files += stating
            check_transform(_whole_transform(dataset), dataset.shape, crs, source)
            if dataset.driver not in ("VRT", "netCDF"):  # `files_behind` knows those better
                files += map(Path, dataset.files)
            files = list(dict.fromkeys(found.absolute() for found in files if found.exists()))
            dtype, nodata = dataset.dtypes[band - 1], dataset.nodatavals[band - 1]
            has_gaps = dataset.driver == "VRT" and nodata is None
            tile = Tile(
                name=name,
                source=source,
                files=tuple(files),
                band=band,
                crs=crs,
                transform=dataset.transform,
                width=dataset.width,
                height=dataset.height,
                dtype=dtype,
                scale=dataset.scales[band - 1] or 1.0,
                offset=dataset.offsets[band - 1],
                unit=unit,
                voids=storable([] if nodata is None else [nodata], dtype),
                likely_voids=storable(_USUAL_VOIDS + [32767.0] * (dtype == "int16"), dtype),
                has_mask=MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1],
                extents=tuple(extents(path, band)) if has_gaps else (),
                label=dataset.descriptions[band - 1] or "",
                is_picture=dtype == "uint8" and dataset.colorinterp[band - 1] in _COLOURS,
            )
    for found in files[1:]:
        if found.is_file() and not is_unpacked(found) and layer.data is None:
            notes.record_input(found)
    return tile


def check_transform(transform: Affine, shape: Sequence[int], crs: CRS, source: str) -> None:
    """Refuse cells that have no place, or an impossible one."""
    if transform.is_identity or transform.is_degenerate or not np.isfinite(transform[:6]).all():
        raise InputError(
            source,
            "The raster does not say where its cells are",
            "Give it a transform or a world file, or georeference it with gdalwarp or QGIS",
        )
    if crs.is_geographic:
        _, _, _, per_col, per_row, top = transform[:6]
        cols, rows = (0.5, shape[1] - 0.5), (0.5, shape[0] - 0.5)
        farthest = max(abs(top + per_col * col + per_row * row) for col in cols for row in rows)
        if math.degrees(farthest * crs.axis_info[0].unit_conversion_factor) > 90.001:
            raise InputError(
                source,
                f"Its CRS ({crs.name}) is in degrees, but it reaches latitude {farthest:,.0f}",
                "The coordinates look projected: give the right CRS",
            )


def _dataset_name(path: Path, layer: DataSource, source: str) -> str:
    """The file, or the one raster within it that `layer` names."""
    name = str(path.absolute())
    with open_dataset(name) as dataset:
        if dataset.count:
            return name
        parts = {part.rpartition(":")[2]: part for part in dataset.subdatasets}
    if layer.layer in parts:
        return parts[layer.layer]
    raise InputError(
        source,
        f"The file holds these rasters: {listed(parts, 10) or 'none'}",
        "Choose one with the `layer` key",
    )


def _crs(dataset: Any, path: Path, layer: DataSource, source: str, notes: Notes) -> tuple[CRS, str]:
    """The horizontal CRS, and the unit of the vertical one if there is any."""
    crs = _declared_crs(dataset)
    given = None if layer.crs is None else parse_crs(layer.crs, layer.source("crs") or source)
    if crs is None and given is None and (beside := projection_file(path)):
        crs = _on_earth(beside[0])
        notes.record_input(beside[1])
    if crs is None:
        crs = given and with_code(given)
    elif given is not None and datum_doubt(crs) and not datum_doubt(given):
        notes.assume(f"{source}: its own datum has no known shift, so `crs` is used.")
        return with_code(given), _vertical_unit(crs)
    elif given is not None and not crs.equals(given, ignore_axis_order=True):
        notes.warn(
            f"{source} has its own CRS ({crs.name}), which is used. "
            f"`crs = {layer.crs!r}` holds only for files that have none."
        )
    if crs is None:
        raise InputError(
            source,
            "The raster has no CRS that places it on the earth",
            'Give it with the `crs` key, as in { path = "...", crs = "EPSG:32643" }',
        )
    unit = _vertical_unit(crs)
    return crs.to_2d() if unit else crs, unit


def _vertical_unit(crs: CRS) -> str:
    return next((axis.unit_name for axis in crs.axis_info if axis.direction == "up"), "")


def _doubt_datums(tiles: Sequence[Tile], notes: Notes) -> None:
    for tile in {tile.crs.srs: tile for tile in reversed(tiles)}.values():
        a, b, left, d, e, top = tile.transform[:6]
        col, row = tile.width / 2, tile.height / 2
        if doubt := datum_doubt(tile.crs, left + a * col + b * row, top + d * col + e * row):
            notes.warn(f"{tile.source}: {doubt}")


def _declared_crs(dataset: Any) -> CRS | None:
    """None also for a site's own coordinates, or another planet's."""
    return _on_earth(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None


@lru_cache(maxsize=16)
def _on_earth(wkt: str) -> CRS | None:
    try:
        crs = CRS.from_wkt(wkt)
        transformer(crs, WGS84)
    except ProjError:
        return None
    return with_code(crs) if crs.is_projected or crs.is_geographic else None


def _check_cells(dataset: Any, band: int, path: Path, source: str) -> None:
    """Refuse cells that are too many, missing or no real numbers."""
    limits.CELLS.enforce(dataset.width * dataset.height, source, "Clip or resample the raster")
    dtype = dataset.dtypes[band - 1]
    if dtype.startswith("complex"):
        raise InputError(source, "The cells are complex numbers", "Give a raster of real values")
    if dataset.driver == "AAIGrid":
        _check_text(path, source)
    # In these formats GDAL reads zeros past the end of the file.
    if dataset.driver in ("ENVI", "EHdr") or head(path).startswith(b"CDF"):
        bits = int(dataset.tags(band, "IMAGE_STRUCTURE").get("NBITS", 8 * np.dtype(dtype).itemsize))
        if 8 * path.stat().st_size < dataset.width * dataset.height * dataset.count * bits:
            raise InputError(source, "The file is shorter than its header says", "Fetch it again")


def _whole_transform(dataset: Any) -> Affine:
    """The identity, which stands for none, also where only a part is known."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        dataset.read_transform()
    is_partial = any(warning.category is NotGeoreferencedWarning for warning in raised)
    return Affine.identity() if is_partial else dataset.transform


def _check_text(path: Path, source: str) -> None:
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if _ASCII_HEADER.match(line) or not line.translate(None, _IN_NUMBERS):
                continue
            for word in line.split():
                if word.translate(None, _IN_NUMBERS) and not _KNOWN_WORD.fullmatch(word):
                    cause = f"{word[:40].decode(errors='replace')!r} is not a number"
                    remedy = "Mark voids with the header's NODATA_value"
                    raise InputError(f"{source}, line {number}", cause, remedy)


def _without_companions(paths: Sequence[Path], heights: bool, notes: Notes) -> Sequence[Path]:
    """Without the side-cars that a shell's `*` names too, and without a DEM's quality layers."""
    paths = [path for path in paths if not _SIDE_CAR.fullmatch(path.name.lower())] or paths
    quality = dict.fromkeys(p for p in paths if heights and _QUALITY.fullmatch(p.name.lower()))
    if len(quality) in (0, len(paths)):
        return paths
    _note_left_out([path.name for path in quality], notes)
    return [path for path in paths if path not in quality]


def _without_derived(tiles: Sequence[Tile], notes: Notes) -> list[Tile]:
    """Without a slope or a hillshade that was saved beside its DEM, on the very same cells."""
    cells = [(tile.transform, tile.width, tile.height) for tile in tiles]
    named = [bool(_DERIVED.search(Path(tile.source).name)) for tile in tiles]
    plain = {own for own, is_named in zip(cells, named, strict=True) if not is_named}
    derived = {at for at, own in enumerate(cells) if named[at] and own in plain}
    _note_left_out([tiles[at].source for at in sorted(derived)], notes)
    return [tile for at, tile in enumerate(tiles) if at not in derived]


def _choose_band(dataset: Any, wanted: int | None, source: str, notes: Notes, heights: bool) -> int:
    """The band to read. With `heights`, a doubt is an error."""
    if wanted is not None:
        if wanted > dataset.count:
            cause = f"There is no band {wanted}: the last is {dataset.count}"
            raise InputError(source, cause, "Correct the `band` key")
        return wanted
    bands = [n for n, use in enumerate(dataset.colorinterp, 1) if use != ColorInterp.alpha] or [1]
    if len(bands) == 1:
        return bands[0]
    if not heights:
        notes.warn(f"{source} has {len(bands)} bands. The first is used; set `band`.")
        return bands[0]
    names = {band: dataset.descriptions[band - 1] or "" for band in bands}
    likely = [band for band in bands if not _ABOUT_HEIGHTS.search(names[band])]
    if len(named := [band for band in likely if _HEIGHTS.search(names[band])]) == 1:
        notes.assume(f"{source}: the heights are in band {named[0]}, going by its name.")
        return named[0]
    if dataset.dtypes[0] != "uint8" and len(varied := _varied(dataset, likely)) == 1:
        notes.warn(
            f"{source}: of {len(bands)} bands, band {varied[0]} is taken for the heights, "
            "going by its values. Set `band` to be sure."
        )
        return varied[0]
    known = listed(f"{band} {name!r}" for band, name in names.items() if name)
    raise InputError(
        source,
        f"The file has {len(bands)} bands{known and f' ({known})'}, "
        "and does not say which holds the heights",
        "Choose one with the `band` key, or check that this is a DEM and not a picture",
    )


def _varied(dataset: Any, bands: Sequence[int]) -> list[int]:
    """The bands with more values than a mask or a count has, without copies."""
    found: dict[bytes, int] = {}
    for band in bands:
        sample = dataset.read(band, out_shape=(_SAMPLE_SIDE, _SAMPLE_SIDE))
        if len(np.unique(sample)) > _MOST_FLAGS:
            found.setdefault(sample.tobytes(), band)
        if len(found) > 1:
            break
    return list(found.values())


def _note_left_out(names: Sequence[str], notes: Notes) -> None:
    if names:
        notes.assume(f"Left out of the DEM, since their names say no heights: {listed(names)}.")
