"""The time steps of one storm, and the moments that the map and the charts show."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Indices
from hazardmap.raster.geodesy import earth_centred
from hazardmap.storm.fields import Weather
from hazardmap.weather.spans import Spans
from hazardmap.weather.track import step_edges

_REACH = 2.4
"""In radii. This far out a field is 1.5e-8 of its height."""
_NEAR_MOMENTS, _FAR_MOMENTS = 96, 24
_SAMPLED_SPANS = 5_000
_STEPS_MIN = (10, 5, 2, 1, 0.5, 0.2, 0.1)
_FEWEST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Timeline:
    edges: Floats
    """The hours at which steps begin and end, from 0 to the end of the period."""
    moments: Indices
    """Some of the edges, the first and the last among them."""
    felt_h: tuple[float, float]
    """From when to when some line is within the storm's radius; the whole track if none is."""
    step_min: float
    closest_m: float
    """How near the centre comes to any line."""
    in_reach: bool
    """False if the storm's fields reach no line at any time."""

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def hours(self) -> Floats:
        """Of the moments."""
        return self.edges[self.moments]


def usual_radius_m(weather: Weather) -> float:
    """Of the smaller field."""
    return min(float(np.median(field.radius_m.values)) for field in weather.fields.values())


def suitable_step_min(weather: Weather) -> float:
    """The longest round step in which the centre seldom moves over a thirtieth of its radius."""
    metres_per_min = np.quantile(weather.track.speeds_kmh(), 0.75) * 1000 / 60
    most_m = usual_radius_m(weather) / 30
    # Ice must also take many steps to grow, even under a storm that stands still.
    longest = weather.track.duration_h * 60 / _FEWEST_STEPS
    fitting = (step for step in _STEPS_MIN if step * metres_per_min <= most_m and step <= longest)
    return next(fitting, _STEPS_MIN[-1])


def plan_timeline(
    weather: Weather, spans: Spans, step_min: float, period_h: float, source: str
) -> Timeline:
    """Steps of `step_min`, but long ones while nothing changes: far from the grid, and after."""
    edges = step_edges(weather.track.duration_h, step_min, source)
    middles = (edges[:-1] + edges[1:]) / 2
    distance, slack = _distance_to_grid(weather.track.at(middles), spans)
    radius = np.max([field.radius_m.at(middles) for field in weather.fields.values()], axis=0)
    near = np.flatnonzero(distance - slack <= _REACH * radius)
    felt = np.flatnonzero(distance <= radius)
    moments = _evenly(0, len(middles), step_min, _FAR_MOMENTS if len(felt) else _NEAR_MOMENTS)
    if len(felt):
        close = _evenly(felt[0], felt[-1] + 1, step_min, _NEAR_MOMENTS)
        moments = np.union1d(close, moments[(moments < close[0]) | (moments > close[-1])])
    moments = np.union1d(moments, [0, len(middles)])
    felt_h = tuple(edges[[felt[0], felt[-1] + 1] if len(felt) else [0, -1]])
    kept = np.union1d(moments, np.append(near, near + 1))
    edges, moments = edges[kept], np.searchsorted(kept, moments)
    if period_h > edges[-1]:
        after = np.linspace(edges[-1], period_h, 5)[1:]
        moments = np.append(moments, len(edges) + np.arange(len(after)))
        edges = np.append(edges, after)
    return Timeline(edges, moments, felt_h, step_min, float(distance.min()), bool(len(near)))


def _distance_to_grid(centres: Floats, spans: Spans) -> tuple[Floats, float]:
    """The chord from each centre to a sample of the spans, and the most it can overstate."""
    every = earth_centred(*spans.middle.T)
    tree = KDTree(every[:: math.ceil(len(every) / _SAMPLED_SPANS)])
    return tree.query(earth_centred(*centres.T))[0], float(tree.query(every)[0].max())


def _evenly(first: int, last: int, step_min: float, most: int) -> Indices:
    """At most about `most` edges from `first` to `last`, a round time apart where steps allow."""
    least = math.ceil((last - first) / most)
    round_min = (5, 10, 15, 20, 30, 60, 120, 180, 360, 720, 1440)
    strides = (round(minutes / step_min, 9) for minutes in round_min)
    stride = next((int(one) for one in strides if one >= least and one % 1 == 0), least)
    multiples = np.arange(math.ceil(first / stride) * stride, last + 1, stride)
    return multiples if len(multiples) else np.array([first, last])
