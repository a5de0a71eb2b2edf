"""Tiles as heights in metres."""

from collections.abc import Sequence
from dataclasses import replace

from hazardmap.phrases import listed
from hazardmap.readers.rasters.tile import Tile, storable
from hazardmap.runtime.notes import Notes

_FOOT_M = 0.3048
_METRES_IN = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "international foot", "foot intl"), _FOOT_M),
    **dict.fromkeys(("us survey foot", "us survey feet", "ftus", "us ft", "foot us"), 1200 / 3937),
    **dict.fromkeys(("dm", "decimetre", "decimetres", "decimeter", "decimeters"), 0.1),
    **dict.fromkeys(("cm", "centimetre", "centimetres", "centimeter", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimetres", "millimeter", "millimeters"), 0.001),
}
_MORE_VOIDS = [-999.0, -999.9, 9999.0, 32767.0, 65535.0, 99999.0]
LOWEST_LAND_M, HIGHEST_LAND_M = -500, 9000
# Takes in -9999.9, -88888 and their like, at the cost of a few ocean trenches.
_VOID_BELOW_M = -9990


def as_heights(
    tiles: Sequence[Tile], unit: str | None, not_ground: Sequence[float], notes: Notes
) -> list[Tile]:
    """Tiles that read in metres. `unit` wins over a file's own; `not_ground` is in that unit."""
    if unit is None:
        _note_assumed([tile for tile in tiles if _own_unit(tile) is None], notes)
    return [
        _in_metres(tile, _METRES_IN[unit] if unit else _own_unit(tile) or 1.0, not_ground)
        for tile in tiles
    ]


def _own_unit(tile: Tile) -> float | None:
    return _METRES_IN.get(tile.unit.strip().lower().replace("_", " ").replace("-", " "))


def _in_metres(tile: Tile, metres: float, not_ground: Sequence[float]) -> Tile:
    scale, offset = tile.scale * metres, tile.offset * metres
    stored = [(value - tile.offset) / tile.scale for value in not_ground]
    # With a scale or in feet, a stored -999 or 9999 may be true ground. The type's ends never are.
    likely = [
        void
        for void in storable([*tile.likely_voids, *_MORE_VOIDS], tile.dtype)
        if not LOWEST_LAND_M < void * scale + offset < HIGHEST_LAND_M
        or (tile.dtype, abs(void)) in (("int16", 32767), ("int16", 32768), ("uint16", 65535))
    ]
    voids = tile.voids + storable(stored, tile.dtype)
    floor = (_VOID_BELOW_M - offset) / scale if scale > 0 else tile.floor
    return replace(
        tile, scale=scale, offset=offset, voids=voids, likely_voids=tuple(likely), floor=floor
    )


def _note_assumed(silent: Sequence[Tile], notes: Notes) -> None:
    if not silent:
        return
    names = listed((tile.source for tile in silent), 3)
    remedy = 'If they are feet, set height_unit = "ft".'
    if unknown := sorted({tile.unit for tile in silent} - {"", "unspecified", "unknown"}):
        notes.warn(f"{names}: the unit {listed(unknown)} is taken as metres. {remedy}")
    elif any("foot" in tile.crs.axis_info[0].unit_name.lower() for tile in silent):
        notes.warn(f"{names}: the CRS is in feet, but the heights are taken as metres. {remedy}")
    notes.assume(f"{names}: the heights state no known unit, and are taken as metres.")
