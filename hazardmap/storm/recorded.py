"""The winds and sizes that a recorded track gives, in the units that it states."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.errors import InputError
from hazardmap.io.formats import subject
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes
from hazardmap.storm.settings import WindTrack
from hazardmap.weather.archive import published_unit
from hazardmap.weather.course import Recording

Series = tuple[Floats, Floats]
"""The hours at which a quantity is known, and its values then."""


@dataclass(frozen=True)
class _Units:
    key: str
    factors: Mapping[str, float]
    """To metres and seconds."""
    spellings: Mapping[str, str]


_SPEED = _Units(
    "wind_unit",
    {"kt": 1852 / 3600, "m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704},
    {
        "kt": "kts?|kn|knots?",
        "m/s": r"m/?s(?:ec)?|mps|m[ .]?s[*^]*-1|met(?:er|re)s? ?(?:per|/) ?second",
        "km/h": r"km/?hr?|kmph|kph|km[ .]?hr?[*^]*-1",
        "mph": "mph|mi/h",
    },
)
_LENGTH = _Units(
    "size_unit",
    {"km": 1000.0, "nmi": 1852.0, "mi": 1609.344},
    {
        "km": "km|kilomet(?:er|re)s?",
        "nmi": "nm|n(?:aut(?:ical)?)?[ ._]*mi(?:les?)?",
        "mi": "mi|miles?",
    },
)
_WIND_NAMES = (
    *("wind", "usa_wind", "wmo_wind", r"wind\(wmo\)", "max_wind", "maximum_wind", "vmax"),
    *("wind_speed", "max_wind_spd", "max_wind_speed", "max_sustained_wind"),
    "(?:tokyo|cma|hko|kma|newdelhi|new|reunion|reu|bom|nadi|nad|wellington|wel)_wind",
)
_STRONGEST_MS = 110
"""Beyond any storm on record."""
_WIDEST_KM = 5000
"""As for wind.radius_km."""
_GALE_MS = 18.1
"""Just over 35 knots, where agencies start and end their estimates."""
_SHORT_GAP_H = 12
_FULL_ENOUGH = 2 / 3
"""Agencies average over different periods, so a slightly fuller column does not take over."""


def recorded_wind(layer: WindTrack, recording: Recording, notes: Notes) -> Series:
    """The strongest wind over time, in m/s."""
    table, usual = recording.table, _wind_columns(recording)
    column = table.require(layer.wind) if layer.wind else _fullest(usual, recording)
    unit = _unit(column, _SPEED, layer, recording, notes)
    winds = _speeds(recording, column, unit)
    if np.isnan(winds).all():
        cause = f"The column {column} has no wind for this storm"
        raise InputError(table.source, cause, "Name another with `wind`, or give wind.peak_ms")
    for other in usual:
        own = _stated_unit(other, _SPEED, recording) or published_unit(table, other)
        if other != column and (own := own or layer.wind_unit):
            _carry_on(winds, column, other, own, recording, notes)
    notes.describe(subject(layer), wind=f"{column} in {unit}, up to {np.nanmax(winds):.1f} m/s")
    return _known(winds, recording, column, notes, harmless=_GALE_MS)


def recorded_radius(
    layer: WindTrack, column: str, recording: Recording, notes: Notes
) -> Series | None:
    """The field's radius over time, in metres; None if the column is empty for this storm."""
    column = recording.table.require(column)
    if re.search("rmw|max", column.lower()):
        notes.warn(
            f"{column} looks like the radius of the strongest wind. The field's outer radius "
            "is needed, which is about 8 times that."
        )
    unit = _unit(column, _LENGTH, layer, recording, notes)
    metres = _LENGTH.factors[unit] / (2 if layer.diameter else 1)
    radii = recording.values(column, zero_is_missing=True) * metres
    if np.isnan(radii).all():
        return None
    largest_km = np.nanmax(radii) / 1000
    if largest_km > _WIDEST_KM:
        cause = f"The column {column} gives a radius of {largest_km:,.0f} km, which no storm has"
        remedy = "Correct the value or size_unit; turn metres into km"
        raise InputError(_places(recording, radii > _WIDEST_KM * 1000), cause, remedy)
    notes.describe(
        subject(layer), size=f"{column} in {unit}, a radius of up to {largest_km:,.0f} km"
    )
    return _known(radii, recording, column, notes, harmless=np.inf)


def _wind_columns(recording: Recording) -> list[str]:
    """Those with a usual name, the likeliest first."""
    table, units = recording.table, "|".join(_SPEED.spellings.values())
    usual = [
        column
        for name in _WIND_NAMES
        for column in table.columns
        if re.fullmatch(rf"{name.replace('_', '[ _]?')}(?:[\W_]+(?:{units})\W*)?", column.lower())
    ]
    intensity = table.find("intensity")  # Elsewhere than at the NHC, it is a category.
    return [*usual, intensity] if intensity and published_unit(table, intensity) else usual


def _fullest(columns: list[str], recording: Recording) -> str:
    """The first column that covers about as much of the track as any."""
    if not columns:
        table = recording.table
        cause = f"No winds were found among the columns {listed(table.columns, 20)}"
        raise InputError(table.source, cause, "Name their column with `wind`, or give wind.peak_ms")
    values = (recording.values(column, zero_is_missing=True) for column in columns)
    covered = np.array([_covered(one, recording.hours).sum() for one in values])
    return columns[int(np.argmax(covered >= _FULL_ENOUGH * covered.max()))]


def _covered(values: Floats, hours: Floats) -> Flags:
    """The times that have a value, or lie in a short gap between two."""
    known = ~np.isnan(values)
    before = np.maximum.accumulate(np.where(known, hours, -np.inf))
    after = np.minimum.accumulate(np.where(known, hours, np.inf)[::-1])[::-1]
    return after - before <= _SHORT_GAP_H


def _speeds(recording: Recording, column: str, unit: str) -> Floats:
    """In m/s. Next to a gale, 0 is a code for no estimate: no storm stops so suddenly."""
    winds = recording.values(column) * _SPEED.factors[unit]
    if (strongest := np.fmax.reduce(winds)) > _STRONGEST_MS:
        raise InputError(
            recording.table.places(np.flatnonzero(winds[recording.fix_of_row] > _STRONGEST_MS)),
            f"A wind of {strongest / _SPEED.factors[unit]:g} {unit} is beyond any on record",
            "Correct the value or wind_unit",
        )
    if (blowing := winds > 0).any():
        around = np.interp(recording.hours, recording.hours[blowing], winds[blowing], 0, 0)
        is_published = published_unit(recording.table, column) is not None
        winds[(winds == 0) & (is_published | (around > _GALE_MS))] = np.nan
    return winds


def _carry_on(
    winds: Floats, column: str, other: str, unit: str, recording: Recording, notes: Notes
) -> None:
    """Fill in from another column where `winds` has ended, not begun, or a long gap."""
    if (lacking := ~_covered(winds, recording.hours)).any():
        values = _speeds(recording, other, unit)
        if (taken := lacking & (values > 0)).any():
            winds[taken] = values[taken]
            notes.warn(
                f"{_places(recording, taken)}: {column} has no wind, so that of {other} is used. "
                "Agencies average their winds over different periods."
            )


def _known(
    values: Floats, recording: Recording, column: str, notes: Notes, harmless: float
) -> Series:
    """A value above `harmless` gets a warning if it is held for long past the column's end."""
    hours, missing = recording.hours, np.isnan(values)
    first, last = hours[~missing][[0, -1]]
    beyond_h = np.maximum(first - hours, hours - last)
    if (inside := missing & (beyond_h < 0)).any():
        notes.assume(
            f"{_places(recording, inside)}: {column} has no value, and is taken from the times "
            "before and after."
        )
    if (held := (beyond_h > 0) & (hours <= max(recording.track.duration_h, first))).any():
        is_strong = np.interp(hours, hours[~missing], values[~missing]) > harmless
        matters = (held & is_strong & (beyond_h > _SHORT_GAP_H / 2)).any()
        (notes.warn if matters else notes.assume)(
            f"{_places(recording, held)}: {column} has not begun or has ended, so its nearest "
            f"value is held for up to {beyond_h[held].max():g} h. To leave those times out, set "
            "`where` or `duration_h`."
        )
    return hours[~missing], values[~missing]


def _places(recording: Recording, fixes: Flags) -> str:
    return recording.table.places(np.flatnonzero(fixes[recording.fix_of_row]))


def _unit(column: str, units: _Units, layer: WindTrack, recording: Recording, notes: Notes) -> str:
    """The study's or the file's, which must agree; else the one that its publisher uses."""
    source, given = recording.table.source, getattr(layer, units.key)
    stated = _stated_unit(column, units, recording)
    if given and stated and stated != given:
        cause = f"It is {given!r}, but {source} has {column} in {stated}"
        raise InputError(layer.source(units.key), cause, "Correct it, or leave it out")
    published = published_unit(recording.table, column)
    if not stated and published in units.factors and published != given:
        if given:
            notes.warn(f"{source}: {column} is read in {given}, but is published in {published}.")
        else:
            notes.assume(f"{source}: {column} is taken to be in {published}, as it is published.")
    if (unit := given or stated or published) not in units.factors:
        cause = f"{source} does not state the unit of the column {column}"
        remedy = f"Set it to one of {listed(map(repr, units.factors))}"
        raise InputError(layer.source(units.key), cause, remedy)
    return str(unit)


def _stated_unit(column: str, units: _Units, recording: Recording) -> str | None:
    """At the end of the header, or in a row of units."""
    found = (
        unit
        for text in (column, recording.unit_cell(column))
        for unit, words in units.spellings.items()
        if re.search(rf"(?:^|[\s_(\[])(?:{words})\W*$", text.lower())
    )
    return next(found, None)
