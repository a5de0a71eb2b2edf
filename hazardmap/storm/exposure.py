"""Follow a storm over the spans in time steps, and add up what each line meets."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Indices
from hazardmap.raster.geodesy import earth_centred
from hazardmap.runtime.workers import Workers
from hazardmap.storm.equations import RATE_LENGTH_M, failure_rate, icing_rate, wind_speed
from hazardmap.storm.wind_and_ice import LoadField, Weather
from hazardmap.weather.overhead_network import Spans
from hazardmap.weather.track import step_edges

_REACH = 2.4
"""In radii. This far out a field is 1.5e-8 of its height."""
_NEAR_MOMENTS, _FAR_MOMENTS = 96, 24
_SAMPLED_SPANS = 5_000
_STEPS_MIN = (10, 5, 2, 1, 0.5, 0.2, 0.1)
_FEWEST_STEPS = 200
_VALUES_PER_BLOCK = 60_000
"""Steps times spans: few enough to stay in the processor's cache."""
_BLOCKS_PER_TASK = 32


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


@dataclass(frozen=True, eq=False)
class Exposure:
    """The first three have a row for each moment and a column for each line."""

    wind_ms: Floats
    """The strongest across any span since the moment before."""
    ice_mm: Floats
    """On the span that has most."""
    failures: Floats
    """∫λ dt so far."""
    span_failures: Floats
    """The same for each span, at the end."""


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


def expose(
    weather: Weather, timeline: Timeline, spans: Spans, line_count: int, workers: Workers
) -> Exposure:
    """Lines with no span get 0 throughout, as does a load that the storm lacks."""
    passage = _Passage(weather, timeline)
    size = passage.block_size * _BLOCKS_PER_TASK
    parts = [spans[start : start + size] for start in range(0, len(spans), size)]
    wind, ice, failures = np.zeros((3, len(timeline.moments), line_count))
    of_spans = []
    for blocks in workers.on_threads(passage, parts, f"Following {weather.name}"):
        for lines, block in blocks:
            wind[1:, lines] = np.maximum(wind[1:, lines], block.wind_ms)
            ice[1:, lines] = np.maximum(ice[1:, lines], block.ice_mm)
            failures[1:, lines] += block.failures
            of_spans.append(block.span_failures)
    failures[0, np.isnan(failures[-1])] = np.nan
    return Exposure(wind, ice, failures, np.concatenate(of_spans))


class _Passage:
    """The storm at the middle of each step, as columns."""

    def __init__(self, weather: Weather, timeline: Timeline) -> None:
        self._weather, self._moments = weather, timeline.moments
        self._hours = timeline.middles[:, None]
        self._step_h = np.diff(timeline.edges)[:, None]
        self._centres = weather.track.at(timeline.middles)
        lasts = self._hours < weather.track.duration_h
        self._shapes = {
            name: (field.height.at(self._hours) * lasts, field.radius_m.at(self._hours))
            for name, field in weather.fields.items()
        }
        self.block_size = max(_VALUES_PER_BLOCK // len(self._hours), 16)

    def __call__(self, spans: Spans) -> list[tuple[Indices, Exposure]]:
        starts = range(0, len(spans), self.block_size)
        return [self._block(spans[start : start + self.block_size]) for start in starts]

    def _block(self, spans: Spans) -> tuple[Indices, Exposure]:
        distance, sine = spans.seen_from(self._centres)
        wind = ice = rate = np.zeros_like(distance)
        if field := self._weather.wind:
            peak, radius = self._shapes["wind"]
            wind = sine * wind_speed(distance, peak, peak * field.eye_depth, radius)
            rate = rate + _rate(field, wind, spans)
        if field := self._weather.ice:
            growth = icing_rate(distance, *self._shapes["ice"]) * self._step_h
            ice = np.cumsum(growth, axis=0)
            rate = rate + _rate(field, ice - growth / 2, spans)
        starts, ends = self._moments[:-1], self._moments[1:] - 1
        failures = np.add.reduceat(rate * self._step_h, starts).cumsum(axis=0)
        failures *= spans.length_m / RATE_LENGTH_M
        lines, first = np.unique(spans.owner, return_index=True)
        return lines, Exposure(
            np.maximum.reduceat(np.maximum.reduceat(wind, first, axis=1), starts),
            np.maximum.reduceat(ice[ends], first, axis=1),
            np.add.reduceat(failures, first, axis=1),
            failures[-1].copy(),
        )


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


def _rate(field: LoadField, load: Floats, spans: Spans) -> Floats:
    rates = [field.weight * rate for rate in field.settings.failures_h_50km]
    return failure_rate(load / field.design[spans.owner], field.settings.load_ratios, rates)
