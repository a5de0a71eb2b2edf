"""Make the assets from whatever the study gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats, Geometries
from hazardmap.errors import try_each
from hazardmap.grid.assets import buses, sites
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.assets.lines import (
    NO_LINES,
    LinkedLines,
    lines_from_case,
    lines_from_layer,
    through_towers,
)
from hazardmap.grid.assets.linking import Linker
from hazardmap.grid.assets.records import Records, read_records
from hazardmap.grid.assets.towers import (
    Towers,
    given_towers,
    named_lines,
    spaced_towers,
    tower_points,
    vertex_towers,
)
from hazardmap.grid.ids import SEPARATOR, IdIndex
from hazardmap.grid.outage import Outage
from hazardmap.grid.tables import geo_table
from hazardmap.io.cases.case import Case
from hazardmap.phrases import counted, listed
from hazardmap.raster.routes import Routes
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import GridSettings

_LINK_KEYS = {"substations": "buses", "plants": "generators", "lines": "branch", "towers": "line"}
_DIMENSIONS = {"towers": 0, "lines": 1}


@dataclass(frozen=True, eq=False)
class AssetRecords:
    """A layer as read, with the column that links it, if any."""

    records: Records
    column: str | None


def read_asset_layers(settings: GridSettings, context: Context) -> dict[str, AssetRecords]:
    """The asset layers of the study by their keys, or all that is wrong with them."""

    def read(key: str) -> tuple[str, AssetRecords]:
        layer = getattr(settings, key)
        records = read_records(layer, context, _DIMENSIONS.get(key))
        column = getattr(layer, _LINK_KEYS[key])
        return key, AssetRecords(records, column and records.table.require(column))

    given = [key for key in _LINK_KEYS if isinstance(getattr(settings, key), DataSource)]
    return dict(try_each(read, given))


def build_assets(
    settings: GridSettings,
    layers: dict[str, AssetRecords],
    case: Case | None,
    positions: Floats,
    notes: Notes,
) -> Assets:
    """The assets, linked to the case. Gaps in the buses' `positions` are filled where possible."""
    for key in ("substations", "plants", "towers"):
        if key in layers:
            layers[key].records.report_repeated_ids(notes)
    if case:
        if layer := layers.get("substations"):
            lists = layer.records.cells(layer.column)
            buses.place_at_substations(positions, case, lists, layer.records.centres())
        buses.place_across_transformers(positions, case, notes)
    substations, plants = _places(layers, case, positions, settings.snap_m, notes)
    linker = Linker(case, positions, substations, settings.snap_m) if case else None
    if layer := layers.get("lines"):
        lines = lines_from_layer(layer.records, layer.column, linker, notes)
    else:
        lines = lines_from_case(case, positions, notes) if case else NO_LINES
    if layer := layers.get("towers"):
        lines, routes, towers = _given_towers(layer, lines, linker, settings, notes)
    else:
        routes = Routes(lines.geometries)
        towers = _made_towers(lines, routes, settings, notes)
    site_table, site_origins = sites.site_table(substations, plants, notes)
    order = np.lexsort((towers.tower, towers.chainage_m, towers.line))
    line_towers = {"line": towers.line, "tower": towers.tower, "chainage_m": towers.chainage_m}
    return Assets(
        _line_table(lines, routes),
        _tower_table(towers, lines),
        site_table,
        pd.DataFrame({name: values[order] for name, values in line_towers.items()}),
        {"line": lines.origins, "tower": towers.origins, "site": site_origins},
    )


def _places(
    layers: dict[str, AssetRecords],
    case: Case | None,
    positions: Floats,
    snap_m: float,
    notes: Notes,
) -> list[sites.Places]:
    if case and not layers and not np.isnan(positions).all():
        notes.assume("Each bus stands for a substation, since the study gives no layer of assets.")
        return [sites.substations_at_buses(case, positions, snap_m), sites.NO_PLACES]
    places = []
    for key, link in (("substations", sites.link_substations), ("plants", sites.link_plants)):
        if not (layer := layers.get(key)):
            places.append(sites.NO_PLACES)
        elif case:
            places.append(link(layer.records, layer.column, case, positions, snap_m, notes))
        else:
            places.append(sites.unlinked_places(layer.records))
    return places


def _made_towers(
    lines: LinkedLines, routes: Routes, settings: GridSettings, notes: Notes
) -> Towers:
    if settings.towers == "vertices":
        return vertex_towers(lines, routes)
    if lines.ids:
        notes.assume(
            f"Towers stand evenly, at most {settings.span_m:g} m apart (span_m), "
            "since the study gives none."
        )
    return spaced_towers(lines, routes, settings.span_m, settings.source("span_m"))


def _given_towers(
    layer: AssetRecords,
    lines: LinkedLines,
    linker: Linker | None,
    settings: GridSettings,
    notes: Notes,
) -> tuple[LinkedLines, Routes, Towers]:
    records, points = layer.records, tower_points(layer.records)
    tower, line, new = named_lines(records.cells(layer.column), lines.ids)
    if new:
        on_new = line >= len(lines.ids)
        geometries = through_towers(line[on_new] - len(lines.ids), points[tower[on_new]])
        lines += _new_lines(new, geometries, linker, settings, notes)
    routes = Routes(lines.geometries)
    towers = given_towers(records, points, (tower, line), lines, routes, settings.snap_m, notes)
    if len(bare := np.flatnonzero(np.bincount(towers.line, minlength=len(lines.ids)) == 0)):
        notes.warn(
            f"{records.source}: no tower stands on {counted(len(bare), 'line')}, whose landslide "
            f"hazard is thus unknown: {listed(lines.ids[at] for at in bare)}."
        )
    return lines, routes, towers


def _new_lines(
    ids: list[str],
    geometries: Geometries,
    linker: Linker | None,
    settings: GridSettings,
    notes: Notes,
) -> LinkedLines:
    """Lines that only their towers tell of."""
    branches: list[frozenset[int]] = [frozenset()] * len(ids)
    if settings.lines:
        notes.warn(
            f"Towers name {counted(len(ids), 'line')} that grid.lines lacks: {listed(ids)}. "
            "Each is drawn through its towers, and is not linked to the case."
        )
    else:
        notes.assume(f"Lines that only towers name are drawn through them: {listed(ids)}.")
    if linker and not settings.lines:
        branches = linker.link(ids, geometries, np.arange(len(ids)), [()] * len(ids), {}, notes)
        index = IdIndex(linker.case.branches.id)
        for line, name in enumerate(ids):
            if (branch := index.find(name)) is not None:
                branches[line] = frozenset({branch})
                notes.assume(
                    "A tower's line that has the id of a branch of the case is that branch."
                )
    return LinkedLines(ids, geometries, [True] * len(ids), branches)


def _line_table(lines: LinkedLines, routes: Routes) -> GeoDataFrame:
    return geo_table(
        lines.geometries,
        id=lines.ids,
        assumed=np.array(lines.assumed, bool),
        outage=[Outage(branches=lost) if lost else None for lost in lines.branches],
        length_km=routes.length_m / 1000,
    )


def _tower_table(towers: Towers, lines: LinkedLines) -> GeoDataFrame:
    carried: list[tuple[str, ...]] = [()] * len(towers.ids)
    alone, order = [(name,) for name in lines.ids], np.argsort(towers.line, kind="stable")
    for tower, line in zip(towers.tower[order].tolist(), towers.line[order].tolist(), strict=True):
        carried[tower] += alone[line]
    return geo_table(
        shapely.points(towers.points),
        id=towers.ids,
        line=list(map(SEPARATOR.join, carried)),
        lines=carried,
        assumed=np.full(len(carried), towers.assumed),
    )
