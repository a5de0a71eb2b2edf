"""The lines' links to the case, as a GeoPackage to correct in QGIS."""

from pathlib import Path

from hazardmap.app.export.geopackage import write_geopackage
from hazardmap.app.publish.file import draft_of
from hazardmap.errors import InputError
from hazardmap.grid.assets.review import LAYER
from hazardmap.grid.grid import Grid
from hazardmap.results.layers import VectorLayer
from hazardmap.results.styles import (
    BLUE,
    ORANGE,
    UNKNOWN_COLOUR,
    VERMILION,
    Categories,
    Plain,
    Swatch,
)
from hazardmap.runtime.notes import Notes

_COLOURS = {"unlinked": VERMILION, "in doubt": ORANGE, "linked": BLUE}
_STYLE = Categories("Link", {name: Swatch(name, own) for name, own in _COLOURS.items()}, "status")


def write_links(grid: Grid, path: Path, notes: Notes) -> None:
    """An existing file is never replaced, since it may hold corrections."""
    if path.suffix.lower() != ".gpkg":
        raise InputError(path, "The links are a GeoPackage", "Give --links a name with .gpkg")
    if path.exists():
        raise InputError(path, "It exists, and may hold your corrections", "Choose a new name")
    assets = grid.assets
    lines = assets.lines[["id", "geometry"]].join(
        assets.carried("line").filter(["name", "voltage"])
    )
    lines["length_km"] = assets.lines["length_km"].round(3)
    tables = assets.review.layers(lines) if assets.review else {}
    if not len(tables.get(LAYER, ())):
        remedy = "Give grid.case, with grid.lines or towers that name their lines"
        raise InputError(grid.settings.source(), "There are no lines to link", remedy)
    layers = [VectorLayer(LAYER, "Links to the case", tables[LAYER], _STYLE)]
    if len(branches := tables["branches"]):
        layers.append(
            VectorLayer("branches", "The case's branches", branches, Plain(UNKNOWN_COLOUR))
        )
    with draft_of(path, []) as draft:
        write_geopackage(layers, draft)
    notes.describe("grid", links_written_to=path)
