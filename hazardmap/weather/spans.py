"""Lines cut into spans, and where each span lies from a storm's centre."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from hazardmap.arrays import Floats, Geometries, Indices, runs
from hazardmap.limits import TOWERS
from hazardmap.raster.geodesy import EARTH_RADIUS_M, earth_centred
from hazardmap.raster.routes import between, onward

_AT_THE_CENTRE_M = 0.01


@dataclass(frozen=True, eq=False)
class Spans:
    """Short straight pieces, in the order of their owners."""

    owner: Indices
    """The position of each span's line, or of its branch."""
    middle: Floats
    """Rows of longitude and latitude."""
    length_m: Floats
    bearing_deg: Floats

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Spans":
        columns = (self.owner, self.middle, self.length_m, self.bearing_deg)
        return Spans(*(column[chosen] for column in columns))  # type: ignore[arg-type]

    def distance_m(self, centres: Floats) -> Floats:
        """The ground distance from each centre (rows) to each span (columns)."""
        return self.seen_from(centres)[0]

    def seen_from(self, centres: Floats) -> tuple[Floats, Floats]:
        """Ground distance, and |cos| of the angle between each span and its way to the centre.

        The second is also sin β, where β is the angle to a wind that circles the centre. It is 1
        at the centre itself. Both have a row for each centre and a column for each span.
        """
        axes, origin = self._axes
        x, y, z = earth_centred(*centres.T).T[:, :, None]
        along, across, up = (
            (x * axis[0] + y * axis[1] + z * axis[2] - own) ** 2
            for axis, own in zip(axes, origin, strict=True)
        )
        along += _AT_THE_CENTRE_M**2
        level = along + across
        half_chord = np.sqrt(level + up) / (2 * EARTH_RADIUS_M)
        return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(half_chord, 1)), np.sqrt(along / level)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """Unit vectors along, across and above each span, and its own place on each of them."""
        lon, lat = np.radians(self.middle.T)
        east = np.array([-np.sin(lon), np.cos(lon), np.zeros(len(self))])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        north = np.cross(up, east, axis=0)
        sin, cos = np.sin(np.radians(self.bearing_deg)), np.cos(np.radians(self.bearing_deg))
        axes = np.array([sin * east + cos * north, cos * east - sin * north, up])
        return axes, (axes * earth_centred(*self.middle.T).T).sum(axis=1)


def cut_spans(geometries: Geometries, span_m: float, source: str) -> Spans:
    """Cut lines at each vertex, and evenly in between so that no span is over `span_m`."""
    parts, line = shapely.get_parts(geometries, return_index=True)
    vertices, part = shapely.get_coordinates(parts, return_index=True)
    first = np.flatnonzero(part[1:] == part[:-1])
    heading, length = between(vertices[first], vertices[first + 1])
    counts = np.ceil(length / span_m)
    TOWERS.enforce(counts.sum(), source, "Make the spans longer")
    segment, number = runs(counts.astype(np.intp))
    each = length[segment] / counts[segment]
    middle, bearing = onward(vertices[first[segment]], heading[segment], (number + 0.5) * each)
    return Spans(line[part[first[segment]]], middle, each, bearing)
