"""A window of a GeoTIFF on a server.

The header and the blocks under the window go to their own places in a local file, which GDAL then
reads. GDAL could fetch them itself, but could neither tell their size first nor resume, and it has
its own ways with proxies, certificates and failures.
"""

import hashlib
import json
import math
import os
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

import rasterio
import requests
from PIL import TiffImagePlugin as tiff
from rasterio.windows import Window

from hazardmap.errors import InputError
from hazardmap.io.rasters.gdal import open_dataset, reading, writing
from hazardmap.open_data.area import Box
from hazardmap.open_data.client import Client, PassingError, ServiceError, refuse_page
from hazardmap.open_data.source import write_whole

Span = tuple[int, int]
"""Bytes from a start up to a stop."""

_HEADER_BYTES = 2**15
_REQUEST_BYTES = 2**22
_GAP_BYTES = 64  # between blocks that follow each other
_ROWS = 1024
_MOST_BYTES = 2**31


class SparseCopy:
    """The parts of a remote file that have come so far. They outlast an interruption."""

    def __init__(self, url: str, folder: Path, client: Client) -> None:
        self.url, self._client = url, client
        self.path = folder / hashlib.sha256(client.address(url).encode()).hexdigest()[:16]
        self._ledger = self.path.with_suffix(".json")
        self._held: list[Span] = []
        self._size, self._version, self._position = 0, "", 0
        if self._ledger.exists() and self.path.exists():
            self._size, self._version, held = json.loads(self._ledger.read_bytes())
            self._held = list(map(tuple, held))

    def missing(self, spans: Iterable[Span]) -> list[Span]:
        """The requests that it takes to have these spans."""
        gaps = []
        for start, stop in _joined(spans, _GAP_BYTES):
            for held_start, held_stop in [*self._held, (stop, stop)]:
                gaps.append((start, min(held_start, stop)))
                start = max(start, held_stop)
        return [
            (at, min(at + _REQUEST_BYTES, stop))
            for start, stop in gaps
            for at in range(start, stop, _REQUEST_BYTES)
        ]

    def get(self, span: Span) -> None:
        """Fetch a span, unless it has come meanwhile."""
        for start, stop in self.missing([span]):
            headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
            self._client.ask(self.url, partial(self._keep, (start, stop)), headers=headers)

    def discard(self) -> None:
        """Forget all that has come."""
        self._ledger.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)
        self._held, self._size = [], 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, count: int) -> bytes:
        """As of a file, fetching ahead."""
        start = self._position
        end = self._size or _MOST_BYTES
        if self.missing([(start, min(start + count, end))]):
            self.get((start, min(start + max(count, _HEADER_BYTES), end)))
        with self.path.open("rb") as file:
            file.seek(start)
            found = file.read(count)
        self._position += len(found)
        return found

    def _keep(self, asked: Span, reply: requests.Response) -> None:
        body = reply.content
        start, size = _place_of(reply, asked, len(body))
        if start == 0:
            refuse_page(body)
        version = reply.headers.get("ETag", "")
        if self._held and (size, version) != (self._size, self._version):
            self.discard()
            raise ServiceError("The file changed while it was being fetched.")
        with self.path.open("r+b" if self._held else "wb") as file:
            file.truncate(size)
            file.seek(start)
            file.write(body)
            file.flush()
            os.fsync(file.fileno())
        self._size, self._version = size, version
        self._held = _joined([*self._held, (start, start + len(body))], 0)
        write_whole(self._ledger, json.dumps([size, version, self._held]).encode())


class RemoteWindow:
    """The cells of a tile in degrees that a box reaches. Making one fetches only the header."""

    def __init__(self, url: str, box: Box, folder: Path, client: Client) -> None:
        self.name = url.rpartition("/")[2]
        self._copy = SparseCopy(url, folder, client)
        with self._as_raster():
            directory = _first_directory(self._copy)
            with self._opened() as tile:
                if tile.count != 1 or not (tile.crs and tile.crs.is_geographic):
                    raise ValueError("it is not one band in degrees")
                self.window = _window_of(box, tile)
            self._blocks = list(_blocks_under(self.window, directory)) if self.window else []

    @property
    def kilobytes_to_come(self) -> int:
        return sum((stop - start) // 1000 for start, stop in self._copy.missing(self._blocks))

    def save(self, path: Path, advance: Callable[[int], None]) -> None:
        """Fetch the blocks, and write the window with the tile's own cells and values."""
        for start, stop in self._copy.missing(self._blocks):
            self._copy.get((start, stop))
            advance((stop - start) // 1000)
        draft = self._copy.path.with_suffix(".tif")
        with self._as_raster(), self._opened() as tile:
            _write_window(tile, self.window, draft)
        draft.replace(path)
        self._copy.discard()

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with reading(self.name), open_dataset(str(self._copy.path)) as tile:
            yield tile

    @contextmanager
    def _as_raster(self) -> Iterator[None]:
        try:
            yield
        except (InputError, SyntaxError, ValueError, LookupError, struct.error):
            self._copy.discard()
            raise ServiceError(f"{self.name}: What came is damaged, or is no such tile.") from None


def _place_of(reply: requests.Response, asked: Span, length: int) -> tuple[int, int]:
    """Where a reply starts, and the size of its file. A plain server sends the whole."""
    if reply.status_code == HTTPStatus.OK:
        if not length:
            raise PassingError("The reply was empty.")
        return 0, length
    stated = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", reply.headers.get("Content-Range", ""))
    if not stated or int(stated[1]) != asked[0] or int(stated[2]) > _MOST_BYTES:
        raise ServiceError("It sent another part of the file than was asked for.")
    start, size = map(int, stated.groups())
    if start + length < min(asked[1], size):
        raise PassingError("The reply was cut short.")
    return start, size


def _joined(spans: Iterable[Span], gap: int) -> list[Span]:
    joined: list[Span] = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1] + gap:
            joined[-1] = joined[-1][0], max(joined[-1][1], stop)
        else:
            joined.append((start, stop))
    return joined


def _first_directory(file: Any) -> Any:
    """The tags of the full-size image. Reading them fetches them, wherever in the file they are."""
    head = file.read(16)
    is_big = head[2:4] == b"+\0"
    directory = tiff.ImageFileDirectory_v2(head if is_big else head[:8])
    file.seek(directory.next)
    with warnings.catch_warnings(action="ignore"):
        directory.load(file)
    return directory


def _window_of(box: Box, tile: Any) -> Any:
    """None if the tile has no cell there."""
    across, _, west, _, down, north = tile.transform[:6]
    left, right = (box.west - west) / across, (box.east - west) / across
    top, bottom = (box.north - north) / down, (box.south - north) / down
    cols = max(math.floor(left), 0), min(math.ceil(right), tile.width)
    rows = max(math.floor(top), 0), min(math.ceil(bottom), tile.height)
    return Window.from_slices(rows, cols) if rows[0] < rows[1] and cols[0] < cols[1] else None


def _blocks_under(window: Window, directory: Any) -> Iterator[Span]:
    width = directory[tiff.IMAGEWIDTH]
    if tiff.TILEOFFSETS in directory:
        across, down = directory[tiff.TILEWIDTH], directory[tiff.TILELENGTH]
        starts, counts = directory[tiff.TILEOFFSETS], directory[tiff.TILEBYTECOUNTS]
    else:
        across, down = width, directory.get(tiff.ROWSPERSTRIP, directory[tiff.IMAGELENGTH])
        starts, counts = directory[tiff.STRIPOFFSETS], directory[tiff.STRIPBYTECOUNTS]
    (top, bottom), (left, right) = window.toranges()
    for row in range(top // down, math.ceil(bottom / down)):
        for col in range(left // across, math.ceil(right / across)):
            block = row * math.ceil(width / across) + col
            yield starts[block], starts[block] + counts[block]


def _write_window(tile: Any, window: Window, path: Path) -> None:
    left, top, width, height = window.flatten()
    strips = [Window(0, row, width, min(_ROWS, height - row)) for row in range(0, height, _ROWS)]
    place = {"width": width, "height": height, "transform": tile.window_transform(window)}
    band = {"count": 1, "dtype": tile.dtypes[0], "nodata": tile.nodata, "crs": tile.crs}
    packing = {
        "tiled": True,
        "compress": "deflate",
        "predictor": 3 if "float" in band["dtype"] else 1,
    }
    written = []
    with writing(path), rasterio.open(path, "w", "GTiff", **place, **band, **packing) as out:
        # The transform is of the cells' corners, whatever the tile says of itself.
        out.update_tags(**tile.tags() | {"AREA_OR_POINT": "Area"})
        if tile.colorinterp[0].name == "palette":
            out.write_colormap(1, tile.colormap(1))
        for strip in strips:
            with reading(path.name):
                cells = tile.read(1, window=Window(left, top + strip.row_off, width, strip.height))
            out.write(cells, 1, window=strip)
            written.append(zlib.crc32(cells))
    # rasterio is silent if the disk fills as the file closes.
    with writing(path), rasterio.open(path) as out:
        if written != [zlib.crc32(out.read(1, window=strip)) for strip in strips]:
            raise OSError(f"{path} was not written whole. Is the disk full?")
