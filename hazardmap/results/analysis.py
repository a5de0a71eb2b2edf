"""All that one analysis produced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.results.layers import Animation, RasterLayer, VectorLayer
from hazardmap.results.report import Block, Listing

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

_FEW_ANALYSES = 3


@dataclass(frozen=True)
class RankedHazard:
    """A hazard map and the assets ranked on it, which the pipeline hands to later analyses.

    The tables have the columns of their CSVs. Their index is that of the same asset in the
    grid's `Assets`, so the two can be joined. Where a flat site is never exposed, its `hazard` here
    is 0.
    """

    raster: Path
    radius_m: float
    thresholds: tuple[float, float]
    """The pair for assets, that is, for means over discs."""
    towers: "GeoDataFrame"
    lines: "GeoDataFrame"
    sites: "GeoDataFrame"
    relief: Sequence[RasterLayer]
    """Shading to draw maps on."""
    classes: Path
    """The raster of positions in `HAZARD_CLASSES`."""
    inside_share: float | None
    """The share of the hits that lie inside a polygon. None where there is no `hit_chance`."""
    landslide_rate: Callable[[Floats], Floats | None]
    """The relative density of held-out landslides where assets have these hazards, if known."""
    never_exposed: Flags
    """The flat assets that the method rules out, in the order of `by_asset`."""
    is_sound: bool = True
    """The inventory can carry the map."""

    @property
    def tower_hazard(self) -> Floats:
        """Row for row with the grid's towers."""
        return self.towers["hazard"].sort_index().to_numpy(float)

    def by_asset(self, column: str) -> Floats:
        """A column of numbers, row for row with the grid's towers and then its sites."""
        tables = self.towers, self.sites
        return np.concatenate([table[column].sort_index().to_numpy(float) for table in tables])

    @property
    def no_evidence(self) -> Flags:
        """In the order of `by_asset`: on steep ground that nobody is known to have searched."""
        classes = (table["hazard_class"].sort_index() for table in (self.towers, self.sites))
        return np.concatenate([(own == "no evidence").to_numpy(bool) for own in classes])


class EventDraws(Protocol):
    """Drawn events. `kept` is the share of each asset's falls that a plan leaves."""

    @property
    def is_quick(self) -> bool:
        """Whether the gains can be worked out many times over."""

    def gains(self, kept: Floats | None = None) -> Floats:
        """The MWh a year that each asset would save if it alone never fell."""

    def saved(self, kept: Sequence[Floats]) -> Floats:
        """A row for each draw and a column for each plan, whose mean is its saving a year."""


@dataclass(frozen=True, eq=False)
class YearlyLoss:
    """What a plan is made from and judged on. Arrays hold the grid's towers, then its sites."""

    mwh_per_year: float
    value_per_mwh: float | None
    falls_per_year: Floats
    gains: Floats
    """In MWh a year. NaN where the asset's rate or link is unknown."""
    alone_mwh: Floats
    """What each asset's fall cuts if nothing else falls."""
    for_gains: EventDraws
    fresh: EventDraws
    variants: Mapping[str, EventDraws]
    """Under other assumptions, by what they change. The first changes nothing."""


@dataclass(frozen=True)
class AnalysisResult:
    """Export writes these into a folder called `name`, and into the files that analyses share."""

    name: str
    title: str
    findings: Sequence[str]
    """The answer in a few plain sentences: the terminal and the report lead with it."""
    top: Sequence[Listing] = ()
    """The first rows of the main rankings, shown with the findings."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    """This analysis's object in `summary.json`. NaN is written as null."""
    tables: "Mapping[str, DataFrame]" = field(default_factory=dict)
    """CSVs, by stem. A geometry column is left out."""
    documents: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """JSON files, by stem."""
    rasters: Sequence[RasterLayer] = ()
    vectors: Sequence[VectorLayer] = ()
    """Both from the bottom of the map to its top."""
    animations: Sequence[Animation] = ()
    report: Sequence[Block] = ()
    hazard: RankedHazard | None = None
    loss: YearlyLoss | None = None


def ranked_hazard(earlier: Mapping[str, AnalysisResult]) -> RankedHazard:
    """For an analysis whose `needs` name one that ranks assets on a hazard map."""
    return next(result.hazard for result in earlier.values() if result.hazard)


@dataclass(frozen=True)
class StudyResult:
    """All that one run produced."""

    name: str
    analyses: Sequence[AnalysisResult]
    warnings: Sequence[str] = ()
    alarms: Sequence[str] = ()
    """The first warnings, which undo the results. The first findings repeat them."""
    assumptions: Sequence[str] = ()
    understood: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The study file with its defaults filled in."""
    checksums: Mapping[str, str] = field(default_factory=dict)
    """SHA-256 of each input, by its path from the study file."""
    versions: Mapping[str, str] = field(default_factory=dict)
    in_memory: Mapping[str, str] = field(default_factory=dict)
    """The type of each input that was an object and no file, by its key."""

    def at_a_glance(self) -> list[int]:
        """How many of each analysis's findings stand at the front. Of many, only the chief one."""
        counts = [len(analysis.findings) for analysis in self.analyses]
        return counts if len(counts) <= _FEW_ANALYSES else [counts[0], *[1] * len(counts[1:])]
