"""Where the buses of a case are."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from hazardmap.arrays import Floats, Geometries, Indices
from hazardmap.errors import InputError
from hazardmap.grid.assets.records import Cells, centres
from hazardmap.grid.islands import joined
from hazardmap.grid.names import bus_index
from hazardmap.io.cases.case import Case
from hazardmap.io.vectors import read_features
from hazardmap.phrases import counted, listed
from hazardmap.raster.routes import near_features, unwrapped
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_ID_COLUMNS = (
    *("bus", "bus_i"),
    *(f"bus{gap}{word}" for word in ("id", "number", "num", "no", "no.") for gap in ("_", " ", "")),
    *("number", "id", "bus_name", "name"),
)


def positions_in_case(case: Case, notes: Notes) -> Floats:
    """Longitude and latitude of each bus as the case holds them; NaN where it has none."""
    if case.labels.positions is None:
        return np.full((len(case.buses), 2), np.nan)
    notes.assume("Buses stand where the case puts them, since the study gives no grid.buses.")
    return case.labels.positions.copy()


def read_bus_positions(layer: DataSource, case: Case, context: Context) -> Floats:
    """Longitude and latitude of each bus of the case; NaN where the layer lacks it."""
    features = read_features(layer, context)
    table = features.table
    column = layer.id or table.find(*_ID_COLUMNS)
    if column is None:
        raise InputError(
            features.source,
            f"It is not clear which column names the buses: there are {listed(table.columns, 12)}",
            "Name it with the `id` key of grid.buses",
        )
    names = table.text(table.require(column))
    points = centres(unwrapped(features.lonlat()))
    index = bus_index(case).fitted(names, features.source, context.notes)
    found = [index.find(name) for name in names]
    rows = np.flatnonzero([bus is not None for bus in found])
    if not len(rows):
        raise InputError(
            features.source,
            f"The column {column!r} holds {listed(names, 3)}, and no bus of the case, "
            f"which has {listed(case.buses.id, 3)}",
            "Name the column of bus numbers or names with the `id` key of grid.buses",
        )
    buses = np.array([found[row] for row in rows], np.intp)
    positions = np.full((len(case.buses), 2), np.nan)
    positions[buses[::-1]] = points[rows[::-1]]
    for row in rows[(positions[buses] != points[rows]).any(axis=1)][:1].tolist():
        cause = f"Bus {names[row]} already has another position"
        raise InputError(table.place(row), cause, "Keep one row for each bus")
    if unknown := sorted(name for name, bus in zip(names, found, strict=True) if bus is None):
        context.notes.warn(
            f"{features.source}: the case lacks {counted(len(unknown), 'bus')} "
            f"of this layer ({listed(unknown)})."
        )
    context.notes.describe(features.subject, bus_column=column)
    return positions


def place_at_substations(
    positions: Floats, case: Case, lists: Sequence[Cells], substations: Floats
) -> None:
    """Put each bus that has no position at the substation that lists it."""
    # Linking the substations says how their column was understood.
    index = bus_index(case).fitted(chain.from_iterable(lists), "", Notes())
    for cells, centre in zip(lists, substations, strict=True):
        for bus in index.find_all(cells)[0]:
            if np.isnan(positions[bus, 0]):
                positions[bus] = centre


def place_across_transformers(positions: Floats, case: Case, notes: Notes) -> None:
    """Put each bus that has no position with one that a transformer or a switch joins it to."""
    branches, known = case.branches, ~np.isnan(positions[:, 0])
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    yard = joined(len(positions), ends[~branches.is_line])
    of_yard = np.full((yard.max() + 1, 2), np.nan)
    of_yard[yard[known][::-1]] = positions[known][::-1]
    placed = ~known & ~np.isnan(of_yard[yard, 0])
    positions[placed] = of_yard[yard[placed]]
    if placed.any():
        notes.assume(
            "A bus with no position is put with the one across its transformer or switch: "
            f"{listed(case.buses.id[placed])}."
        )


def buses_near(positions: Floats, features: Geometries, radius_m: float) -> list[dict[int, float]]:
    """For each feature, the distance of each bus inside it or within `radius_m`."""
    known: Indices = np.flatnonzero(~np.isnan(positions[:, 0]))
    point, feature, distance = near_features(positions[known], features, radius_m)
    near: list[dict[int, float]] = [{} for _ in features]
    for at, bus, metres in zip(
        feature.tolist(), known[point].tolist(), distance.tolist(), strict=True
    ):
        near[at][bus] = metres
    return near
