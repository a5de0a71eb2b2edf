"""Substations and plants, and what the case loses with each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats, Geometries
from hazardmap.grid.assets.buses import buses_near
from hazardmap.grid.assets.carried import Origin
from hazardmap.grid.assets.chains import SAME_PLACE_M
from hazardmap.grid.assets.records import Cells, Records, centres
from hazardmap.grid.ids import SEPARATOR, IdIndex, in_id_order
from hazardmap.grid.islands import joined, members
from hazardmap.grid.names import CaseIndex, bus_index
from hazardmap.grid.outage import Outage
from hazardmap.grid.tables import geo_table
from hazardmap.io.cases.case import Case
from hazardmap.phrases import counted, listed
from hazardmap.raster.geodesy import earth_centred
from hazardmap.runtime.notes import Notes

Elements = frozenset[int]

_LARGEST_SITE_M = 2_000.0


@dataclass(frozen=True, eq=False)
class Places:
    """Substations or plants one by one, each with its buses or generators; none if unknown."""

    ids: list[str]
    geometries: Geometries
    elements: list[Elements]
    records: Records | None = None


NO_PLACES = Places([], np.empty(0, object), [])


def unlinked_places(records: Records) -> Places:
    """Sites in a study that has no case."""
    return Places(records.ids, records.geometries, [frozenset()] * len(records.ids), records)


def link_substations(
    records: Records, column: str | None, case: Case, positions: Floats, snap_m: float, notes: Notes
) -> Places:
    """A substation has the buses listed, else those inside it or within `snap_m`."""
    near = [frozenset(buses) for buses in buses_near(positions, records.geometries, snap_m)]
    buses = listed_or(near, records, records.cells(column), bus_index(case), "bus", notes)
    return Places(records.ids, records.geometries, buses, records)


def substations_at_buses(case: Case, positions: Floats, snap_m: float) -> Places:
    """A substation at each bus that has a position."""
    placed = np.flatnonzero(~np.isnan(positions[:, 0]))
    bus_of = dict(zip(case.buses.id[placed].tolist(), placed.tolist(), strict=True))
    ids = in_id_order(bus_of)
    points = shapely.points(positions[[bus_of[name] for name in ids]])
    near = [frozenset(found) for found in buses_near(positions, points, snap_m)]
    return Places(ids, points, near)


def link_plants(
    records: Records, column: str | None, case: Case, positions: Floats, snap_m: float, notes: Notes
) -> Places:
    """A plant has the generators listed, else those at the nearest bus that has any."""
    at_bus = dict(enumerate(members(case.generators.bus)))
    generating = np.full_like(positions, np.nan)
    generating[case.generators.bus] = positions[case.generators.bus]
    nearest = []
    for near in buses_near(generating, records.geometries, snap_m):
        reach = min(near.values(), default=0) + SAME_PLACE_M
        nearest.append(frozenset(g for bus in near if near[bus] <= reach for g in at_bus[bus]))
    index = IdIndex(case.generators.id)
    generators = listed_or(nearest, records, records.cells(column), index, "generator", notes)
    return Places(records.ids, records.geometries, generators, records)


def listed_or(
    otherwise: Sequence[Elements],
    records: Records,
    lists: Sequence[Cells],
    index: IdIndex,
    noun: str,
    notes: Notes,
) -> list[Elements]:
    """The elements that each record lists. A list with an unknown one links nothing."""
    elements, faults = list(otherwise), []
    if isinstance(index, CaseIndex):
        index = index.fitted((cell for cells in lists for cell in cells), records.source, notes)
    for record, cells in enumerate(lists):
        if cells:
            known, unknown = index.find_all(cells)
            elements[record] = frozenset() if unknown else known
            faults += [f"{name} (listed by {records.ids[record]})" for name in unknown]
    if faults:
        notes.warn(f"{records.source}: the case has no {noun} {listed(faults)}.")
    return elements


def site_table(
    substations: Places, plants: Places, notes: Notes
) -> tuple[GeoDataFrame, list[Origin]]:
    """All sites as one table. Substations that share a bus are one site."""
    first_with: dict[int, int] = {}
    sharing = [
        (first_with.setdefault(bus, place), place)
        for place, buses in enumerate(substations.elements)
        for bus in buses
    ]
    labels = joined(len(substations.ids), sharing)
    groups, points = members(labels), centres(substations.geometries)
    names = [tuple(dict.fromkeys(substations.ids[place] for place in group)) for group in groups]
    buses = [frozenset().union(*(substations.elements[p] for p in group)) for group in groups]
    _report_merged(names, [points[group] for group in groups], notes)
    middles = [group[_middle(points[group])] for group in groups]
    names += [(name,) for name in plants.ids]
    table = geo_table(
        shapely.points(np.vstack([points[middles], centres(plants.geometries)])),
        id=[SEPARATOR.join(group) for group in names],
        kind=["substation"] * len(groups) + ["plant"] * len(plants.ids),
        members=names,
        outage=[Outage(buses=lost) if lost else None for lost in buses]
        + [Outage(generators=lost) if lost else None for lost in plants.elements],
        outline=[_outline(substations.geometries[group]) for group in groups]
        + [_outline(own) for own in plants.geometries[:, None]],
    )
    site_of = (labels, len(groups) + np.arange(len(plants.ids)))
    origins = [
        places.records.origin(sites)
        for places, sites in zip((substations, plants), site_of, strict=True)
        if places.records
    ]
    return table, origins


def _outline(geometries: Geometries) -> shapely.Geometry | None:
    polygons = geometries[shapely.get_dimensions(geometries) == 2]
    return shapely.union_all(polygons) if len(polygons) else None


def _middle(points: Floats) -> int:
    """The point nearest to the mean of all; the first of those about as near."""
    if len(points) < 3:
        return 0
    xyz = earth_centred(*points.T)
    distance = np.linalg.norm(xyz - xyz.mean(axis=0), axis=1)
    return int(np.argmax(distance <= distance.min() + SAME_PLACE_M))


def _report_merged(names: Sequence[Cells], points: Sequence[Floats], notes: Notes) -> None:
    merged = [
        (SEPARATOR.join(ids), at) for ids, at in zip(names, points, strict=True) if len(at) > 1
    ]
    if merged:
        notes.describe("grid", sites_of_substations_that_share_a_bus=f"{len(merged):,}")
    spread = [
        name
        for name, at in merged
        if np.linalg.norm(np.ptp(earth_centred(*at.T), axis=0)) > _LARGEST_SITE_M
    ]
    if spread:
        notes.warn(
            f"Substations over {_LARGEST_SITE_M / 1000:g} km apart share a bus and so make "
            f"{counted(len(spread), 'site')}, with the hazard of one of them: {listed(spread, 3)}. "
            "Check their buses, or lower snap_m."
        )
