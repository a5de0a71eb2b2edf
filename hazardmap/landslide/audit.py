"""Whether an inventory can carry a map: where its records lie, and what they are."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from hazardmap.arrays import Floats
from hazardmap.io.numbers import NO, YES
from hazardmap.landslide.evidence import AT_THEIR_HEIGHTS, FLAT, STEEP, Evidence
from hazardmap.landslide.inventory import Inventory
from hazardmap.landslide.rasters.codes import codes_at
from hazardmap.phrases import amount, counted, header_key, listed
from hazardmap.raster.geobox import GeoBox
from hazardmap.schema.base import DataSource

_LEAST_EVIDENCE, _AMPLE_EVIDENCE = 1 / 3, 0.8
_LEAST_HEIGHTS = 0.5
# The shares of the records from which a fault is named, and from which it undoes the map.
_SOME, _MANY = 0.1, 1 / 3
_FEWEST = 3
_WORST_ACCURACY_M = 1000
_FINEST_LATTICE_M = 250
_ROUND_DEGREES = (1, 1 / 2, 1 / 4, 1 / 6, 1 / 10, 1 / 12, 1 / 20, 1 / 60, 1 / 100, 1 / 120)
_ROUND_UNITS = (10_000, 5000, 2000, 1000, 500)
_ACCURACY = re.compile(
    r"accur|precis|uncert|genauig|exactit|精度|(?<![a-z])(loc|pos|xy).*(acc(?!ess)|(?<!t)err|qual)",
    re.I,
)
_NOT_OF_PLACE = re.compile(r"date|time|year|temp|vert|elev|height|vol|area|size", re.I)
_LENGTH = re.compile(r"(\d+(?:[.,]\d+)*)\s*(km|kilomet\w+|mi|miles?|ft|feet|m|met\w+)?\W*$", re.I)
_COLUMN_UNIT = re.compile(r"(km|cm|mm|ft|feet|(?<![a-z])mi|miles?)\W*$", re.I)
_METRES_IN = {"k": 1000, "mi": 1609.344, "f": 0.3048, "cm": 0.01, "mm": 0.001}
_MAP_SCALE = re.compile(r"\b1\s*[:/]\s*\d")
_PLACE_NAMED = re.compile(r"town|village|city|district|county|region")
_DOUBTFUL = re.compile(r"unknown|approx|poor|centroid")
_LOW_IS_GOOD = re.compile(r"uncert|err", re.I)
_LABEL = re.compile(
    r"(is|has|是否)?(landslides?|slides?|ls|lsi|labels?|class|target|presence|occurr?ence|response"
    r"|y|slid|failed|failure|lslpts|sample|event|observed|outcome|unstable"
    r"|deslizamientos?|deslizamento|frana|glissement|rutschung|heyelan|longsor|оползень|滑坡|崩壊)"
    r"(flag|label|class|presence|present|occurr?ence|binary|bin|true|yn|01)?"
)
# GIS programs name a raster's value so when they turn its cells into points or polygons.
_CELL_VALUE = re.compile("gridcode|dn|value|rastervalu")
_YES, _NO = YES | {"positive", "ls"}, NO | {"-1", "negative", "nls"}
_TYPE = re.compile(r"type|categ|class|kind|hazard|process|phenom|label|status|^event$", re.I)
_NOT_OF_TYPE = re.compile(r"trig|cause|soil|rock|geol|land.?(use|cover)|lith", re.I)
_OTHER_THINGS = re.compile(
    r"(non?|not a?)[ _-]?(land)?slides?|stable (point|site)|absen(t|ce)|control|background"
    r"|snow[ _-]?avalanche|sinkhole|subsidence|liquefaction|nls|非滑坡点?"
)
# These may be a landslide's trigger or state, unless the column calls other rows landslides.
_PERHAPS_OTHER_THINGS = re.compile(
    r"stable|(flash[ _-]?)?flood(ing)?|earthquake|(wild|forest[ _-]?)?fire|tsunami|drought|storm"
    r"|lightning|avalanche"
)
_LANDSLIDE = re.compile(r"slide|slip|slump|(rock|earth).?(fall|flow)|debris|mud|mass.?mov|unstable")
_SOURCE = re.compile(r"(source|scar|(main |head ?)?scarp|crown|initiation|depletion)( area| zone)?")
_DEPOSIT = re.compile(r"(deposit(s|ion)?|run-?out|body|toe|trail|accumulation)( area| zone)?")
_STATE = re.compile(r"activ|dormant|relict|suspended")


@dataclass(frozen=True)
class Flaw:
    """Something wrong with the inventory, and what to do about it."""

    cause: str
    remedy: str
    undoes_map: bool


def audit(
    inventory: Inventory, evidence: Evidence, geobox: GeoBox, layer: DataSource
) -> list[Flaw]:
    """The flaws of the landslides that are used; those of the records first."""
    assert inventory.events is not None
    table, rows = (
        inventory.events.features.table,
        inventory.events.rows[inventory.rows[inventory.used]],
    )
    columns = {
        name: [c for part in table.raws for c in part.stripped(name)] for name in table.columns
    }
    used = {name: [cells[row] for row in rows.tolist()] for name, cells in columns.items()}
    flaws = [
        *(
            _other_things(name, cells, layer, inventory.has_outlines)
            for name, cells in used.items()
        ),
        *(_vague_positions(name, cells, layer) for name, cells in used.items()),
        *(_parts(name, cells, layer) for name, cells in used.items()),
        _points_in_outlines(inventory),
        _stacked(inventory),
        _rounded(inventory, geobox),
        _little_evidence(evidence, inventory),
        _narrow_heights(evidence, inventory),
    ]
    return [flaw for flaw in flaws if flaw]


def on_flat_sites(
    inventory: Inventory, evidence: Evidence, geobox: GeoBox, block_cells: int
) -> Flaw | None:
    """For a map that calls every flat site safe."""
    cells = geobox.cells_at(inventory.lon[inventory.used], inventory.lat[inventory.used])
    flat = codes_at([evidence.flags], geobox, *cells, block_cells)[0] & FLAT > 0
    if flat.sum() < max(_FEWEST, _SOME * len(flat)):
        return None
    return Flaw(
        f"{flat.sum():,} of {len(flat):,} landslides lie on flat sites, which this method always "
        "calls safe",
        f"Check their positions, and whether cells of {amount(geobox.cell_size_m, 2)} m are fine "
        "enough to show their slopes",
        bool(flat.mean() >= _MANY),
    )


def accuracy_m(text: str, column: str) -> float:
    """How far off a position may be: infinite for a town or the like, NaN if it is not said."""
    if (found := _LENGTH.search(text)) and not _MAP_SCALE.search(text):
        in_name = _COLUMN_UNIT.search(column)
        unit = (found[2] or (in_name[1] if in_name else "m")).lower()
        scale = next((size for start, size in _METRES_IN.items() if unit.startswith(start)), 1)
        number = re.sub(r",(?=\d{3}\b)", "", found[1]).replace(",", ".")
        return float(number) * scale if number.count(".") < 2 else math.nan
    return math.inf if _PLACE_NAMED.search(text.casefold()) else math.nan


def _is_doubtful(text: str, column: str) -> bool:
    """Whether a cell doubts the position, and does not say by how much."""
    word = text.casefold()
    bad = "high" if _LOW_IS_GOOD.search(column) else "low"
    return bool(_DOUBTFUL.search(word)) or bad in word.split()


def _little_evidence(evidence: Evidence, inventory: Inventory) -> Flaw | None:
    if evidence.basis != "landslides" or not evidence.share < _AMPLE_EVIDENCE:
        return None
    share = "Under 1%" if evidence.share < 0.01 else f"Only {evidence.share:.0%}"
    return Flaw(
        f"{share} of the steep ground is near any of the "
        f"{counted(int(inventory.used.sum()), 'landslide')}, so nothing shows that the rest was "
        "searched",
        "Survey it, or clip the DEM with terrain.area. If it was searched, say so with "
        "surveyed_area",
        evidence.share < _LEAST_EVIDENCE,
    )


def _narrow_heights(evidence: Evidence, inventory: Inventory) -> Flaw | None:
    share, heights = evidence.share_of(STEEP, AT_THEIR_HEIGHTS), inventory.height_m[inventory.used]
    if evidence.basis == "polygons" or not share < _LEAST_HEIGHTS:
        return None
    return Flaw(
        f"All the landslides lie between {heights.min():,.0f} and {heights.max():,.0f} m, and "
        f"{1 - share:.0%} of the steep ground is well outside those heights",
        "Add records from the other heights",
        share < _LEAST_EVIDENCE / 2,
    )


def _stacked(inventory: Inventory) -> Flaw | None:
    places = np.column_stack([inventory.lon, inventory.lat])[inventory.used].round(5)
    spots, counts = np.unique(places, axis=0, return_counts=True)
    repeats, (lon, lat) = len(places) - len(spots), spots[counts.argmax()]
    if repeats < _FEWEST or (
        repeats < _SOME * len(places) and counts.max() < 5 + len(places) / 100
    ):
        return None
    return Flaw(
        f"{counts[counts > 1].sum():,} of {len(places):,} records are stacked on "
        f"{counted(int(np.sum(counts > 1)), 'spot')}, with {counts.max():,} at "
        f"{lon:.4f}, {lat:.4f}",
        "Such a spot is often a village or a default, and no slope: leave them out with `where`",
        int(np.sum(counts[counts > 2] - 1)) >= _MANY * len(places),  # pairs are mere duplicates
    )


def _rounded(inventory: Inventory, geobox: GeoBox) -> Flaw | None:
    """Points on a coarse lattice, in the layer's own CRS or in degrees."""
    shapes = inventory.shapes()
    points = shapely.get_coordinates(shapes.geometries[shapely.get_type_id(shapes.geometries) == 0])
    degrees = np.column_stack([inventory.lon, inventory.lat])[inventory.used]
    least_m = max(_FINEST_LATTICE_M, 2 * geobox.cell_size_m)
    tried = [(degrees, step, step * 111_000) for step in _ROUND_DEGREES]
    if shapes.crs.is_projected:
        unit_m = shapes.crs.axis_info[0].unit_conversion_factor
        tried += [(points, step, step * unit_m) for step in _ROUND_UNITS]
    found = [(_on_lattice(xy, step), m) for xy, step, m in tried if m > least_m]
    total = len(np.unique(degrees, axis=0))
    # Of points on the centres of the DEM's cells, some lie on a coarser lattice by chance.
    found = [(count, m) for count, m in found if count > 3 * total * (geobox.cell_size_m / m) ** 2]
    most = max((count for count, _ in found), default=0)
    if most < max(_FEWEST, _SOME * total):
        return None
    step_m = max(metres for count, metres in found if count >= 0.8 * most)
    return Flaw(
        f"{most:,} of {total:,} positions are rounded to a grid of about {amount(step_m, 2)} m, "
        "which cannot tell one slope from the next",
        "Use the original coordinates",
        most >= _MANY * total and step_m >= 0.9 * _WORST_ACCURACY_M,
    )


def _on_lattice(points: Floats, step: float) -> int:
    """How many of the lattice's nodes hold a point, or else of the middles of its squares."""
    counts = []
    for in_steps in (points / step, points / step + 0.5):
        nodes = in_steps.round()
        counts.append(len(np.unique(nodes[(np.abs(in_steps - nodes) < 0.004).all(axis=1)], axis=0)))
    return max(counts)


def _vague_positions(column: str, cells: Sequence[str], layer: DataSource) -> Flaw | None:
    if not _ACCURACY.search(column) or _NOT_OF_PLACE.search(column):
        return None
    metres = {text: accuracy_m(text, column) for text in dict.fromkeys(cells)}
    far_off = {text for text, off in metres.items() if off > _WORST_ACCURACY_M}
    vague = far_off | {
        t for t, off in metres.items() if math.isnan(off) and _is_doubtful(t, column)
    }
    if (count := sum(cell in vague for cell in cells)) < _SOME * len(cells):
        return None
    fine = sorted(text for text in metres if text and text not in vague)
    if all(re.fullmatch(r"[\d.]+", text) for text in metres if text):
        condition = f"{_quoted(column)} <= {_WORST_ACCURACY_M / accuracy_m('1', column):g}"
    else:
        condition = f"{_quoted(column)} IN ({_texts(fine)})"
    worst_last = [*sorted(far_off, key=lambda text: (metres[text], text)), *sorted(vague - far_off)]
    left = sum(bool(cell) and cell not in vague for cell in cells)
    return Flaw(
        f"The column {column} says that {count:,} of {len(cells):,} landslides are not placed to "
        f"within 1 km ({listed(worst_last)})",
        f"{_where(condition, layer)} keeps the {left:,} that are" if left else "Map them anew",
        sum(cell in far_off for cell in cells) >= _MANY * len(cells),
    )


def _no_landslides(column: str, values: set[str]) -> set[str]:
    """Those of a column's values that mark a row as something else."""
    word_of = {cell: re.sub(r"[.,]0+$", "", cell.casefold()) for cell in values}
    words, is_label = set(word_of.values()), _LABEL.fullmatch(header_key(column))
    is_flag = is_label or _CELL_VALUE.fullmatch(header_key(column))
    if is_flag and words <= _YES | _NO and words & _YES:
        return {cell for cell in values if word_of[cell] in _NO}
    if not (is_label or (_TYPE.search(column) and not _NOT_OF_TYPE.search(column))):
        return set()
    others = {word for word in words if _OTHER_THINGS.fullmatch(word)}
    if any(map(_LANDSLIDE.search, words - others)) and not any(map(_STATE.search, words)):
        others |= {word for word in words if _PERHAPS_OTHER_THINGS.fullmatch(word)}
    return {cell for cell in values if cell.casefold() in others}


def _other_things(
    column: str, cells: Sequence[str], layer: DataSource, are_polygons: bool
) -> Flaw | None:
    others = _no_landslides(column, set(cells) - {""})
    # Stable samples are points. Among polygons, a class of 0 is as likely a size or an age.
    may_be_a_code = are_polygons and header_key(column) == "class" and others <= _NO
    if not (count := sum(cell in others for cell in cells)):
        return None
    return Flaw(
        f"{count:,} of {len(cells):,} rows seem to be no landslides, since the column {column} "
        f"says {listed(sorted(others))}, and yet they count as such",
        f"{_where(_without(column, others, cells), layer)} leaves them out",
        # One polygon may be all the ground that did not slide.
        (count >= 2 * _SOME * len(cells) and not may_be_a_code)
        or (are_polygons and bool(_CELL_VALUE.fullmatch(header_key(column)))),
    )


def _parts(column: str, cells: Sequence[str], layer: DataSource) -> Flaw | None:
    """Surveys often map where a landslide began and where it came to rest as two features."""
    sources, deposits = (
        {cell for cell in set(cells) if words.fullmatch(cell.casefold().replace("_", " "))}
        for words in (_SOURCE, _DEPOSIT)
    )
    if not (sources and deposits):
        return None
    return Flaw(
        f"The column {column} says that rows are parts of landslides "
        f"({listed(sorted(sources | deposits))}), and yet each counts as a whole one",
        f"Dissolve them by landslide. {_where(_without(column, deposits, cells), layer)} keeps "
        "only where they began",
        False,
    )


def _points_in_outlines(inventory: Inventory) -> Flaw | None:
    if not 0 < inventory.outlined < inventory.used.sum():
        return None
    shapes = inventory.shapes().geometries
    points, outlines = (shapes[shapely.get_dimensions(shapes) == kind] for kind in (0, 2))
    inside = len(set(shapely.STRtree(outlines).query(points, "intersects")[0]))
    if inside < max(_FEWEST, _SOME * len(shapes)):
        return None
    return Flaw(
        f"{inside:,} of the points lie within the inventory's polygons, so those landslides seem "
        "to count twice",
        "Give each as a polygon or as a point",
        False,
    )


def _without(column: str, values: set[str], cells: Sequence[str]) -> str:
    condition = f"{_quoted(column)} NOT IN ({_texts(sorted(values))})"
    return f"{condition} OR {_quoted(column)} IS NULL" if "" in cells else condition


def _quoted(column: str) -> str:
    return (
        column
        if re.fullmatch(r"[A-Za-z_]\w*", column)
        else '"{}"'.format(column.replace('"', '""'))
    )


def _texts(values: Iterable[str]) -> str:
    return ", ".join("'{}'".format(value.replace("'", "''")) for value in values)


def _where(condition: str, layer: DataSource) -> str:
    both = f"({layer.where}) AND ({condition})" if layer.where else condition
    return f"In the inventory, where = {json.dumps(both, ensure_ascii=False)}"
