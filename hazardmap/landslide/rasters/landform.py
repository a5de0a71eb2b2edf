"""The shape of the ground around each cell, as the forest sees it: one byte for each measure.

A number in a name is the side, in cells, of the square that is measured. A saved forest depends
on these definitions, so a measure that changes needs a new name.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Bytes, Singles
from hazardmap.landslide.rasters.codes import CodeRaster, Measures, cached_codes
from hazardmap.raster.geobox import grown
from hazardmap.raster.slope import gradient
from hazardmap.raster.surface import Surface
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

_SIDES = (3, 9, 33, 99)
_NAMES = (
    *("slope_degrees", "height", "northness", "eastness"),
    *(f"mean_slope_{side}" for side in _SIDES[1:]),
    *(f"above_mean_{side}" for side in _SIDES),
    *("above_floor_99", "below_crest_99"),
)
_HALO = _SIDES[-1] // 2
_INNER = (slice(_HALO, -_HALO),) * 2
# Sums of whole numbers are exact, and so the same in whichever block a cell falls.
_STEPS_PER_UNIT = 256


def landform_codes(surface: Surface, window: Window) -> Bytes:
    """A layer for each measure."""
    from scipy.ndimage import maximum_filter, minimum_filter

    around = surface.read(window, _HALO + 1)
    heights = around[1:-1, 1:-1]
    ground, own = ~np.isnan(heights), heights[_INNER]
    if not ground[_INNER].any():
        return np.zeros((len(_NAMES), *own.shape), np.uint8)
    east, north = gradient(around, surface.geobox, grown(window, _HALO))
    rise = np.sqrt(east * east + north * north) + np.float32(1e-9)
    slope = np.degrees(np.arctan(rise))
    counts = _running_sums(ground)
    cells = {side: np.maximum(_square_sums(counts, side), 1) for side in _SIDES}
    floor = minimum_filter(np.where(ground, heights, np.inf), _SIDES[-1])[_INNER]
    crest = maximum_filter(np.where(ground, heights, -np.inf), _SIDES[-1])[_INNER]

    def compressed(metres: Singles) -> Singles:
        """Fine steps for small differences of height, and coarse ones for large."""
        return np.arcsinh(metres * np.float32(10 / surface.geobox.cell_size_m))

    measures = [
        2.8 * slope[_INNER],
        2.7 * np.sqrt(np.maximum(own, 0)),
        *(128 - 127 * uphill[_INNER] / rise[_INNER] for uphill in (north, east)),
        *(2.8 * mean for mean in _means(slope, cells)[1:]),
        *(128 + 24 * compressed(own - mean) for mean in _means(heights, cells)),
        *(28 * compressed(metres) for metres in (own - floor, crest - own)),
    ]
    return np.array([np.minimum(np.fmax(values, 0), 255).astype(np.uint8) for values in measures])


def _means(values: Singles, cells: dict[int, NDArray[np.int64]]) -> list[Singles]:
    """The mean of the cells that have a value, over squares of each side."""
    sums = _running_sums(np.rint(np.nan_to_num(values) * _STEPS_PER_UNIT))
    means = (_square_sums(sums, side) / count for side, count in cells.items())
    return [mean.astype(np.float32) / np.float32(_STEPS_PER_UNIT) for mean in means]


def _running_sums(values: NDArray[Any]) -> NDArray[np.int64]:
    sums = np.pad(values, (1, 0)).astype(np.int64)
    return np.cumsum(np.cumsum(sums, axis=1, out=sums), axis=0, out=sums)


def _square_sums(sums: NDArray[np.int64], side: int) -> NDArray[np.int64]:
    first = _HALO - side // 2
    before, after = slice(first, -first - side), slice(first + side, -first or None)
    strips = sums[after] - sums[before]
    return strips[:, after] - strips[:, before]


def _layers(surface: Surface, context: Context) -> list[CodeRaster]:
    task, key = partial(landform_codes, surface), digest_of("landform", surface.fingerprint)
    return cached_codes(task, len(_NAMES), key, "landform", surface.geobox, context)


LANDFORM = Measures(
    "landform",
    _NAMES,
    _layers,
    {"height": "elevation"} | {name: "slope" for name in _NAMES if "slope" in name},
)
