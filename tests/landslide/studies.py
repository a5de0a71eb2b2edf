"""Small synthetic studies, and a way to analyse them without writing the outputs."""

import json
import pickle
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from numpy.testing import assert_array_equal
from rasterio.transform import Affine
from scipy.ndimage import gaussian_filter

from hazardmap.app.study import check_study
from hazardmap.inputs import SharedInputs
from hazardmap.io.toml import read_toml
from hazardmap.landslide import analysis, report
from hazardmap.runtime.context import open_context
from hazardmap.runtime.workers import Workers
from hazardmap.schema.tables import GridSettings

# True to scale at its origin, so that a cell's size on the ground is its size on the map.
CRS = "+proj=tmerc +lat_0=45 +lon_0=10 +k=1 +datum=WGS84 +units=m"
CELL_M = 100

# A generator at bus 1 feeds 1-2-3 in a chain, and bus 4 by two parallel branches.
CASE = """function mpc = chain
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3  0 0 0 0 1 1 0 110 1 1.1 0.9;
2 1 10 0 0 0 1 1 0 110 1 1.1 0.9;
3 1 30 0 0 0 1 1 0 110 1 1.1 0.9;
4 1 50 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [1 90 0 100 -100 1 100 1 200 0];
mpc.branch = [
1 2 0 0.01 0 0 0 0 0 0 1 -360 360;
2 3 0 0.01 0 0 0 0 0 0 1 -360 360;
1 4 0 0.01 0 0 0 0 0 0 1 -360 360;
1 4 0 0.01 0 0 0 0 0 0 1 -360 360;
];
"""


@dataclass
class Outcome:
    result: Any
    notes: Any
    rasters: dict

    @property
    def summary(self):
        return self.result.summary

    def table(self, name):
        table = self.result.tables[name]
        return table.set_index("id" if "id" in table else ["factor", "label"])

    def warning(self, words):
        """The warning that has these words, or an empty text."""
        return next((text for text in self.notes.warnings if words in text), "")

    def save_model(self, path):
        path.write_text(json.dumps(self.result.documents["model"]))
        return str(path)


def analyse(study, grid=None, seed=0, only_prepare=False, services=None, then=None, **changes):
    """Run the analysis. `changes` replace keys of [landslide], and None removes one."""
    given = read_toml(study)
    merged = given["landslide"] | changes
    given["landslide"] = {key: value for key, value in merged.items() if value is not None}
    if grid is not None:
        given["grid"] = grid
    checked = check_study(given, study)
    options = {"workers": 1, "cache": False} | (services or {})
    with open_context(seed=seed, **options) as context:
        for error in checked.errors:
            context.notes.error(error)
        context.notes.raise_errors()
        tables = checked.tables
        inputs = SharedInputs(tables["terrain"], tables.get("grid") or GridSettings(), context)
        prepared = analysis.prepare(tables["landslide"], inputs, context)
        if only_prepare:
            return Outcome(None, context.notes, {})
        result = report.present(analysis.run(prepared, context, {}), context)
        if then:  # which may need the working files
            return then(result)
        return Outcome(result, context.notes, {r.name: read(r.path) for r in result.rasters})


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1, masked=True).astype(float).filled(np.nan)


def write_raster(path, values, nodata=None, cell_m=CELL_M):
    height, width = values.shape
    layout = {"width": width, "height": height, "count": 1, "dtype": values.dtype, "crs": CRS}
    transform = Affine(cell_m, 0, 0, 0, -cell_m, 0)
    with rasterio.open(path, "w", "GTiff", transform=transform, nodata=nodata, **layout) as raster:
        raster.write(values, 1)


def write_layer(path, geometries, **columns):
    gpd.GeoDataFrame(columns, geometry=list(geometries), crs=CRS).to_file(path)


def centres(rows, cols):
    """Points in the middle of cells."""
    return shapely.points((np.asarray(cols) + 0.5) * CELL_M, -(np.asarray(rows) + 0.5) * CELL_M)


def columns_box(first, end):
    """A polygon over whole columns of cells."""
    return shapely.box(first * CELL_M, -1e5, end * CELL_M, 1e3)


def write_study(folder, tables):
    path = folder / "study.toml"
    path.write_text(f'format = 1\n[terrain]\ndem = "dem.tif"\n[landslide]\n{tables}')
    return path


def hills(folder, shape=(120, 150), landslides=200, shuffle=0):
    """Hills with a lake, whose landslides favour steep ground and soil 2. `shuffle` orders rows."""
    random = np.random.default_rng(1)
    folder.mkdir(exist_ok=True)
    heights, soil, rain = (gaussian_filter(random.normal(size=shape), s) for s in (3, 8, 12))
    heights = (900 + 200 * heights / heights.std()).astype(np.float32)
    slope = np.hypot(*np.gradient(heights, CELL_M))
    soil = np.digitize(soil, np.quantile(soil, [0.3, 0.6])).astype(np.int16) + 1
    heights[50:58, 20:33] = -9999
    write_raster(folder / "dem.tif", heights, nodata=-9999)
    write_raster(folder / "soil.tif", soil)
    write_raster(folder / "rain.tif", (1000 + 100 * rain / rain.std()).astype(np.float32))
    odds = (slope**2 * np.where(soil == 2, 6, 1) * (heights > 0)).ravel()
    cells = random.choice(odds.size, landslides, replace=False, p=odds / odds.sum())
    order = np.random.default_rng(shuffle).permutation
    write_layer(folder / "slides.gpkg", centres(*np.divmod(order(cells), shape[1])))
    write_layer(folder / "faults.gpkg", [shapely.LineString([(-500, -2000), (9000, -9000)])])
    rows, cols = np.repeat([15, 45, 75, 105], 20), np.tile(np.arange(5, 145, 7), 4)
    routes = shapely.linestrings(shapely.get_coordinates(centres(rows, cols)).reshape(4, 20, 2))
    lines, towers = order(4), order(80)
    write_layer(
        folder / "lines.gpkg", routes[lines], id=[f"L{n + 1}" for n in lines], branch=lines + 1
    )
    write_layer(folder / "towers.gpkg", centres(rows, cols)[towers], id=[f"T{n}" for n in towers])
    write_layer(
        folder / "sites.gpkg", centres([20, 70, 100], [30, 80, 120]), id=list("ABC"), bus=[2, 3, 4]
    )
    (folder / "case.m").write_text(CASE)
    return write_study(
        folder,
        """inventory = "slides.gpkg"
        radius_m = 300
        factors.soil.classes = "soil.tif"
        factors.rain.values = "rain.tif"
        factors.faults = { distance_to = "faults.gpkg", breaks = [1000, 3000] }
        [grid]
        case = "case.m"
        model = "dc"
        lines = { path = "lines.gpkg", id = "id", branch = "branch" }
        towers = { path = "towers.gpkg", id = "id" }
        substations = { path = "sites.gpkg", id = "id", buses = "bus" }
        """,
    )


def assert_same(one, other):
    for name, raster in one.rasters.items():
        assert_array_equal(other.rasters[name], raster)
    for name, table in one.result.tables.items():
        pd.testing.assert_frame_equal(other.result.tables[name], table, check_exact=True)
    assert other.result.documents == one.result.documents
    assert other.summary == one.summary
    assert other.notes.warnings == one.notes.warnings


def through_pickle(monkeypatch):
    """Have every task, item and result make the journey that a cluster would ask of it."""

    def on_threads(self, task, items, label=None):
        task, items = pickle.loads(pickle.dumps((task, items)))
        return (pickle.loads(pickle.dumps(task(item))) for item in items)

    monkeypatch.setattr(Workers, "on_threads", on_threads)
