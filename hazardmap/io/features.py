"""A layer's geometries with their attributes."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from hazardmap.arrays import Floats, Geometries, Indices
from hazardmap.io.crs import WGS84, to_lonlat, transformer
from hazardmap.io.tables import Table
from hazardmap.phrases import counted

_MULTI = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)
KINDS = ("point", "line", "polygon")
_USUAL_IDS = ("id", "name", "tag", r"(tower|structure|pole|asset)[ _]?(id|name|no\.?|num(ber)?)?")


def from_wkb(wkb: Geometries) -> Geometries:
    """Open rings are closed; what cannot be mended is None."""
    with warnings.catch_warnings(action="ignore"):
        return shapely.from_wkb(wkb, on_invalid="fix")


def clean(geometries: Geometries, table: Table) -> tuple[Geometries, dict[str, int]]:
    """Plain geometries, None where there is none, and a count of each thing that was done."""
    geometries = geometries.copy()
    raised = shapely.has_z(geometries) | shapely.has_m(geometries)
    geometries[raised] = shapely.force_2d(geometries[raised])
    coordinates, owners = shapely.get_coordinates(geometries, return_index=True)
    geometries[owners[~(np.abs(coordinates) < 1e30).all(axis=1)]] = None
    geometries[shapely.is_empty(geometries)] = None
    for row in np.flatnonzero(shapely.get_type_id(geometries) == 7):
        geometries[row] = _main_parts(geometries[row], table)
    repaired = repair(geometries)
    if len(repaired):
        table.notes.warn(
            f"{table.places(repaired)}: {counted(len(repaired), 'invalid shape')} repaired."
        )
    missing = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    geometries[missing] = None
    counts = {
        "flattened to 2D": raised.sum(),
        "multi-part": (shapely.get_num_geometries(geometries) > 1).sum(),
        "repaired": len(repaired),
        "with no position": missing.sum(),
    }
    return geometries, {name: int(count) for name, count in counts.items() if count}


def repair(geometries: Geometries) -> Indices:
    """Make the geometries valid in place, and give the rows that were not."""
    rows = np.flatnonzero(shapely.get_type_id(geometries) > 0)
    rows = rows[~shapely.is_valid(geometries[rows])]
    # The default method would leave a hole wherever two parts of a polygon overlap.
    geometries[rows] = shapely.make_valid(geometries[rows], method="structure")
    for row in rows[shapely.get_type_id(geometries[rows]) == 7]:
        geometries[row] = _highest(_filled_parts(geometries[row]))
    return rows


def reproject(geometries: Geometries, source: CRS, target: CRS) -> Geometries:
    """The geometries in another CRS; a vertex that has no place in it becomes infinite."""
    if source == target:
        return geometries
    return shapely.transform(geometries, transformer(source, target).transform, interleaved=False)


def inner_points(geometries: Geometries) -> Geometries:
    """A point itself, the middle of a line, a point inside a polygon."""
    points = geometries.copy()
    lines = shapely.get_dimensions(geometries) == 1
    others = ~lines & (shapely.get_type_id(geometries) != 0)
    points[lines] = shapely.line_interpolate_point(geometries[lines], 0.5, normalized=True)
    points[others] = shapely.point_on_surface(geometries[others])
    return points


def simple_parts(geometries: Geometries) -> tuple[Geometries, Indices]:
    """Single points, lines and polygons, and the geometry that each is a part of."""
    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    return parts, owners


@dataclass(frozen=True, eq=False)
class Features:
    """Valid 2D geometries, none empty and none a mixed collection, with a row of `table` each."""

    geometries: Geometries
    crs: CRS
    table: Table
    numbers: NDArray[np.int64]
    """The position of each feature among the source's rows, from 1."""
    id_column: str | None = None
    subject: str = ""
    """What the source is called in the notes."""
    rows: int = 0
    """How many rows the layer has, with a position or without."""

    def __len__(self) -> int:
        return len(self.geometries)

    @property
    def source(self) -> str:
        """The user's file or files, for messages."""
        return self.table.source

    def ids(self) -> list[str]:
        """The cells of the `id` column; if none was named, of a likely one, else row numbers."""
        notes = self.table.notes
        column = self.id_column or self._likely_id_column()
        notes.describe(self.subject, id=column or "row number")
        if not self.id_column:
            chosen = f"the column {column}" if column else "their row numbers"
            notes.assume(f"{self.source}: no `id` is set, so features are named by {chosen}.")
        if not column:
            return list(map(str, self.numbers.tolist()))
        ids = self.table.text(column)
        if rows := [row for row, name in enumerate(ids) if not name]:
            for row in rows:
                ids[row] = f"unnamed {self.numbers[row]}"
            notes.warn(
                f"{self.table.places(rows)}: the column {column} is empty, "
                f"so such features get ids like {ids[rows[0]]!r}."
            )
        return ids

    def preferring(self, dimension: int) -> "Features":
        """Only the points (0), lines (1) or polygons (2), if there are any among other kinds."""
        kept = shapely.get_dimensions(self.geometries) == dimension
        if kept.all() or not kept.any():
            return self
        others = np.flatnonzero(~kept)
        self.table.notes.warn(
            f"{self.table.places(others)}: {self.subject} takes only the {KINDS[dimension]}s, "
            f"and leaves out {counted(len(others), 'other feature')}."
        )
        geometries, numbers = self.geometries[kept], self.numbers[kept]
        return replace(self, geometries=geometries, table=self.table.keep(kept), numbers=numbers)

    def lonlat(self) -> Geometries:
        """The geometries in WGS 84."""
        moved = reproject(self.geometries, self.crs, WGS84)
        if moved is not self.geometries:
            finite = np.isfinite(shapely.bounds(moved)).all(axis=1)
            placed = moved[finite]
            repair(placed)  # Edges that touched may now cross.
            moved[finite] = placed
        return moved

    def points(self) -> tuple[Floats, Floats]:
        """The longitude and latitude of one point in each feature."""
        x, y = shapely.get_coordinates(inner_points(self.geometries)).T.copy()
        return to_lonlat(x, y, self.crs)

    def _likely_id_column(self) -> str | None:
        """Features that share an id are merged, so a guess must tell them apart."""
        for name in _USUAL_IDS:
            column = next(
                (own for own in self.table.columns if re.fullmatch(name, own, re.I)), None
            )
            if column is None:
                continue
            cells = [cell for raw in self.table.raws for cell in raw.stripped(column)]
            distinct = len(set(cells))
            if all(cells) and (distinct == len(cells) or (name == "id" and distinct > 1)):
                return column
        return None


def _main_parts(collection: shapely.Geometry, table: Table) -> shapely.Geometry:
    """A collection is mostly a shape with a point for its label, as Google Earth makes."""
    parts = _filled_parts(collection)
    if len(set(shapely.get_dimensions(parts).tolist())) > 1:
        table.notes.warn(
            f"{table.source}: where one feature mixes polygons, lines and points, "
            "only the first of these kinds is kept."
        )
    return _highest(parts)


def _highest(parts: Geometries) -> shapely.Geometry:
    dimensions = shapely.get_dimensions(parts)
    dimension = dimensions.max(initial=0)
    kept = parts[dimensions == dimension]
    return kept[0] if len(kept) == 1 else _MULTI[dimension](kept)


def _filled_parts(collection: shapely.Geometry) -> Geometries:
    parts, _ = simple_parts(shapely.get_parts(collection))
    return parts[~shapely.is_empty(parts)]
