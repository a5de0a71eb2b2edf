"""One storm's wind and ice fields, from the study's keys or from a recorded track."""

import re
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.io.formats import subject
from hazardmap.phrases import counted, listed
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.storm.equations import EYE_DEPTH, peak_for
from hazardmap.storm.settings import Ice, Load, Storm, Wind, WindTrack
from hazardmap.weather.course import Recording, load_track, read_recording
from hazardmap.weather.overhead_network import OverheadLines
from hazardmap.weather.track import Track

_METRES_PER_SECOND = {"kt": 1852 / 3600, "m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
_METRES = {"km": 1000.0, "nmi": 1852.0, "mi": 1609.344}
_UNIT_WORDS = {"kt": "kts?|kn|knots?", "m/s": "m/?s|mps", "km/h": "km/?h|kph", "mph": "mph"}
_WIND_NAMES = ("wind", "usa_wind", "wmo_wind", "max_wind", "maximum_wind", "vmax", "wind_speed")
_STRONGEST_MS = 110
"""Beyond any storm on record."""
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


def _recorded_wind(layer: WindTrack, recording: Recording, notes: Notes) -> TimeSeries:
    """The strongest wind over time, in m/s."""
    table = recording.table
    column = table.require(layer.wind) if layer.wind else _wind_column(recording)
    stated = _stated_unit(column) or _stated_unit(recording.unit_cell(column))
    if layer.wind_unit and stated and stated != layer.wind_unit:
        cause = f"It is {layer.wind_unit!r}, but {table.source} has {column} in {stated}"
        raise InputError(layer.source("wind_unit"), cause, "Correct it, or leave it out")
    if not (unit := layer.wind_unit or stated):
        cause = f"{table.source} does not state the unit of the column {column}"
        remedy = "Set it to 'kt', 'm/s', 'km/h' or 'mph'. HURDAT2 and IBTrACS are in knots"
        raise InputError(layer.source("wind_unit"), cause, remedy)
    winds = recording.values(column) * _METRES_PER_SECOND[unit]
    known = _filled(winds, recording, column, notes)
    if known is None:
        cause = f"The column {column} has no wind for this storm"
        raise InputError(table.source, cause, "Name another with `wind`, or give wind.peak_ms")
    if (strongest := known.values.max()) > _STRONGEST_MS:
        raise InputError(
            table.places(np.flatnonzero(winds[recording.fix_of_row] > _STRONGEST_MS)),
            f"A wind of {strongest / _METRES_PER_SECOND[unit]:g} {unit} is beyond any on record",
            "Correct the value or wind_unit",
        )
    notes.describe(subject(layer), wind=f"{column} in {unit}, up to {strongest:.1f} m/s")
    return known


def _wind_radius(
    wind: Wind, layer: WindTrack | None, recording: Recording | None, notes: Notes
) -> TimeSeries:
    """The field's radius over time, in metres: from the track, or else from the study."""
    if layer and recording and layer.size_unit and (column := layer.radius or layer.diameter):
        if re.search("rmw|max", column.lower()):
            notes.warn(
                f"{column} looks like the radius of the strongest wind. The field's outer radius "
                "is needed, which is about 8 times that."
            )
        metres = _METRES[layer.size_unit] / (2 if layer.diameter else 1)
        sizes = recording.values(column, zero_is_missing=True) * metres
        if known := _filled(sizes, recording, column, notes):
            return known
        cause = f"The column {column} has no size for this storm"
        if wind.radius_km is None:
            raise InputError(recording.table.source, cause, "Give wind.radius_km")
        notes.warn(f"{recording.table.source}: {cause}, so wind.radius_km is used.")
    assert wind.radius_km
    return TimeSeries.steady(wind.radius_km * 1000)


def _wind_column(recording: Recording) -> str:
    """The first of the usual columns that has a wind for this storm."""
    table, units = recording.table, "|".join(_UNIT_WORDS.values())
    usual = [
        column
        for name in _WIND_NAMES
        for column in table.columns
        if re.fullmatch(rf"{name.replace('_', '[ _]?')}(?:[\W_]+(?:{units})\W*)?", column.lower())
    ]
    if not usual:
        cause = f"No winds were found among the columns {listed(table.columns, 20)}"
        raise InputError(table.source, cause, "Name their column with `wind`, or give wind.peak_ms")
    return next((one for one in usual if not np.isnan(recording.values(one)).all()), usual[0])


def _stated_unit(text: str) -> str | None:
    ends = {unit: rf"(?:^|[\s_(\[])(?:{words})\W*$" for unit, words in _UNIT_WORDS.items()}
    return next((unit for unit, end in ends.items() if re.search(end, text.lower())), None)


def _filled(values: Floats, recording: Recording, column: str, notes: Notes) -> TimeSeries | None:
    missing = np.isnan(values)
    if missing.all():
        return None
    if missing.any():
        notes.assume(
            f"{recording.table.places(np.flatnonzero(missing[recording.fix_of_row]))}: {column} "
            "has no value, and is taken from the times before and after."
        )
    return TimeSeries(recording.hours[~missing], values[~missing])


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
    top = _recorded_wind(layer, recording, notes)
    return TimeSeries(top.hours, peak_for(top.values) * wind.gust_factor), EYE_DEPTH


def _design(load: Load, key: str, grid: Grid, lines: OverheadLines, notes: Notes) -> Floats:
    """Each line's design load. A line in several pieces is as strong as its weakest."""
    given = getattr(load, key)
    if not isinstance(given, str):
        return np.full(len(lines.ids), float(given))
    if not grid.settings.lines:
        cause = f"{given!r} would be a column of grid.lines, and the study has no such layer"
        raise InputError(load.source(key), cause, "Give a number, without quotes")
    design = np.full(len(lines.ids), np.nan)
    design[: len(grid.assets.lines)] = grid.assets.numbers("line", given, np.fmin)
    ids = np.array(lines.ids, object)
    if (design <= 0).any():
        cause = f"The column {given} is 0 or less for the lines {listed(ids[design <= 0])}"
        raise InputError(load.source(key), cause, "Correct it, or leave such cells empty")
    if len(unknown := ids[np.isnan(design) & ~lines.sheltered]):
        notes.warn(
            f"For want of a design load in the column {given}, "
            f"{counted(len(unknown), 'line')} cannot be assessed: {listed(unknown)}."
        )
    return design
