"""Sheets, stretches of line, and what the maps open on. All data is synthetic."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from geopandas import GeoDataFrame
from rasterio.windows import Window

from hazardmap.landslide.rasters.flow import shares_reaching
from hazardmap.landslide.rasters.surroundings import Patch
from hazardmap.landslide.stretches import line_stretches
from hazardmap.raster.geobox import GeoBox
from hazardmap.results.sheets import Sheet
from tests.landslide.studies import (
    CRS,
    analyse,
    centres,
    hills,
    write_layer,
    write_raster,
    write_study,
)

GRID = {"lines": {"path": "lines.gpkg", "id": "id"}, "towers": {"path": "towers.gpkg", "id": "id"}}


def sheets_of(result):
    return [block for block in result.report if isinstance(block, Sheet)]


def layers_of(result):
    return {layer.name: layer for layer in result.vectors}


def test_on_a_plane_the_shares_spread_by_quarters():
    heights = np.repeat(np.arange(5.0, 0, -1)[:, None], 9, axis=1)
    target = np.zeros(heights.shape, bool)
    target[3, 4] = True
    patch = Patch(heights, 0, 1, Window(0, 0, 9, 5), np.diag([30.0, -30.0]))
    shares = shares_reaching(patch, target)
    assert shares[2, 2:7] == pytest.approx([0, 1 / 4, 1 / 2, 1 / 4, 0])
    assert shares[1, 2:7] == pytest.approx(np.array([1, 4, 6, 4, 1]) / 16)
    assert not shares[4].any()


def test_a_sheet_shows_a_plane_that_rises_to_the_north(tmp_path):
    heights = np.repeat(5000 - 50.0 * np.arange(40)[:, None], 40, axis=1)
    heights[:, 30:] = -9999
    write_raster(tmp_path / "dem.tif", heights.astype(np.float32), nodata=-9999)
    route = shapely.LineString(shapely.get_coordinates(centres([20, 20], [0, 60])))
    write_layer(tmp_path / "lines.gpkg", [route], id=["349"], name=["Ridge"], voltage=[220_000])
    write_layer(
        tmp_path / "towers.gpkg", centres([20, 20], [20, 50]), id=["T", "off"], code=["07", ""]
    )
    grid = GRID | {"towers": GRID["towers"] | {"keep": ["code"]}}
    result = analyse(write_study(tmp_path, ""), grid=grid).result
    (sheet,) = sheets_of(result)
    view, profile = sheet.close_up, sheet.close_up.profile
    assert (sheet.title, sheet.subtitle) == (
        "Tower T",
        "Number 1 of 1 to survey · on Ridge, 220 kV",
    )
    assert profile.ends == pytest.approx(np.array([[0, 1200], [0, -1200]]), abs=0.01)
    assert profile.height_m == pytest.approx(4000 - profile.distance_m / 2, abs=0.5)
    assert view.height_m[[0, -1], 100] == pytest.approx([4600, 3400], abs=0.5)
    assert np.isnan(view.height_m[100, [0, -1]]).tolist() == [False, True]
    assert view.draining[50, 100] > 0.5
    assert not view.draining[125:].any()
    assert shapely.get_coordinates(view.towers) == pytest.approx(np.zeros((1, 2)), abs=0.01)
    assert dict(sheet.facts["The site"])["Slope"] == "27°"
    records = {"code": "07", "Line's name": "Ridge", "Line's voltage": "220000"}
    assert dict(sheet.facts["Your records"]) == records
    assert layers_of(result)["survey"].sheets == result.top[0].sheets == {0: sheet.anchor}


def test_the_top_assets_have_sheets_and_the_map_has_outlines(tmp_path):
    study = hills(tmp_path)
    spots = centres(*np.random.default_rng(0).integers(0, 120, (2, 300)))
    write_layer(tmp_path / "slides.gpkg", shapely.buffer(spots, 120))
    result = analyse(study, surveyed_area="all").result
    layers, sheets = layers_of(result), {one.anchor: one for one in sheets_of(result)}
    towers = layers["towers"]
    assert list(towers.sheets) == list(range(10))
    for row, anchor in towers.sheets.items():
        tower, sheet = towers.features.iloc[row], sheets[anchor]
        assert sheet.title == f"Tower {tower['id']}"
        nearest = shapely.distance(sheet.close_up.landslides, shapely.Point(0, 0)).min()
        assert nearest == pytest.approx(tower["nearest_landslide_m"], abs=0.5)
    points, outlines = layers["landslides"], layers["landslide_outlines"]
    assert (points.mapped, set(points.features.geom_type)) == (False, {"Point"})
    assert outlines.features.contains(points.features).all()


@pytest.fixture(scope="module")
def half_searched(tmp_path_factory):
    """A steep plane with landslides in its west, and a line that runs east and off it."""
    folder = tmp_path_factory.mktemp("half")
    heights = np.repeat(3000 - 50 * np.arange(30)[:, None], 100, axis=1)
    write_raster(folder / "dem.tif", heights.astype(np.float32))
    write_raster(folder / "soil.tif", np.tile(1 + (np.arange(100) >= 60), (30, 1)).astype("uint8"))
    write_layer(
        folder / "slides.gpkg",
        centres(*np.random.default_rng(0).integers(0, [[30], [60]], (2, 150))),
    )
    write_layer(folder / "few.gpkg", centres([3, 4, 5, 6], [2, 4, 3, 5]))
    route = shapely.LineString([(0, -1550), (12_000, -1550)])
    write_layer(folder / "lines.gpkg", [route], id=["L"])
    write_layer(folder / "towers.gpkg", centres([15] * 3, [10, 50, 90]), id=list("abc"))
    return write_study(
        folder, 'inventory = "slides.gpkg"\nradius_m = 100\nfactors.soil.classes = "soil.tif"'
    )


def test_a_line_is_cut_where_the_evidence_and_the_dem_end(half_searched):
    layers = layers_of(analyse(half_searched, grid=GRID).result)
    parts = layers["line_stretches"].features.to_crs(CRS).set_index("stretch")
    assert list(parts.index) == ["assessed", "no evidence", "not assessed"]
    ends = parts.bounds[["minx", "maxx"]].to_numpy().ravel()
    assert ends == pytest.approx([0, 7050, 7050, 10_000, 10_000, 12_000], abs=50)
    assert layers["line_stretches"].unlisted_rows == 2
    assert (layers["lines"].mapped, len(layers["lines"].features)) == (False, 1)


@pytest.mark.parametrize("column", ["stretch", "Stretch"])
def test_a_users_column_named_stretch_stays_beside_ours(half_searched, tmp_path, column):
    route = shapely.LineString([(0, -1550), (12_000, -1550)])
    write_layer(tmp_path / "own.gpkg", [route], id=["L"], **{column: ["north"]})
    lines = {"path": str(tmp_path / "own.gpkg"), "id": "id", "keep": [column]}
    layer = layers_of(analyse(half_searched, grid=GRID | {"lines": lines}).result)["line_stretches"]
    assert set(layer.features[f"user_{column}"]) == {"north"}
    assert [name for name in layer.features if name.lower() == "stretch"] == ["stretch"]
    assert (layer.popup["stretch"], layer.popup[f"user_{column}"]) == ("This stretch", column)
    assert layer.verbatim == [f"user_{column}"]


def test_the_voltages_in_one_cell_share_a_unit(half_searched, tmp_path):
    spots, volts = centres([15] * 3, [10, 30, 50]), ["33000;415", "400;220", "11 kV"]
    write_layer(tmp_path / "own.gpkg", spots, id=list("abc"), voltage=volts)
    grid = {"towers": {"path": str(tmp_path / "own.gpkg"), "id": "id"}}
    towers = layers_of(analyse(half_searched, grid=grid).result)["towers"]
    assert sorted(towers.names) == ["11 kV", "33/0.415 kV", "400/220 kV"]


def test_an_unsound_map_opens_on_the_evidence_and_not_on_a_ranking(half_searched):
    outcome = analyse(half_searched, grid=GRID, inventory="few.gpkg")
    layers = [*outcome.result.rasters, *(one for one in outcome.result.vectors if one.mapped)]
    shown = {layer.name for layer in layers if layer.visible}
    assert shown == {"relief", "evidence", "landslides", "routes", "survey"}
    assert outcome.rasters["evidence"][4, [3, 80]].tolist() == [3, 2]
    sheets = sheets_of(outcome.result)
    assert sheets
    assert all("to survey" in one.subtitle and not one.facts["Hazard"] for one in sheets)


def test_a_line_with_no_towers_is_not_assessed_and_stays_on_its_side_of_180():
    routes = [[(179.9, 0.05), (-179.9, 0.05)], [(179.9, 0.06), (179.95, 0.06)]]
    lines = GeoDataFrame(geometry=shapely.linestrings(routes))
    towers = GeoDataFrame(geometry=shapely.points([(179.9, 0.05), (-179.98, 0.05)]))
    geobox = GeoBox("EPSG:4326", Affine(0.01, 0, 179.8, 0, -0.01, 0.1), 40, 10)

    def stretches(count):
        pairs = pd.DataFrame({"line": [0, 0], "tower": [0, 1]})[:count]
        assets = SimpleNamespace(lines=lines, towers=towers[:count], line_towers=pairs)
        return line_stretches(assets, pd.Series(["ok", "no evidence"])[:count], geobox)

    parts = stretches(2)
    assert parts["stretch"].tolist() == ["assessed", "no evidence", "not assessed"]
    ends = shapely.get_coordinates(parts["geometry"][:2])[:, 0]
    assert ends == pytest.approx([179.9, 179.96, 179.96, -179.9], abs=0.001)
    assert stretches(0)["stretch"].tolist() == ["not assessed"] * 2
