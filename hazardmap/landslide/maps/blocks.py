"""The square blocks of ground that validation holds out and resampling draws."""

import math
from dataclasses import dataclass
from typing import Any, Self

from hazardmap import limits
from hazardmap.terrain.frame import Frame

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
    def of(cls, frame: Frame, side_m: float) -> Self:
        """Blocks of about this side, and of one cell at least."""
        east_col, east_row, north_col, north_row = frame.metric_at(
            frame.height / 2, frame.width / 2
        )
        rows = max(1, round(min(side_m / math.hypot(east_row, north_row), frame.height)))
        cols = max(1, round(min(side_m / math.hypot(east_col, north_col), frame.width)))
        across = math.ceil(frame.width / cols)
        return cls(side_m, rows, cols, across, across * math.ceil(frame.height / rows))

    @classmethod
    def suiting(cls, frame: Frame, surveyed_cells: int) -> Self:
        """About 64 blocks of surveyed ground, with a round side."""
        least_cells = 2 * frame.width * frame.height / limits.VALIDATION_BLOCKS.most
        cells = max(surveyed_cells / _BLOCKS_ACROSS**2, least_cells, 1)
        return cls.of(frame, float(f"{math.sqrt(cells) * frame.cell_size_m:.2g}"))

    def at(self, rows: Any, cols: Any) -> Any:
        """The number of each cell's block."""
        return rows // self.rows * self.across + cols // self.cols
