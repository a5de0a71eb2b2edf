"""The names and positions that a pandapower network holds."""

import json
from collections.abc import Sequence

import numpy as np

from hazardmap.arrays import Floats, Names
from hazardmap.io.cases.case import Labels
from hazardmap.io.cases.pandapower.net import Net
from hazardmap.runtime.notes import Notes

_KM_PER_DEGREE = 111
_MOST_STRETCH = 2
"""Buses that are further apart than this many lengths of their line stand in a diagram."""


def read_labels(net: Net, buses: int, branch_ids: Names, crs: str | None, notes: Notes) -> Labels:
    """For a case that has so many `buses`, of which the network's own come first."""
    position = {name: branch for branch, name in enumerate(branch_ids.tolist())}
    branch_names = [
        (name, position[key])
        for table, pattern in (("line", "{}"), ("trafo", "trafo {}"), ("impedance", "impedance {}"))
        for key, name in zip(net[table].ids(pattern).tolist(), net[table].names(), strict=True)
        if name
    ]
    bus_names = [(name, bus) for bus, name in enumerate(net["bus"].names()) if name]
    positions = _positions(net, crs, notes)
    if positions is not None:
        positions = np.vstack([positions, np.full((buses - len(positions), 2), np.nan)])
    return Labels(bus_names, branch_names, positions=positions)


def _positions(net: Net, crs: str | None, notes: Notes) -> Floats | None:
    """The format has no CRS, and many networks hold only the layout of a diagram."""
    points = np.array([_point(cell) for cell in net["bus"].cells("geo")], float)
    if "bus_geodata" in net.table_names:  # Before pandapower 3.
        older = net["bus_geodata"]
        places = dict(
            zip(older.index, zip(older.cells("x"), older.cells("y"), strict=True), strict=True)
        )
        for bus, key in enumerate(net["bus"].index):
            if key in places:
                points[bus] = _pair(places[key])
    known = np.isfinite(points).all(axis=1) & points.any(axis=1)
    if not known.any():
        return None
    if crs:
        from hazardmap.io.crs import parse_crs, to_lonlat

        points = np.column_stack(to_lonlat(points[:, 0], points[:, 1], parse_crs(crs, net.source)))
    points[~known] = np.nan
    if (np.abs(points[known]) <= (180, 90)).all() and (crs or _fit_the_lines(net, points)):
        return points
    said = "not used: they seem to be no longitudes and latitudes. If they are a map's, set `crs`"
    notes.describe(net.source, positions=said)
    return None


def _fit_the_lines(net: Net, points: Floats) -> bool:
    lines = net["line"]
    start, end = (points[lines.rows_in(net["bus"], f"{side}_bus")] for side in ("from", "to"))
    east, north = (end - start).T
    apart_km = _KM_PER_DEGREE * np.hypot(east * np.cos(np.radians(start[:, 1])), north)
    stretched = (apart_km > _MOST_STRETCH * lines.numbers("length_km"))[apart_km > 0]
    return not len(stretched) or stretched.mean() < 0.5


def _point(cell: object) -> Sequence[float]:
    try:
        return _pair((json.loads(cell) if isinstance(cell, str) else cell)["coordinates"])  # type: ignore[index]
    except (ValueError, TypeError, LookupError, RecursionError):
        return np.nan, np.nan


def _pair(values: Sequence[object]) -> Sequence[float]:
    x, y = (v if isinstance(v, int | float) and abs(v) < 1e15 else np.nan for v in values[:2])
    return x, y
