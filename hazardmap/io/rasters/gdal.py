"""GDAL, set up to read local rasters quietly and in bounded memory."""

import os
import threading
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import rasterio
import rasterio.env
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from hazardmap.errors import InputError
from hazardmap.runtime.context import BLOCK_CELLS
from hazardmap.runtime.workers import available_cores

# Formats that hold their own cells. Left out: those that describe a web service or a catalogue.
DRIVERS = (
    *("GTiff", "VRT", "SRTMHGT", "AAIGrid", "HFA", "AIG", "GRASSASCIIGrid", "DTED", "USGSDEM"),
    *("netCDF", "GPKG", "JP2OpenJPEG", "PNG", "GRIB", "RST", "GSAG", "GSBG", "GS7BG", "SAGA"),
    *("BT", "RRASTER", "XYZ", "ENVI", "EHdr"),
)
_OPTIONS = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GTIFF_REPORT_COMPD_CS": "YES",  # or the unit of heights is dropped
    "RAW_CHECK_FILE_SIZE": "YES",
}
_CACHE_BYTES, _MOST_CACHE_BYTES = 192 * 2**20, 2**30
_MOST_OPEN = 32
# Each handle decodes a file's blocks for itself, so threads share handles where they can.
_THREADS_PER_HANDLE = 4


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Apply our settings, and report GDAL's failures as faults of `source`."""
    _set_up()
    try:
        with rasterio.Env(**_OPTIONS):
            yield
    except (RasterioError, CPLE_BaseError, UnicodeError) as error:
        reason: BaseException = error
        while reason.__cause__ is not None:
            reason = reason.__cause__
        raise InputError(
            source,
            f"This cannot be read as a raster ({str(reason).strip().rstrip('.')})",
            "If the file is damaged or cut short, fetch it again; else save it as a GeoTIFF",
        ) from None


def open_dataset(name: str) -> Any:
    """A handle for use within `reading`, on the main thread, of a file not yet checked."""
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return _open(name)


def _open(name: str) -> Any:
    return DatasetReader(name, driver=list(DRIVERS), sharing=False)


def _make_room(dataset: Any) -> None:
    """A file in strips is decoded again for each block, unless a row of blocks fits the cache."""
    rows, cols = dataset.block_shapes[0]
    if cols == dataset.width:
        cell_bytes = dataset.count * np.dtype(dataset.dtypes[0]).itemsize
        needed = min(2 * max(rows, BLOCK_CELLS) * cols * cell_bytes, _MOST_CACHE_BYTES)
        if needed > rasterio.env.get_gdal_config("GDAL_CACHEMAX"):
            rasterio.env.set_gdal_config("GDAL_CACHEMAX", needed)


@dataclass
class _Handle:
    lock: threading.Lock = field(default_factory=threading.Lock)
    dataset: Any = None


class Handles:
    """The files used last, kept open. One that is dropped closes when its last reader is done."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lanes = max(available_cores() // _THREADS_PER_HANDLE, 1)
        self._open: OrderedDict[tuple[str, int], _Handle] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Handles, ()

    @contextmanager
    def borrowed(self, name: str, source: str) -> Iterator[Any]:
        """A dataset that no other thread is using."""
        key = (name, threading.get_native_id() % self._lanes)
        with self._lock:
            handle = self._open[key] = self._open.pop(key, _Handle())
            if len(self._open) > _MOST_OPEN:
                self._open.popitem(last=False)
        with handle.lock, reading(source):
            if handle.dataset is None:
                handle.dataset = _open(name)
                _make_room(handle.dataset)
            yield handle.dataset

    def close(self) -> None:
        """Let go of the files, which Windows cannot move or delete while they are open."""
        with self._lock:
            self._open.clear()


@cache
def _set_up() -> None:
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    # These are often left pointing at another program's database. rasterio goes back to them
    # with every `Env`, on any thread, so this process has to forget them.
    if own := rasterio.env.PROJDataFinder().search_wheel():
        for variable in ("PROJ_DATA", "PROJ_LIB"):
            os.environ.pop(variable, None)
        rasterio.env.set_proj_data_search_path(own)
