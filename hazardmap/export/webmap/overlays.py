"""Rasters as images for the page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hazardmap.export.images import data_url, raster_picture
from hazardmap.export.legends import raster_legend
from hazardmap.export.mercator import Mercator
from hazardmap.export.rasters import read_overview
from hazardmap.results.layers import RasterLayer

_MOST_PIXELS, _MOST_IN_ALL, _LEAST_IN_ALL = 4_000_000, 12_000_000, 5_000_000
_PIXELS_PER_FEATURE = 30
_LONGEST_SIDE = 8192
# A small raster gets several pixels to a cell, so that the edges of its cells stay in place.
_PIXELS_PER_CELL = 16


@dataclass(frozen=True)
class Overlay:
    data: dict[str, Any]
    coarse_m: float | None
    """The size of a pixel on the ground, if that is larger than the raster's cells."""


def make_overlays(
    layers: Sequence[RasterLayer], mercator: Mercator, features: int
) -> list[Overlay]:
    """Those that are on at first get more pixels, and all give way to a great many features."""
    pixels = max(_LEAST_IN_ALL, _MOST_IN_ALL - _PIXELS_PER_FEATURE * features)
    weights = [2 if layer.visible or layer.relief else 1 for layer in layers]
    return [
        _overlay(layer, mercator, min(_MOST_PIXELS, pixels * weight // sum(weights)))
        for layer, weight in zip(layers, weights, strict=True)
    ]


def _overlay(layer: RasterLayer, mercator: Mercator, most_pixels: int) -> Overlay:
    cells = read_overview(layer, 2 * most_pixels)
    box = mercator.box(cells.outline())
    pixels = min(most_pixels, cells.values.size * (_PIXELS_PER_CELL if cells.step == 1 else 1.5))
    side = max(math.sqrt(box.area / pixels), max(box.width, box.height) / _LONGEST_SIDE)
    size = (math.ceil(box.width / side), math.ceil(box.height / side))
    picture = raster_picture(layer, cells, mercator, box, size)
    data = {
        "title": layer.title,
        "visible": layer.visible or layer.relief,
        "relief": layer.relief,
        "legend": None if layer.relief else raster_legend(layer.style, cells),
        "corners": box.corners(),
        "image": data_url(picture, "png", compress_level=1),
    }
    own = math.sqrt(box.area / cells.full_cells)
    shown = max(own * cells.step, side)
    return Overlay(data, shown * box.ground_scale if shown > 1.1 * own else None)
