"""Web Mercator, turned to face the study so that 180° never cuts it in two."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hazardmap.app.export.rasters import read_preview
from hazardmap.arrays import Floats
from hazardmap.raster.geodesy import mean_longitude, nearest_turn
from hazardmap.results.layers import RasterLayer, VectorLayer

RADIUS_M = 6_378_137.0
_LAST_LATITUDE = 85.0511
_LEAST_SIDE_M = 2000.0


@dataclass(frozen=True)
class Box:
    """A rectangle in Mercator metres."""

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def ground_scale(self) -> float:
        """Ground metres in one Mercator metre, at the middle."""
        return 1 / math.cosh((self.south + self.north) / 2 / RADIUS_M)

    def grown(self, across: float, up: float) -> "Box":
        """With this much more on each side."""
        return Box(self.west - across, self.south - up, self.east + across, self.north + up)

    def corners(self) -> list[list[float]]:
        """Latitude and longitude of the south-west and north-east corners."""
        return [
            [math.degrees(math.atan(math.sinh(y / RADIUS_M))), math.degrees(x / RADIUS_M)]
            for x, y in ((self.west, self.south), (self.east, self.north))
        ]


@dataclass(frozen=True)
class Mercator:
    """EPSG:3857, but with x running on past 180° where that is nearer to `meridian`."""

    meridian: float

    @property
    def crs(self) -> str:
        """For GDAL."""
        shift = math.radians(self.meridian) * RADIUS_M
        return f"+proj=webmerc +datum=WGS84 +lon_0={self.meridian!r} +x_0={shift!r}"

    def unwrap(self, lon: NDArray[Any]) -> Floats:
        """The same longitudes, within half a turn of the meridian."""
        return nearest_turn(lon, self.meridian, 360)

    def project(self, lonlat: NDArray[Any]) -> Floats:
        """Rows of x and y."""
        lat = np.radians(lonlat[:, 1].clip(-_LAST_LATITUDE, _LAST_LATITUDE))
        x, y = np.radians(self.unwrap(lonlat[:, 0])), np.arcsinh(np.tan(lat))
        return RADIUS_M * np.column_stack([x, y])

    def box(self, lonlat: NDArray[Any]) -> Box:
        """The least rectangle around these places."""
        xy = self.project(lonlat)
        return Box(*xy.min(axis=0).tolist(), *xy.max(axis=0).tolist())


def view_of(rasters: Sequence[RasterLayer], vectors: Sequence[VectorLayer]) -> tuple[Mercator, Box]:
    """The extent that matters: the rasters' data, else the assets, else whatever there is."""
    places = _stacked(read_preview(layer).outline(trimmed=True) for layer in rasters)
    if len(places):
        mercator = _facing(places)
        return mercator, mercator.box(places)
    places = _stacked(_vertices(layer) for layer in vectors if not layer.backdrop)
    if not len(places):
        places = _stacked(map(_vertices, vectors))
    mercator = _facing(places)
    box = mercator.box(places)
    margin = max(box.width, box.height, _LEAST_SIDE_M) * 0.06
    return mercator, box.grown(margin, margin)


def in_drawing_order(layers: Sequence[VectorLayer]) -> list[VectorLayer]:
    """Those that have anything to draw, the backdrops first."""
    placed = (one for one in layers if one.mapped and one.features.count_coordinates().any())
    return sorted(placed, key=lambda layer: not layer.backdrop)


def _vertices(layer: VectorLayer) -> Floats:
    return shapely.get_coordinates(layer.features.geometry.to_numpy())


def _stacked(places: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty((0, 2)), *places])


def _facing(lonlat: NDArray[Any]) -> Mercator:
    return Mercator(float(round(mean_longitude(lonlat[:, 0]))))
