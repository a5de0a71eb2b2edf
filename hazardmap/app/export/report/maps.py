"""Still maps, as pictures whose size does not grow with the number of features."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image, ImageChops, ImageDraw

from hazardmap.app.export.images import data_url, raster_picture
from hazardmap.app.export.legends import Legend, raster_legend, vector_legend
from hazardmap.app.export.mercator import Box, Mercator, in_drawing_order, view_of
from hazardmap.app.export.outlines import Kind, Outlines, outlines, point_spacing
from hazardmap.app.export.rasters import read_preview
from hazardmap.app.export.symbols import HOLLOW_ALPHA, Symbol, is_hollow, is_sparse, symbolise
from hazardmap.app.export.wording import distance
from hazardmap.arrays import Indices
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.report import MapView

_SHARPNESS = 2
"""Pixels of the picture to one of the page, for print and for fine screens."""
_SMOOTHING = 2
"""Features are drawn this much larger and then reduced, since Pillow draws hard edges."""
_TALLEST, _FLATTEST = 560, 0.35
_MOST_VIEWS = 8
"""A raster that is larger than the view is read more finely, up to this many times its area."""
_MANY_LINES = 300
_PAPER = "#eef2f5"


@dataclass(frozen=True)
class MapPanel:
    title: str
    image: str
    legends: list[Legend]
    scale_share: float
    """The scale bar's length, as a share of the map's width."""
    scale_label: str


def map_panel(view: MapView, width: int) -> MapPanel | None:
    """None where there is nothing to draw."""
    vectors = in_drawing_order(view.vectors)
    if not vectors and not view.rasters:
        return None
    mercator, extent = view_of(view.rasters, vectors)
    shape = min(max(extent.height / extent.width, _FLATTEST), _TALLEST / width, 1.25)
    size = (width * _SHARPNESS, round(width * shape) * _SHARPNESS)
    box = _filling(extent, size[1] / size[0])
    picture, legends = _ground(view.rasters, mercator, box, size)
    if vectors:
        large = picture.resize(
            (size[0] * _SMOOTHING, size[1] * _SMOOTHING), Image.Resampling.NEAREST
        )
        legends += [_draw_layer(large, layer, mercator, box) for layer in vectors]
        picture = large.reduce(_SMOOTHING)
    across_m = box.width * box.ground_scale
    bar_m = scale_length(across_m / 3)
    image = data_url(picture, "jpeg", quality=88, subsampling=0)
    return MapPanel(view.title, image, legends, round(bar_m / across_m, 4), distance(bar_m))


def scale_length(most_m: float) -> float:
    """The longest round distance that fits."""
    power = 10.0 ** math.floor(math.log10(most_m))
    return max(digit * power for digit in (0.5, 1, 2, 5) if digit * power <= most_m)


def _filling(extent: Box, shape: float) -> Box:
    """Widened or heightened to this ratio of height to width."""
    width = max(extent.width, extent.height / shape)
    return extent.grown((width - extent.width) / 2, (width * shape - extent.height) / 2)


def _ground(
    rasters: Sequence[RasterLayer], mercator: Mercator, box: Box, size: tuple[int, int]
) -> tuple[Image.Image, list[Legend]]:
    """Colours are multiplied onto the relief, as on the web map."""
    relief, colours = Image.new("RGB", size, _PAPER), Image.new("RGB", size, "white")
    legends = []
    for layer in rasters:
        views = mercator.box(read_preview(layer).outline()).area / box.area
        cells = read_preview(layer, 2 * size[0] * size[1] * min(max(views, 1), _MOST_VIEWS))
        picture = raster_picture(layer, cells, mercator, box, size).convert("RGBA")
        (relief if layer.relief else colours).paste(picture, mask=picture)
        if not layer.relief:
            legends.append(raster_legend(layer.style, cells))
    return ImageChops.multiply(relief, colours), legends


def _draw_layer(picture: Image.Image, layer: VectorLayer, mercator: Mercator, box: Box) -> Legend:
    def to_pixels(lonlat: NDArray[Any]) -> NDArray[Any]:
        scale = picture.width / box.width
        return (mercator.project(lonlat) - (box.west, box.north)) * (scale, -scale)

    symbology = symbolise(layer)
    shapes = shapely.transform(layer.features.geometry.to_numpy(), to_pixels)
    shapes = shapely.clip_by_rect(shapes, -50, -50, picture.width + 50, picture.height + 50)
    drawn = outlines(shapes, tolerance=1)
    brush = _Brush(picture, layer, drawn)
    for place, symbol in enumerate(symbology.symbols):
        brush.paint(np.flatnonzero(symbology.index[drawn.features] == place), symbol)
    legend = vector_legend(layer, symbology)
    return {**legend, "title": legend["title"] and f"{layer.title}: {legend['title']}"}


class _Brush:
    """Paints runs of one layer, with sizes given in the page's pixels."""

    _PIXEL = _SHARPNESS * _SMOOTHING

    def __init__(self, picture: Image.Image, layer: VectorLayer, drawn: Outlines) -> None:
        self._pen = ImageDraw.Draw(picture, "RGBA")
        self._layer, self._drawn = layer, drawn
        self._starts = np.cumsum(drawn.lengths) - drawn.lengths
        least, most = (0.6, 1.6) if layer.backdrop else (1.8, 3.5) if layer.square else (1.2, 3)
        most = 0.8 if is_hollow(layer) else most  # its dots are outlines too small to see
        spacing = (point_spacing(drawn) or math.inf) / self._PIXEL
        self._radius = min(most, max(1.8 if is_sparse(layer) else least, 0.4 * spacing))

    def paint(self, runs: Indices, symbol: Symbol) -> None:
        colour = symbol.colour + ("b0" if self._layer.backdrop else "ff")
        kinds = self._drawn.kinds[runs]
        self._areas(runs[kinds >= Kind.SHELL], colour)
        lines = [self._points(run) for run in runs[kinds == Kind.LINE]]
        width = 1.5 * symbol.size**2
        faint = symbol.size < 1 and len(lines) > _MANY_LINES
        casing = (symbol.outline + "90", width + 0.6) if faint else (symbol.outline, width + 0.9)
        strokes = [] if self._layer.backdrop else [casing]
        for ink, breadth in (*strokes, (colour, width)):
            for line in lines:
                self._pen.line(line, ink, round(breadth * self._PIXEL), joint="curve")
        self._dots(self._drawn.xy[self._starts[runs[kinds == Kind.POINT]]], colour, symbol)

    def _points(self, run: int) -> list[float]:
        start = self._starts[run]
        return self._drawn.xy[start : start + self._drawn.lengths[run]].ravel().tolist()

    def _areas(self, rings: Indices, colour: str) -> None:
        shells = np.flatnonzero(self._drawn.kinds[rings] == Kind.SHELL)
        for polygon in np.split(rings, shells)[1:]:
            shell, *holes = map(self._points, polygon)
            # Pillow knows no holes, but it cuts one out when the outline goes there and back.
            joined = shell + [value for hole in holes for value in (*hole, *shell[:2])]
            if not is_hollow(self._layer):
                self._pen.polygon(joined, fill=colour)
                continue
            self._pen.polygon(joined, fill=f"{colour[:7]}{HOLLOW_ALPHA:02x}")
            for ring in (shell, *holes):
                self._pen.line(ring, colour, self._PIXEL // 2)

    def _dots(self, xy: NDArray[Any], colour: str, symbol: Symbol) -> None:
        radius = self._radius * symbol.size * self._PIXEL
        _, apart = np.unique((xy // (radius / 1.5)) @ (1, 1j), return_index=True)
        stamp = self._pen.rectangle if self._layer.square else self._pen.ellipse
        outline = symbol.outline if self._radius > 1.4 and not self._layer.backdrop else None
        for x, y in xy[apart].tolist():
            stamp(
                (x - radius, y - radius, x + radius, y + radius), colour, outline, 1 + (radius > 8)
            )
