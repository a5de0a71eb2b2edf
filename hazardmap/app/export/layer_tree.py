"""The layers of all analyses, arranged as both the web map and QGIS show them."""

from collections.abc import Sequence
from dataclasses import dataclass

from hazardmap.app.export.base_maps import BaseMap, own_base_map
from hazardmap.app.export.mercator import Box, Mercator, in_drawing_order, view_of
from hazardmap.results.analysis import StudyResult
from hazardmap.results.layers import Animation, RasterLayer, VectorLayer

GEOPACKAGE = "results.gpkg"


@dataclass(frozen=True)
class Group:
    """What one analysis, or one view of it, has to draw, from the bottom of the map to its top."""

    name: str
    title: str
    relief: Sequence[RasterLayer]
    rasters: Sequence[RasterLayer]
    vectors: Sequence[VectorLayer]
    opens: bool
    """Only the first is switched on, since analyses colour the same lines in different ways."""


@dataclass(frozen=True)
class LayerTree:
    name: str
    groups: Sequence[Group]
    animations: Sequence[Animation]
    mercator: Mercator
    box: Box
    """The extent to open on."""
    base_map: BaseMap | None
    """The study's own."""
    credits: Sequence[str] = ()
    alarms: Sequence[str] = ()


def arrange(result: StudyResult) -> LayerTree | None:
    """None for a study in which nothing has a place on Earth."""
    groups: list[Group] = []
    for analysis in result.analyses:
        relief = [layer for layer in analysis.rasters if layer.relief]
        rasters = [layer for layer in analysis.rasters if not layer.relief]
        vectors = in_drawing_order(analysis.vectors)
        for view in dict.fromkeys(layer.view for layer in vectors) or [""]:
            own = [layer for layer in vectors if layer.view == view]
            if relief or rasters or own:
                title = f"{analysis.title}: {view}" if view else analysis.title
                groups.append(Group(analysis.name, title, relief, rasters, own, opens=not groups))
            relief, rasters = [], []
    if not groups:
        return None
    all_rasters = [layer for group in groups for layer in (*group.relief, *group.rasters)]
    all_vectors = [layer for group in groups for layer in group.vectors]
    animations = [one for analysis in result.analyses for one in analysis.animations]
    mercator, box = view_of(all_rasters, all_vectors)
    base_map, credits = own_base_map(result.settings), result.settings.get("credits", ())
    return LayerTree(
        result.name, groups, animations, mercator, box, base_map, credits, result.alarms
    )


def raster_file(analysis: str, layer: RasterLayer) -> str:
    """Where a raster lies in the output folder."""
    return f"{analysis}/{layer.name}.tif"
