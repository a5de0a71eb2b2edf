"""Put the page together: Folium's map, Leaflet itself, our layers and our scripts."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import folium
from markupsafe import Markup
from xstatic.pkg import leaflet

from hazardmap.app.export.base_maps import public_base_maps
from hazardmap.app.export.images import data_url, raster_picture
from hazardmap.app.export.layer_tree import LayerTree
from hazardmap.app.export.legends import raster_legend
from hazardmap.app.export.mercator import Mercator
from hazardmap.app.export.pages import write_page
from hazardmap.app.export.rasters import read_preview
from hazardmap.app.export.webmap.features import UNIT_M, pack_all, script_json
from hazardmap.app.export.wording import distance, headline
from hazardmap.results.layers import RasterLayer

_MOST_PIXELS, _MOST_IN_ALL, _LEAST_IN_ALL = 4_000_000, 12_000_000, 5_000_000
_PIXELS_PER_FEATURE = 30
_LONGEST_SIDE = 8192
# A small raster gets several pixels to a cell, so that the edges of its cells stay in place.
_PIXELS_PER_CELL = 16
MOST_BYTES = 24_000_000
_PAGE_BYTES = 300_000
_MOST_ZOOM = 19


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


def write_map(tree: LayerTree, path: Path) -> None:
    """Users' text reaches the page only as JSON, never through Folium's own templates."""
    groups = list(enumerate(tree.groups))
    rasters = [(at, one) for at, group in groups for one in (*group.relief, *group.rasters)]
    vectors = [(at, one) for at, group in groups for one in group.vectors]
    features = sum(len(layer.features) for _, layer in vectors)
    overlays = make_overlays([layer for _, layer in rasters], tree.mercator, features)
    packed = pack_all(
        [layer for _, layer in vectors],
        tree.animations,
        tree.mercator,
        room=MOST_BYTES - _PAGE_BYTES - sum(len(one.data["image"]) for one in overlays),
    )
    omissions = [omission for one in packed for omission in one.omissions]
    if coarse := [one.coarse_m for one in overlays if one.coarse_m]:
        sizes = (distance(float(f"{metres:.2g}")) for metres in (min(coarse), max(coarse)))
        size = " to ".join(dict.fromkeys(sizes))
        omissions.append(f"Rasters are shown in cells of about {size}. The GeoTIFFs are finer.")
    layers = [
        *(
            (group, "raster", script_json(one.data))
            for (group, _), one in zip(rasters, overlays, strict=True)
        ),
        *((group, "vector", one.json) for (group, _), one in zip(vectors, packed, strict=True)),
    ]
    base_maps = (tree.base_map, *public_base_maps(tree.box.corners()))
    study = {
        "groups": [{"title": one.title, "opens": one.opens} for one in tree.groups],
        "corners": tree.box.corners(),
        "unit": UNIT_M,
        "credits": tree.credits,
        "baseMaps": [asdict(one) for one in base_maps if one],
    }
    write_page(
        "webmap/map.html",
        path,
        name=tree.name,
        study=Markup(script_json(study)),
        layers=[(group, kind, Markup(data)) for group, kind, data in layers],
        alarms=[headline(alarm) for alarm in tree.alarms],
        omissions=omissions,
        leaflet_css=Markup(_leaflet("leaflet.css")),
        leaflet_js=Markup(_leaflet("leaflet.js")),
        folium=_folium_parts(),
    )


def _overlay(layer: RasterLayer, mercator: Mercator, most_pixels: int) -> Overlay:
    cells = read_preview(layer, 2 * most_pixels)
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


def _leaflet(name: str) -> str:
    """Without its references to files that are not there."""
    text = Path(leaflet.BASE_DIR, name).read_text(encoding="utf-8")
    return re.sub(r"background-image: url\(images/.*?\);|//# sourceMappingURL=.*", "", text)


def _folium_parts() -> dict[str, Any]:
    """The map, under a fixed name in place of Folium's random one."""
    base = folium.Map(tiles=None, zoom_snap=0.25, zoom_delta=1, maxZoom=_MOST_ZOOM)
    base._id, base.default_js, base.default_css = "main", [], []
    figure: Any = base.get_root()
    figure.render()
    return {
        "html": Markup(figure.html.render()),
        "script": Markup(figure.script.render()),
        "map": base.get_name(),
    }
