"""The tile services that a map can lie on.

Those built in are public works: they need no key, allow commercial use, and answer a page that was
opened as a file. OpenStreetMap's, Esri's and CARTO's each fail one of these.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

_NASA = "https://gibs.earthdata.nasa.gov/wmts/epsg3857/best/{}/default/GoogleMapsCompatible_Level{}"
_NASA_CREDIT = "NASA Global Imagery Browse Services (GIBS)"
_USGS = "https://basemap.nationalmap.gov/arcgis/rest/services/{}/MapServer/tile"
_USGS_CREDIT = "U.S. Geological Survey, The National Map"
_TILE = "/{z}/{y}/{x}"


@dataclass(frozen=True)
class BaseMap:
    title: str
    url: str
    credit: str
    max_zoom: int
    """The last level that has tiles. Closer in, these are enlarged."""


_WORLD = (
    BaseMap(
        "Relief (NASA, online)",
        _NASA.format("ASTER_GDEM_Greyscale_Shaded_Relief", 12) + f"{_TILE}.jpg",
        f"{_NASA_CREDIT}; ASTER GDEM by METI and NASA",
        12,
    ),
    BaseMap(
        "Satellite, coarse (NASA, online)",
        _NASA.format("BlueMarble_NextGeneration", 8) + f"{_TILE}.jpeg",
        _NASA_CREDIT,
        8,
    ),
)
_UNITED_STATES = (
    BaseMap("US topographic (USGS, online)", _USGS.format("USGSTopo") + _TILE, _USGS_CREDIT, 16),
    BaseMap("US aerial (USGS, online)", _USGS.format("USGSImageryOnly") + _TILE, _USGS_CREDIT, 16),
)


def own_base_map(settings: Mapping[str, Any]) -> BaseMap | None:
    """The service that a study names, under the name of its server."""
    keys = settings.get("base_map")
    return BaseMap(f"{urlsplit(keys['url']).hostname} (online)", **keys) if keys else None


def public_base_maps(corners: Sequence[Sequence[float]]) -> tuple[BaseMap, ...]:
    """Those that cover a view, which is given by the latitude and longitude of two corners."""
    lat, lon = (sum(pair) / 2 for pair in zip(*corners, strict=True))
    return (*_UNITED_STATES, *_WORLD) if 17 < lat < 72 and -170 < lon < -64 else _WORLD
