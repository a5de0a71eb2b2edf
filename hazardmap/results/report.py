"""The parts of a report section. All text is plain text; export escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.sheets import Sheet

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    caution: bool = False


@dataclass(frozen=True)
class Listing:
    """A short table."""

    caption: str
    rows: "DataFrame"
    columns: Mapping[str, str]
    """The columns to show, with their headings."""
    sheets: Mapping[int, str] = field(default_factory=dict)
    """The anchor of a `Sheet` that the column `id` links to, by the position of its row."""


@dataclass(frozen=True)
class Series:
    """Values, with an optional interval. `x` is for curves only."""

    label: str
    y: "ArrayLike"
    x: "ArrayLike | None" = None
    low: "ArrayLike | None" = None
    high: "ArrayLike | None" = None
    colour: str | None = None
    """Only where a colour has a meaning, such as that of a class on the map."""


@dataclass(frozen=True)
class Bars:
    """Horizontal bars, one group for each label, the first on top."""

    title: str
    axis: str
    labels: Sequence[str]
    series: Sequence[Series]
    stacked: bool = False


@dataclass(frozen=True)
class Curves:
    """Lines over a common x axis."""

    title: str
    x_axis: str
    y_axis: str
    series: Sequence[Series]
    guides: Mapping[str, float] = field(default_factory=dict)
    """Horizontal reference lines, by caption."""
    diagonal: bool = False
    markers: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class MapView:
    """A still map with a legend and a scale bar."""

    title: str
    rasters: Sequence[RasterLayer] = ()
    vectors: Sequence[VectorLayer] = ()


@dataclass(frozen=True)
class Figure:
    """Charts or maps side by side, under one caption."""

    caption: str
    panels: Sequence[Bars | Curves | MapView]
    columns: int = 2


Block = Heading | Paragraph | Listing | Figure | Sheet
