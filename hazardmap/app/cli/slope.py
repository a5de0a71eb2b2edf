"""The work of `hazardmap slope`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from hazardmap.api.calls import lending
from hazardmap.api.rasters import slope
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource


def write_slope(
    dems: DataSource,
    out: Path,
    context: Context,
    *,
    height_unit: Literal["m", "ft"] | None = None,
    nodata: Sequence[float] = (),
) -> None:
    """Write the slope of the tiles, in degrees, as one cloud-optimised GeoTIFF."""
    with lending(context):
        degrees = slope(dems, height_unit=height_unit, nodata=nodata)
    with context.progress.step("Compressing"):
        degrees._write(out, context.compression, context.workers.count)
