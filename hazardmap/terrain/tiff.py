"""The head of a cloud-optimised GeoTIFF, for tiles that are already compressed.

GDAL's COG driver only copies a finished raster, which would mean writing every cell twice. So
GDAL supplies the georeferencing and metadata, and only the table of tiles is made here.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from rasterio.io import MemoryFile

from hazardmap.readers.rasters.gdal import reading
from hazardmap.terrain.frame import Frame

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
    frame: Frame,
    dtype: str,
    nodata: float | None,
    description: str,
    metadata: Mapping[str, str],
    predict: bool,
) -> Tags:
    """The tags that GDAL gives such a raster, taken from one with a single cell."""
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "endianness": "little"}
    codec = {"compress": "zstd", "predictor": 3 if predict else 1}
    place = {"crs": frame.crs.to_wkt(), "transform": frame.transform, "width": 1, "height": 1}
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
