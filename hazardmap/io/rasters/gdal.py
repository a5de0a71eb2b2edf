"""GDAL, set up to read local rasters quietly and in bounded memory, for the length of a call."""

import errno
import math
import os
import re
import shutil
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.env
from pyproj import CRS, Transformer
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, MemoryFile
from rasterio.transform import Affine

from hazardmap.errors import InputError
from hazardmap.io.rasters.ascii_names import name_for_gdal
from hazardmap.runtime.context import BLOCK_CELLS
from hazardmap.runtime.folders import register
from hazardmap.runtime.host import as_guest
from hazardmap.runtime.workers import available_cores

# Formats that hold their own cells. Left out: those that describe a web service or a catalogue.
DRIVERS = (
    *("GTiff", "VRT", "SRTMHGT", "AAIGrid", "HFA", "AIG", "GRASSASCIIGrid", "DTED", "USGSDEM"),
    *("netCDF", "GPKG", "JP2OpenJPEG", "PNG", "GRIB", "RST", "GSAG", "GSBG", "GS7BG", "SAGA"),
    *("BT", "RRASTER", "XYZ", "ENVI", "EHdr"),
)
_TILE = 512
WORKING_FILE = {
    "driver": "GTiff",
    "tiled": True,
    "blockxsize": _TILE,
    "blockysize": _TILE,
    "interleave": "band",
    "bigtiff": "IF_SAFER",
}
"""Uncompressed, since it is written once and soon removed."""
_OPTIONS = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GDAL_PAM_ENABLED": "YES",  # side-cars hold attribute tables, and the rarest CRSs
    "GTIFF_REPORT_COMPD_CS": "YES",  # or the unit of heights is dropped
    "RAW_CHECK_FILE_SIZE": "YES",
}
_CACHE_BYTES, _MOST_CACHE_BYTES = 192 * 2**20, 2**30
_NO_ROOM = re.compile(r"write|writing|space|seek|initialize empty blocks", re.IGNORECASE)
_NEARLY_FULL_BYTES = 2**20
_MOST_OPEN = 32
# Each handle decodes a file's blocks for itself, so threads share handles where they can.
_THREADS_PER_HANDLE = 4


@contextmanager
def reading(source: str, *, local_only: bool = True) -> Iterator[None]:
    """Apply our settings, and report GDAL's failures as faults of `source`.

    `local_only` is lifted for a dataset that the caller opened, who chose where it is.
    """
    try:
        with as_guest(_small_cache, _own_proj), rasterio.Env(**(_OPTIONS if local_only else {})):
            yield
    except (RasterioError, CPLE_BaseError, UnicodeError) as error:
        raise InputError(
            source,
            f"This cannot be read as a raster ({_reason(error)})",
            "If the file is damaged or cut short, fetch it again; else save it as a GeoTIFF",
        ) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Apply our settings, and report GDAL's failures as the system's, such as a full disk."""
    try:
        with as_guest(_small_cache, _own_proj), rasterio.Env(**_OPTIONS):
            yield
    except (RasterioError, CPLE_BaseError) as error:
        # GDAL keeps the system's reason to itself, and may have freed the space again.
        if _NO_ROOM.search(_reason(error)) or _is_full(path):
            raise _no_room(path) from error
        raise OSError(errno.EIO, _reason(error), str(path)) from None


@contextmanager
def created(
    path: Path,
    shape: tuple[int, int],
    dtype: np.dtype[Any],
    transform: Affine,
    crs: CRS | None,
    nodata: float | None,
) -> Iterator[Any]:
    """A new working file of one band. Write to it within `writing`."""
    place = {"height": shape[0], "width": shape[1], "transform": transform}
    band = {"count": 1, "dtype": dtype.name, "nodata": nodata}
    with writing(path), warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        file = rasterio.open(path, "w", crs=crs and crs.to_wkt(), **place, **band, **WORKING_FILE)
    try:
        yield file
    finally:
        with writing(path):
            file.close()
    # rasterio is silent if the last tiles fail as the file closes, and they would read as voids.
    cells = math.prod(-(-side // _TILE) * _TILE for side in shape)
    if path.stat().st_size < cells * dtype.itemsize or _is_full(path):
        raise _no_room(path)


def with_code(crs: CRS) -> CRS:
    """The same CRS under its EPSG code, if GeoTIFF's keys could hold it in no other way.

    For use within `reading`. One that has no code either goes into an .aux.xml beside the file.
    """
    if "id" in crs.to_json_dict():
        return crs
    place = {"crs": crs.to_wkt(), "transform": Affine.scale(2, -2)}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), MemoryFile() as file:
        file.open("GTiff", 1, 1, 1, dtype="uint8", **place).close()
        with file.open() as written:
            if written.crs and (written.crs.is_projected or written.crs.is_geographic):
                return crs
    alike = (CRS.from_epsg(match.code) for match in crs.list_authority("EPSG", min_confidence=25))
    return next((one for one in alike if _changes_nothing(crs, one)), crs)


def _changes_nothing(source: CRS, target: CRS) -> bool:
    step = Transformer.from_crs(source, target, always_xy=True)
    return step.definition.startswith("proj=noop") and "allpark" not in step.description


def open_dataset(name: str) -> Any:
    """A handle for use within `reading`, on the main thread, of a file not yet checked."""
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return _open(name)


@dataclass
class _Handle:
    lock: threading.Lock = field(default_factory=threading.Lock)
    dataset: Any = None


class Handles:
    """The files used last, kept open. One that is dropped closes when its last reader is done."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lanes = max(available_cores() // _THREADS_PER_HANDLE, 1)
        self._open: dict[tuple[str, int], _Handle] = {}
        self._thread, self._arrivals = threading.local(), count()
        register(self)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Handles, ()

    @contextmanager
    def borrowed(self, name: str, source: str) -> Iterator[Any]:
        """A dataset that no other thread is using."""
        key = (name, self._lane())
        with self._lock:
            handle = self._open[key] = self._open.pop(key, _Handle())
            if len(self._open) > _MOST_OPEN:
                del self._open[next(iter(self._open))]
        with handle.lock, reading(source):
            if handle.dataset is None:
                handle.dataset = _open(name)
            _make_room(handle.dataset)
            yield handle.dataset

    def close(self, within: str = "") -> None:
        """Let go of the files, which Windows cannot move or delete while they are open."""
        # This waits for no lock, since the garbage collector may call it while one is held.
        for (name, _), handle in self._open.copy().items():
            if within in name and handle.lock.acquire(blocking=False):
                dataset, handle.dataset = handle.dataset, None
                handle.lock.release()
                if dataset is not None:
                    dataset.close()

    def _lane(self) -> int:
        """Threads take the lanes in turn. Their ids would not do: on Windows all divide by 4."""
        if not hasattr(self._thread, "lane"):
            self._thread.lane = next(self._arrivals) % self._lanes
        return int(self._thread.lane)


def _open(name: str) -> Any:
    return DatasetReader(name_for_gdal(name), driver=list(DRIVERS), sharing=False)


def _reason(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).strip().rstrip(".")


def _no_room(path: Path) -> OSError:
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))


def _is_full(path: Path) -> bool:
    usage = shutil.disk_usage(path.parent)
    return usage.total > 0 and usage.free < _NEARLY_FULL_BYTES  # some network drives report 0 of 0


def _make_room(dataset: Any) -> None:
    """A file in strips is decoded again for each block, unless a row of blocks fits the cache."""
    rows, cols = dataset.block_shapes[0]
    if cols == dataset.width:
        cell_bytes = dataset.count * np.dtype(dataset.dtypes[0]).itemsize
        needed = min(2 * max(rows, BLOCK_CELLS) * cols * cell_bytes, _MOST_CACHE_BYTES)
        if needed > rasterio.env.get_gdal_config("GDAL_CACHEMAX"):
            rasterio.env.set_gdal_config("GDAL_CACHEMAX", needed)


@contextmanager
def _small_cache() -> Iterator[None]:
    """GDAL would fill a twentieth of the machine's memory with blocks that we read once."""
    found = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    try:
        yield
    finally:
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", found)


@contextmanager
def _own_proj() -> Iterator[None]:
    """Hide another program's PROJ database, to which rasterio goes back with every `Env`."""
    found = {name: os.environ[name] for name in ("PROJ_DATA", "PROJ_LIB") if name in os.environ}
    own = rasterio.env.PROJDataFinder().search_wheel()
    if not own:
        yield
        return
    for name in found:
        del os.environ[name]
    rasterio.env.set_proj_data_search_path(own)
    try:
        yield
    finally:
        os.environ.update(found)
        rasterio.env.set_proj_data_search_path(next(iter(found.values()), own))
