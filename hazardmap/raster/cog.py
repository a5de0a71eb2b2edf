"""Write a cloud-optimised GeoTIFF block by block."""

import math
import struct
import tempfile
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import zstandard
from numpy.typing import DTypeLike, NDArray
from rasterio.io import MemoryFile
from rasterio.windows import Window

from hazardmap.arrays import Bytes, Flags
from hazardmap.io.rasters.gdal import reading
from hazardmap.raster.geobox import GeoBox, grown, overlap, within
from hazardmap.runtime.workers import available_cores

_own = threading.local()


class Totals(NamedTuple):
    """Of the cells that have a value."""

    cells: int
    low: float
    high: float
    mean: float
    squares: float
    """The sum of squared differences from the mean."""


def compressed(tile: NDArray[Any], predict: bool) -> bytes:
    """Zstandard, after TIFF's floating-point predictor if asked."""
    if not hasattr(_own, "compressor"):
        _own.compressor = zstandard.ZstdCompressor(level=1)
    return _own.compressor.compress(_predicted(tile) if predict else tile)


def _predicted(tile: NDArray[Any]) -> Bytes:
    """Each row's bytes grouped by significance, and each given as the step from the one before."""
    rows, size = len(tile), tile.itemsize
    words = tile.view(f"u{size}")
    planes = np.empty((rows, size, tile.shape[1]), np.uint8)
    for plane in range(size):
        np.copyto(planes[:, plane], words >> 8 * (size - 1 - plane), casting="unsafe")
    flat = planes.reshape(rows, -1)
    steps = np.empty_like(flat)
    steps[:, 0] = flat[:, 0]
    np.subtract(flat[:, 1:], flat[:, :-1], out=steps[:, 1:])
    return steps


def known_cells(tile: NDArray[Any], nodata: float | None) -> Flags | None:
    """Which cells have a value; None if all do."""
    if nodata is None:
        return None
    known = ~np.isnan(tile) if math.isnan(nodata) else tile != nodata
    return None if known.all() else known


def halved(tile: NDArray[Any], known: Flags | None, categorical: bool) -> NDArray[Any]:
    """One cell for each four: the mean of those that have a value, or for classes the first."""
    first = tile[::2, ::2]
    if categorical:
        if known is None:
            return first
        chosen = first.copy()
        for rows, cols in ((1, 1), (1, 0), (0, 1), (0, 0)):
            np.copyto(chosen, tile[rows::2, cols::2], where=known[rows::2, cols::2])
        return chosen
    values = tile.astype(np.result_type(tile, np.float32), copy=False)
    if known is None:
        mean = _sum_of_fours(values) / 4
    else:
        count = _sum_of_fours(known.view(np.uint8))
        mean = _sum_of_fours(np.where(known, values, 0)) / np.maximum(count, 1)
        np.copyto(mean, first, where=count == 0)
    return mean if tile.dtype.kind == "f" else np.rint(mean).astype(tile.dtype)


def _sum_of_fours(values: NDArray[Any]) -> NDArray[Any]:
    pairs = values[::2] + values[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]


def totals(tile: NDArray[Any], known: Flags | None) -> Totals | None:
    """None for a tile that has no values."""
    values = tile.ravel() if known is None else tile[known]
    if not values.size:
        return None
    low, high = float(values.min()), float(values.max())
    values = values.astype(np.result_type(values, np.float32), copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = values.mean()
        deviations = values - mean
        deviations *= deviations
        return Totals(values.size, low, high, float(mean), float(deviations.sum()))


def statistics(parts: Sequence[Totals], cells: int) -> dict[str, str]:
    """The band's statistics under GDAL's names, which spare QGIS a pass over the file."""
    if not parts:
        return {}
    counts, lows, highs, means, squares = np.array(parts).T
    with np.errstate(invalid="ignore"):
        mean = np.average(means, weights=counts)
        variance = (squares + counts * (means - mean) ** 2).sum() / counts.sum()
    return {
        "STATISTICS_MINIMUM": repr(float(lows.min())),
        "STATISTICS_MAXIMUM": repr(float(highs.max())),
        "STATISTICS_MEAN": f"{mean:.7g}",
        "STATISTICS_STDDEV": f"{math.sqrt(variance):.7g}",
        "STATISTICS_VALID_PERCENT": f"{100 * counts.sum() / cells:.4g}",
    }


TILE = 512
TILE_MARGIN = 4
"""The bytes before a tile that give its size, and those after it that repeat its end."""

Tags = dict[int, tuple[int, bytes]]
"""The type and the packed values of each tag."""

_SHORT, _LONG, _LONG8 = 3, 4, 16
_TYPE_BYTES = {1: 1, 2: 1, _SHORT: 2, _LONG: 4, 5: 8, 12: 8, _LONG8: 8}
_SUBFILE, _WIDTH, _HEIGHT, _OFFSETS, _SIZES, _NODATA = 254, 256, 257, 324, 325, 42113
_FIRST_GEO_TAG = 33550
_IS_OVERVIEW = 1
_LARGEST_CLASSIC = 2**32 - 2**24
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)


@dataclass(frozen=True)
class Image:
    """The full raster or an overview, and the bytes in each of its tiles, row by row."""

    width: int
    height: int
    sizes: Sequence[int]


def band_tags(
    geobox: GeoBox,
    dtype: str,
    nodata: float | None,
    description: str,
    metadata: Mapping[str, str],
    predict: bool,
) -> Tags:
    """The tags that GDAL gives such a raster, taken from one with a single cell."""
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "endianness": "little"}
    codec = {"compress": "zstd", "predictor": 3 if predict else 1}
    place = {"crs": geobox.crs.to_wkt(), "transform": geobox.transform, "width": 1, "height": 1}
    with reading(description), MemoryFile() as file:
        with file.open(
            driver="GTiff", count=1, dtype=dtype, nodata=nodata, **place, **layout, **codec
        ) as dataset:
            dataset.set_band_description(1, description)
            dataset.update_tags(1, **metadata)
        return _first_directory(file.read())


def head(images: Sequence[Image], tags: Tags) -> bytes:
    """All that comes before the tiles. These follow with their margins, the last image's first."""
    framed = [size + 2 * TILE_MARGIN for image in reversed(images) for size in image.sizes]
    is_big = sum(framed) > _LARGEST_CLASSIC
    length = len(_head(images, tags, [0] * len(framed), is_big))
    offsets = list(accumulate(framed[:-1], initial=length + TILE_MARGIN))
    return _head(images, tags, offsets, is_big)


def _head(images: Sequence[Image], tags: Tags, offsets: list[int], is_big: bool) -> bytes:
    layout = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_LAYOUT) + _LAYOUT
    layout += b"\0" * (len(layout) % 2)
    opening = b"II+\0\x08\0\0\0" if is_big else b"II*\0"
    first = (2 * len(opening) + len(layout)).to_bytes(len(opening), "little")
    content, end = opening + first + layout, len(offsets)
    for level, image in enumerate(images):
        own = {
            **{
                tag: tags[tag]
                for tag in tags
                if not level or tag < _FIRST_GEO_TAG or tag == _NODATA
            },
            **({_SUBFILE: _numbers(_LONG, [_IS_OVERVIEW])} if level else {}),
            _WIDTH: _numbers(_LONG, [image.width]),
            _HEIGHT: _numbers(_LONG, [image.height]),
            _OFFSETS: _numbers(_LONG8 if is_big else _LONG, offsets[end - len(image.sizes) : end]),
            _SIZES: _numbers(_LONG, image.sizes),
        }
        content += _directory(own, len(content), is_big, is_last=level == len(images) - 1)
        end -= len(image.sizes)
    return content


def _directory(tags: Tags, start: int, is_big: bool, is_last: bool) -> bytes:
    """The table of tags, then the values that do not fit in it."""
    word, count_bytes = (8, 8) if is_big else (4, 2)
    values_start = start + count_bytes + len(tags) * (4 + 2 * word) + word
    table, values = len(tags).to_bytes(count_bytes, "little"), b""
    for tag, (kind, packed) in sorted(tags.items()):
        table += struct.pack("<HH", tag, kind)
        table += (len(packed) // _TYPE_BYTES[kind]).to_bytes(word, "little")
        if len(packed) <= word:
            table += packed.ljust(word, b"\0")
        else:
            table += (values_start + len(values)).to_bytes(word, "little")
            values += packed + b"\0" * (len(packed) % 2)
    following = 0 if is_last else values_start + len(values)
    return table + following.to_bytes(word, "little") + values


def _numbers(kind: int, values: Any) -> tuple[int, bytes]:
    return kind, np.asarray(values, f"<u{_TYPE_BYTES[kind]}").tobytes()


def _first_directory(content: bytes) -> Tags:
    (start,) = struct.unpack_from("<I", content, 4)
    (count,) = struct.unpack_from("<H", content, start)
    tags = {}
    for entry in range(start + 2, start + 2 + 12 * count, 12):
        tag, kind, number, offset = struct.unpack_from("<HHII", content, entry)
        size = number * _TYPE_BYTES[kind]
        offset = offset if size > 4 else entry + 8
        tags[tag] = (kind, content[offset : offset + size])
    return tags


NODATA = -9999.0
"""For our rasters of floats."""

Place = tuple[int, int, int]
"""A tile's level (0 is the full raster), row and column."""


@dataclass
class _Draft:
    cells: NDArray[Any]
    missing: int


class CogWriter:
    """Blocks may have any size and order, but must not overlap. What is not written is nodata.

    Tiles are compressed on threads as they fill, so memory holds only the unfinished ones. The
    file appears on leaving the `with` block, and its bytes depend on the cells alone.
    Set `stepped` for floats that repeat a limited set of values, which halves their file.
    """

    def __init__(
        self,
        path: Path,
        geobox: GeoBox,
        dtype: DTypeLike,
        nodata: float | None,
        description: str,
        compression: str = "deflate",
        categorical: bool = False,
        threads: int | None = None,
        stepped: bool = False,
    ) -> None:
        self._path, self._geobox, self._dtype = Path(path), geobox, np.dtype(dtype)
        self._nodata = math.nan if nodata is None and self._dtype.kind == "f" else nodata
        self._description, self._categorical = description, categorical
        self._predict = self._dtype.kind == "f" and not (stepped or categorical)
        self._threads = min(threads or available_cores(), available_cores())
        self._last_level = max(math.ceil(math.log2(max(geobox.width, geobox.height) / TILE)), 0)
        self._lock = threading.Lock()
        self._drafts: dict[Place, _Draft] = {}
        self._stored: dict[Place, tuple[int, int]] = {}
        self._totals: dict[Place, Totals] = {}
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
        return Window(0, 0, -(-self._geobox.width >> level), -(-self._geobox.height >> level))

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
        packed = compressed(cells, self._predict)
        tile_totals = None if level else totals(cells, known)
        with self._lock:
            self._stored[place] = (self._spill.tell(), len(packed))
            self._spill.write(packed)
            if tile_totals:
                self._totals[place] = tile_totals
        if level < self._last_level:
            half = Window(col * TILE // 2, row * TILE // 2, TILE // 2, TILE // 2)
            smaller = halved(cells, known, self._categorical)
            for completed in self._add(level + 1, half, smaller):
                self._store(*completed)

    def _known(self, place: Place, cells: NDArray[Any]) -> Flags | None:
        if self._nodata is not None:
            return known_cells(cells, self._nodata)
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
        packed = compressed(self._blank(), self._predict)
        blank = (self._spill.tell(), len(packed))
        self._spill.write(packed)
        images, levels = [], []
        for level in range(self._last_level + 1):
            # GDAL stretches an overview over the whole extent, so its size is rounded.
            width = max(round(self._geobox.width / 2**level), 1)
            height = max(round(self._geobox.height / 2**level), 1)
            places = np.ndindex(math.ceil(height / TILE), math.ceil(width / TILE))
            levels.append([self._stored.get((level, row, col), blank) for row, col in places])
            images.append(Image(width, height, [size for _, size in levels[-1]]))
        self._assemble(images, [tile for level in reversed(levels) for tile in level])

    def _assemble(self, images: list[Image], tiles: list[tuple[int, int]]) -> None:
        totals = [self._totals[place] for place in sorted(self._totals)]
        metadata = statistics(totals, self._geobox.width * self._geobox.height)
        tags = band_tags(
            self._geobox, self._dtype.name, self._nodata, self._description, metadata, self._predict
        )
        with self._path.open("wb") as file:
            file.write(head(images, tags))
            for offset, size in tiles:
                self._spill.seek(offset)
                packed = self._spill.read(size)
                file.writelines([size.to_bytes(TILE_MARGIN, "little"), packed, packed[-4:]])
