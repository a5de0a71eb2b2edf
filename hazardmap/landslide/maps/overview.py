"""Coarse copies of a frame, for relief shading and the report's small maps."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.raster.geobox import GeoBox


@dataclass(frozen=True)
class Overview:
    """Every `step`th cell of a frame, each standing for the square that it is the middle of."""

    fine: GeoBox
    most_cells_across: int

    @property
    def step(self) -> int:
        """Odd, so that a square has a middle cell."""
        longest, shortest = sorted((self.fine.width, self.fine.height), reverse=True)
        return min(math.ceil(longest / self.most_cells_across), shortest) | 1

    @property
    def geobox(self) -> GeoBox:
        """The coarse frame."""
        a, b, c, d, e, f = self.fine.transform[:6]
        step, window = self.step, self.place(self.fine.window)
        transform = Affine(a * step, b * step, c, d * step, e * step, f)
        return GeoBox(self.fine.crs, transform, window.width, window.height)

    def place(self, window: Window) -> Window:
        """Where the picked cells of a fine window go."""
        top, left = self._before(window.row_off), self._before(window.col_off)
        bottom = self._before(window.row_off + window.height)
        right = self._before(window.col_off + window.width)
        return Window(left, top, right - left, bottom - top)

    def pick(self, window: Window, block: NDArray[Any]) -> NDArray[Any]:
        """The picked cells of a fine block."""
        step = self.step
        top, left = ((step // 2 - start) % step for start in (window.row_off, window.col_off))
        return block[..., top::step, left::step].copy()

    def _before(self, cell: int) -> int:
        """How many picked cells come before this one."""
        return (cell + self.step // 2) // self.step
