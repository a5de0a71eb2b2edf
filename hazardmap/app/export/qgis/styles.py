"""Styles in QGIS's XML, for the project, for `.qml` files and for the GeoPackage."""

import math
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from hazardmap.app.export.outlines import Kind
from hazardmap.app.export.symbols import (
    HOLLOW_ALPHA,
    Symbol,
    displayed_style,
    is_hollow,
    is_sparse,
    symbolise,
)
from hazardmap.app.export.wording import number
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.styles import Categories, Graded, Plain, Ramp, rgb

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_OLDEST_QGIS = "3.22.0"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# The width of a marker on the ground in metres, and its least and most on the screen in mm.
_DOT, _SQUARE, _BACKDROP_DOT = (300, 0.5, 1.6), (1200, 1.0, 2.2), (100, 0.35, 1.0)
_LINE_MM, _OUTLINE_MM = 0.5, 0.12
_BACKDROP_OPACITY = 0.7
_BY_EXPRESSION = 3
_DEEPEST_SHADE = 0.9
"""Deeper than on the web map, since here it only shows through the rasters above it."""


def node(tag: str, /, *content: Element | str, **attributes: object) -> Element:
    """An element with these children or this text."""
    element = Element(tag, {name: str(value) for name, value in attributes.items()})
    for part in content:
        if isinstance(part, str):
            element.text = part
        else:
            element.append(part)
    return element


def document(*content: Element, **attributes: object) -> str:
    """A whole project or style."""
    root = node("qgis", *content, version=_OLDEST_QGIS, **attributes)
    indent(root)
    return _DOCTYPE + _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode")) + "\n"


def style_document(style: Sequence[Element]) -> str:
    """The text of a `.qml` file."""
    return document(*style, styleCategories="Symbology")


def raster_style(layer: RasterLayer, opacity: float = 1.0) -> list[Element]:
    """A ramp or a list of classes."""
    style = displayed_style(layer, _DEEPEST_SHADE)
    if isinstance(style, Ramp):
        limits = {"classificationMin": style.low, "classificationMax": style.high}
        content, attributes = _shader(style), {"type": "singlebandpseudocolor", **limits}
    else:
        entries = (
            node("paletteEntry", value=code, color=swatch.colour, alpha=255, label=swatch.label)
            for code, swatch in style.swatches.items()
        )
        content, attributes = node("colorPalette", *entries), {"type": "paletted"}
    renderer = node("rasterrenderer", content, band=1, alphaBand=-1, opacity=opacity, **attributes)
    return [node("pipe", renderer)]


def vector_style(layer: VectorLayer, kind: Kind) -> list[Element]:
    """The style for those of the layer's features that are of this kind."""
    symbols = symbolise(layer).symbols
    drawn = node("symbols", *(_symbol(layer, kind, *numbered) for numbered in enumerate(symbols)))
    uppermost_first = list(enumerate(symbols))[::-1]
    style = layer.style
    if isinstance(style, Plain):
        renderer = node("renderer-v2", drawn, type="singleSymbol")
    elif isinstance(style, Categories):
        categories = node("categories", *(_category(*numbered) for numbered in uppermost_first))
        renderer = node(
            "renderer-v2", categories, drawn, type="categorizedSymbol", attr=style.column
        )
    else:
        # QGIS's graduated renderer would leave out the features whose value is unknown.
        rules = [_rule(style, *numbered) for numbered in uppermost_first]
        if rules and not isinstance(symbols[-1].equals, str):  # a legend has no title of its own
            rules[0].set("label", f"{style.title}: {rules[0].get('label')}")
        renderer = node("renderer-v2", node("rules", *rules, key="all"), drawn, type="RuleRenderer")
    renderer.set("symbollevels", "1")
    return [renderer, node("layerGeometryType", str(int(kind)))]


def _shader(ramp: Ramp) -> Element:
    values = np.linspace(ramp.low, ramp.high, len(ramp.colours)).tolist()
    items = (
        node("item", value=value, color=colour, alpha=255, label=number(value))
        for value, colour in zip(values, ramp.colours, strict=True)
    )
    shader = node(
        "colorrampshader",
        *items,
        colorRampType="INTERPOLATED",
        clip=0,
        minimumValue=ramp.low,
        maximumValue=ramp.high,
    )
    return node("rastershader", shader)


def _category(place: int, symbol: Symbol) -> Element:
    # To QGIS, the empty value stands for all others.
    value = "" if symbol.equals is None else symbol.equals
    written = str(value).lower() if isinstance(value, bool) else value
    return node("category", value=written, symbol=place, label=symbol.label, render="true")


def _rule(style: Graded, place: int, symbol: Symbol) -> Element:
    by = _quoted(style.apart_by, '"')
    if isinstance(symbol.equals, str):
        condition = f"{by} = {_quoted(symbol.equals)}"
    else:
        condition = _step_condition(_quoted(style.column, '"'), symbol)
        if style.apart:
            condition += f" AND coalesce({by}, '') NOT IN ({', '.join(map(_quoted, style.apart))})"
    return node("rule", key=f"step{place}", symbol=place, label=symbol.label, filter=condition)


def _quoted(text: str, mark: str = "'") -> str:
    return mark + text.replace(mark, 2 * mark) + mark


def _step_condition(field: str, symbol: Symbol) -> str:
    if symbol.between is not None:
        low, high = symbol.between
        terms = [
            *([f"{field} >= {low!r}"] if math.isfinite(low) else []),
            *([f"{field} < {high!r}"] if math.isfinite(high) else []),
            *([f"{field} <> 0"] if low <= 0 < high else []),
        ]
        return " AND ".join(terms)
    return f"{field} IS NULL" if symbol.equals is None else f"{field} = 0"


def _symbol(layer: VectorLayer, kind: Kind, place: int, symbol: Symbol) -> Element:
    """`place` sets the order of drawing too, so that the worst features lie on top."""
    colour = _colour(symbol.colour)
    edge = colour if layer.backdrop else _colour(symbol.outline)
    if kind == Kind.POINT:
        part = _marker(layer, symbol.size, place, color=colour, outline_color=edge)
        name, parts = "marker", [part]
    elif kind == Kind.LINE:
        is_mesh = layer.backdrop and len(layer.features) > 1
        width = _LINE_MM * (0.5 if is_mesh else symbol.size)
        casing = _stroke(place * 2, edge, width + 2 * _OUTLINE_MM)
        core = _stroke(place * 2 + 1, colour, width)
        name, parts = "line", [core] if layer.backdrop else [casing, core]
    else:
        outline = {"outline_color": edge, "outline_width": _OUTLINE_MM}
        fill = _colour(symbol.colour, HOLLOW_ALPHA) if is_hollow(layer) else colour
        name, parts = "fill", [_part("SimpleFill", place, color=fill, **outline)]
    opacity = _BACKDROP_OPACITY if layer.backdrop else 1
    return node("symbol", *parts, name=place, type=name, alpha=opacity, clip_to_extent=1)


def _marker(layer: VectorLayer, size: float, level: int, **colours: str) -> Element:
    """Many markers shrink as the map zooms out, or they would hide the lines and the ground."""
    sizes = _BACKDROP_DOT if layer.backdrop else _SQUARE if layer.square else _DOT
    metres, least, most = (round(size * value, 2) for value in sizes)
    shape = "square" if layer.square else "circle"
    part = _part("SimpleMarker", level, name=shape, size=most, outline_width=_OUTLINE_MM, **colours)
    if not is_sparse(layer):
        # By expression: a size in metres would fill the layer panel with the legend.
        mm = f"{metres * 1000:g} / @map_scale"
        part.append(
            _expressions(
                size=f"clamp({least}, {mm}, {most})",
                outlineWidth=f"clamp(0.03, {mm} / 12, {_OUTLINE_MM})",
            )
        )
    return part


def _expressions(**by_property: str) -> Element:
    properties = (
        node(
            "Option",
            node("Option", name="active", value="true", type="bool"),
            node("Option", name="expression", value=expression, type="QString"),
            node("Option", name="type", value=_BY_EXPRESSION, type="int"),
            name=name,
            type="Map",
        )
        for name, expression in by_property.items()
    )
    listed = node("Option", *properties, name="properties", type="Map")
    return node("data_defined_properties", node("Option", listed, type="Map"))


def _stroke(level: int, colour: str, width_mm: float) -> Element:
    shape = {"line_width": round(width_mm, 2), "capstyle": "round", "joinstyle": "round"}
    return _part("SimpleLine", level, line_color=colour, **shape)


def _part(kind: str, level: int, /, **options: object) -> Element:
    values = (
        node("Option", name=name, value=value, type="QString") for name, value in options.items()
    )
    attributes = {"class": kind, "pass": level, "enabled": 1}
    return node("layer", node("Option", *values, type="Map"), **attributes)


def _colour(colour: str, alpha: int = 255) -> str:
    return ",".join(map(str, (*rgb(colour), alpha)))
