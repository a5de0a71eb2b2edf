"""Coordinates between CRSs, and on the ellipsoid."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer

from hazardmap.arrays import Floats
from hazardmap.io.crs import WGS84, transformer

EARTH_RADIUS_M = 6_371_008.8


def convert(x: Any, y: Any, source: CRS, target: CRS) -> tuple[Floats, Floats]:
    """Eastings and northings in another CRS; NaN where it has no place for them."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    between = _transformer(source.srs, target.srs)
    if between is None:
        return x[()], y[()]
    # pyproj takes an array of one for a scalar, which NumPy warns of.
    flat = [values.ravel() if values.size > 1 else values.ravel().tolist() for values in (x, y)]
    moved = np.array(between.transform(*flat)).reshape(2, *x.shape)
    moved = np.where(np.isfinite(moved).all(axis=0), moved, np.nan)
    return moved[0], moved[1]


def same_crs(first: CRS, second: CRS) -> bool:
    """Whether coordinates mean the same in both, however each is spelled."""
    return _transformer(first.srs, second.srs) is None


def full_turn(crs: CRS) -> float | None:
    """360° in the unit of a geographic CRS; None for a projected one."""
    return round(math.tau / unit_size(crs), 9) if crs.is_geographic else None


def unit_size(crs: CRS) -> float:
    """The metres or radians in one unit of a CRS."""
    return float(crs.axis_info[0].unit_conversion_factor)


def nearest_turn(longitudes: Any, centre: Any, turn: float | None) -> Any:
    """The same longitudes, written within half a turn of `centre`."""
    return longitudes if turn is None else longitudes - turn * np.rint((longitudes - centre) / turn)


def turns_too_far(west: float, cell: float, turn: float) -> float:
    """What to take off a geobox's longitudes for its first cell to lie between -180° and 180°."""
    return turn * math.floor((west + cell) / turn + 0.5 - 1e-9)


def geocentric(lon_rad: Floats, lat_rad: Floats, crs: CRS = WGS84) -> Floats:
    """Points on the ellipsoid as metres along its three axes, which make the first dimension."""
    assert crs.ellipsoid is not None
    major = crs.ellipsoid.semi_major_metre
    squashed = (crs.ellipsoid.semi_minor_metre / major) ** 2
    sin, cos = np.sin(lat_rad), np.cos(lat_rad)
    normal = major / np.sqrt(cos * cos + squashed * sin * sin)
    ring = normal * cos
    return np.stack([ring * np.cos(lon_rad), ring * np.sin(lon_rad), normal * squashed * sin])


def earth_centred(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Degrees of WGS 84 as metres from the Earth's centre, with x, y and z on the last axis."""
    points = geocentric(np.radians(lon), np.radians(lat))
    return np.ascontiguousarray(np.moveaxis(points, 0, -1))


def chord_m(start: Floats, end: Floats) -> Floats:
    """The straight distance between rows of longitude and latitude."""
    return np.linalg.norm(earth_centred(*start.T) - earth_centred(*end.T), axis=-1)


def mean_longitude(lon: Floats) -> float:
    """The middle of some longitudes, on whichever side of 180° they lie."""
    return float(np.angle(np.exp(1j * np.radians(lon)).sum(), deg=True))


def wrapped(lon: Floats) -> Floats:
    """Longitudes between -180 and 180; those that already are stay exactly as they were."""
    return np.where(np.abs(lon) <= 180, lon, (lon + 180) % 360 - 180)


def metres_in_units(metres: float, crs: CRS) -> float:
    """Roughly that length in the unit of a CRS."""
    return metres / unit_size(crs) / (EARTH_RADIUS_M if crs.is_geographic else 1)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer | None:
    if source == target or CRS(source).equals(target, ignore_axis_order=True):
        return None
    return transformer(CRS(source), CRS(target))


def conformal_plane(lon: Floats, lat: Floats) -> CRS:
    """A plane in metres around some places, on which what is nearest stays nearest."""
    centre = f"+lon_0={mean_longitude(lon):.2f} +lat_0={np.mean(lat):.2f}"
    return CRS(f"+proj=stere {centre} +datum=WGS84")
