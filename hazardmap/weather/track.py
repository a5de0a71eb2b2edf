"""The centre of a storm over time."""

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from hazardmap.arrays import Floats
from hazardmap.limits import TIME_STEPS
from hazardmap.raster.routes import between, onward

_DRAWN_POINTS = 200


@dataclass(frozen=True, eq=False)
class Track:
    """Fixes of the centre. Between two of them it moves evenly along the geodesic."""

    hours: Floats
    """Rising from 0."""
    positions: Floats
    """Rows of longitude and latitude."""
    began: np.datetime64 | None = None
    """The time of the first fix, where the track is a recorded one."""

    @property
    def duration_h(self) -> float:
        return float(self.hours[-1])

    def at(self, hours: Floats) -> Floats:
        """Rows of longitude and latitude at these times; the ends hold beyond them."""
        heading, length = self._legs()
        leg = (np.searchsorted(self.hours, hours, "right") - 1).clip(0, len(length) - 1)
        share = ((hours - self.hours[leg]) / np.diff(self.hours)[leg]).clip(0, 1)
        return onward(self.positions[leg], heading[leg], length[leg] * share)[0]

    def speeds_kmh(self) -> Floats:
        """From each fix to the next."""
        return self._legs()[1] / 1000 / np.diff(self.hours)

    def until(self, hours: float) -> "Track":
        """The first part of the track."""
        if hours >= self.duration_h:
            return self
        kept = np.append(self.hours[self.hours < hours], hours)
        return replace(self, hours=kept, positions=self.at(kept))

    def labels(self, hours: Floats) -> list[str]:
        """These times in words: the date and time where they are known."""
        minutes = np.rint(hours * 60).astype(np.int64)
        if self.began is None:
            return [f"{whole // 60} h {whole % 60:02} min" for whole in minutes.tolist()]
        times = self.began.astype("datetime64[m]") + minutes.astype("timedelta64[m]")
        return [str(time).replace("T", " ") for time in times]

    def line(self, near_lon: float) -> shapely.Geometry:
        """The track to draw: unbroken at 180°, and on the same side of it as `near_lon`."""
        hours = np.union1d(np.linspace(0, self.duration_h, _DRAWN_POINTS), self.hours)
        return shapely.LineString(unbroken(self.at(hours), near_lon))

    def _legs(self) -> tuple[Floats, Floats]:
        return between(self.positions[:-1], self.positions[1:])


def straight_track(
    lon: float, lat: float, heading_deg: float, speed_kmh: float, duration_h: float
) -> Track:
    """A centre that sets off on a heading and keeps to the geodesic."""
    # Legs of under 1,000 km, so that each is the shortest way between its ends.
    hours = np.linspace(0, duration_h, 2 + int(speed_kmh * duration_h / 1000))
    start, heading = np.full((len(hours), 2), (lon, lat), float), np.full(len(hours), heading_deg)
    return Track(hours, onward(start, heading, hours * speed_kmh * 1000)[0])


def step_edges(duration_h: float, step_min: float, source: str) -> Floats:
    """The hours at which steps begin and end. The last step may be a short one."""
    count = duration_h * 60 / step_min
    TIME_STEPS.enforce(count, source, "Raise step_min, or shorten the storm with duration_h")
    return np.append(np.arange(max(math.ceil(count - 1e-9), 1)) * step_min / 60, duration_h)


def unbroken(positions: Floats, near_lon: float) -> Floats:
    """Positions whose longitudes run on past 180°, and come as close to `near_lon` as they can."""
    lon = np.unwrap(positions[:, 0], period=360)
    turns = np.rint((lon - near_lon) / 360)
    closest = np.argmin(abs(lon - 360 * turns - near_lon))
    return np.column_stack([lon - 360 * turns[closest], positions[:, 1]])
