"""From a layer's style to the symbol of each feature, the same in every format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.app.export.wording import UNKNOWN, as_floats, number
from hazardmap.arrays import Flags, Indices
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.styles import (
    NOT_ASSESSED_COLOUR,
    UNKNOWN_COLOUR,
    Categories,
    Graded,
    Plain,
    Ramp,
    RasterStyle,
    blend,
    rgb,
    written,
)

HOLLOW_ALPHA = 40
"""Of 255: the tint within an outline."""
_ZERO_COLOUR = "#ffffff"
_LIGHT_OUTLINE, _DARK_OUTLINE, _DARK = "#ffffff", "#2b3440", 142
_MUTED_SIZE, _SMALLEST_STEP, _LARGEST_STEP = 0.75, 1.0, 1.5
_FAINT_SIZE, _APART_SIZE = 0.6, 0.9
_DEEPEST_SHADE = 0.4
_FEW_FEATURES = 300
_SKEWED = 25
"""Values whose largest is this many times their lower quartile get steps that multiply."""


@dataclass(frozen=True)
class Symbol:
    """One entry of a legend, with what a feature must have to get it."""

    label: str
    colour: str
    size: float = 1.0
    equals: str | float | None = None
    between: tuple[float, float] | None = None
    """From the first up to the second. With neither this nor `equals`: all that is left."""

    @property
    def outline(self) -> str:
        """Light around a dark colour and dark around a light one, to stand out on any ground."""
        if self.colour == NOT_ASSESSED_COLOUR:
            return UNKNOWN_COLOUR  # it is not to stand out
        brightness = np.dot(rgb(self.colour), (0.299, 0.587, 0.114))
        return _LIGHT_OUTLINE if brightness < _DARK else _DARK_OUTLINE


@dataclass(frozen=True)
class Symbology:
    title: str
    symbols: Sequence[Symbol]
    """From the bottom of the map to its top."""
    index: Indices
    """The symbol of each feature."""


def symbolise(layer: VectorLayer) -> Symbology:
    """The layer's legend, and each feature's place in it."""
    style, features = layer.style, layer.features
    if isinstance(style, Plain):
        return Symbology("", [Symbol(layer.title, style.colour)], np.zeros(len(features), np.intp))
    if isinstance(style, Graded):
        return _grade_with_exceptions(style, features)
    return _categorise(style, features[style.column])


def _grade_with_exceptions(style: Graded, features: Any) -> Symbology:
    """Those that are set apart lie beneath the rest, and have no say in the steps."""
    values = as_floats(features[style.column])
    if not style.apart:
        return grade(style, values)
    chosen: dict[str, Flags] = {
        value: features[style.apart_by].eq(value).to_numpy(bool) for value in style.apart
    }
    others = ~np.any(list(chosen.values()), axis=0)
    graded, index = grade(style, values[others]), np.zeros(len(values), np.intp)
    index[others] = graded.index + len(chosen)
    symbols = []
    for place, (value, swatch) in enumerate(style.apart.items()):
        size = _FAINT_SIZE if swatch.colour == NOT_ASSESSED_COLOUR else _APART_SIZE
        symbols.append(Symbol(swatch.label, swatch.colour, size, equals=value))
        index[chosen[value]] = place
    wanted = [*(rows.any() for rows in chosen.values()), *[True] * len(graded.symbols)]
    return _keeping(Symbology(style.title, [*symbols, *graded.symbols], index), wanted)


def grade(style: Graded, values: NDArray[Any]) -> Symbology:
    """Steps for values of any shape. Unknown values and zeros lie beneath the rest."""
    unknown, zero = np.isnan(values), values == 0
    stepped = values[np.isfinite(values) & ~zero]
    breaks = style.breaks if style.breaks is not None else round_breaks(stepped, len(style.colours))
    symbols = [
        Symbol(style.unknown, UNKNOWN_COLOUR, _MUTED_SIZE),
        Symbol("0", _ZERO_COLOUR, _MUTED_SIZE, equals=0.0),
        *_steps(breaks, style.colours),
    ]
    if not len(breaks) and stepped.size and style.breaks is None:
        symbols[-1] = replace(symbols[-1], label=number(stepped[0]))  # they are all the same
    index = np.select([unknown, zero], [0, 1], 2 + np.searchsorted(breaks, values, side="right"))
    wanted = [unknown.any(), zero.any(), *[not (unknown | zero).all()] * (len(breaks) + 1)]
    return _keeping(Symbology(style.title, symbols, index), wanted)


def round_breaks(values: NDArray[Any], steps: int) -> list[float]:
    """Round numbers that part the values into `steps` or fewer, with the largest in the last."""
    if not values.size or math.isclose(values.min(), values.max(), rel_tol=1e-6):
        return []
    low, high = float(values.min()), float(values.max())
    if low > 0 and high > _SKEWED * (quartile := float(np.quantile(values, 0.25))):
        for leading in ((1, 2, 5), (1, 3), (1,)):
            breaks = [edge for edge in _ladder(quartile, high, leading) if quartile < edge < high]
            if len(breaks) < steps:
                break
        return breaks[max(0, len(breaks) - steps + 1) :]
    span = high - low
    for width in _ladder(span / steps / 2, span * 100, (1, 2, 2.5, 5)):
        multiples = range(math.floor(low / width), math.ceil(high / width) + 1)
        edges = (float(f"{multiple * width:.12g}") for multiple in multiples)
        breaks = [edge for edge in edges if low < edge < high]
        if len(breaks) < steps:
            return breaks
    return []


def is_sparse(layer: VectorLayer) -> bool:
    """Whether its points are so few that they can stay large when the map zooms out."""
    return not layer.backdrop and len(layer.features) <= _FEW_FEATURES


def is_hollow(layer: VectorLayer) -> bool:
    """Whether its polygons are drawn as outlines."""
    return isinstance(layer.style, Plain) and layer.style.hollow


def displayed_style(layer: RasterLayer, deepest: float = _DEEPEST_SHADE) -> RasterStyle:
    """Relief is paled, most of all on flat ground, so that the colours laid on it stay true."""
    if not (layer.relief and isinstance(layer.style, Ramp)):
        return layer.style
    darkness = 1 - blend(layer.style.colours, 5) / 255
    shades = (255 * (1 - deepest * darkness**1.4)).round().astype(np.uint8)
    return replace(layer.style, colours=[written(shade) for shade in shades])


def _ladder(low: float, high: float, leading: Sequence[float]) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [float(f"{digit}e{power}") for power in powers for digit in leading]


def _steps(breaks: Sequence[float], colours: Sequence[str]) -> list[Symbol]:
    ranges = list(pairwise([-math.inf, *map(float, breaks), math.inf]))
    shades = map(written, blend(colours, len(ranges)))
    sizes = np.linspace(_LARGEST_STEP, _SMALLEST_STEP, len(ranges))[::-1].tolist()
    return [
        Symbol(_range_label(*edges), shade, size, between=edges)
        for edges, shade, size in zip(ranges, shades, sizes, strict=True)
    ]


def _range_label(low: float, high: float) -> str:
    start, end = number(low, digits=5), number(high, digits=5)
    if math.isinf(low):
        return "not 0" if math.isinf(high) else f"under {end}"
    return f"{start} or more" if math.isinf(high) else f"{start} to {end}"


def _categorise(style: Categories, column: Any) -> Symbology:
    named = [
        Symbol(swatch.label, swatch.colour, equals=value)
        for value, swatch in style.swatches.items()
    ]
    muted = [replace(one, size=_MUTED_SIZE) for one in named if one.colour == UNKNOWN_COLOUR]
    symbols = [
        Symbol("other" if muted else UNKNOWN, UNKNOWN_COLOUR, _MUTED_SIZE),
        *muted,
        *(one for one in named if one.colour != UNKNOWN_COLOUR),
    ]
    places = {symbol.equals: place for place, symbol in enumerate(symbols)}
    values = column.to_numpy(dtype=object, na_value=None)
    index = np.array([places.get(value, 0) for value in values], dtype=np.intp)
    return _keeping(Symbology(style.title, symbols, index), [0 in index, *[True] * len(named)])


def _keeping(symbology: Symbology, wanted: Sequence[Any]) -> Symbology:
    symbols = [symbol for symbol, keep in zip(symbology.symbols, wanted, strict=True) if keep]
    return Symbology(symbology.title, symbols, (np.cumsum(wanted) - 1)[symbology.index])
