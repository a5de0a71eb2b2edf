"""Ground areas of classes, summed in whole numbers so that the order of blocks cannot matter."""

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Floats
from hazardmap.landslide.maps.codes import Codes
from hazardmap.raster.geobox import GeoBox
from hazardmap.runtime.compiled import compiled

Units = NDArray[np.int64]
UNITS_PER_CELL = 2**22


def area_units(geobox: GeoBox, window: Window) -> Units:
    """Each cell's area, with a row for each row and one column or all of them."""
    cells = np.nan_to_num(np.atleast_2d(geobox.cell_area_m2(window))) / geobox.cell_size_m**2
    units = np.rint(cells * UNITS_PER_CELL).astype(np.int64)
    return np.require(
        np.broadcast_to(units, (window.height, units.shape[1])), requirements=["C", "W"]
    )


def to_km2(units: Units, geobox: GeoBox) -> Floats:
    """Sums of `area_units` in square kilometres."""
    return units.astype(np.float64) * (geobox.cell_size_m**2 / UNITS_PER_CELL / 1e6)


@compiled
def tally(codes: Codes, units: Units, sums: Units) -> None:
    """Add the area of each cell of a block to `sums[code]`."""
    step = 1 if units.shape[1] > 1 else 0
    for row in range(codes.shape[0]):
        for col in range(codes.shape[1]):
            sums[codes[row, col]] += units[row, col * step]
