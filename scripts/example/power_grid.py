"""A small AC grid: a meshed 220 kV backbone, and 110 kV lines of which some are radial."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy import ndimage

from scripts.example import island
from scripts.example.matpower import table_lines

SPAN_M = 380


class Site(NamedTuple):
    near_km: tuple[float, float]
    bus: int
    """Its 110 kV bus. A site on the backbone also has a 220 kV bus, numbered 200 higher."""
    load_mw: float


SITES = {
    "Southport": Site((36, 12), 1, 130),
    "Midvale": Site((39, 21), 2, 55),
    "Northgate": Site((43, 48), 3, 85),
    "Eastfield": Site((70, 28), 4, 45),
    "Westmoor": Site((18, 19), 5, 40),
    "Highlake": Site((49, 30), 6, 6),
    "Ironpit": Site((62, 45), 7, 34),
    "Fernside": Site((26, 38), 8, 38),
    "Cape West": Site((15, 36), 9, 12),
    "Hillcrest": Site((60, 20), 10, 18),
    "Saltmarsh": Site((50, 13), 11, 26),
    "Windhead": Site((32, 47), 12, 8),
    "Snowgap": Site((35, 28), 13, 22),
}
# Name, bus, MW.
PLANTS = (
    ("Southport gas", 201, 340),
    ("Eastfield gas", 204, 110),
    ("Highlake hydro", 6, 90),
    ("Windhead wind", 12, 45),
)
# From, to, kV, and points to pass on the way. Both Fernside circuits take the same pass.
LINES = (
    ("Southport", "Midvale", 220, []),
    ("Southport", "Westmoor", 220, []),
    ("Westmoor", "Midvale", 220, []),
    ("Southport", "Eastfield", 220, [(48, 20), (58, 27)]),
    ("Midvale", "Northgate", 220, [(42, 29), (41, 39)]),
    ("Eastfield", "Northgate", 220, [(57, 35), (51, 42)]),
    ("Westmoor", "Fernside", 110, [(22, 25), (24, 31)]),
    ("Westmoor", "Fernside", 110, [(22, 25), (24, 31)]),
    ("Fernside", "Cape West", 110, []),
    ("Midvale", "Snowgap", 110, []),
    ("Midvale", "Highlake", 110, []),
    ("Highlake", "Hillcrest", 110, []),
    ("Hillcrest", "Eastfield", 110, []),
    ("Hillcrest", "Saltmarsh", 110, []),
    ("Saltmarsh", "Southport", 110, []),
    ("Northgate", "Ironpit", 110, [(54, 46)]),
    ("Northgate", "Windhead", 110, []),
)
# Ohms, ohms and microsiemens for each kilometre, and MVA.
CONDUCTORS = {220: (0.06, 0.41, 2.8, 260), 110: (0.12, 0.39, 2.9, 95)}


def write_grid(heights: np.ndarray, folder: Path) -> None:
    roughness = ndimage.gaussian_filter(island.slope_degrees(heights), 2) + 90 * (heights == 0)
    places = {
        name: _gentlest(island.position(site.near_km), roughness, 1200)
        for name, site in SITES.items()
    }
    names, routes = _routes(places, roughness)
    voltages = [kv for _, _, kv, _ in LINES]
    branches = list(range(1, len(LINES) + 1))
    island.write_layer(folder / "lines.gpkg", routes, name=names, kv=voltages, branch=branches)
    _write_towers(names, routes, folder / "towers.gpkg")
    _write_sites(places, folder)
    (folder / "network.m").write_text(_case_text(routes), newline="\n")


def _buses_of(name: str) -> list[int]:
    on_backbone = any(kv == 220 and name in ends for *ends, kv, _ in LINES)
    return [SITES[name].bus, SITES[name].bus + 200] if on_backbone else [SITES[name].bus]


def _gentlest(point: np.ndarray, roughness: np.ndarray, reach_m: int) -> np.ndarray:
    steps = np.arange(-reach_m, reach_m + 1, island.CELL_M)
    candidates = (point + np.stack(np.meshgrid(steps, steps), axis=-1)).reshape(-1, 2)
    return candidates[roughness[island.cell_of(candidates)].argmin()]


def _routes(
    places: dict[str, np.ndarray], roughness: np.ndarray
) -> tuple[list[str], list[shapely.LineString]]:
    names, routes = [], []
    for number, line in enumerate(LINES):
        start, end, _, via_km = line
        plan = shapely.LineString([places[start], *map(island.position, via_km), places[end]])
        corners = shapely.get_coordinates(plan.segmentize(3500))
        corners[1:-1] = [_gentlest(corner, roughness, 600) for corner in corners[1:-1]]
        circuit = LINES[: number + 1].count(line)
        if circuit == 2:
            # It shares the first circuit's way only in the mountains.
            corners[1:-1, 0] += np.where(roughness[island.cell_of(corners[1:-1])] > 12, 90, 900)
        names.append(f"{start}-{end}" + (f" {circuit}" if LINES.count(line) > 1 else ""))
        routes.append(shapely.LineString(corners))
    return names, routes


def _write_towers(names: list[str], routes: list[shapely.LineString], path: Path) -> None:
    points, tags, lines = [], [], []
    for number, (name, route) in enumerate(zip(names, routes, strict=True), 1):
        positions = shapely.get_coordinates(route.segmentize(SPAN_M))[1:-1].round()
        points += list(shapely.points(positions))
        tags += [f"L{number:02}-{tower:03}" for tower in range(1, len(positions) + 1)]
        lines += [name] * len(positions)
    island.write_layer(path, points, tag=tags, line=lines)


def _write_sites(places: dict[str, np.ndarray], folder: Path) -> None:
    island.write_layer(
        folder / "substations.gpkg", shapely.points(list(places.values())), name=list(places)
    )
    site_of = {bus: name for name in SITES for bus in _buses_of(name)}
    island.write_layer(
        folder / "plants.gpkg",
        shapely.points([places[site_of[bus]] + (420, -360) for _, bus, _ in PLANTS]),
        name=[name for name, _, _ in PLANTS],
        generator=list(range(1, len(PLANTS) + 1)),
    )
    to_degrees = pyproj.Transformer.from_crs(island.CRS, 4326, always_xy=True).transform
    rows = [(bus, name, *to_degrees(*places[name])) for bus, name in sorted(site_of.items())]
    table = pd.DataFrame(rows, columns=["bus", "name", "lon", "lat"]).round(6)
    table.to_csv(folder / "buses.csv", index=False, lineterminator="\n")


def _case_text(routes: list[shapely.LineString]) -> str:
    tables = {
        "bus": ("bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin", sorted(_bus_rows())),
        "gen": ("bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin", _generator_rows()),
        "branch": (
            "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
            _branch_rows(routes),
        ),
    }
    text = ["function mpc = network", "% Synthetic: the grid of the hazardmap example."]
    text += ["mpc.version = '2';", "mpc.baseMVA = 100;"]
    for name, (header, rows) in tables.items():
        text += ["", "%\t" + "\t".join(header.split()), *table_lines(name, rows)]
    return "\n".join(text) + "\n"


def _bus_rows() -> list[tuple[float, ...]]:
    kinds = {bus: 2 for _, bus, _ in PLANTS} | {PLANTS[0][1]: 3}
    rows = []
    for name, site in SITES.items():
        for bus in _buses_of(name):
            load, kv = (site.load_mw, 110) if bus == site.bus else (0, 220)
            rows.append((bus, kinds.get(bus, 1), load, load / 4, 0, 0, 1, 1, 0, kv, 1, 1.06, 0.94))
    return rows


def _generator_rows() -> list[tuple[float, ...]]:
    share = sum(site.load_mw for site in SITES.values()) / sum(mw for _, _, mw in PLANTS)
    return [(bus, mw * share, 0, 0.6 * mw, -0.3 * mw, 1.03, 100, 1, mw, 0) for _, bus, mw in PLANTS]


def _branch_rows(routes: list[shapely.LineString]) -> list[tuple[float, ...]]:
    rows = []
    for (start, end, kv, _), route in zip(LINES, routes, strict=True):
        ohms, reactance, microsiemens, mva = CONDUCTORS[kv]
        km, base_ohms = route.length / 1000, kv**2 / 100
        ends = [_buses_of(name)[kv == 220] for name in (start, end)]
        series = (ohms * km / base_ohms, reactance * km / base_ohms)
        rows.append((*ends, *series, microsiemens * 1e-6 * km * base_ohms, mva, 0, 0, 0))
    for low, high in (buses for buses in map(_buses_of, SITES) if len(buses) == 2):
        rows.append((high, low, 0.001, 0.045, 0, 220, 0, 0, 1))
    return [(*row, 0, 1, -360, 360) for row in rows]
