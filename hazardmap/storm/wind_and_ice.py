"""One storm's wind and ice fields, from the study's keys or from a recorded track."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.phrases import counted, listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.storm.equations import EYE_DEPTH, peak_for
from hazardmap.storm.recorded import recorded_radius, recorded_wind
from hazardmap.storm.settings import Ice, Load, Storm, Wind, WindTrack
from hazardmap.weather.course import Recording, load_track, read_recording
from hazardmap.weather.overhead_network import OverheadLines
from hazardmap.weather.track import Track

_PAPER_WIND_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """A quantity that is known at some times, and changes evenly between them."""

    hours: Floats
    values: Floats

    @classmethod
    def steady(cls, value: float) -> "TimeSeries":
        return cls(np.zeros(1), np.array([value], float))

    def at(self, hours: Floats) -> Floats:
        return np.interp(hours, self.hours, self.values)


@dataclass(frozen=True, eq=False)
class LoadField:
    """Wind in m/s or icing in mm/h, and what it does to the lines."""

    height: TimeSeries
    eye_depth: float
    """A₂ ÷ A₁."""
    radius_m: TimeSeries
    design: Floats
    """For each line."""
    weight: float
    settings: Load


@dataclass(frozen=True, eq=False)
class Weather:
    name: str
    track: Track
    period_h: float
    """What the study asks for, which may outlast a recorded track."""
    wind: LoadField | None
    ice: LoadField | None

    @property
    def fields(self) -> dict[str, LoadField]:
        return {name: one for name, one in (("wind", self.wind), ("ice", self.ice)) if one}


def read_weather(
    name: str, storm: Storm, grid: Grid, lines: OverheadLines, context: Context
) -> Weather:
    """The storm that these keys describe."""
    notes = context.notes
    recording = read_recording(storm.track, storm.duration_h, context) if storm.track else None
    track = recording.track if recording else load_track(storm, context)
    wind_weight, ice_weight = _weights(storm.wind, storm.ice, notes)
    wind = ice = None
    if keys := storm.wind:
        height, eye_depth = _wind_height(keys, storm.track, recording, notes)
        radius = _wind_radius(keys, storm.track, recording, notes)
        design = _design(keys, "design_ms", grid, lines, notes)
        wind = LoadField(height, eye_depth, radius, design, wind_weight, keys)
    if icing := storm.ice:
        assert icing.rate_mm_h is not None
        assert icing.radius_km
        height, radius = (
            TimeSeries.steady(icing.rate_mm_h),
            TimeSeries.steady(icing.radius_km * 1000),
        )
        design = _design(icing, "design_mm", grid, lines, notes)
        ice = LoadField(height, 0, radius, design, ice_weight, icing)
    return Weather(name, track, storm.duration_h or track.duration_h, wind, ice)


def _wind_radius(
    wind: Wind, layer: WindTrack | None, recording: Recording | None, notes: Notes
) -> TimeSeries:
    """The field's radius over time, in metres: from the track, or else from the study."""
    if layer and recording and (column := layer.radius or layer.diameter):
        if known := recorded_radius(layer, column, recording, notes):
            return TimeSeries(*known)
        cause = f"The column {column} has no size for this storm"
        if wind.radius_km is None:
            raise InputError(recording.table.source, cause, "Give wind.radius_km")
        notes.warn(f"{recording.table.source}: {cause}, so wind.radius_km is used.")
    assert wind.radius_km
    return TimeSeries.steady(wind.radius_km * 1000)


def _weights(wind: Wind | None, ice: Ice | None, notes: Notes) -> tuple[float, float]:
    if not (wind and ice):
        if (alone := wind or ice) and alone.weight not in (None, 1):
            notes.assume(f"A load used alone has weight 1, so {alone.key}.weight is not used.")
        return 1, 1
    if wind.weight is None and ice.weight is None:
        notes.assume("Wind makes 0.1 of the failure rate and ice 0.9, as in Xie et al. (`weight`).")
    rest = _PAPER_WIND_WEIGHT if ice.weight is None else 1 - ice.weight
    of_wind = rest if wind.weight is None else wind.weight
    return of_wind, 1 - of_wind if ice.weight is None else ice.weight


def _wind_height(
    wind: Wind, layer: WindTrack | None, recording: Recording | None, notes: Notes
) -> tuple[TimeSeries, float]:
    """A₁ over time, and A₂ ÷ A₁."""
    if wind.gust_factor != 1:
        notes.assume(f"Design winds are gusts: winds are multiplied by {wind.gust_factor:g}.")
    elif recording:
        notes.assume(
            "The track's winds and the design wind are both taken as sustained. If the design "
            "wind is a gust, set wind.gust_factor."
        )
    if wind.peak_ms is not None and not (layer and (layer.wind or layer.wind_unit)):
        if recording:
            notes.assume(f"{recording.table.source} gives the course, and wind.peak_ms the wind.")
        depth = EYE_DEPTH if wind.eye_ms is None or not wind.peak_ms else wind.eye_ms / wind.peak_ms
        return TimeSeries.steady(wind.peak_ms * wind.gust_factor), depth
    assert layer
    assert recording
    if wind.peak_ms is not None or wind.eye_ms is not None:
        notes.assume(f"{recording.table.source} gives the winds: peak_ms and eye_ms are not used.")
    hours, winds = recorded_wind(layer, recording, notes)
    return TimeSeries(hours, peak_for(winds) * wind.gust_factor), EYE_DEPTH


def _design(load: Load, key: str, grid: Grid, lines: OverheadLines, notes: Notes) -> Floats:
    """Each line's design load. A line in several pieces is as strong as its weakest."""
    given = getattr(load, key)
    if not isinstance(given, str):
        return np.full(len(lines.ids), float(given))
    if not grid.settings.lines:
        cause = f"{given!r} would be a column of grid.lines, and the study has no such layer"
        raise InputError(load.source(key), cause, "Give a number, without quotes")
    design = np.full(len(lines.ids), np.nan)
    unit = "m/s" if key == "design_ms" else "mm"
    design[: len(grid.assets.lines)] = grid.assets.numbers("line", given, np.fmin, unit)
    ids = np.array(lines.ids, object)
    if (design <= 0).any():
        cause = f"The column {given} is 0 or less for the lines {listed(ids[design <= 0])}"
        raise InputError(load.source(key), cause, "Correct it, or leave such cells empty")
    if len(unknown := ids[np.isnan(design) & ~lines.sheltered]):
        (notes.alarm if 2 * len(unknown) > np.sum(~lines.sheltered) else notes.warn)(
            f"For want of a design load in the column {given}, "
            f"{counted(len(unknown), 'line')} cannot be assessed: {listed(unknown)}."
        )
    return design
