"""Rasters that Python gives as objects.

Each is copied, block by block, into a working file. It then gets the checks of any file, other
processes can read it, and its cache key is its content.
"""

import re
import uuid
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader, DatasetReaderBase, MemoryFile
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from hazardmap.errors import InputError
from hazardmap.io.crs import parse_crs
from hazardmap.io.rasters.gdal import WORKING_FILE, created, reading, writing
from hazardmap.io.rasters.tile import storable
from hazardmap.runtime.context import BLOCK_CELLS, Context
from hazardmap.schema.base import DataSource

_X = re.compile(r"x|lon|long|longitude|easting", re.IGNORECASE)
_Y = re.compile(r"y|lat|latitude|northing", re.IGNORECASE)
_UNEVEN_CELLS = 0.02
_WRAP_IT = "Wrap an array as hazardmap.Raster(array, transform=..., crs=...)"


@dataclass(frozen=True, eq=False)
class PlacedArray:
    """Rows and columns of stored values, in anything that can be sliced, and where they are."""

    cells: Any
    transform: Affine
    crs: CRS | None
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The nearest type that GDAL has."""
        own = np.dtype(self.cells.dtype).newbyteorder("=")
        return np.dtype({"bool": "uint8", "float16": "float32"}.get(own.name, own))

    def read(self, window: Window) -> np.ma.MaskedArray[Any, Any]:
        """The stored values of a window, with the voids masked."""
        part = self.cells[window.toslices()]
        values = np.asarray(np.ma.getdata(part) if np.ma.isMaskedArray(part) else part, self.dtype)
        void = np.isnan(values) | (part.mask if np.ma.isMaskedArray(part) else False)
        for mark in self.voids:
            void |= values == mark
        return np.ma.array(values, mask=void)

    @property
    def voids(self) -> tuple[float, ...]:
        """`nodata`, if the cells can hold it."""
        own = "uint8" if self.cells.dtype.kind == "b" else self.cells.dtype.name
        return storable([] if self.nodata is None else [self.nodata], own)

    def blocks(self) -> list[Window]:
        """A lazy array's own chunks, so that none is computed twice; else squares."""
        if chunks := getattr(self.cells, "chunks", None):
            rows, cols = (np.cumsum([0, *sizes]).tolist() for sizes in chunks)
        else:
            rows, cols = ([*range(0, size, BLOCK_CELLS), size] for size in self.cells.shape)
        return [Window.from_slices(*spans) for spans in product(pairwise(rows), pairwise(cols))]


class HeldRaster(ABC):
    """What the readers need of the public `Raster`."""

    @abstractmethod
    def _held(self) -> Path | PlacedArray:
        """Its file, or its array."""


def is_raster_object(data: object) -> bool:
    """Whether `DataSource.data` is meant as a raster, if a faulty one, and not as a layer."""
    is_array = isinstance(data, np.ndarray) or hasattr(data, "dims")
    return is_array or isinstance(data, HeldRaster | DatasetReaderBase | MemoryFile)


def object_name(layer: DataSource) -> str:
    """For messages: 'terrain.dem (the DataArray in memory)'."""
    return f"{layer.key} ({layer.path[0]})" if layer.key else layer.path[0]


def as_file(layer: DataSource, context: Context) -> tuple[Path, int | None]:
    """A file with the cells of `layer.data`, and the band to ask it for."""
    data, source = layer.data, object_name(layer)
    path = context.scratch / f"{uuid.uuid4().hex}.tif"
    if isinstance(data, HeldRaster):
        held = data._held()
        return held if isinstance(held, Path) else _write(held, path, source), layer.band
    if isinstance(data, MemoryFile):
        if data.closed or not len(data):
            raise InputError(source, "It is closed or empty", "Give it while it holds a raster")
        with reading(source), data.open() as dataset:
            return _dataset_file(dataset, path, source, context), layer.band
    if isinstance(data, DatasetReaderBase):
        return _dataset_file(data, path, source, context), layer.band
    if hasattr(data, "data_vars"):
        raise InputError(source, "A Dataset holds several variables", 'Give one: dataset["name"]')
    if hasattr(data, "dims") and hasattr(data, "coords"):
        return _write(_from_xarray(data, layer.band, source), path, source), None
    if isinstance(data, np.ndarray):
        raise InputError(source, "An array does not say where its cells are", _WRAP_IT)
    remedy = "Give a path, a Raster, an open rasterio dataset or an xarray DataArray"
    raise InputError(source, "This is not a raster", remedy)


def check_array(cells: Any, source: str) -> None:
    """Refuse what is not rows and columns of real numbers."""
    if len(cells.shape) != 2 or 0 in cells.shape:
        cause = f"The array has the shape {tuple(cells.shape)}"
        raise InputError(source, cause, "Give one band, as (rows, columns)")
    if cells.dtype.kind not in "biuf" or cells.dtype.itemsize > 8:
        cause = f"The cells are of the type {cells.dtype}"
        raise InputError(source, cause, "Give real numbers, such as float32 or int16")


def crs_of(given: Any, source: str) -> CRS:
    """A CRS from a code, a text or another library's object, with its vertical part if any."""
    text = given.to_wkt() if hasattr(given, "to_wkt") else str(given)
    horizontal = parse_crs(text, source)
    if re.match(r"COMPD_CS|COMPOUNDCRS|EPSG:\d+\+\d+$", text, re.IGNORECASE):
        return CRS.from_user_input(text)
    return horizontal


def _dataset_file(dataset: Any, path: Path, source: str, context: Context) -> Path:
    if dataset.closed:
        raise InputError(source, "The dataset is closed", "Give it while it is open, or its path")
    is_plain = type(dataset) is DatasetReader and not dataset.options
    if is_plain and Path(dataset.name).is_file():
        context.notes.record_input(Path(dataset.name))
        return Path(dataset.name)
    if isinstance(dataset, WarpedVRT) and MaskFlags.all_valid in dataset.mask_flag_enums[0]:
        context.notes.warn(
            f"{source} has no nodata, so any cell beyond its source counts as a true 0. "
            "Make it with WarpedVRT(..., nodata=-9999)."
        )
    with reading(source, local_only=False):
        rasterio.shutil.copy(dataset, path, **WORKING_FILE)
    return path


def _write(array: PlacedArray, path: Path, source: str) -> Path:
    is_float = array.dtype.kind == "f"
    nodata = np.nan if is_float else next(iter(array.voids), None)
    with (
        writing(path),
        created(path, array.cells.shape, array.dtype, array.transform, array.crs, nodata) as file,
    ):
        file.scales, file.offsets, file.units = [array.scale], [array.offset], [array.unit]
        for window in array.blocks():
            with reading(source, local_only=False):
                block = array.read(window)
            file.write(block.filled(nodata or 0)[None], window=window)
            if nodata is None and np.ma.isMaskedArray(array.cells):
                file.write_mask(~np.ma.getmaskarray(block), window=window)
    return path


def _from_xarray(array: Any, band: int | None, source: str) -> PlacedArray:
    y, x = _dimension(array, _Y, "Y", source), _dimension(array, _X, "X", source)
    others = [name for name in array.dims if name not in (y, x)]
    stacked = [name for name in others if array.sizes[name] != 1]
    if len(stacked) > 1 or (stacked and band is None):
        cause = f"The array has the dimensions {dict(array.sizes)}"
        raise InputError(source, cause, f"Choose one band, as with .isel({stacked[0]}=0)")
    bands = array.sizes[stacked[0]] if stacked else 1
    if band is not None and band > bands:
        cause = f"There is no band {band}: the last is {bands}"
        raise InputError(source, cause, "Correct the `band` key")
    chosen = {name: (band or 1) - 1 if name in stacked else 0 for name in others}
    cells = array.isel(chosen).transpose(y, x).variable
    check_array(cells, source)
    attrs, mapping = array.attrs, _grid_mapping(array)
    stated = mapping.get("crs_wkt") or mapping.get("spatial_ref") or attrs.get("crs")
    marks = [attrs.get(key) for key in ("_FillValue", "missing_value", "nodata", "nodatavals")]
    nodata = next((np.ravel(mark)[0] for mark in marks if mark is not None), None)
    return PlacedArray(
        cells,
        _transform(array, y, x, mapping, source),
        crs_of(stated, source) if stated else None,
        None if nodata is None else float(nodata),
        float(attrs.get("scale_factor", 1)),
        float(attrs.get("add_offset", 0)),
        str(attrs.get("units", "")),
    )


def _dimension(array: Any, usual: re.Pattern[str], axis: str, source: str) -> Any:
    for name in array.dims:
        if usual.fullmatch(str(name)) or array[name].attrs.get("axis") == axis:
            return name
    cause = f"The array has the dimensions {dict(array.sizes)}, and none is {axis.lower()}"
    raise InputError(source, cause, "Name its rows y and its columns x, with .rename()")


def _grid_mapping(array: Any) -> dict[str, Any]:
    """The attributes of the coordinate in which rioxarray and CF files keep the CRS."""
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    found = (name for name in (named, "spatial_ref", "crs") if name in array.coords)
    return next((dict(array.coords[name].attrs) for name in found), {})


def _transform(array: Any, y: Any, x: Any, mapping: dict[str, Any], source: str) -> Affine:
    """From the coordinates, since a stated transform is stale after a slice."""
    text = mapping.get("GeoTransform")
    stated = Affine.from_gdal(*map(float, text.split())) if text else None
    if x not in array.coords or y not in array.coords:
        cause = f"The array has no coordinates along {y} and {x}"
        raise InputError(source, cause, f"Assign them. {_WRAP_IT} if it is rotated")
    left, across = _spacing(array[x].values, stated and (stated.c, stated.a), f"{source}, {x}")
    top, down = _spacing(array[y].values, stated and (stated.f, stated.e), f"{source}, {y}")
    return Affine(across, 0, left, 0, down, top)


def _spacing(
    centres: NDArray[Any], stated: tuple[float, float] | None, source: str
) -> tuple[float, float]:
    """The first edge and the step. The stated ones hold where they fit, for they are exact."""
    if centres.dtype.kind not in "iuf":
        raise InputError(source, "The coordinates are not numbers", "Give the cells' centres")
    rounding = 4 * float(np.spacing(np.abs(centres).max()))
    centres, places = centres.astype(float), np.arange(len(centres)) + 0.5

    def misfit(edge: float, step: float) -> float:
        return float(np.abs(edge + places * step - centres).max())

    if stated and stated[1]:
        edge, step = stated
        edge += np.rint((centres[0] - edge) / step - 0.5) * step
        if misfit(edge, step) <= rounding:
            return float(edge), step
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    edge = centres[0] - step / 2
    if not (step and misfit(edge, step) <= max(rounding, _UNEVEN_CELLS * abs(step))):
        cause = "The coordinates are not two or more, evenly spaced"
        raise InputError(source, cause, "Resample the array to regular cells")
    return float(edge), float(step)
