"""The sources that come as features: GEM's faults and OpenStreetMap's grid."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import requests
import shapely
from geopandas import GeoDataFrame

from hazardmap.errors import InputError
from hazardmap.io.files import single_file
from hazardmap.io.vectors import read_features
from hazardmap.open_data.area import Box
from hazardmap.open_data.client import ServiceError
from hazardmap.open_data.source import Fetched, Job, json_with, write_whole
from hazardmap.phrases import counted, these
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

FAULTS_URL = (
    "https://raw.githubusercontent.com/GEMScienceTools/gem-global-active-faults/master/"
    "geojson/gem_active_faults_harmonized.geojson"
)
OVERPASS_URL = "https://overpass-api.de/api/interpreter"
FAULTS_WITHIN_KM = 50

_FAULT_COLUMNS = ("name", "slip_type", "catalog_id", "catalog_name")
_GRID_COLUMNS = ("id", "name", "ref", "voltage", "operator")
_LINE_COLUMNS = (*_GRID_COLUMNS, "circuits", "cables", "frequency", "location")
_POWER = {
    "tower": ("tower",),
    "line": ("line",),
    "substation": ("substation", "sub_station"),
    "plant": ("plant",),
}
_ALL_POWER = [value for values in _POWER.values() for value in values]
_QUERY_DEG = 2
_QUERY_S = 90
_EDGE_M = 100  # takes in what stands at the very end of a line


class Faults:
    """Active faults in and near the area."""

    name, title, variant = "faults", "Faults", ""
    terms = (
        "GEM Global Active Faults. CC BY-SA 4.0, so share what you make of it under the same "
        "terms: https://creativecommons.org/licenses/by-sa/4.0/"
    )
    _credit = "Faults: GEM Global Active Faults, Styron and Pagani (2020) (CC BY-SA 4.0)"

    def plan(self, job: Job) -> tuple[str, Callable[[], Fetched]]:
        return "about 11 MB", partial(self._fetch, job)

    def _fetch(self, job: Job) -> Fetched:
        path = job.downloads / "faults.geojson"
        if not path.exists():
            with job.context.progress.step(self.title):
                write_whole(path, job.client.ask(FAULTS_URL, _whole_geojson))
        faults = _downloaded(path, _FAULT_COLUMNS, job)
        faults = faults[job.area.reaches(faults.geometry.to_numpy(), FAULTS_WITHIN_KM * 1000)]
        if faults.empty:
            warning = (
                f"GEM has no active fault within {FAULTS_WITHIN_KM} km. There may be some: it "
                "lacks Canada, Madagascar and the Malay Archipelago, and small faults everywhere."
            )
            return Fetched({}, [], [warning])
        _write(job.draft / "faults.gpkg", {"faults": faults})
        return Fetched({"fault": len(faults)}, [self._credit])


class PowerGrid:
    """Towers, lines, substations and plants, from Overpass or from an extract."""

    name, title = "grid", "Grid"
    terms = (
        "OpenStreetMap. Open Database License, so share a database that you make of it under the "
        "same terms: https://www.openstreetmap.org/copyright"
    )
    _credit = "Grid © OpenStreetMap contributors (ODbL)"

    def __init__(self, extract: Path | None) -> None:
        self._extract = extract
        self.variant = extract.name if extract else "Overpass"

    def plan(self, job: Job) -> tuple[str, Callable[[], Fetched]]:
        if self._extract:
            single_file(DataSource.of(self._extract), job.context)
            return "nothing", partial(self._from_extract, self._extract, job)
        boxes = list(job.area.by_tile(_QUERY_DEG, _EDGE_M).values())
        whole = reduce(Box.joined, boxes)
        if max(whole.east - whole.west, whole.north - whole.south) <= _QUERY_DEG:
            boxes = [whole]
        size = f"{counted(len(boxes), 'query', 'queries')} of unknown size"
        return size, partial(self._from_overpass, boxes, job)

    def _from_extract(self, extract: Path, job: Job) -> Fetched:
        where = f"power IN ({', '.join(map(repr, _ALL_POWER))})"
        with job.context.progress.step(f"Reading {extract.name}"):
            found, warnings = _read(DataSource.of(extract, where=where), _TAGS, job)
        inside = job.area.reaches(found.geometry.to_numpy(), _EDGE_M)
        if not inside.any():
            cause = f"None of its {counted(len(found), 'power feature')} is in {job.area}"
            raise InputError(extract, cause, "Give an extract that covers the area")
        return self._sorted_out(found[inside], warnings, job)

    def _from_overpass(self, boxes: Sequence[Box], job: Job) -> Fetched:
        elements = []
        with job.context.progress.step(f"{self.title}, queries", len(boxes)) as advance:
            for box in boxes:
                elements += _elements_in(box, job)
                advance(1)
        if not elements:
            return Fetched({}, [], [_NO_GRID])
        path = job.downloads / "overpass.json"
        path.write_text(json.dumps({"elements": elements}), "ascii")
        found = _downloaded(path, _TAGS, job)
        return self._sorted_out(found, _left_out(elements, set(found["id"])), job)

    def _sorted_out(self, found: GeoDataFrame, warnings: list[str], job: Job) -> Fetched:
        # The kiosks in every street would bury the grid's own substations.
        found = found[found["substation"] != "minor_distribution"]
        is_line = shapely.get_dimensions(found.geometry.to_numpy()) == 1
        layers = {}
        for kind, values in _POWER.items():
            rows = found["power"].isin(values) & (is_line if kind == "line" else True)
            columns = _LINE_COLUMNS if kind == "line" else _GRID_COLUMNS
            if rows.any():
                layers[kind] = found.loc[rows, [*columns, "geometry"]]
                if kind != "line":  # a fence that is not closed is still a site
                    layers[kind] = _without_lines(layers[kind])
        if not layers:
            return Fetched({}, [], [_NO_GRID])
        _write(job.draft / "grid.gpkg", {f"{kind}s": layer for kind, layer in layers.items()})
        counts = {kind: len(layer) for kind, layer in layers.items()}
        return Fetched(counts, [self._credit], warnings)


_TAGS = (*_LINE_COLUMNS, "power", "substation")
_NO_GRID = "OpenStreetMap has no tower, line, substation or plant in the area."


def overpass_query(box: Box) -> str:
    """Whole ways, but only the nodes in the box."""
    within = f"({box.south:.6f},{box.west:.6f},{box.north:.6f},{box.east:.6f})"
    sites = (*_POWER["substation"], *_POWER["plant"])
    wanted = ['node["power"="tower"]', 'way["power"="line"]']
    wanted += [f'nwr["power"="{value}"]["substation"!="minor_distribution"]' for value in sites]
    union = "".join(f"{one}{within};" for one in wanted)
    return f"[out:json][timeout:{_QUERY_S}];({union});out body geom;"


def _elements_in(box: Box, job: Job) -> list[Any]:
    query = overpass_query(box)
    path = job.downloads / f"{hashlib.sha256(query.encode()).hexdigest()[:16]}.json"
    if not path.exists():
        form = {"data": query}
        write_whole(path, job.client.ask(OVERPASS_URL, _whole_reply, form=form, work_s=_QUERY_S))
    return json.loads(path.read_bytes())["elements"]


def _left_out(elements: Sequence[Any], ids: set[str]) -> list[str]:
    """A warning of what came but has no shape, such as a site whose outline does not close."""
    wanted = (one for one in elements if one.get("tags", {}).get("power") in _ALL_POWER)
    numbers = {f"{one['type']}/{one['id']}": str(one["id"]) for one in wanted}
    if lost := [name for name, number in numbers.items() if ids.isdisjoint((name, number))]:
        return [f"The grid lacks {these(lost, 'power feature')} with no shape in OpenStreetMap."]
    return []


def _whole_reply(reply: requests.Response) -> bytes:
    if remark := json_with("elements", reply).get("remark"):
        raise ServiceError(
            f"Overpass gave up, remarking {str(remark)[:200]!r}. If it does so again, take the "
            "grid from an .osm.pbf extract with --osm."
        )
    return reply.content


def _whole_geojson(reply: requests.Response) -> bytes:
    json_with("features", reply)
    return reply.content


def _downloaded(path: Path, columns: Sequence[str], job: Job) -> GeoDataFrame:
    """The reader's remarks are dropped: they are of the whole world, or of our own query."""
    try:
        return _read(DataSource.of(path), columns, job)[0]
    except InputError as error:
        for download in job.downloads.iterdir():
            download.unlink()
        raise ServiceError(f"The reply cannot be used. {error.cause}.") from None


def _read(layer: DataSource, columns: Sequence[str], job: Job) -> tuple[GeoDataFrame, list[str]]:
    notes = Notes()
    features = read_features(layer, replace(job.context, notes=notes))
    notes.raise_errors()
    table, nothing = features.table, [""] * len(features)
    cells = {name: table.text(name) if name in table.columns else nothing for name in columns}
    texts = {name: np.array([cell or None for cell in own], object) for name, own in cells.items()}
    return GeoDataFrame(texts, geometry=features.lonlat(), crs="EPSG:4326"), notes.warnings


def _without_lines(layer: GeoDataFrame) -> GeoDataFrame:
    shapes = layer.geometry.to_numpy()
    shapes = np.where(shapely.get_dimensions(shapes) == 1, shapely.centroid(shapes), shapes)
    return layer.set_geometry(shapes, crs=layer.crs)


def _write(path: Path, layers: dict[str, GeoDataFrame]) -> None:
    path.unlink(missing_ok=True)
    for name, layer in layers.items():
        layer.to_file(path, layer=name, index=False, dataset_options={"VERSION": "1.2"})
