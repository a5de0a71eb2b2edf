"""The winds and sizes that a recorded track gives, in the units that it states."""

import re
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.io.formats import subject
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes
from hazardmap.storm.settings import Wind, WindTrack
from hazardmap.weather.recorded import Recording

_METRES_PER_SECOND = {"kt": 1852 / 3600, "m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
_METRES = {"km": 1000.0, "nmi": 1852.0, "mi": 1609.344}
_UNIT_WORDS = {"kt": "kts?|kn|knots?", "m/s": "m/?s|mps", "km/h": "km/?h|kph", "mph": "mph"}
_WIND_NAMES = ("wind", "usa_wind", "wmo_wind", "max_wind", "maximum_wind", "vmax", "wind_speed")
_STRONGEST_MS = 110
"""Beyond any storm on record."""


@dataclass(frozen=True, eq=False)
class Known:
    """A quantity that is known at some times, and changes evenly between them."""

    hours: Floats
    values: Floats

    @classmethod
    def steady(cls, value: float) -> "Known":
        return cls(np.zeros(1), np.array([value], float))

    def at(self, hours: Floats) -> Floats:
        return np.interp(hours, self.hours, self.values)


def recorded_wind(layer: WindTrack, recording: Recording, notes: Notes) -> Known:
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


def wind_radius(
    wind: Wind, layer: WindTrack | None, recording: Recording | None, notes: Notes
) -> Known:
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
    return Known.steady(wind.radius_km * 1000)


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


def _filled(values: Floats, recording: Recording, column: str, notes: Notes) -> Known | None:
    missing = np.isnan(values)
    if missing.all():
        return None
    if missing.any():
        notes.assume(
            f"{recording.table.places(np.flatnonzero(missing[recording.fix_of_row]))}: {column} "
            "has no value, and is taken from the times before and after."
        )
    return Known(recording.hours[~missing], values[~missing])
