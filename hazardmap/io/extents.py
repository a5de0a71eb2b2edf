"""Whether a layer lies where it should, and if not, why."""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from pyproj import CRS

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError
from hazardmap.io.crs import crs_label, extent_text, to_lonlat
from hazardmap.io.features import Features

_NEAR_DEG = 0.1


def lonlat_bounds(features: Features) -> tuple[float, float, float, float]:
    """West, south, east and north of all vertices."""
    x, y = shapely.get_coordinates(features.geometries).T
    lon, lat = to_lonlat(x, y, features.crs)
    return lon.min(), lat.min(), lon.max(), lat.max()


def require_overlap(
    features: Features,
    bounds_lonlat: Sequence[float],
    what: str,
    raster: str = "DEM",
    *,
    may_miss: bool = False,
) -> None:
    """Refuse a layer of which nothing is within the DEM's bounds; `what` names it: 'towers'.

    With `may_miss` it is only warned of, unless it lies far off and a usual slip explains that.
    """
    x, y = shapely.get_coordinates(features.geometries).T
    lonlat = to_lonlat(x, y, features.crs)
    if _inside(*lonlat, bounds_lonlat).any():
        return
    west, south, east, north = _eastward(bounds_lonlat)
    boxes = [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
    if shapely.intersects(features.lonlat()[:, None], boxes).any():
        return
    cause = (
        f"The layer of {what.removeprefix('the ')} misses the {raster}: it covers "
        f"{extent_text(lonlat_bounds(features))}, "
        f"and the {raster} covers {extent_text(bounds_lonlat)}"
    )
    step = max(1, len(x) // 1000)
    slips = _slips(x[::step], y[::step], features.crs, bounds_lonlat)
    likely = (text for text, lon, lat in slips if _inside(lon, lat, bounds_lonlat).any())
    other = f"Check that it is the right file, and that its CRS is {crs_label(features.crs)}"
    around = np.add((west, south, east, north), (-_NEAR_DEG, -_NEAR_DEG, _NEAR_DEG, _NEAR_DEG))
    slip = None if _inside(*lonlat, around.tolist()).any() else next(likely, None)
    error = InputError(features.source, cause, slip or other)
    if slip or not may_miss:
        raise error
    features.table.notes.warn(str(error))


def _slips(
    x: Floats, y: Floats, crs: CRS, bounds: Sequence[float]
) -> Iterator[tuple[str, Floats, Floats]]:
    """Usual mistakes, each with where the layer would lie without it."""
    mend = "Set `crs`, or mend the CRS that the file declares"
    swap = "Swap the columns with `x` and `y`, or the coordinates in the file"
    yield f"The coordinates seem to be swapped. {swap}", *to_lonlat(y, x, crs)
    if crs.is_geographic:
        yield "The longitudes seem to have the wrong sign: west is negative", -x, y
        yield "The latitudes seem to have the wrong sign: south is negative", x, -y
        yield "Both coordinates seem to have the wrong sign", -x, -y
        return
    yield f"The coordinates seem to be degrees (EPSG:4326), not {crs.name}. {mend}", x, y
    west, south, east, north = _eastward(bounds)
    zones = {int((lon + 180) // 6) % 60 + 1 for lon in (west, (west + east) / 2, east)}
    base = 32600 if south + north >= 0 else 32700
    for code in [*sorted(base + zone for zone in zones), 3857]:
        other = CRS.from_epsg(code)
        text = f"The CRS seems to be {crs_label(other)}, not {crs.name}. {mend}"
        yield text, *to_lonlat(x, y, other)


def _eastward(bounds: Sequence[float]) -> tuple[float, float, float, float]:
    """Bounds whose east is past their west, even across 180°."""
    west, south, east, north = bounds
    return west, south, east + 360 if east < west else east, north


def _inside(lon: Floats, lat: Floats, bounds: Sequence[float]) -> Flags:
    west, south, east, north = _eastward(bounds)
    with np.errstate(invalid="ignore"):
        along = (np.abs(lon) <= 360) & ((lon - west) % 360 <= east - west)
    return along & (lat >= south) & (lat <= north)
