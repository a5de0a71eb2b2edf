"""A page on one asset. Its drawings are in metres east and north of the asset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hazardmap.arrays import Flags, Floats, Geometries


@dataclass(frozen=True)
class Profile:
    """The ground along two straight rays from the asset: one uphill, and one downhill."""

    ends: Floats
    """The upper and then the lower."""
    distance_m: Floats
    """From the asset, and negative uphill."""
    height_m: Floats
    in_landslide: Flags


@dataclass(frozen=True)
class CloseUp:
    """A square with the asset in its middle. Its rows run from north to south, edge to edge."""

    reach_m: float
    """From the middle to an edge."""
    height_m: Floats
    """NaN off the DEM."""
    draining: Floats
    """The share of what leaves each place that comes within a cell of the asset."""
    landslides: Geometries
    lines: Geometries
    towers: Geometries
    profile: Profile


@dataclass(frozen=True)
class Sheet:
    anchor: str
    """Unique in the report. The map and listings link to it."""
    title: str
    subtitle: str
    lead: str
    close_up: CloseUp
    facts: Mapping[str, Sequence[tuple[str, str]]]
    """Captions and values, under headings."""
