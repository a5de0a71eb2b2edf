"""The rows of an asset layer, with its repeats sorted out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from hazardmap.arrays import Flags, Floats, Geometries, Indices
from hazardmap.errors import try_each
from hazardmap.grid.assets.carried import Origin
from hazardmap.grid.ids import in_id_order
from hazardmap.io.tables import Table
from hazardmap.io.vectors import read_features
from hazardmap.phrases import counted, listed
from hazardmap.raster.geodesy import wrapped
from hazardmap.raster.routes import unwrapped
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import AssetSource

Cells = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Records:
    """The distinct features of a layer, in an order that is not that of its rows."""

    source: str
    subject: str
    ids: list[str]
    geometries: Geometries
    table: Table
    record_of_row: Indices
    keep: Sequence[str] = ()

    def origin(self, asset_of_record: Indices) -> Origin:
        """The layer's table, as the origin of the assets that its records went into."""
        return Origin(self.table, asset_of_record[self.record_of_row], self.keep)

    def cells(self, column: str | None) -> list[Cells]:
        """What the rows of each record hold in `column`; nothing without a column."""
        cells: list[Cells] = [()] * len(self.ids)
        if column is not None:
            texts = self.table.text(self.table.require(column))
            for record, text in zip(self.record_of_row.tolist(), texts, strict=True):
                if text.strip() and text not in cells[record]:
                    cells[record] = (*cells[record], text)
        return cells

    def centres(self) -> Floats:
        """The centroid of each record, as rows of longitude and latitude."""
        return centres(self.geometries)

    def report_repeated_ids(self, notes: Notes) -> None:
        """Warn of ids that stand for several places."""
        if repeated := [name for name, count in Counter(self.ids).items() if count > 1]:
            notes.warn(
                f"{self.source}: features in different places share {counted(len(repeated), 'id')}"
                f" ({listed(repeated)}). Each is kept as an asset of its own."
            )


@dataclass(frozen=True, eq=False)
class AssetRecords:
    """A layer as read, with the column that links it, if any."""

    records: Records
    column: str | None
    buried: Flags | None = None
    """For each row of a layer of lines."""
    filtered_out: "AssetRecords | None" = None


def read_records(layer: DataSource, context: Context, dimension: int | None = None) -> Records:
    """Read a layer. The same id with the same geometry counts once.

    A KMZ or an OpenStreetMap export holds lines along with their towers; `dimension` picks one.
    """
    features = read_features(layer, context)
    if dimension is not None and (shapely.get_dimensions(features.geometries) == 1).any():
        features = features.preferring(dimension)
    ids, geometries = features.ids(), unwrapped(features.lonlat())
    rank = {name: number for number, name in enumerate(in_id_order(ids))}
    id_rank = np.array([rank[name] for name in ids], np.intp)
    key = id_rank * len(ids)
    # Only where an id repeats does the geometry have to be compared, in either direction.
    repeats = np.flatnonzero(np.bincount(id_rank)[id_rank] > 1)
    shapes = shapely.to_wkb(shapely.normalize(geometries[repeats]))
    key[repeats] += _ranks(shapes)
    order = np.arange(len(ids))
    order[repeats] = repeats[np.argsort(_ranks(shapely.to_wkb(geometries[repeats])))]
    first = order[np.unique(key[order], return_index=True)[1]]
    record_of_row = np.searchsorted(key[first], key)
    kept = [ids[row] for row in first.tolist()]
    if twice := np.flatnonzero(np.bincount(record_of_row) > 1).tolist():
        context.notes.warn(
            f"{features.source}: the same id and geometry stand more than once for "
            f"{counted(len(twice), 'feature')} ({listed(kept[record] for record in twice)}). "
            "Each counts once."
        )
    table, keep = features.table, layer.keep if isinstance(layer, AssetSource) else ()
    try_each(table.text, keep)
    return Records(
        table.source, features.subject, kept, geometries[first], table, record_of_row, keep
    )


def centres(geometries: Geometries) -> Floats:
    """Centroids, as rows of longitude and latitude."""
    points = geometries.copy()
    larger = shapely.get_type_id(geometries) != shapely.GeometryType.POINT
    points[larger] = shapely.centroid(geometries[larger])
    lon, lat = shapely.get_coordinates(points).T
    return np.column_stack([wrapped(lon), lat])


def _ranks(items: Geometries) -> Indices:
    rank = {item: number for number, item in enumerate(sorted(set(items)))}
    return np.array([rank[item] for item in items], np.intp)
