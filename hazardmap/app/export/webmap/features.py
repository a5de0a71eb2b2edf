"""Vector layers as compact columns for the page, cut down where they would make it too large."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from hazardmap.app.export.legends import shape_name, vector_legend
from hazardmap.app.export.mercator import Mercator
from hazardmap.app.export.outlines import Outlines, outlines, point_spacing
from hazardmap.app.export.symbols import Symbology, grade, is_hollow, is_sparse, symbolise
from hazardmap.app.export.wording import as_floats, coded_texts, distance
from hazardmap.arrays import Indices
from hazardmap.results.layers import Animation, VectorLayer
from hazardmap.results.styles import Graded

UNIT_M = 0.1
"""Positions are whole multiples of this, in Mercator metres."""
_MOST_FEATURES, _MOST_VERTICES = 500_000, 400_000
_TOLERANCES_M = (0.25, 2, 5, 20, 50, 200, 1000)
_MOST_ANIMATED_VALUES = 4_000_000
_FIRST_LETTER = ord("A")


@dataclass(frozen=True)
class Packed:
    """A layer as the page's script reads it."""

    json: str
    count: int
    omissions: list[str]


def pack_all(
    layers: Sequence[VectorLayer], animations: Sequence[Animation], mercator: Mercator, room: int
) -> list[Packed]:
    """All layers in `room` bytes. Small ones stay whole; large ones share what is left."""

    def pack(layer: VectorLayer, count: int) -> Packed:
        own = [animation for animation in animations if animation.layer == layer.name]
        return _pack(layer, own, mercator, count, _MOST_ANIMATED_VALUES // max(1, len(animations)))

    packed = [pack(layer, _MOST_FEATURES) for layer in layers]
    for done, place in enumerate(np.argsort([_size(one) for one in packed], kind="stable")):
        share = room / (len(layers) - done)
        while (size := _size(packed[place])) > share and packed[place].count > 1:
            fewer = int(packed[place].count * share / size * 0.97)
            packed[place] = pack(layers[place], max(1, fewer))
        room -= size
    return packed


def script_json(value: object) -> str:
    """JSON that no text inside it can break out of a script element."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _size(packed: Packed) -> int:
    return len(packed.json.encode("utf-8", "replace"))


def _pack(
    layer: VectorLayer, animations: Sequence[Animation], mercator: Mercator, count: int, cells: int
) -> Packed:
    features, symbology = layer.features, symbolise(layer)
    ranked = "rank" in features and "id" in features
    rows = _rows(layer, ranked, count)
    drawn, tolerance = _simplified(features.geometry.to_numpy()[rows], mercator)
    value = layer.style.column if isinstance(layer.style, Graded) else None
    names = [*layer.popup, "id", "rank", value, layer.class_column]
    played = [_animation(animation, layer, rows, mercator, cells) for animation in animations]
    data = {
        "title": layer.title,
        "visible": layer.visible,
        "backdrop": layer.backdrop,
        "sparse": is_sparse(layer),
        "shape": shape_name(layer),
        "hollow": is_hollow(layer),
        "ranked": ranked,
        "listed": int(np.sum(rows < len(features) - layer.unlisted_rows)),
        "hiddenClasses": list(layer.hidden_classes),
        "names": _column(pd.Series(layer.names).iloc[rows]) if any(layer.names) else None,
        "sheets": {
            int(at): layer.sheets[rows[at]] for at in np.flatnonzero(np.isin(rows, [*layer.sheets]))
        },
        **_looks(layer, symbology),
        "symbol": symbology.index[rows].tolist(),
        "outlines": _outlines(drawn),
        "popup": list(layer.popup.items()),
        "valueColumn": value,
        "apart": [
            value and isinstance(one.equals, str) and one.equals for one in symbology.symbols
        ],
        "classColumn": layer.class_column,
        "columns": {
            name: _column(features[name].iloc[rows], name in layer.verbatim)
            for name in dict.fromkeys(names)
            if name in features
        },
        "animations": played,
    }
    omissions = [
        f"{animation.title}: the slider has {len(kept['times']):,} "
        f"of {len(animation.times):,} times."
        for animation, kept in zip(animations, played, strict=True)
        if len(kept["times"]) < len(animation.times)
    ]
    if len(rows) < len(features):
        which = "the first by rank" if ranked else "an even sample"
        omissions.append(
            f"{layer.title}: only {len(rows):,} of {len(features):,} are on this map, {which}. "
            "The GeoPackage has them all."
        )
    if tolerance > _TOLERANCES_M[0]:
        omissions.append(f"{layer.title}: shapes are simplified by up to {distance(tolerance)}.")
    return Packed(script_json(data), len(rows), omissions)


def _rows(layer: VectorLayer, ranked: bool, count: int) -> Indices:
    """The features to keep, in the order of the list."""
    if ranked:
        ranks = as_floats(layer.features["rank"])
        is_unlisted = np.arange(len(ranks)) >= len(ranks) - layer.unlisted_rows
        return np.lexsort((ranks, is_unlisted))[:count]
    return _spread(len(layer.features), count)


def _spread(total: int, most: int) -> Indices:
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.intp)


def _simplified(geometries: NDArray[Any], mercator: Mercator) -> tuple[Outlines, float]:
    projected = shapely.transform(geometries, mercator.project)
    for tolerance in _TOLERANCES_M:
        drawn = outlines(projected, tolerance)
        if len(drawn.xy) - 2 * len(drawn.lengths) <= _MOST_VERTICES:
            break
    return drawn, tolerance


def _looks(layer: VectorLayer, symbology: Symbology) -> dict[str, Any]:
    symbols = [(symbol.colour, symbol.size, symbol.outline) for symbol in symbology.symbols]
    return {"legend": vector_legend(layer, symbology), "symbols": symbols}


def _outlines(drawn: Outlines) -> dict[str, Any]:
    """Each position and feature number is given as the step from the one before."""
    positions = (drawn.xy / UNIT_M).round().astype(np.int64)
    return {
        "xy": np.diff(positions, axis=0, prepend=0).ravel().tolist(),
        "lengths": drawn.lengths.tolist(),
        "kinds": drawn.kinds.tolist(),
        "features": np.diff(drawn.features, prepend=0).tolist(),
        "spacing": point_spacing(drawn),
    }


def _column(values: Any, verbatim: bool = False) -> dict[str, Any]:
    texts, codes = coded_texts(values, verbatim)
    if len(texts) == len(codes):
        return {"texts": [texts[code] for code in codes.tolist()], "codes": None}
    return {"texts": texts, "codes": codes.tolist()}


def _animation(
    animation: Animation, layer: VectorLayer, rows: Indices, mercator: Mercator, cells: int
) -> dict[str, Any]:
    """The symbols at each time are a word, with a letter for each feature."""
    times = _spread(len(animation.times), max(2, cells // len(rows)))
    symbology = grade(animation.style, np.asarray(animation.values)[times])
    letters = (symbology.index[:, rows] + _FIRST_LETTER).astype(np.uint8)
    lon, lat = np.asarray(animation.centres, dtype=float)[times].T
    return {
        "title": animation.title,
        "times": [animation.times[time] for time in times],
        "lon": _rounded(mercator.unwrap(lon), 5),
        "lat": _rounded(lat, 5),
        "radii": [
            (caption, _rounded(np.asarray(radii)[times], 0))
            for caption, radii in animation.radii_m.items()
        ],
        **_looks(layer, symbology),
        "words": [word.tobytes().decode("latin-1") for word in letters],
    }


def _rounded(values: NDArray[Any], decimals: int) -> list[float | None]:
    return [round(value, decimals) if math.isfinite(value) else None for value in values.tolist()]
