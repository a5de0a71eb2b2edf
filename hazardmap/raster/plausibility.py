"""Whether a DEM can be terrain: its range, a sample of its cells, and the seams of its tiles."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Floats
from hazardmap.io.rasters.tile import HIGHEST_LAND_M, LOWEST_LAND_M, Tile
from hazardmap.raster.geobox import overlap
from hazardmap.raster.mosaic import Mosaic
from hazardmap.runtime.notes import Notes

T = TypeVar("T")

_SIDE, _WINDOWS, _FEWEST_CELLS = 128, 5, 400
_SHEER_DEG, _SHEER_SHARE = 60, 0.25
_CLIFF_M, _CLIFF_CELLS = 500, 8
_LAG, _ROUGH = 16, 0.3
"""Heights change about a tenth as much over one cell as over `_LAG`; their derivatives, more."""
_SEAMS, _SEAM_SIDE, _SEAM_M, _SEAM_TIMES = 24, 16, 20, 8
# What a name or a unit may announce, and the values that bear it out.
_ANNOUNCED = {
    "a hillshade": (r"hill_?shade|shaded?|hs", 0, 255),
    "a map of slopes": (r"slopes?|slp|deg(rees?)?|percent|%|radians?", 0, 90),
    "a map of slopes in per cent": (r"slope_?(pct|perc(ent)?)|percent|%", 0, 1e4),
    "a map of aspects": (r"aspect|deg(rees?)?", -1, 360),
    "a map of the weather": (
        r"rainfall|precip(itation)?|deg_?c|celsius|mm ?(/|per) ?[a-z]+",
        -90,
        3e4,
    ),
    "a map of classes": (r"class(es)?|land_?(cover|use)|lulc|worldcover|geology|lithology", 0, 255),
}
_HEIGHTS_LAST = re.compile(r"(dem|dtm|dsm|elev[a-z]*|heights?)[\W\d_m]*$")
_UNITS = "Check `height_unit` and the CRS, and list any marks for voids under `nodata`."


def check_terrain(mosaic: Mosaic, low: float, high: float, step: float, notes: Notes) -> None:
    """Name what cannot be ground. `step` is the greatest between two neighbouring cells."""
    name, span = mosaic.name, f"{low:,.0f} to {high:,.0f}"
    samples = list(_samples(mosaic))
    if low == high <= HIGHEST_LAND_M:
        notes.warn(f"{name}: every cell is {low:g} m high, so all is flat. Check that it is a DEM.")
    elif kind := _other_kind(mosaic.tiles[0], [cells for cells, _ in samples], low, high):
        notes.alarm(
            f"{name} seems to hold no heights: with values from {low:.4g} to {high:.4g}, it looks "
            f"like {kind}. Slopes made from it mean nothing. Give the DEM itself."
        )
    elif high > HIGHEST_LAND_M:
        notes.alarm(f"{name}: the heights run from {span} m, which no ground does. {_UNITS}")
    elif (share := _sheer_share(samples)) > _SHEER_SHARE:
        notes.alarm(
            f"{name}: about {share:.0%} of the ground is steeper than {_SHEER_DEG}°, which no "
            f"terrain is. The heights ({span}) or the cells may be in another unit. {_UNITS}"
        )
    elif seam := next(_seams(mosaic), None):
        notes.alarm(
            f"At the edge of {seam[0].source} the ground jumps by {seam[1]:,.0f} m, which makes "
            "a false cliff. The tiles may differ in their unit of height, or one may be no DEM."
        )
    elif step > cliff_m(mosaic):
        notes.warn(
            f"{name}: neighbouring cells differ by up to {step:,.0f} m, among heights of {span} m. "
            "If that is a spike or a mark for voids, list its value under `nodata`."
        )
    elif low < LOWEST_LAND_M:
        notes.warn(
            f"{name}: the heights go down to {low:,.0f} m, below any land. The sea floor counts as "
            "ground: clip it off with `area`. List any mark for voids under `nodata`."
        )


def cliff_m(mosaic: Mosaic) -> float:
    """A step between two cells that no real cliff makes."""
    return max(_CLIFF_M, _CLIFF_CELLS * max(group.geobox.cell_size_m for group in mosaic.groups))


def _spread(items: Sequence[T], most: int) -> Sequence[T]:
    return items[:: max(math.ceil(len(items) / most), 1)]


def _samples(mosaic: Mosaic) -> Iterator[tuple[Floats, float]]:
    """Squares of the tiles' own cells, along their diagonals, each with its cell size."""
    tiles = _spread(
        [(group, one.window) for group in mosaic.groups for one in group.placed], _WINDOWS
    )
    for group, whole in tiles:
        left, top, width, height = whole.flatten()
        count = min(math.ceil(_WINDOWS / len(tiles)), math.ceil(max(width, height) / _SIDE))
        for share in (np.arange(count) + 0.5) / count:
            col, row = left + int(share * width), top + int(share * height)
            if window := overlap(Window(col - _SIDE // 2, row - _SIDE // 2, _SIDE, _SIDE), whole):
                yield group.read(window, float), group.geobox.cell_size_m


def _pairs(squares: Sequence[Floats], lag: int) -> Floats:
    """The values of cells that are `lag` apart, as two rows; not where both are at sea level."""
    both = [
        np.stack([one[lag:].ravel(), one[:-lag].ravel()])
        for square in squares
        for one in (square, square.T)
    ]
    pairs = np.concatenate(both, axis=1)
    return pairs[:, ~np.isnan(pairs).any(axis=0) & pairs.any(axis=0)]


def _other_kind(tile: Tile, squares: Sequence[Floats], low: float, high: float) -> str | None:
    if tile.is_picture:
        return "a picture or a map of classes, going by its colours"
    stem = Path(tile.source).stem.lower()
    said = f"{'' if _HEIGHTS_LAST.search(stem) else stem} {tile.label} {tile.unit}".lower()
    for kind, (words, least, most) in _ANNOUNCED.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", said) and least <= low < high <= most:
            return kind
    near, far = _pairs(squares, 1), _pairs(squares, _LAG)
    if near.shape[1] <= _FEWEST_CELLS:
        return None
    return _kind_by_values(tile, near, far, low, high, _keeps_rising(squares))


def _keeps_rising(squares: Sequence[Floats]) -> bool:
    """Whether a step is mostly followed by another the same way, as on a slope and not a border."""
    signs = [
        np.nan_to_num(np.sign(np.diff(one))) for square in squares for one in (square, square.T)
    ]
    onward = sum(np.count_nonzero(sign[:, 1:] * sign[:, :-1] > 0) for sign in signs)
    return bool(onward > 0.8 * sum(map(np.count_nonzero, signs)))


def _kind_by_values(
    tile: Tile, near: Floats, far: Floats, low: float, high: float, has_slopes: bool
) -> str | None:
    if low >= -1 and high <= 1:
        return "a mask, an index or a hillshade"
    is_whole, steps = not (near % 1).any(), np.abs(near[0] - near[1])
    if is_whole and not has_slopes and (kind := _kind_of_patches(near)):
        return kind
    roughness = steps.mean() / (np.abs(far[0] - far[1]).sum() or np.inf) * far.shape[1]
    is_bytes = (tile.dtype, tile.scale, tile.offset) == ("uint8", 1, 0)
    # Level ground has a shade of 180 under the usual sun.
    is_shaded = roughness > (_ROUGH if high < 250 else _ROUGH / 2) and np.median(near) > 120
    if low >= 0 and 180 <= high <= 255 and (is_bytes or is_shaded):
        return "a hillshade or a picture"
    if -1 <= low < 5 and 358 < high <= 360 and steps.max() > 300:
        return "a map of aspects"
    if roughness > _ROUGH and 0 <= low < 2 and high <= 90 and (is_bytes or not is_whole):
        return "a map of slopes, or flat ground that is mostly noise"
    return None


def _kind_of_patches(near: Floats) -> str | None:
    """Classes are a few values that meet in any order; heights come in sequence."""
    levels, ranks = np.unique(near, return_inverse=True)
    changes = np.abs(np.diff(ranks.reshape(near.shape), axis=0))
    if len(levels) > 100 or (changes > 0).mean() > 0.5:
        return None
    if (changes > 1).sum() > 0.4 * (changes > 0).sum():
        return "a map of classes"
    is_terraced = len(levels) <= 8 and changes.mean() < 0.1
    return "a map of classes, or ground too flat for whole metres" if is_terraced else None


def _sheer_share(samples: Sequence[tuple[Floats, float]]) -> float:
    rises = [
        np.hypot(np.diff(cells, axis=0)[:, 1:], np.diff(cells, axis=1)[1:]).ravel() / cell_m
        for cells, cell_m in samples
    ]
    known = (all_rises := np.concatenate(rises))[all_rises > 0]
    sheer = np.count_nonzero(known > math.tan(math.radians(_SHEER_DEG)))
    return sheer / max(len(known), _FEWEST_CELLS)


def _seams(mosaic: Mosaic) -> Iterator[tuple[Tile, float]]:
    """The tiles at whose edge every line of cells makes one great step, and that step."""
    least = max(_SEAM_M, 1.5 * mosaic.geobox.cell_size_m)
    for tile, window in _spread(list(_edges(mosaic)), _SEAMS):
        heights = mosaic.read(window)
        for lines in (heights, heights.T):
            steps = np.abs(np.diff(lines[~np.isnan(lines).any(axis=1)], axis=1))
            if len(steps) >= _SEAM_SIDE // 2:
                jump = float(steps.max(axis=1).min())
                if jump > max(least, _SEAM_TIMES * float(np.median(steps))):
                    yield tile, jump


def _edges(mosaic: Mosaic) -> Iterator[tuple[Tile, Window]]:
    """A square on the middle of each edge that lies within the mosaic."""
    for group in mosaic.groups:
        for placed in group.placed:
            left, top, width, height = placed.window.flatten()
            rows, cols = np.array([[0, 0.5, 0.5, 1], [0.5, 0, 1, 0.5]])
            x, y = group.geobox.coordinates(top + height * rows, left + width * cols)
            middles = np.column_stack(mosaic.geobox.positions(x, y, group.geobox.crs))
            for row, col in middles[np.isfinite(middles).all(axis=1)] - _SEAM_SIDE // 2:
                window = Window(round(col), round(row), _SEAM_SIDE, _SEAM_SIDE)
                if overlap(window, mosaic.geobox.window) == window:
                    yield placed.tile, window
