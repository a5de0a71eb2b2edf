"""A layer's geometries with their attributes."""

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from hazardmap.arrays import Floats, Geometries
from hazardmap.phrases import counted
from hazardmap.readers.crs import WGS84, to_lonlat
from hazardmap.readers.geometries import inner_points, repair, reproject
from hazardmap.readers.tables import Table

KINDS = ("point", "line", "polygon")
_USUAL_IDS = ("id", "name", "tag", r"(tower|structure|pole|asset)[ _]?(id|name|no\.?|num(ber)?)?")


@dataclass(frozen=True, eq=False)
class Features:
    """Valid 2D geometries, none empty and none a mixed collection, with a row of `table` each."""

    geometries: Geometries
    crs: CRS
    table: Table
    numbers: NDArray[np.int64]
    """The position of each feature among the layer's rows, from 1."""
    id_column: str | None = None
    subject: str = ""
    """What the layer is called in the notes."""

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
            cells = [cell for sheet in self.table.sheets for cell in sheet.stripped(column)]
            distinct = len(set(cells))
            if all(cells) and (distinct == len(cells) or (name == "id" and distinct > 1)):
                return column
        return None
