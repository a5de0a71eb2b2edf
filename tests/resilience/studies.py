"""Small synthetic studies, run without writing their files."""

import tomllib

from hazardmap.inputs import SharedInputs
from hazardmap.resilience import analysis, report
from hazardmap.resilience.settings import Settings
from hazardmap.schema.tables import GridSettings
from tests.weather.samples import section

CONDUCTORS = {"diameter_mm": 30, "thresholds_n_m": [30, 3000], "repair_h": 8}
STORM = {
    "start": {"lon": 10.1, "lat": -0.3},
    "heading_deg": 0,
    "speed_kmh": 5,
    "duration_h": 12,
    "radius_km": 20,
    "wind_ms": 10,
    "rain_mm_h": 4,
    "crews": 1,
    "scenarios": 30,
    "transmission": CONDUCTORS,
}
WITH_FEEDER = {
    "distribution": {**CONDUCTORS, "thresholds_n_m": [30, 600], "repair_h": 2, "line_km": 1},
    "feeders": [{"case": "feeder.m", "bus": 3, "generators": [3]}],
    "generator_mw": 1,
}


def bus(mw=0, mvar=0, *, kind=1, kv=110, shunt_mvar=0, limits=(0.9, 1.1)):
    return [kind, mw, mvar, 0, shunt_mvar, 1, 1, 0, kv, 1, limits[1], limits[0]]


def unit(at, mw, mvar=99, *, voltage=1, least_mw=0):
    return [at, 0, 0, mvar, -mvar, voltage, 100, 1, mw, least_mw]


def line(start, end, *, r=0, x=0.01, b=0, mva=0, tap=0, shift=0, status=1):
    return [start, end, r, x, b, mva, 0, 0, tap, shift, status, -360, 360]


# A plant at bus 1 feeds 10 MW at bus 2, 20 MW beyond it at bus 3, and 40 MW at bus 4.
GRID = {
    "bus": [bus(kind=3), bus(10), bus(20), bus(40)],
    "gen": [unit(1, 100)],
    "branch": [line(1, 2), line(2, 3), line(1, 4)],
}
PLACES = [(10, 0), (10.1, 0), (10.2, 0), (10, 0.1)]
# 2 MW, then 3 MW at the far end, and a tie that is open.
FEEDER = {
    "bus": [bus(kind=3), bus(2), bus(3)],
    "gen": [unit(1, 10, 10)],
    "branch": [line(1, 2), line(2, 3), line(1, 3, status=0)],
}


def write_case(path, tables):
    text = ["function mpc = synthetic", "mpc.version = '2';", "mpc.baseMVA = 100;"]
    numbered = [[number, *row] for number, row in enumerate(tables["bus"], 1)]
    for name, rows in (tables | {"bus": numbered}).items():
        text += [f"mpc.{name} = [", *(" ".join(map(str, row)) + ";" for row in rows), "];"]
    path.write_text("\n".join(text))


def write_inputs(folder, grid=GRID, feeder=FEEDER, places=PLACES):
    write_case(folder / "grid.m", grid)
    write_case(folder / "feeder.m", feeder)
    rows = [f"{number},{at[0]},{at[1]}" for number, at in enumerate(places, 1) if at]
    (folder / "buses.csv").write_text("\n".join(["bus,lon,lat", *rows]))
    return {"case": "grid.m", "buses": "buses.csv"}


def prepare(folder, context, keys=None, *, grid_keys=None, **inputs):
    grid = write_inputs(folder, **inputs) | (grid_keys or {})
    return _prepare(folder, context, grid, STORM | (keys or {}))


def run(folder, context, keys=None, **inputs):
    found = analysis.run(prepare(folder, context, keys, **inputs), context, {})
    return report.present(found, context)


def prepare_rts(shared, context, **keys):
    study = tomllib.loads((shared / "studies" / "ice-rts.toml").read_text())
    return _prepare(shared / "studies", context, study["grid"], study["resilience"] | keys)


def _prepare(folder, context, grid, keys):
    inputs = SharedInputs(None, section(GridSettings, folder, "grid", grid), context)
    return analysis.prepare(section(Settings, folder, "resilience", keys), inputs, context)
