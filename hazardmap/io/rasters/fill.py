"""The constant that pads a clipped or reprojected tile, where the file does not call it nodata."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Floats
from hazardmap.io.rasters.gdal import Handles
from hazardmap.io.rasters.tile import HIGHEST_LAND_M, Tile, storable
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes

_TRANSECTS, _FEWEST_CROSSINGS, _DEPTH = 8, 4, 256
_INLAND_CELLS = 4
_TIMES_INLAND = 8
"""A shore rises about as fast as the land behind it; the edge of fill, far faster."""
_LEAST_JUMP_M, _LEAST_JUMP_CELLS = 5, 0.7


def without_fill(tiles: Sequence[Tile], cells_m: Sequence[float], notes: Notes) -> list[Tile]:
    """DEM tiles in metres, with any fill among their voids."""
    checked, padded = [], {}
    with closing(Handles()) as handles:
        for tile, cell_m in zip(tiles, cells_m, strict=True):
            corners, fill = _corners(tile, handles), []
            for value in corners or _within_voids(tile, handles):
                stored = round((value - tile.offset) / tile.scale, 6)
                if stored <= 1 or stored == 255 or value > HIGHEST_LAND_M:
                    jump, inland = _edge(tile, value, handles)
                    least = max(_LEAST_JUMP_M, _LEAST_JUMP_CELLS * cell_m, _TIMES_INLAND * inland)
                    fill += [stored] * (jump > least)
            if fill:
                padded[tile.source] = fill[0]
            voids = tile.voids + storable(fill, tile.dtype)
            checked.append(replace(tile, voids=voids, zero_yields=0 in corners and len(tiles) > 1))
    if padded:
        values = listed(f"{value:g}" for value in set(padded.values()))
        notes.warn(
            f"{listed(padded, 3)}: a border of {values} meets the ground in a cliff, so it is "
            "taken for fill, and cells of that value have no height."
        )
    return checked


def mark_fill(tiles: Sequence[Tile], notes: Notes) -> list[Tile]:
    """Tiles of classes or values. Their 0 may be true, so it only yields to other tiles."""
    with closing(Handles()) as handles:
        corners = [_corners(tile, handles) for tile in tiles]
        rimmed = [tile for tile, own in zip(tiles, corners, strict=True) if 0 in own]
        # A mask is 255 beside 0, and classes seldom run past 150.
        padded = [
            tile.source
            for tile, own in zip(tiles, corners, strict=True)
            if tile.dtype == "uint8" and 255 in own and 100 < _edge(tile, 255, handles)[0] < 255
        ]
        if padded:
            notes.warn(
                f"{listed(padded, 3)}: a border of 255, far from the values beside it, counts as "
                "data. If it is fill, declare it: gdal_edit -a_nodata 255."
            )
        for tile in rimmed[:1] if len(tiles) == 1 else []:
            jump, inland = _edge(tile, 0, handles)
            if jump > _TIMES_INLAND * inland > 0:
                notes.warn(
                    f"{tile.source} has a border of 0, far from the values beside it, which counts "
                    "as data. If it is fill, declare it: gdal_edit -a_nodata 0."
                )
    return [replace(tile, zero_yields=len(tiles) > 1 and tile in rimmed) for tile in tiles]


def _corners(tile: Tile, handles: Handles) -> set[float]:
    cells = [Window(col, row, 1, 1) for row in (0, tile.height - 1) for col in (0, tile.width - 1)]
    values = (tile.read(cell, handles, float)[0].item() for cell in cells)
    return {value for value in values if value == value}


def _within_voids(tile: Tile, handles: Handles) -> set[float]:
    """The values with which data often begins: a padded tile gets voids too when it is warped."""
    known = (line[~np.isnan(line)] for line in _transects(tile, handles))
    firsts = Counter(line[0].item() for line in known if len(line))
    return {value for value, count in firsts.items() if count >= _FEWEST_CROSSINGS}


def _edge(tile: Tile, value: float, handles: Handles) -> tuple[float, float]:
    """The usual jump from a border of this value to the data, and the usual step beyond."""
    jumps, steps = [], []
    for line in _transects(tile, handles):
        first = int(np.argmax((line != value) & ~np.isnan(line)))
        ground = line[first : first + _INLAND_CELLS]
        if (
            first
            and line[first - 1] == value
            and len(ground) == _INLAND_CELLS
            and not np.isnan(ground).any()
        ):
            jumps.append(abs(ground[0] - value))
            steps.append(np.abs(np.diff(ground)).mean())
    if len(jumps) < _FEWEST_CROSSINGS:
        return 0, 0
    return float(np.median(jumps)), float(np.median(steps))


def _transects(tile: Tile, handles: Handles) -> Iterator[Floats]:
    """Lines of cells inwards from each side. Whole columns would decode all of a striped file."""
    depth = min(_DEPTH, tile.height)
    for share in (np.arange(_TRANSECTS) + 0.5) / _TRANSECTS:
        row, col = int(share * tile.height), int(share * tile.width)
        across, top, bottom = (
            tile.read(window, handles, float)[0].ravel()
            for window in (
                Window(0, row, tile.width, 1),
                Window(col, 0, 1, depth),
                Window(col, tile.height - depth, 1, depth),
            )
        )
        yield from (across, across[::-1], top, bottom[::-1])
