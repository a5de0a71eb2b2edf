"""Legends as plain data, for the map's script and the report's template."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardmap.app.export.outlines import Kind, main_kind
from hazardmap.app.export.rasters import RasterPreview
from hazardmap.app.export.symbols import Symbology, is_hollow
from hazardmap.app.export.wording import number
from hazardmap.results.layers import VectorLayer
from hazardmap.results.styles import Ramp, RasterStyle

Legend = dict[str, Any]
_MOST_ENTRIES = 16


def raster_legend(style: RasterStyle, cells: RasterPreview) -> Legend:
    """A bar of colours with values along it, or a list of classes."""
    if isinstance(style, Ramp):
        below = "≤ " if np.any(cells.values < style.low, where=cells.valid) else ""
        above = "≥ " if np.any(cells.values > style.high, where=cells.valid) else ""
        middle = (style.low + style.high) / 2
        ticks = [below + number(style.low), number(middle), above + number(style.high)]
        return {"title": style.title, "ramp": list(style.colours), "ticks": ticks}
    entries = [(swatch.label, swatch.colour, 1.0) for swatch in style.swatches.values()]
    return _listed(style.title, "area", entries)


def vector_legend(layer: VectorLayer, symbology: Symbology) -> Legend:
    """The symbols, the uppermost first."""
    entries = [(symbol.label, symbol.colour, symbol.size) for symbol in reversed(symbology.symbols)]
    return _listed(symbology.title, shape_name(layer), entries)


def shape_name(layer: VectorLayer) -> str:
    """What the layer's swatches look like: a class in `common.css`."""
    kind = main_kind(layer.features.geometry.to_numpy())
    if kind == Kind.POINT:
        return "square" if layer.square else "dot"
    return "line" if kind == Kind.LINE else "outline" if is_hollow(layer) else "area"


def _listed(title: str, shape: str, entries: Sequence[tuple[str, str, float]]) -> Legend:
    more = max(0, len(entries) - _MOST_ENTRIES)
    return {"title": title, "shape": shape, "entries": entries[:_MOST_ENTRIES], "more": more}
