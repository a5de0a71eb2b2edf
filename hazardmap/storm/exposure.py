"""Follow a storm over the spans, and add up what each line meets."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.runtime.workers import Workers
from hazardmap.storm.equations import RATE_LENGTH_M, failure_rate, icing_rate, wind_speed
from hazardmap.storm.fields import Field, Weather
from hazardmap.storm.timeline import Timeline
from hazardmap.weather.spans import Spans

_VALUES_PER_BLOCK = 60_000
"""Steps times spans: few enough to stay in the processor's cache."""
_BLOCKS_PER_TASK = 32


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


def _rate(field: Field, load: Floats, spans: Spans) -> Floats:
    rates = [field.weight * rate for rate in field.settings.failures_h_50km]
    return failure_rate(load / field.design[spans.owner], field.settings.load_ratios, rates)
