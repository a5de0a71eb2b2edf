"""Coordinate reference systems, as users and files state them."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from hazardmap.arrays import Floats
from hazardmap.errors import InputError

WGS84 = CRS.from_epsg(4326)
"""Longitude and latitude."""
_REMEDY = "Set `crs` to a code such as 'EPSG:32643'"


def parse_crs(text: str, source: str) -> CRS:
    """The horizontal CRS that a code, a name, WKT or a PROJ string stands for."""
    written = re.sub(r"(?i)^epsg[\s:_-]*(?=\d+$)|^(?=\d+$)", "EPSG:", text.strip())
    try:
        with warnings.catch_warnings(action="ignore"):  # About the old form '+init=epsg:4326'.
            crs = CRS.from_user_input(written).to_2d()
    except (ProjError, ValueError):
        raise InputError(source, f"The CRS {text[:80]!r} is unknown", _REMEDY) from None
    # PROJ takes any word for the nearest name in its database.
    if not re.search(r"[:=[{]", written) and _letters(written) != _letters(crs.name):
        raise InputError(source, f"The CRS {text[:80]!r} is not an exact name", _REMEDY)
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(source, f"The CRS {crs.name!r} does not place things on a map", _REMEDY)
    try:
        transformer(crs, WGS84)
    except ProjError:
        cause = f"The CRS {crs.name!r} cannot be turned into longitude and latitude"
        raise InputError(source, cause, _REMEDY) from None
    return crs


@lru_cache(maxsize=64)
def transformer(source: CRS, target: CRS) -> Transformer:
    """Takes and gives x (or longitude) first, whatever order the CRSs declare."""
    return Transformer.from_crs(source, target, always_xy=True)


def to_lonlat(x: Floats, y: Floats, crs: CRS) -> tuple[Floats, Floats]:
    """Infinite where a position is no place on Earth."""
    return (x, y) if crs == WGS84 else transformer(crs, WGS84).transform(x, y)


def datum_doubt(crs: CRS, x: float | None = None, y: float | None = None) -> str | None:
    """A warning if PROJ knows no shift from the datum to WGS 84, anywhere or at this position."""
    shape = crs.ellipsoid
    # Datums on the ellipsoid of GPS lie within metres of it, and global grids use a sphere.
    if not shape or abs(shape.semi_major_metre - 6_378_137) < 2.5 or not shape.inverse_flattening:
        return None
    try:
        shift = Transformer.from_crs(crs, WGS84, always_xy=True, allow_ballpark=False)
    except ProjError:
        shift = None
    if shift and x is not None and y is not None:
        used = transformer(crs, WGS84)
        used.transform(x, y)
        with suppress(ProjError):
            shift = None if "allpark" in used.get_last_used_operation().description else shift
    if shift:
        return None
    return (
        f"no datum shift to WGS 84 is known for {(crs.datum or crs).name!r}, so "
        "positions may be hundreds of metres out against data in another datum."
    )


def crs_label(crs: CRS) -> str:
    """A short name for messages: 'WGS 84 / UTM zone 43N (EPSG:32643)'."""
    code = crs.to_json_dict().get("id")
    return f"{crs.name} ({code['authority']}:{code['code']})" if code else crs.name


def extent_text(bounds: Sequence[float]) -> str:
    """West, south, east and north in words."""
    west, south, east, north = bounds
    return f"longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}"


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
