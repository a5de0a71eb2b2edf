"""The time steps of one storm, and the moments that the map and the charts show."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hazardmap.storm.fields import Weather
from hazardmap.terrain.geodesy import Floats, Indices, earth_centred
from hazardmap.weather.spans import Spans
from hazardmap.weather.track import step_edges

_REACH = 2.4
"""In radii. This far out a field is 1.5e-8 of its height."""
_NEAR_MOMENTS, _FAR_MOMENTS = 96, 24
_SAMPLED_SPANS = 5_000


@dataclass(frozen=True, eq=False)
class Timeline:
    edges: Floats
    """The hours at which steps begin and end, from 0 to the end of the period."""
    moments: Indices
    """Some of the edges, the first and the last among them."""
    closest_m: float
    """How near the centre comes to any line."""

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def hours(self) -> Floats:
        """Of the moments."""
        return self.edges[self.moments]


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
    kept = np.union1d(moments, np.append(near, near + 1))
    edges, moments = edges[kept], np.searchsorted(kept, moments)
    if period_h > edges[-1]:
        after = np.linspace(edges[-1], period_h, 5)[1:]
        moments = np.append(moments, len(edges) + np.arange(len(after)))
        edges = np.append(edges, after)
    return Timeline(edges, moments, float(distance.min()))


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
    return (
        np.arange(-(-first // stride) * stride, last + 1, stride)
        if last - first >= stride
        else np.array([first, last])
    )
