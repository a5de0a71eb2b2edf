"""How a layer looks. One description serves the web map, the report and QGIS."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hazardmap.arrays import Bytes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PINK, SKY, YELLOW, BLACK = "#cc79a7", "#56b4e9", "#f0e442", "#000000"
SERIES_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, BLACK, YELLOW)
UNKNOWN_COLOUR = "#8c8c8c"
NOT_ASSESSED_COLOUR = "#cfd4d9"
NO_EVIDENCE_COLOUR, NO_EVIDENCE_GROUND = "#00796b", "#7fb8b0"
"""For assets, and paler for the ground that they stand on."""

# ColorBrewer ramps that run from light to dark, so that their order survives without colour.
HAZARD_RAMP = ("#ffffd4", "#fed98e", "#fe9929", "#d95f0e", "#993404")
RISK_RAMP = ("#9ecae1", "#6b8fd0", "#8c6bb1", "#88219d", "#4d004b")
TERRAIN_RAMP = ("#f7fcf0", "#ccebc5", "#7bccc4", "#2b8cbe", "#084081")
SURVEY_RAMP = ("#fbb4b9", "#f768a1", "#dd3497", "#ae017e", "#7a0177")
GREY_RAMP = ("#000000", "#ffffff")


@dataclass(frozen=True)
class Plain:
    """One colour for every feature."""

    colour: str
    hollow: bool = False
    """Polygons are drawn as outlines, so that the ground within them shows."""


@dataclass(frozen=True)
class Swatch:
    """One entry of a legend."""

    label: str
    colour: str


@dataclass(frozen=True)
class Categories:
    """A colour for each value of a column, or for each code of a raster."""

    title: str
    swatches: Mapping[str, Swatch] | Mapping[int, Swatch]
    column: str | None = None


@dataclass(frozen=True)
class Graded:
    """Features in steps of a numeric column, with 0 and unknown values each set apart."""

    title: str
    column: str
    colours: Sequence[str] = RISK_RAMP
    breaks: Sequence[float] | None = None
    """The edges between steps; by default, round numbers that suit the values."""
    apart: Mapping[str, Swatch] = field(default_factory=dict)
    """Values of the text column `apart_by` that have their own colour, whatever the number."""
    apart_by: str = "status"
    unknown: str = "unknown"
    """The legend's word for a missing number."""


@dataclass(frozen=True)
class Ramp:
    """A raster's values, blended evenly through `colours` from `low` to `high`."""

    title: str
    low: float
    high: float
    colours: Sequence[str]


VectorStyle = Plain | Categories | Graded
RasterStyle = Categories | Ramp


def blend(colours: Sequence[str], count: int) -> Bytes:
    """`count` colours evenly along a ramp, as rows of red, green and blue. One alone is its end."""
    stops = np.array([rgb(colour) for colour in colours])
    places = np.linspace(len(stops) - 1, 0, count)[::-1]
    bands = [np.interp(places, np.arange(len(stops)), band) for band in stops.T]
    return np.column_stack(bands).round().astype(np.uint8)


def rgb(colour: str) -> tuple[int, int, int]:
    """The parts of a colour written as '#rrggbb'."""
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return red, green, blue


def written(colour: Bytes) -> str:
    """Red, green and blue as '#rrggbb'."""
    return f"#{colour.tobytes().hex()}"
