"""The square blocks of ground that validation holds out and resampling draws."""

import math
from dataclasses import dataclass
from typing import Any, Self

from hazardmap import limits
from hazardmap.raster.geobox import GeoBox

_BLOCKS_ACROSS = 8


@dataclass(frozen=True)
class Blocks:
    """Blocks of whole cells from the frame's first corner, square in the middle of the frame."""

    side_m: float
    rows: int
    cols: int
    across: int
    count: int

    @classmethod
    def of(cls, geobox: GeoBox, side_m: float) -> Self:
        """Blocks of about this side, and of one cell at least."""
        east_col, east_row, north_col, north_row = geobox.metric_at(
            geobox.height / 2, geobox.width / 2
        )
        rows = max(1, round(min(side_m / math.hypot(east_row, north_row), geobox.height)))
        cols = max(1, round(min(side_m / math.hypot(east_col, north_col), geobox.width)))
        across = math.ceil(geobox.width / cols)
        return cls(side_m, rows, cols, across, across * math.ceil(geobox.height / rows))

    @classmethod
    def suiting(cls, geobox: GeoBox, surveyed_cells: int) -> Self:
        """About 64 blocks of surveyed ground, with a round side."""
        least_cells = 2 * geobox.width * geobox.height / limits.VALIDATION_BLOCKS.most
        cells = max(surveyed_cells / _BLOCKS_ACROSS**2, least_cells, 1)
        return cls.of(geobox, float(f"{math.sqrt(cells) * geobox.cell_size_m:.2g}"))

    def at(self, rows: Any, cols: Any) -> Any:
        """The number of each cell's block."""
        return rows // self.rows * self.across + cols // self.cols
