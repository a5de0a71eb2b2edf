"""Choose the frame that a set of sheets is read on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.terrain import earth
from hazardmap.terrain.frame import Frame
from hazardmap.terrain.sheet import Sheet

_ABOUT_AS_LARGE = 0.8
_MOST_REFINEMENT, _MOST_COARSENING = 100, 1000
# Within this of true scale, a CRS's metres are taken as they are, so that 30 m stays 30.0.
_TRUE_SCALE = 0.02


def own_frame(sheets: Sequence[Sheet]) -> Frame:
    """The cells that cover most ground (the finest, among equals), extended over all the sheets."""
    for sheet in sheets:
        if not sheet.frame.cell_size_m > 0:
            raise InputError(
                sheet.placed[0].tile.source,
                f"Its coordinates are nowhere on the earth in its CRS ({sheet.frame.crs.name})",
                "Give the right CRS",
            )
    areas = [_ground_area(sheet) for sheet in sheets]
    large = (
        s for s, area in zip(sheets, areas, strict=True) if area >= _ABOUT_AS_LARGE * max(areas)
    )
    main = min(large, key=lambda sheet: round(math.log(sheet.frame.cell_size_m), 1)).frame
    return main if len(sheets) == 1 else _covering(main, sheets)


def chosen_frame(
    sheets: Sequence[Sheet], crs: CRS | None, resolution_m: float | None, source: str
) -> Frame:
    """The sheets' own frame, unless another CRS or cell size is asked for."""
    own = own_frame(sheets)
    crs = own.crs if crs is None else crs
    if resolution_m is None and earth.same_crs(crs, own.crs):
        return own
    size_m = resolution_m or own.cell_size_m
    remedy = f"Raise resolution_m: the DEM's own cells are {own.cell_size_m:.3g} m"
    if size_m * _MOST_REFINEMENT < min(sheet.frame.cell_size_m for sheet in sheets):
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
    return _covering(Frame(crs, corner, 1, 1), sheets)


def enforce_size(frame: Frame, source: str) -> None:
    """Refuse a frame that no run could get through."""
    remedy = "Check that the tiles belong together, clip them with `area`, or raise resolution_m"
    limits.CELLS.enforce(frame.width * frame.height, source, remedy)


def window_around(rows: Any, cols: Any) -> Window:
    """The cells whose centres lie within the bounds of some positions, and at least one."""
    top, left = round(float(np.nanmin(rows))), round(float(np.nanmin(cols)))
    bottom, right = round(float(np.nanmax(rows))), round(float(np.nanmax(cols)))
    return Window(left, top, max(right - left, 1), max(bottom - top, 1))


def _ground_area(sheet: Sheet) -> float:
    cells = sum(placed.tile.width * placed.tile.height for placed in sheet.placed)
    return cells * sheet.frame.cell_size_m**2


def _cell_sides(crs: CRS, x: float, y: float, size_m: float) -> tuple[float, float]:
    """The width and height, in the CRS's unit, of a cell that is `size_m` on the ground."""
    nominal = earth.metres_in_units(size_m, crs)
    metric = Frame(crs, Affine(nominal, 0, x, 0, -nominal, y), 1, 1).metric_at(0.0, 0.0)
    scales = np.hypot(metric[:2], metric[2:]) / size_m
    if crs.is_projected and (np.abs(scales - 1) < _TRUE_SCALE).all():
        return nominal, nominal
    return float(nominal / scales[0]), float(nominal / scales[1])


def _covering(frame: Frame, sheets: Sequence[Sheet]) -> Frame:
    found = []
    for sheet in sheets:
        x, y = sheet.frame.coordinates(*sheet.frame.samples())
        found.append(frame.positions(x, y, sheet.frame.crs))
        if np.isnan(found[-1]).any():
            raise InputError(
                sheet.placed[0].tile.source,
                f"The tile reaches where the CRS of the results ({frame.crs.name}) cannot",
                "Check the tile's CRS, or choose another with the `crs` key of [terrain]",
            )
    return frame.cropped(window_around(*np.swapaxes(found, 0, 1)))
