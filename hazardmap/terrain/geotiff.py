"""Write a cloud-optimised GeoTIFF block by block."""

import math
import tempfile
import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from hazardmap.arrays import Flags
from hazardmap.runtime.workers import available_cores
from hazardmap.terrain import encoding, tiff
from hazardmap.terrain.frame import Frame
from hazardmap.terrain.tiff import TILE, TILE_MARGIN
from hazardmap.terrain.windows import grown, overlap, within

NODATA = -9999.0
"""For our rasters of floats."""

Place = tuple[int, int, int]
"""A tile's level (0 is the full raster), row and column."""


@dataclass
class _Draft:
    cells: NDArray[Any]
    missing: int


class RasterWriter:
    """Blocks may have any size and order, but must not overlap. What is not written is nodata.

    Tiles are compressed on threads as they fill, so memory holds only the unfinished ones. The
    file appears on leaving the `with` block, and its bytes depend on the cells alone.
    Set `stepped` for floats that repeat a limited set of values, which halves their file.
    """

    def __init__(
        self,
        path: Path,
        frame: Frame,
        dtype: DTypeLike,
        nodata: float | None,
        description: str,
        categorical: bool = False,
        threads: int | None = None,
        stepped: bool = False,
    ) -> None:
        self._path, self._frame, self._dtype = Path(path), frame, np.dtype(dtype)
        self._nodata = math.nan if nodata is None and self._dtype.kind == "f" else nodata
        self._description, self._categorical = description, categorical
        self._predict = self._dtype.kind == "f" and not (stepped or categorical)
        self._threads = min(threads or available_cores(), available_cores())
        self._last_level = max(math.ceil(math.log2(max(frame.width, frame.height) / TILE)), 0)
        self._lock = threading.Lock()
        self._drafts: dict[Place, _Draft] = {}
        self._stored: dict[Place, tuple[int, int]] = {}
        self._totals: dict[Place, encoding.Totals] = {}
        self._jobs: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        self._spill = tempfile.TemporaryFile(dir=self._path.parent)
        self._pool = ThreadPoolExecutor(self._threads)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._spill:
            try:
                if failure is None:
                    self._finish()
            finally:
                self._pool.shutdown(cancel_futures=True)

    def write(self, window: Window, block: NDArray[Any]) -> None:
        """Add a block, from one thread at a time. NaN is stored as nodata."""
        window = grown(window, 0)
        if block.shape != (window.height, window.width):
            raise ValueError(f"A block of shape {block.shape} does not fit {window}")
        if block.dtype.kind == "f" and self._nodata is not None and self._dtype.kind != "f":
            block = np.where(np.isnan(block), self._nodata, block)
        for place, cells in self._add(0, window, block):
            self._jobs.append(self._pool.submit(self._store, place, cells))
            if len(self._jobs) > 8 * self._threads:
                self._jobs.popleft().result()

    def _extent(self, level: int) -> Window:
        return Window(0, 0, -(-self._frame.width >> level), -(-self._frame.height >> level))

    def _add(
        self, level: int, window: Window, block: NDArray[Any]
    ) -> list[tuple[Place, NDArray[Any]]]:
        """Copy a block into its tiles, and return those that it completes."""
        complete = []
        (top, bottom), (left, right) = window.toranges()
        for row in range(top // TILE, (bottom - 1) // TILE + 1):
            for col in range(left // TILE, (right - 1) // TILE + 1):
                own = overlap(Window(col * TILE, row * TILE, TILE, TILE), self._extent(level))
                if own is None or (part := overlap(own, window)) is None:
                    continue
                place = (level, row, col)
                if part.width == part.height == TILE:
                    complete.append((place, block[within(part, window)].astype(self._dtype, "C")))
                    continue
                with self._lock:
                    if place not in self._drafts:
                        self._drafts[place] = _Draft(self._blank(), own.width * own.height)
                    draft = self._drafts[place]
                    draft.cells[within(part, own)] = block[within(part, window)]
                    draft.missing -= part.width * part.height
                    if not draft.missing:
                        complete.append((place, self._drafts.pop(place).cells))
        return complete

    def _blank(self) -> NDArray[Any]:
        return np.full((TILE, TILE), self._nodata or 0, self._dtype)

    def _store(self, place: Place, cells: NDArray[Any]) -> None:
        level, row, col = place
        if self._dtype.kind == "f" and np.isnan(cells.min()):  # also makes all NaNs alike
            np.copyto(cells, np.array(self._nodata, self._dtype), where=np.isnan(cells))
        known = self._known(place, cells)
        packed = encoding.compressed(cells, self._predict)
        totals = None if level else encoding.totals(cells, known)
        with self._lock:
            self._stored[place] = (self._spill.tell(), len(packed))
            self._spill.write(packed)
            if totals:
                self._totals[place] = totals
        if level < self._last_level:
            half = Window(col * TILE // 2, row * TILE // 2, TILE // 2, TILE // 2)
            smaller = encoding.halved(cells, known, self._categorical)
            for completed in self._add(level + 1, half, smaller):
                self._store(*completed)

    def _known(self, place: Place, cells: NDArray[Any]) -> Flags | None:
        if self._nodata is not None:
            return encoding.known_cells(cells, self._nodata)
        level, row, col = place
        inside, extent = np.zeros(cells.shape, bool), self._extent(level)
        inside[: extent.height - row * TILE, : extent.width - col * TILE] = True
        return None if inside.all() else inside

    def _finish(self) -> None:
        while self._jobs:
            self._jobs.popleft().result()
        while self._drafts:
            place = min(self._drafts)
            self._store(place, self._drafts.pop(place).cells)
        packed = encoding.compressed(self._blank(), self._predict)
        blank = (self._spill.tell(), len(packed))
        self._spill.write(packed)
        images, levels = [], []
        for level in range(self._last_level + 1):
            # GDAL stretches an overview over the whole extent, so its size is rounded.
            width = max(round(self._frame.width / 2**level), 1)
            height = max(round(self._frame.height / 2**level), 1)
            places = np.ndindex(math.ceil(height / TILE), math.ceil(width / TILE))
            levels.append([self._stored.get((level, row, col), blank) for row, col in places])
            images.append(tiff.Image(width, height, [size for _, size in levels[-1]]))
        self._assemble(images, [tile for level in reversed(levels) for tile in level])

    def _assemble(self, images: list[tiff.Image], tiles: list[tuple[int, int]]) -> None:
        totals = [self._totals[place] for place in sorted(self._totals)]
        metadata = encoding.statistics(totals, self._frame.width * self._frame.height)
        tags = tiff.band_tags(
            self._frame, self._dtype.name, self._nodata, self._description, metadata, self._predict
        )
        with self._path.open("wb") as file:
            file.write(tiff.head(images, tags))
            for offset, size in tiles:
                self._spill.seek(offset)
                packed = self._spill.read(size)
                file.writelines([size.to_bytes(TILE_MARGIN, "little"), packed, packed[-4:]])
