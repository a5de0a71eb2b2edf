"""A table's longitudes or latitudes, with any minutes, seconds and hemisphere that stand apart."""

import re

import numpy as np

from hazardmap.arrays import Floats, Names
from hazardmap.errors import InputError
from hazardmap.readers.angles import parse_degrees
from hazardmap.readers.numbers import MISSING, plain_numbers
from hazardmap.readers.sheet import Sheet
from hazardmap.runtime.notes import Notes

_DEGREES = re.compile(r"(deg(rees?)?|d|°)$")
_FRACTIONS = {60: "m|mins?|minutes?", 3600: "s|secs?|seconds?"}
_HEMISPHERE = re.compile(r"(lat|long?)?(ns|ew|we)|.*hemi?(sphere)?|(lat|lon).*(dir(ection)?|ref)")
_WORDS = {"north": "N", "south": "S", "east": "E", "west": "W"}


def read_degrees(sheet: Sheet, column: str, hemispheres: str, notes: Notes) -> Floats:
    """Signed decimal degrees; `hemispheres` is 'NS' or 'EW'."""
    degrees = _parsed(sheet, column, hemispheres)
    if (np.nan_to_num(degrees) % 1 == 0).all():
        for per_degree, name in _fraction_columns(sheet, column).items():
            fraction = np.nan_to_num(_parsed(sheet, name, hemispheres)) / per_degree
            degrees = degrees + np.copysign(fraction, degrees)
            notes.assume(f"{sheet.source}: {name} is added to the whole degrees of {column}.")
    negative = hemispheres.strip("NE")
    if found := _hemisphere_column(sheet, hemispheres):
        name, letters = found
        notes.assume(f"{sheet.source}: {name} gives the hemisphere of {column}.")
        return np.where(letters == negative, -np.abs(degrees), degrees)
    said = {_letter(word) for word in re.split(r"[\W_]+", column)} & set(hemispheres)
    if said == {negative} and not (degrees < 0).any():
        notes.assume(f"{sheet.source}: {column} is taken as degrees {negative}, by its header.")
        return -degrees
    return degrees


def _parsed(sheet: Sheet, column: str, hemispheres: str) -> Floats:
    """No angle reaches 1,000, so a comma or a dot in one is always the decimal mark."""
    if isinstance(sheet.columns[column], np.ndarray):
        return sheet.numbers(column).values
    cells = sheet.stripped(column)
    if (values := plain_numbers(cells)) is not None:
        return values
    parsed = [
        np.nan if cell.lower() in MISSING else parse_degrees(cell, hemispheres) for cell in cells
    ]
    if rows := [row for row, value in enumerate(parsed) if value is None]:
        cell = cells[rows[0]][:60]
        swapped = parse_degrees(cell, "NS" if hemispheres == "EW" else "EW") is not None
        example = f"Write it as 27.71 or 27°42'36\"{hemispheres[0]}"
        remedy = "The two columns may be swapped: set `x` and `y`" if swapped else example
        kind = "longitude" if hemispheres == "EW" else "latitude"
        cause = f"{cell!r} in the column {column} is not a {kind}"
        raise InputError(sheet.place(*rows), cause, remedy)
    return np.array(parsed, dtype=np.float64)


def _fraction_columns(sheet: Sheet, column: str) -> dict[int, str]:
    """Such as lat_min and lat_sec beside lat_deg, by how many of their unit make a degree."""
    stem = _DEGREES.sub("", _bare(column))
    found = {
        per_degree: name
        for per_degree, unit in _FRACTIONS.items()
        for name in sheet.columns
        if re.fullmatch(f"{re.escape(stem)}(?:{unit})", _bare(name))
    }
    is_range = f"{stem}max" in map(_bare, sheet.columns)
    return found if 60 in found and not is_range else {}


def _hemisphere_column(sheet: Sheet, hemispheres: str) -> tuple[str, Names] | None:
    for name in sheet.columns:
        if _HEMISPHERE.fullmatch(_bare(name)):
            letters = [_letter(cell) for cell in sheet.stripped(name)]
            if any(letters) and set(letters) <= {"", *hemispheres}:
                return name, np.array(letters)
    return None


def _letter(word: str) -> str:
    return _WORDS.get(word.lower(), word.upper())


def _bare(header: str) -> str:
    return re.sub(r"[\W_]", "", header[:99].lower())
