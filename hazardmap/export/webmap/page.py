"""Put the page together: Folium's map, Leaflet itself, our layers and our scripts."""

import re
from pathlib import Path
from typing import Any

import folium
from markupsafe import Markup
from xstatic.pkg import leaflet

from hazardmap.export.atlas import Atlas
from hazardmap.export.pages import write_page
from hazardmap.export.webmap.features import UNIT_M, pack_all, script_json
from hazardmap.export.webmap.overlays import make_overlays
from hazardmap.export.wording import distance

MOST_BYTES = 24_000_000
_PAGE_BYTES = 300_000
_MOST_ZOOM = 19
# These need no key, and answer a page that was opened as a file.
_BASE_MAPS = {
    "Light (online)": "Esri.WorldGrayCanvas",
    "Topographic (online)": "OpenTopoMap",
    "Satellite (online)": "Esri.WorldImagery",
}


def write_map(atlas: Atlas, path: Path) -> None:
    """Users' text reaches the page only as JSON, never through Folium's own templates."""
    groups = list(enumerate(atlas.groups))
    rasters = [(at, one) for at, group in groups for one in (*group.relief, *group.rasters)]
    vectors = [(at, one) for at, group in groups for one in group.vectors]
    features = sum(len(layer.features) for _, layer in vectors)
    overlays = make_overlays([layer for _, layer in rasters], atlas.mercator, features)
    packed = pack_all(
        [layer for _, layer in vectors],
        atlas.animations,
        atlas.mercator,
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
    study = {
        "groups": [{"title": one.title, "opens": one.opens} for one in atlas.groups],
        "corners": atlas.box.corners(),
        "unit": UNIT_M,
    }
    write_page(
        "webmap/map.html",
        path,
        name=atlas.name,
        study=Markup(script_json(study)),
        layers=[(group, kind, Markup(data)) for group, kind, data in layers],
        omissions=omissions,
        leaflet_css=Markup(_leaflet("leaflet.css")),
        leaflet_js=Markup(_leaflet("leaflet.js")),
        folium=_folium_parts(),
    )


def _leaflet(name: str) -> str:
    """Without its references to files that are not there."""
    text = Path(leaflet.BASE_DIR, name).read_text(encoding="utf-8")
    return re.sub(r"background-image: url\(images/.*?\);|//# sourceMappingURL=.*", "", text)


def _folium_parts() -> dict[str, Any]:
    """The map and its base maps, under fixed names in place of Folium's random ones."""
    base = folium.Map(tiles=None, zoom_snap=0.25, zoom_delta=1, maxZoom=_MOST_ZOOM)
    base._id, base.default_js, base.default_css = "main", [], []
    base_maps = {}
    for place, (title, provider) in enumerate(_BASE_MAPS.items()):
        tiles = folium.TileLayer(provider, show=False, max_zoom=_MOST_ZOOM)
        tiles._id = str(place)
        base_maps[title] = tiles.add_to(base).get_name()
    figure: Any = base.get_root()
    figure.render()
    return {
        "html": Markup(figure.html.render()),
        "script": Markup(figure.script.render()),
        "map": base.get_name(),
        "base_maps": base_maps,
    }
