"""OpenStreetMap's own formats: XML, PBF and the JSON of Overpass.

Not through GDAL, which cannot read the JSON, drops some tags, and draws a closed power=substation
as a line. All three are brought to the elements of the JSON, and so give the same features.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely

from hazardmap import limits
from hazardmap.errors import InputError
from hazardmap.io.attributes import columns_of
from hazardmap.io.files import choose_layer
from hazardmap.io.json_tables import incomplete
from hazardmap.io.raw_table import RawTable
from hazardmap.io.where import matching_rows, named_columns
from hazardmap.phrases import counted, listed
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

Element = dict[str, Any]
Place = tuple[float, float]

_OWN_COLUMNS = ("id", "osm_id", "osm_type")
_LAYERS = {"points": 0, "lines": 1, "polygons": 2, "multipolygons": 2}
_NO_MEANING = {"created_by", "source", "note", "fixme"}
# A closed way is an area unless its tags say that it is a line.
_LINE_KEYS = {"highway", "railway", "barrier", "waterway", "aerialway", "route", "contour"}
_LINE_VALUES = {
    *("line", "minor_line", "cable", "minor_cable", "portal", "pipeline", "embankment"),
    *("coastline", "cliff", "ridge", "arete", "tree_row", "fault"),
}


def is_overpass(value: object) -> bool:
    """Whether this is a reply of Overpass, or of OpenStreetMap's own API."""
    elements = value.get("elements") if isinstance(value, dict) else None
    return isinstance(elements, list) and all(
        isinstance(one, dict) and one.get("type") in ("node", "way", "relation", "count", "area")
        for one in elements
    )


def read_overpass(
    reply: Element, source: str, wanted: str | None, layer: DataSource, notes: Notes
) -> RawTable:
    """The tagged nodes, ways and areas of a reply in JSON."""
    if remark := reply.get("remark"):
        raise incomplete(source, f"Overpass remarks {remark!r}")
    return _read(reply["elements"], source, wanted, layer, notes)


def read_osm(
    path: Path, source: str, wanted: str | None, layer: DataSource, notes: Notes
) -> RawTable:
    """The tagged nodes, ways and areas of a .osm or .pbf file."""
    is_pbf = path.suffix.lower() == ".pbf"
    elements = _from_pbf(path, _needed_keys(layer, source)) if is_pbf else _from_xml(path, source)
    return _read(elements, source, wanted, layer, notes)


def _read(
    given: Iterable[Element], source: str, wanted: str | None, layer: DataSource, notes: Notes
) -> RawTable:
    try:
        elements = _Elements(given)
        features = list(elements.features())
    except (ElementTree.ParseError, RuntimeError, OSError, ValueError) as error:
        cause = f"It cannot be read as OpenStreetMap data: {str(error)[:200]}"
        raise InputError(source, cause, "Copy or download it again") from None
    except (LookupError, TypeError, AttributeError):
        cause = "An element lacks what OpenStreetMap data must have"
        raise InputError(source, cause, "Download it again, with `out geom`") from None
    if wanted:
        dimension = _LAYERS[choose_layer(_LAYERS, wanted, source, "layer")]
        features = [one for one in features if shapely.get_dimensions(one[1]) in (dimension, -1)]
    limits.FEATURES.enforce(len(features), source, "Choose the features with `where`")
    raw = _as_table(features, source, layer)
    if layer.where:
        chosen = matching_rows(raw, layer.where, list(raw.columns), notes)
    else:
        chosen = np.ones(len(raw), dtype=bool)
        _warn_of_mixture(raw, notes)
    cut = [row for row in np.flatnonzero(chosen).tolist() if _key(features[row][0]) in elements.cut]
    if cut:
        notes.warn(
            f"{raw.place(*cut)}: some nodes or members are not in the file, so only the rest is "
            "drawn. Download whole ways, as `out geom` does."
        )
    return raw


def _as_table(features: list[tuple[Element, Any]], source: str, layer: DataSource) -> RawTable:
    # A node and a way may have the same number.
    uses = Counter(one["id"] for one, _ in features)
    names = [f"{one['type']}/{one['id']}" for one, _ in features]
    records = [
        {"id": name if uses[one["id"]] > 1 else str(one["id"])}
        | {"osm_id": str(one["id"]), "osm_type": one["type"]}
        | {key: str(value) for key, value in one["tags"].items() if key not in _OWN_COLUMNS}
        for name, (one, _) in zip(names, features, strict=True)
    ]
    columns = columns_of(records, layer)
    known = set(map(str.casefold, columns))
    # Any tag may be asked for, whether this area has it or not.
    for name in named_columns(layer.where or ""):
        if name.casefold() not in known:
            columns[name] = [""] * len(records)
    wkb = shapely.to_wkb(np.array([shape for _, shape in features], dtype=object))
    return RawTable(source, "element", np.array(names), columns, wkb=wkb, crs="EPSG:4326")


def _warn_of_mixture(raw: RawTable, notes: Notes) -> None:
    kinds = Counter(raw.stripped("power"))
    if len(kinds) > 1:
        shown = (f"{kind or 'no power tag'} ({count:,})" for kind, count in kinds.most_common())
        notes.warn(
            f"{raw.source}: no `where` chooses among {counted(len(raw), 'feature')} of different "
            f"kinds: {listed(shown)}. Set one, such as \"power = 'tower'\"."
        )


def _key(element: Element) -> tuple[str, int]:
    return element["type"], int(element["id"])


def _place(point: Element | None) -> Place | None:
    return (float(point["lon"]), float(point["lat"])) if point and "lat" in point else None


class _Elements:
    """Each element once: Overpass repeats them, with their tags and without."""

    def __init__(self, elements: Iterable[Element]) -> None:
        self._by_key: dict[tuple[str, int], Element] = {}
        self.cut: set[tuple[str, int]] = set()
        """Those of which a part is missing."""
        for element in elements:
            if element["type"] in ("node", "way", "relation"):
                self._by_key.setdefault(_key(element), {"tags": {}}).update(element)

    def features(self) -> Iterator[tuple[Element, Any]]:
        """The elements that stand for something, each with its shape or None."""
        for element in self._by_key.values():
            kind, tags = element["type"], element["tags"]
            if not tags.keys() - _NO_MEANING:
                continue
            if place := _place(element):
                yield element, shapely.Point(place)
            elif kind != "relation":
                yield element, self._way(element) or self._centre(element)
            elif tags.get("type") in ("multipolygon", "boundary"):
                yield element, self._area(element) or self._centre(element)
            elif tags.get("type") == "site":
                yield element, self._site(element) or self._centre(element)

    def _centre(self, element: Element) -> Any:
        place = _place(element.get("center"))
        return place and shapely.Point(place)

    def _pieces(self, way: Element, owner: Element) -> list[Any]:
        """A way's stretches of known nodes: a gap is not bridged."""
        points = way.get("geometry") or [
            self._by_key.get(("node", int(node))) for node in way.get("nodes", ())
        ]
        runs: list[list[Place]] = [[]]
        for place in map(_place, points):
            if place:
                runs[-1].append(place)
            else:
                runs.append([])
        if (len(runs) > 1 or not points) and "center" not in owner:
            self.cut.add(_key(owner))
        return [shapely.LineString(run) for run in runs if len(run) > 1]

    def _way(self, way: Element) -> Any:
        pieces = self._pieces(way, way)
        if len(pieces) != 1:
            return shapely.MultiLineString(pieces) if pieces else None
        (line,) = pieces
        is_ring = line.is_closed and len(line.coords) > 3
        return shapely.Polygon(line.coords) if is_ring and _is_area(way["tags"]) else line

    def _members(self, relation: Element, kind: str) -> list[Element]:
        return [
            self._by_key.get((kind, int(member["ref"])), {}) | member
            for member in relation.get("members", ())
            if member["type"] == kind
        ]

    def _edges(self, relation: Element) -> list[Any]:
        ways = self._members(relation, "way")
        return [piece for way in ways for piece in self._pieces(way, relation)]

    def _area(self, relation: Element) -> Any:
        edges = self._edges(relation)
        return shapely.build_area(shapely.union_all(edges)) or None

    def _site(self, relation: Element) -> Any:
        """A wind farm is a relation of its turbines."""
        places = filter(None, map(_place, self._members(relation, "node")))
        parts = [*self._edges(relation), *map(shapely.Point, places)]
        return shapely.GeometryCollection(parts).centroid or None


def _is_area(tags: dict[str, str]) -> bool:
    if tags.get("area") in ("yes", "no"):
        return tags["area"] == "yes"
    kinds = {tags.get(key) for key in ("power", "natural", "man_made", "geological")}
    if kinds & _LINE_VALUES:
        return False
    # The fence of a substation carries the tags of both.
    return bool(tags.keys() & {"power", "landuse", "building"}) or not tags.keys() & _LINE_KEYS


def _from_xml(path: Path, source: str) -> Iterator[Element]:
    with path.open("rb") as file:
        head = file.read(65_536)
        if b"<osm" not in head or b"<!DOCTYPE" in head or b"<osmChange" in head:
            raise ValueError("it is not plain OSM XML")
        file.seek(0)
        for _, item in ElementTree.iterparse(file):
            if item.tag == "remark":
                raise incomplete(source, f"Overpass remarks {(item.text or '').strip()!r}")
            if item.tag in ("node", "way", "relation"):
                # An editor keeps what was deleted in the file.
                if item.get("action") != "delete" and item.get("visible") != "false":
                    yield _xml_element(item)
                item.clear()


def _xml_element(item: ElementTree.Element) -> Element:
    element: Element = {"type": item.tag, **item.attrib}
    nodes = [node.attrib for node in item.iterfind("nd")]
    if any("lat" in node for node in nodes):
        element["geometry"] = nodes
    elif nodes:
        element["nodes"] = [node["ref"] for node in nodes]
    if tags := {tag.attrib["k"]: tag.attrib["v"] for tag in item.iterfind("tag")}:
        element["tags"] = tags
    if members := [_xml_element(member) for member in item.iterfind("member")]:
        element["members"] = members
    for centre in item.iterfind("center"):
        element["center"] = centre.attrib
    return element


def _needed_keys(layer: DataSource, source: str) -> list[str]:
    """Tags of which an element needs one to meet `where`. A country's extract is mostly others."""
    names = named_columns(layer.where or "")
    if not names or {name.lower() for name in names} & set(_OWN_COLUMNS):
        return []
    untagged = RawTable(source, "element", np.arange(1), {name: [""] for name in names})
    if matching_rows(untagged, layer.where or "", names, Notes()).any():
        return []
    return [*names, *map(str.lower, names)]


def _from_pbf(path: Path, keys: list[str]) -> Iterator[Element]:
    import osmium

    def each(*filters: Any, kinds: Any = osmium.osm.ALL) -> Any:
        # An absolute path cannot pass for an address, which osmium would fetch.
        reader = osmium.FileProcessor(osmium.io.File(str(path.absolute()), "pbf"), kinds)
        for one in filters:
            reader.with_filter(one)
        return map(_pbf_element, reader)

    # Only what is asked for is kept, and then its parts: memory follows the result, not the file.
    found = list(each(osmium.filter.KeyFilter(*keys) if keys else osmium.filter.EmptyTagFilter()))
    yield from found
    members = [member for element in found for member in element.get("members", ())]
    ways = [member["ref"] for member in members if member["type"] == "way"]
    parts = list(each(osmium.filter.IdFilter(ways), kinds=osmium.osm.WAY)) if ways else []
    nodes = [node for way in (*found, *parts) for node in way.get("nodes", ())]
    nodes += [member["ref"] for member in members if member["type"] == "node"]
    parts += each(osmium.filter.IdFilter(nodes), kinds=osmium.osm.NODE) if nodes else []
    yield from ({key: part[key] for key in part if key != "tags"} for part in parts)


def _pbf_element(item: Any) -> Element:
    kinds = {"n": "node", "w": "way", "r": "relation"}
    element = {"type": kinds[item.type_str()], "id": item.id, "tags": dict(item.tags)}
    if item.is_node():
        return element | ({"lon": item.lon, "lat": item.lat} if item.location.valid() else {})
    if item.is_way():
        return element | {"nodes": [node.ref for node in item.nodes]}
    return element | {"members": [{"type": kinds[m.type], "ref": m.ref} for m in item.members]}
