"""Faults that GDAL lets pass, giving zeros or a wrong place without a word."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.readers.rasters.references import head

_ASCII_HEADER = re.compile(rb"\s*(ncols|nrows|[xy]ll|cellsize|d[xy]|nodata)", re.IGNORECASE)
_IN_NUMBERS = b"0123456789+-.,eE \t\r\n\x1a"
_KNOWN_WORD = re.compile(rb"[-+]?(nan|null|inf)", re.IGNORECASE)


def check_cells(dataset: Any, band: int, path: Path, source: str) -> None:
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


def check_place(dataset: Any, crs: CRS, source: str) -> None:
    """Refuse cells that have no place, or an impossible one."""
    transform = dataset.transform
    with warnings.catch_warnings(record=True, action="always") as doubts:
        dataset.read_transform()  # warns if only a part of it is known
    is_blank = transform.is_identity or transform.is_degenerate
    is_partial = any(doubt.category is NotGeoreferencedWarning for doubt in doubts)
    if is_partial or is_blank or not np.isfinite(transform[:6]).all():
        raise InputError(
            source,
            "The raster does not say where its cells are",
            "Put its world file beside it, or georeference it with gdalwarp or QGIS",
        )
    if crs.is_geographic:
        _, _, _, per_col, per_row, top = transform[:6]
        cols, rows = (0.5, dataset.width - 0.5), (0.5, dataset.height - 0.5)
        farthest = max(abs(top + per_col * col + per_row * row) for col in cols for row in rows)
        if math.degrees(farthest * crs.axis_info[0].unit_conversion_factor) > 90.001:
            raise InputError(
                source,
                f"Its CRS ({crs.name}) is in degrees, but it reaches latitude {farthest:,.0f}",
                "The coordinates look projected: give the right CRS",
            )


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
