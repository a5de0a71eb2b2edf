"""`project.qgz`: every layer grouped and styled, under paths that survive a move."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, tostring

import numpy as np
import pyproj
import shapely

from hazardmap.app.export.base_maps import BaseMap
from hazardmap.app.export.layer_tree import GEOPACKAGE, Group, LayerTree, raster_file
from hazardmap.app.export.outlines import Kind
from hazardmap.app.export.qgis.styles import document, node, raster_style, vector_style
from hazardmap.app.export.rasters import read_preview
from hazardmap.app.export.wording import headline
from hazardmap.io.crs import WGS84, transformer
from hazardmap.results.layers import RasterLayer, VectorLayer

_RASTER_OPACITY = 0.75
_BARE_RELIEF_OPACITY = 0.4  # with no map over it, its shadows would drown the towers
_TOP_LEFT = 1
_WEB_MERCATOR, _PACIFIC_MERCATOR = "EPSG:3857", "EPSG:3832"
_GEOMETRY_NAMES = {Kind.POINT: "Point", Kind.LINE: "LineString", Kind.SHELL: "Polygon"}


@dataclass(frozen=True)
class _Entry:
    """A layer's definition, and its line in the layer tree."""

    definition: Element
    leaf: Element


def write_project(tree: LayerTree, path: Path) -> None:
    """The files that it refers to lie beside it."""
    is_covered = any(one.visible for group in tree.groups if group.opens for one in group.rasters)
    opacity = 1.0 if is_covered else _BARE_RELIEF_OPACITY
    relief = [_raster(group, layer, opacity) for group in tree.groups for layer in group.relief]
    # Groups with rasters lie lowest, or they would hide the assets of the others.
    groups = sorted(tree.groups, key=lambda group: not group.rasters)[::-1]
    branches = [(group.title, group.opens, list(_entries(group))[::-1]) for group in groups]
    tiles = [_tiles(tree.base_map)] if tree.base_map else []
    beneath = [("Terrain", True, relief), ("Base map", True, tiles)]
    branches = [branch for branch in (*branches, *beneath) if branch[2]]
    crs = _project_crs(tree)
    extent = _extent(tree, crs)
    # Empty groups, since the top of the layer panel is where a user looks first.
    alarms = [_branch(f"⚠ {headline(alarm)[0]}", True, []) for alarm in tree.alarms]
    abstract = node("abstract", "\n\n".join(tree.alarms))
    text = document(
        node("title", tree.name),
        node("projectCrs", _crs(crs)),
        node("layer-tree-group", *alarms, *(_branch(*branch) for branch in branches)),
        node(
            "mapcanvas",
            node("extent", *(node(edge, repr(value)) for edge, value in extent.items())),
            node("destinationsrs", _crs(crs)),
            name="theMapCanvas",
        ),
        node("projectlayers", *(entry.definition for *_, entries in branches for entry in entries)),
        node(
            "properties",
            node("Paths", node("Absolute", "false", type="bool")),
            node("SpatialRefSys", node("ProjectionsEnabled", "1", type="int")),
            node("Measure", node("Ellipsoid", "EPSG:7030", type="QString")),
            *([_banner(tree.alarms)] if alarms else []),
        ),
        node("projectMetadata", node("title", tree.name), abstract),
        node("ProjectViewSettings", node("DefaultViewExtent", _crs(crs), **extent)),
        projectname=tree.name,
    )
    member = zipfile.ZipInfo(path.with_suffix(".qgs").name)  # dated 1980, whenever it is written
    member.external_attr = 0o644 << 16
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, text, zipfile.ZIP_DEFLATED)


def _banner(alarms: Sequence[str]) -> Element:
    """QGIS's title decoration, which lies across the top of the map canvas."""
    text = " ".join(headline(alarm)[0] for alarm in alarms).replace("[%", "[ %")  # no expressions
    font = node(
        "text-style", fontSize=12, fontWeight=75, fontSizeUnit="Point", textColor="255,255,255,255"
    )
    return node(
        "TitleLabel",
        node("Enabled", "true", type="bool"),
        node("Label", text, type="QString"),
        node("Font", tostring(font, encoding="unicode"), type="QString"),
        node("BackgroundColor", "164,38,28,255", type="QString"),
        node("MarginH", "2", type="int"),
        node("MarginV", "1", type="int"),
        node("Placement", str(_TOP_LEFT), type="int"),
    )


def _branch(title: str, opens: bool, entries: Sequence[_Entry]) -> Element:
    leaves = (entry.leaf for entry in entries)
    return node("layer-tree-group", *leaves, name=title, **_switch(opens))


def _switch(on: bool) -> dict[str, object]:
    return {"checked": "Qt::Checked" if on else "Qt::Unchecked", "expanded": int(on)}


def _entries(group: Group) -> Iterator[_Entry]:
    for raster in group.rasters:
        yield _raster(group, raster)
    for layer in group.vectors:
        dimensions = set(shapely.get_dimensions(layer.features.geometry.to_numpy()).tolist())
        # A layer in QGIS has one kind of geometry, and an inventory may have several.
        kinds = [kind for kind in reversed(_GEOMETRY_NAMES) if kind in dimensions]
        for kind in kinds:
            yield _vector(layer, kind, mixed=len(kinds) > 1)


def _raster(group: Group, layer: RasterLayer, opacity: float = _RASTER_OPACITY) -> _Entry:
    style = raster_style(layer, opacity)
    source = f"./{raster_file(group.name, layer)}"
    content = [node("provider", "gdal"), node("srs", _crs(_raster_crs(layer))), *style]
    identity = f"raster_{group.name}_{layer.name}"
    entry = _entry(identity, layer.title, source, layer.visible or layer.relief, content)
    entry.definition.set("type", "raster")
    if layer.relief:
        entry.leaf.set("expanded", "0")  # its legend tells nothing
    return entry


def _tiles(base_map: BaseMap) -> _Entry:
    """Switched off, so that opening the project fetches nothing."""
    source = f"type=xyz&url={quote(base_map.url, safe=':/')}&zmax={base_map.max_zoom}&zmin=0"
    content = [
        node("provider", "wms"),
        node("srs", _crs(pyproj.CRS(_WEB_MERCATOR))),
        node("attribution", base_map.credit),
        node("pipe", node("rasterrenderer", type="singlebandcolordata", band=1, opacity=1)),
    ]
    # QGIS replaces an id of ten letters or fewer.
    entry = _entry("tiles_base_map", base_map.title, source, False, content)
    entry.definition.set("type", "raster")
    return entry


def _vector(layer: VectorLayer, kind: Kind, mixed: bool) -> _Entry:
    geometry = _GEOMETRY_NAMES[kind]
    source, title = f"./{GEOPACKAGE}|layername={layer.name}", layer.title
    if mixed:
        source, title = f"{source}|geometrytype={geometry}", f"{title} ({geometry.lower()}s)"
    content = [
        node("provider", "ogr", encoding="UTF-8"),
        node("srs", _crs(WGS84)),
        *vector_style(layer, kind),
    ]
    if "id" in layer.features:
        content.append(node("previewExpression", '"id"'))
    entry = _entry(f"vector_{layer.name}_{geometry}", title, source, layer.visible, content)
    entry.definition.set("type", "vector")
    entry.definition.set("geometry", geometry.removesuffix("String"))
    return entry


def _entry(identity: str, title: str, source: str, on: bool, content: Sequence[Element]) -> _Entry:
    naming = (node("id", identity), node("datasource", source), node("layername", title))
    leaf = node("layer-tree-layer", id=identity, name=title, source=source, **_switch(on))
    return _Entry(node("maplayer", *naming, *content), leaf)


def _crs(crs: pyproj.CRS) -> Element:
    """With the whole definition: from a code alone, QGIS leaves the CRS empty."""
    authority = crs.to_json_dict().get("id")
    code = f"{authority['authority']}:{authority['code']}" if authority else ""
    return node(
        "spatialrefsys",
        node("wkt", crs.to_wkt()),
        node("authid", code),
        node("description", crs.name),
        node("geographicflag", str(crs.is_geographic).lower()),
    )


def _raster_crs(layer: RasterLayer) -> pyproj.CRS:
    return pyproj.CRS(read_preview(layer).crs)


def _project_crs(tree: LayerTree) -> pyproj.CRS:
    """The rasters' own, unless it is in degrees, which would squash the map."""
    for group in tree.groups:
        for layer in (*group.rasters, *group.relief):
            if (crs := _raster_crs(layer)).is_projected:
                return crs
    (_, west), (_, east) = tree.box.corners()
    return pyproj.CRS(_PACIFIC_MERCATOR if west < -180 or east > 180 else _WEB_MERCATOR)


def _extent(tree: LayerTree, crs: pyproj.CRS) -> dict[str, float]:
    (south, west), (north, east) = tree.box.corners()
    lon, lat = np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5))
    x, y = transformer(WGS84, crs).transform(lon, lat)
    edges = {"xmin": x.min(), "ymin": y.min(), "xmax": x.max(), "ymax": y.max()}
    return {name: round(float(value), 2) for name, value in edges.items()}
