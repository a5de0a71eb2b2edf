"""Make the assets from whatever the study gives."""

from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.errors import InputError, try_each
from hazardmap.grid.assets import buses, sites
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.assets.buried import buried_rows
from hazardmap.grid.assets.line_maker import LineMaker
from hazardmap.grid.assets.lines import NO_LINES, LinkedLines, lines_from_case
from hazardmap.grid.assets.linking import Linker
from hazardmap.grid.assets.records import AssetRecords, read_records
from hazardmap.grid.assets.review import Corrections, LinkReview
from hazardmap.grid.assets.towers import Towers, spaced_towers, vertex_towers
from hazardmap.grid.ids import SEPARATOR
from hazardmap.grid.outage import Outage
from hazardmap.grid.tables import geo_table
from hazardmap.io.cases.case import Case
from hazardmap.io.tables import Table
from hazardmap.phrases import counted, listed, these
from hazardmap.raster.routes import Routes
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import GridSettings, LineSource

_LINK_KEYS = {"substations": "buses", "plants": "generators", "lines": "branch", "towers": "line"}
_DIMENSIONS = {"towers": 0, "lines": 1}


def read_asset_layers(settings: GridSettings, context: Context) -> dict[str, AssetRecords]:
    """The asset layers of the study by their keys, or all that is wrong with them."""

    def read(key: str) -> tuple[str, AssetRecords]:
        layer = getattr(settings, key)
        records = read_records(layer, context, _DIMENSIONS.get(key))
        column = getattr(layer, _LINK_KEYS[key])
        column = column and records.table.require(column)
        if key != "lines":
            return key, AssetRecords(records, column)
        buried = buried_rows(records.table, layer.buried, context.notes)
        matters = (layer.where or "").strip() and (settings.case or settings.towers)
        rest = _filtered_out(layer, column, context) if matters else None
        return key, AssetRecords(records, column, buried, rest)

    given = [key for key in _LINK_KEYS if isinstance(getattr(settings, key), DataSource)]
    return dict(try_each(read, given))


def _filtered_out(layer: LineSource, column: str | None, context: Context) -> AssetRecords | None:
    """The lines that `where` leaves out, if any. Their faults are of no concern to the user."""
    quiet = replace(context, notes=Notes())
    with suppress(InputError):
        rest = layer.model_copy(update={"where": f"({layer.where}) IS NOT TRUE", "keep": []})
        records = read_records(rest, quiet, _DIMENSIONS["lines"])
        if (shapely.get_dimensions(records.geometries) == 1).all():
            return AssetRecords(
                records, column, buried_rows(records.table, layer.buried, quiet.notes)
            )
    return None


def build_assets(
    settings: GridSettings,
    layers: dict[str, AssetRecords],
    corrected: Table | None,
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
    corrections = Corrections(corrected, settings.links.id if settings.links else None, notes)
    maker = LineMaker(settings, linker, corrections, notes)
    if layer := layers.get("lines"):
        lines = maker.from_layer(layer)
    else:
        lines = lines_from_case(case, positions, notes) if case else NO_LINES
    if layer := layers.get("towers"):
        lines, towers = maker.with_towers(layer, lines)
    else:
        towers = _made_towers(lines, settings, notes)
    line_table = _line_table(lines, notes)
    corrections.report(line_table)
    site_table, site_origins = sites.site_table(substations, plants, notes)
    order = np.lexsort((towers.tower, towers.chainage_m, towers.line))
    line_towers = {"line": towers.line, "tower": towers.tower, "chainage_m": towers.chainage_m}
    return Assets(
        line_table,
        _tower_table(towers, lines),
        site_table,
        pd.DataFrame({name: values[order] for name, values in line_towers.items()}),
        {"line": lines.origins, "tower": towers.origins, "site": site_origins},
        LinkReview.of(lines.links, lines.geometries, linker) if linker else None,
        maker.filtered_out,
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


def _made_towers(lines: LinkedLines, settings: GridSettings, notes: Notes) -> Towers:
    if settings.towers == "vertices":
        return vertex_towers(lines)
    if not shapely.is_missing(lines.overhead).all():
        notes.assume(
            f"Towers stand evenly, at most {settings.span_m:g} m apart (span_m), "
            "since the study gives none."
        )
    return spaced_towers(lines, settings.span_m, settings.source("span_m"))


def _line_table(lines: LinkedLines, notes: Notes) -> GeoDataFrame:
    length_m = Routes(lines.geometries).length_m
    buried_m, some = np.zeros(len(length_m)), ~lines.all_overhead
    buried_m[some] = (length_m[some] - Routes(lines.overhead[some]).length_m).round(3)
    if cables := list(compress(lines.ids, buried_m > 0)):
        notes.describe(
            "grid", buried=f"{counted(len(cables), 'line')}, {buried_m.sum() / 1000:,.1f} km"
        )
        notes.assume(
            "Where a line is buried it has no towers and does not fail in wind or ice, and its "
            f"landslide hazard is unknown: {listed(cables)}."
        )
    if partly := list(compress(lines.ids, some & ~shapely.is_missing(lines.overhead))):
        notes.warn(
            f"The landslide hazard of {these(partly, 'partly buried line')} speaks only for the "
            "overhead part."
        )
    return geo_table(
        lines.geometries,
        id=lines.ids,
        assumed=np.array(lines.assumed, bool),
        outage=[Outage(branches=link.branches) if link.branches else None for link in lines.links],
        length_km=length_m / 1000,
        buried_km=buried_m / 1000,
        overhead=lines.overhead.tolist(),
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
