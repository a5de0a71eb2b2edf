"""Any tiles as one raster on one geobox."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.rasters.fill import mark_fill
from hazardmap.io.rasters.read import read_tile, read_tiles
from hazardmap.io.rasters.tile import Tile
from hazardmap.phrases import counted
from hazardmap.raster import geodesy
from hazardmap.raster.geobox import GeoBox, overlap, within
from hazardmap.raster.resample import Resampled
from hazardmap.raster.tile_group import TileGroup, empty_block, fill_gaps, join, window_on
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_ABOUT_AS_LARGE = 0.8
_MOST_REFINEMENT, _MOST_COARSENING = 100, 1000
# Within this of true scale, a CRS's metres are taken as they are, so that 30 m stays 30.0.
_TRUE_SCALE = 0.02


class Mosaic:
    """Groups that line up with the geobox come first; the others fill in, the finest first."""

    def __init__(
        self,
        groups: Sequence[TileGroup],
        geobox: GeoBox,
        dtype: DTypeLike = np.float32,
        *,
        smooth: bool = False,
    ) -> None:
        self.groups = list(groups)
        self.geobox = geobox
        self.dtype = np.dtype(dtype)
        self._smooth = smooth
        found = [(group, window_on(group.geobox, geobox)) for group in groups]
        self._aligned = [
            (group, window) for group, window in found if window and not _wraps(group, geobox)
        ]
        others = [group for group in groups if all(group is not own for own, _ in self._aligned)]
        others.sort(key=lambda group: group.geobox.cell_size_m)
        self.resampled = [Resampled(group, geobox, smooth) for group in others]

    @property
    def tiles(self) -> list[Tile]:
        return [placed.tile for group in self.groups for placed in group.placed]

    @property
    def name(self) -> str:
        """The first file, and how many more there are."""
        first, *others = (tile.source for tile in self.tiles)
        return f"{first} and {counted(len(others), 'more tile')}" if others else first

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the files' content and of how they are read, for cache keys."""
        tiles = [tile.digest() for tile in self.tiles]
        return digest_of(tiles, self.geobox.fingerprint, self.dtype.str, self._smooth)

    def read(self, window: Window) -> NDArray[Any]:
        """The values of a window, with NaN off the data and outside the geobox."""
        inside = overlap(window, self.geobox.window)
        if inside is None:
            return empty_block(window, self.dtype)
        values = self._read_inside(inside)
        if inside == window:
            return values
        block = empty_block(window, self.dtype)
        block[within(inside, window)] = values
        return block

    def close(self) -> None:
        """Let go of the files. A later read opens them again."""
        for group in self.groups:
            group.handles.close()

    def _read_inside(self, window: Window) -> NDArray[Any]:
        left, top, width, height = window.flatten()
        layers: list[tuple[TileGroup | Resampled, Window]] = [
            (group, Window(left - place.col_off, top - place.row_off, width, height))
            for group, place in self._aligned
        ]
        layers += [(group, window) for group in self.resampled]
        (first, part), *others = layers
        block = first.read(part, self.dtype)
        for layer, part in others:
            if np.isnan(block).any():
                fill_gaps(block, layer.read(part, self.dtype))
        return block


def open_raster(raster: Path | DataSource, context: Context) -> Mosaic:
    """A user's layer, or a file of our own, on its own cells."""
    if isinstance(raster, DataSource):
        return mosaic_of(mark_fill(read_tiles(raster, context), context.notes))
    return mosaic_of([read_tile(raster, DataSource.of(raster), Notes())])


def mosaic_of(tiles: Sequence[Tile]) -> Mosaic:
    """Tiles of classes or values, on their own cells."""
    groups = join(tiles)
    dtype = np.result_type(np.float32, *{tile.dtype for tile in tiles})
    return Mosaic(groups, _own_geobox(groups), dtype)


def chosen_geobox(
    groups: Sequence[TileGroup], crs: CRS | None, resolution_m: float | None, source: str
) -> GeoBox:
    """The groups' own geobox, unless another CRS or cell size is asked for."""
    own = _own_geobox(groups)
    crs = own.crs if crs is None else crs
    if resolution_m is None and geodesy.same_crs(crs, own.crs):
        return own
    size_m = resolution_m or own.cell_size_m
    remedy = f"Raise resolution_m: the DEM's own cells are {own.cell_size_m:.3g} m"
    if size_m * _MOST_REFINEMENT < min(group.geobox.cell_size_m for group in groups):
        raise InputError(source, f"Cells of {size_m:g} m are far finer than the DEM's", remedy)
    if size_m > own.cell_size_m * min(max(own.width, own.height), _MOST_COARSENING):
        cause = (
            f"Cells of {size_m:g} m are too large for a DEM with cells of {own.cell_size_m:.3g} m"
        )
        raise InputError(source, cause, "Lower resolution_m")
    x, y = map(float, own.coordinates(own.height / 2, own.width / 2, crs))
    across, down = _cell_sides(crs, x, y, size_m)
    if not (across > 0 and down > 0):
        raise InputError(source, f"The DEM has no place in {crs.name}", "Choose another `crs`")
    corner = Affine(across, 0, x // across * across, 0, -down, y // down * down)
    return _covering(GeoBox(crs, corner, 1, 1), groups)


def enforce_size(geobox: GeoBox, source: str) -> None:
    """Refuse a geobox that no run could get through."""
    remedy = "Check that the tiles belong together, clip them with `area`, or raise resolution_m"
    limits.CELLS.enforce(geobox.width * geobox.height, source, remedy)


def window_around(rows: Any, cols: Any) -> Window:
    """The cells whose centres lie within the bounds of some positions, and at least one."""
    top, left = round(float(np.nanmin(rows))), round(float(np.nanmin(cols)))
    bottom, right = round(float(np.nanmax(rows))), round(float(np.nanmax(cols)))
    return Window(left, top, max(right - left, 1), max(bottom - top, 1))


def _own_geobox(groups: Sequence[TileGroup]) -> GeoBox:
    """The cells that cover most ground (the finest, among equals), extended over all the groups."""
    for group in groups:
        if not group.geobox.cell_size_m > 0:
            raise InputError(
                group.placed[0].tile.source,
                f"Its coordinates are nowhere on the earth in its CRS ({group.geobox.crs.name})",
                "Give the right CRS",
            )
    areas = [_ground_area(group) for group in groups]
    large = (
        s for s, area in zip(groups, areas, strict=True) if area >= _ABOUT_AS_LARGE * max(areas)
    )
    main = min(large, key=lambda group: round(math.log(group.geobox.cell_size_m), 1)).geobox
    return main if len(groups) == 1 else _covering(main, groups)


def _ground_area(group: TileGroup) -> float:
    cells = sum(placed.tile.width * placed.tile.height for placed in group.placed)
    return cells * group.geobox.cell_size_m**2


def _cell_sides(crs: CRS, x: float, y: float, size_m: float) -> tuple[float, float]:
    """The width and height, in the CRS's unit, of a cell that is `size_m` on the ground."""
    nominal = geodesy.metres_in_units(size_m, crs)
    metric = GeoBox(crs, Affine(nominal, 0, x, 0, -nominal, y), 1, 1).metric_at(0.0, 0.0)
    scales = np.hypot(metric[:2], metric[2:]) / size_m
    if crs.is_projected and (np.abs(scales - 1) < _TRUE_SCALE).all():
        return nominal, nominal
    return float(nominal / scales[0]), float(nominal / scales[1])


def _covering(geobox: GeoBox, groups: Sequence[TileGroup]) -> GeoBox:
    found = []
    for group in groups:
        x, y = group.geobox.coordinates(*group.geobox.samples())
        found.append(geobox.positions(x, y, group.geobox.crs))
        if np.isnan(found[-1]).any():
            raise InputError(
                group.placed[0].tile.source,
                f"The tile reaches where the CRS of the results ({geobox.crs.name}) cannot",
                "Check the tile's CRS, or choose another with the `crs` key of [terrain]",
            )
    return geobox.cropped(window_around(*np.swapaxes(found, 0, 1)))


def _wraps(group: TileGroup, geobox: GeoBox) -> bool:
    """Whether the group goes so far round the world that the geobox may meet both its ends."""
    if not geobox.crs.is_geographic or group.geobox == geobox:
        return False
    spans = (part.bounds_lonlat[2] - part.bounds_lonlat[0] for part in (group.geobox, geobox))
    return sum(spans) > 360
