"""Tables, map layers and rasters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hazardmap.results.styles import Graded, RasterStyle, VectorStyle

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from numpy.typing import NDArray


@dataclass(frozen=True)
class VectorLayer:
    """Features for the GeoPackage, the QGIS project and the web map."""

    name: str
    """The layer's name in the GeoPackage: unique among all analyses."""
    title: str
    features: "GeoDataFrame"
    """In WGS 84. With `rank` and `id` columns the map lists and searches them."""
    style: VectorStyle
    popup: Mapping[str, str] = field(default_factory=dict)
    """The columns that a click shows, with their captions."""
    class_column: str | None = None
    """A column of a few text values that the map can filter by."""
    visible: bool = True
    backdrop: bool = False
    """Context such as landslides or a track: drawn small, under the assets."""
    square: bool = False
    """Draw points as squares, which tells sites from towers."""
    view: str = ""
    """Where an analysis has several, such as one for each storm, maps show one at a time."""
    mapped: bool = True
    """False for a layer of the GeoPackage alone, for which another stands on the maps."""
    unlisted_rows: int = 0
    """This many last rows are further parts of features above: they are drawn, but not listed."""
    hidden_classes: Sequence[str] = ()
    """Values of `class_column` that the web map leaves out until they are asked for."""
    names: Sequence[str] = ()
    """What people call each feature, to show and to search beside its id."""
    sheets: Mapping[int, str] = field(default_factory=dict)
    """The anchor of a `Sheet` in the report, by the position of its feature."""
    verbatim: Sequence[str] = ()
    """The user's own columns: a year or a part number is no amount to round."""


@dataclass(frozen=True)
class RasterLayer:
    """A finished cloud-optimised GeoTIFF with one band."""

    name: str
    """The file's stem in the analysis's folder."""
    title: str
    path: Path
    style: RasterStyle
    visible: bool = False
    relief: bool = False
    """Shading that is drawn under all other layers."""


@dataclass(frozen=True)
class Animation:
    """A moving centre and the changing values of one layer's features, for the time slider."""

    title: str
    layer: str
    """The name of a `VectorLayer`."""
    times: Sequence[str]
    centres: "NDArray[Any]"
    """Longitude and latitude at each time."""
    radii_m: "Mapping[str, NDArray[Any]]"
    """Circles around the centre, by caption, with a radius at each time."""
    values: "NDArray[Any]"
    """One row for each time, one column for each feature of the layer."""
    style: Graded
