"""The work of `hazardmap slope`."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Singles
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.slope import slope_degrees
from hazardmap.raster.surface import Surface, check_heights, open_unscanned
from hazardmap.raster.tile_scan import count_voids_met
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings


def write_slope(
    dems: DataSource,
    out: Path,
    context: Context,
    *,
    height_unit: Literal["m", "ft"] | None = None,
    nodata: Sequence[float] = (),
) -> None:
    """Write the slope of the tiles, in degrees, as one cloud-optimised GeoTIFF."""
    # NaN and infinite values are voids in any case.
    not_ground = [float(value) for value in nodata if math.isfinite(value)]
    settings = TerrainSettings.model_validate(
        {"dem": dems, "height_unit": height_unit, "nodata": not_ground}
    )
    surface = open_unscanned(settings, context)
    windows = surface.geobox.blocks(context.block_cells)
    blocks = context.workers.on_threads(partial(_slope_block, surface), windows, "Slope")
    low = high = math.nan
    with CogWriter(
        out, surface.geobox, "float32", NODATA, "Slope (degrees)", threads=context.workers.count
    ) as writer:
        for window, (slope, lowest, highest) in zip(windows, blocks, strict=True):
            low, high = np.fmin(low, lowest), np.fmax(high, highest)
            if slope is not None:
                writer.write(window, slope)
        check_heights(surface, low, high, context.notes)
    count_voids_met(surface.mosaic, context)


def _slope_block(surface: Surface, window: Window) -> tuple[Singles | None, float, float]:
    """The slope, unless there is no ground, and the lowest and highest heights."""
    heights = surface.read(window, halo=1)
    low, high = float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))
    return None if math.isnan(low) else slope_degrees(heights, surface.geobox, window), low, high
