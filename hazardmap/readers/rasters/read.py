"""Find a layer's rasters and check what their headers say."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from pyproj import CRS
from pyproj.exceptions import ProjError
from rasterio.enums import MaskFlags

from hazardmap.errors import InputError, try_each
from hazardmap.phrases import listed
from hazardmap.readers.archives import display_name, is_unpacked
from hazardmap.readers.crs import WGS84, parse_crs, transformer
from hazardmap.readers.files import find_files
from hazardmap.readers.rasters import vrt
from hazardmap.readers.rasters.checks import check_cells, check_place
from hazardmap.readers.rasters.choice import choose_band, without_companions, without_derived
from hazardmap.readers.rasters.gdal import open_dataset, reading
from hazardmap.readers.rasters.references import files_behind
from hazardmap.readers.rasters.tile import Tile, storable
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.study.base import Layer

RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".hgt", ".asc", ".img", ".vrt", ".bil", ".bip", ".bsq", ".flt", ".dem"),
    *(".dt0", ".dt1", ".dt2", ".nc", ".jp2", ".sdat", ".rst", ".grd", ".bt", "hdr.adf"),
)
_USUAL_VOIDS = [-9999.0, -32767.0, -32768.0, -99999.0, -999999.0, -(2.0**31), 1 - 2.0**31]
_MOST_ERRORS = 20


def read_tiles(layer: Layer, context: Context, *, heights: bool = False) -> list[Tile]:
    """One tile for each file. With `heights`, a doubt about the band is an error."""
    for key in ("where", "field"):
        if getattr(layer, key) is not None:
            source = layer.source(key) or listed(layer.path)
            raise InputError(source, f"`{key}` has no meaning for a raster", "Remove the key")
    paths = without_companions(find_files(layer, context, RASTER_SUFFIXES), heights, context.notes)
    read = partial(read_tile, layer=layer, notes=context.notes, heights=heights)
    tiles = try_each(read, paths, _MOST_ERRORS)
    return without_derived(tiles, context.notes) if heights else tiles


def holds_rasters(path: Path) -> bool:
    """Whether a file is a raster and not a layer of features."""
    if path.suffix.lower() != ".gpkg":
        return path.name.lower().endswith(RASTER_SUFFIXES)
    try:
        with reading(str(path)), open_dataset(str(path)):
            return True
    except InputError:
        return False


def read_tile(path: Path, layer: Layer, notes: Notes, *, heights: bool = False) -> Tile:
    """The header of one file, read as `layer` asks."""
    source = display_name(path, layer.folder)
    try:
        files = files_behind(path)
    except InputError as error:
        culprit = display_name(Path(error.source), layer.folder)
        raise InputError(culprit, error.cause, error.remedy) from None
    with reading(source):
        name = _dataset_name(path, layer, source)
        with open_dataset(name) as dataset:
            band = choose_band(dataset, layer.band, source, notes, heights)
            check_cells(dataset, band, path, source)
            crs, vertical_unit = _crs(dataset, layer, source, notes)
            check_place(dataset, crs, source)
            files += [Path(found) for found in dataset.files if dataset.driver != "VRT"]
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
                unit=dataset.units[band - 1] or vertical_unit,
                voids=storable([] if nodata is None else [nodata], dtype),
                likely_voids=storable(_USUAL_VOIDS + [32767.0] * (dtype == "int16"), dtype),
                has_mask=MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1],
                extents=tuple(vrt.extents(path, band)) if has_gaps else (),
            )
    for found in files[1:]:
        if found.is_file() and not is_unpacked(found):
            notes.record_input(found)
    return tile


def _dataset_name(path: Path, layer: Layer, source: str) -> str:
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


def _crs(dataset: Any, layer: Layer, source: str, notes: Notes) -> tuple[CRS, str]:
    """The horizontal CRS, and the unit of the vertical one if there is any."""
    crs = _declared_crs(dataset)
    given = None if layer.crs is None else parse_crs(layer.crs, layer.source("crs") or source)
    if crs is None:
        crs = given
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
    vertical = [axis.unit_name for axis in crs.axis_info if axis.direction == "up"]
    return (crs.to_2d(), vertical[0]) if vertical else (crs, "")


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
    return crs if crs.is_projected or crs.is_geographic else None
