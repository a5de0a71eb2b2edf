"""From an area to a study that runs, and the folder that holds it."""

import json
import tomllib

import geopandas as gpd
import pandas as pd
import pytest
import rasterio
import shapely
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import hazardmap as hm
from hazardmap.app.cli.commands import app
from hazardmap.app.pipeline import check
from hazardmap.open_data.area import box_area
from tests.fetch.server import OVERPASS, dem_path, dem_tile

AREA = (10.4, 10.4, 10.5, 10.5)


@pytest.fixture
def fetch(server, tmp_path):
    server.files[dem_path("N10", "E010")] = dem_tile(10, 10)

    def call(area=AREA, **options):
        return hm.fetch(tmp_path / "a", area, **{"only": "dem", "mirror": server.url} | options)

    return call


def test_the_command_gives_a_study_that_lists_sites_and_credits_its_sources(
    recorded, tmp_path, browser
):
    for west, south in ((78, 11), (79, 11), (78, 12), (79, 12)):
        recorded.files[dem_path(f"N{south}", f"E0{west}")] = dem_tile(west, south, relief=8)
    options = ["--area", "78.6,11.6,79.35,12.1", "--only", "dem,grid", "--mirror", recorded.url]
    said = CliRunner().invoke(app, ["fetch", str(tmp_path), *options], catch_exceptions=False)
    assert said.output.index("km²") < said.output.index("MB") < said.output.index("2,514 towers")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text("utf-8").replace('"Grid ©', '"<b>Grid</b> ©'), "utf-8")
    assert "2,514 towers" in ", ".join(check(study).sizes)
    results = hm.run(study, tmp_path / "out", workers=1)
    survey = pd.read_csv(results.files["landslide/survey.csv"])
    assert len(survey) > 100
    # The reply itself says which ways each tower is a node of. A few are on none.
    ways = [one for one in json.loads(recorded.files[OVERPASS])["elements"] if "nodes" in one]
    line_of = survey.set_index("id")["line"].fillna("").astype(str).to_dict()
    pairs = [(way["id"], node) for way in ways for node in way["nodes"] if node in line_of]
    assert len(pairs) > 2000
    assert all(str(way) in line_of[node] for way, node in pairs)
    page = browser.new_page()
    for name in ("report.html", "map.html"):
        page.goto(results.files[name].as_uri())
        assert "<b>Grid</b> © OpenStreetMap contributors" in page.inner_text("body")
        assert "using Copernicus WorldDEM-30 © DLR" in page.inner_text("body")
    page.close()
    assert "Open Database License" in (tmp_path / "CREDITS.txt").read_text("utf-8")


def test_around_lines_only_their_tiles_are_asked_and_they_are_the_grid(fetch, server, tmp_path):
    route = shapely.LineString([(10.5, 11.5), (10.5, 10.5), (11.5, 10.5)])
    lines = gpd.GeoDataFrame(geometry=[route], crs=4326).to_crs(32632)
    lines.to_file(tmp_path / "Süd 'lines'.gpkg")
    server.files[dem_path("N11", "E010")] = dem_tile(10, 11)
    server.files[dem_path("N10", "E011")] = dem_tile(11, 10)
    study = fetch(tmp_path / "Süd 'lines'.gpkg")
    assert not server.asked("N11_00_E011")
    with rasterio.open(next(study.parent.glob("dem/*N11*"))) as tile:
        assert tile.bounds.right - tile.bounds.left == pytest.approx(0.076, abs=0.006)
    assert tomllib.loads(study.read_text("utf-8"))["grid"]["lines"]["path"] == "../Süd 'lines'.gpkg"
    assert not check(study).errors


def test_a_layer_across_180_does_not_go_round_the_world(fetch, server):
    server.files[dem_path("S17", "E179")] = dem_tile(179, -17)
    server.files[dem_path("S17", "W180")] = dem_tile(-180, -17)
    route = shapely.LineString([(179.9, -16.5), (-179.9, -16.5)])
    fetch(gpd.GeoDataFrame(geometry=[route], crs=4326))
    assert len({one.target for one in server.log}) == 2


@given(st.floats(-180, 179), st.floats(-80, 77), st.floats(0.001, 3), st.floats(0.001, 3))
def test_the_shares_of_the_tiles_add_up_to_the_box(west, south, width, height):
    area = box_area((west, south, (west + width + 180) % 360 - 180, south + height), "area")
    for side in (1, 3):
        shares = area.by_tile(side, 0)
        assert sum(box.km2 for box in shares.values()) == pytest.approx(area.boxes[0].km2)
        for (x, y), box in shares.items():
            assert -180 <= x <= box.west <= box.east <= x + side <= 180
            assert y <= box.south <= box.north <= y + side


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"area": "10.5,10.4,10.4,10.5"}, "West .10.5. is not west of"),
        ({"area": (10.4, 10.5, 10.5, 10.4)}, "South .10.5. is not below"),
        ({"area": (34, -118.5, 34.4, -118)}, "longitude comes first"),
        ({"area": (500_000, 4e6, 510_000, 4.1e6)}, "not degrees"),
        ({"area": (float("nan"), 1, 2, 3)}, "not degrees"),
        ({"area": "10,10,11"}, "not four numbers"),
        ({"area": (0, 0, 10, 10)}, "limit of 1,000,000"),
        ({"area": (-180, -90, 180, 90)}, "limit of 1,000,000"),
        ({"area": "nowhere.gpkg"}, "nowhere.gpkg"),
        ({"only": "dem,roads"}, "no source 'roads'"),
        ({"only": []}, "no source"),
        ({"resolution_m": 10}, "30 or 90"),
        ({"only": "grid", "osm": "none.osm.pbf"}, "no such file"),
        ({"mirror": ""}, "no web address"),
    ],
)
def test_bad_input_is_refused_before_anything_is_asked(fetch, server, tmp_path, options, said):
    with pytest.raises(hm.InputError, match=said):
        fetch(**options)
    assert not server.log
    assert not (tmp_path / "a").exists()


def test_an_edited_study_is_kept(fetch, server):
    study = fetch()
    study.write_text("# mine")
    fetch()
    assert not study.with_name("study.new.toml").exists()
    server.files[OVERPASS] = b'{"elements": []}'
    with pytest.warns(UserWarning, match="study.new.toml|OpenStreetMap has no"):
        fetch(only="grid")
    assert study.read_text() == "# mine"
    assert "WorldDEM" in study.with_name("study.new.toml").read_text("utf-8")


def test_other_ground_or_cells_never_mix_with_what_is_there(fetch):
    fetch()
    with pytest.raises(hm.InputError, match=r"10\.4,10\.4,10\.5,10\.5, which is another area"):
        fetch((10.6, 10.6, 10.7, 10.7))
    with pytest.raises(hm.InputError, match="with 30 m, not 90 m"):
        fetch(resolution_m=90)


def test_the_users_own_dem_is_left_alone(fetch, tmp_path):
    (tmp_path / "a/dem").mkdir(parents=True)
    (tmp_path / "a/dem/lidar.tif").touch()
    with pytest.raises(hm.InputError, match="was not fetched"):
        fetch()


def test_two_fetches_do_not_share_a_folder(fetch, tmp_path):
    with FileLock(tmp_path / "a/.fetch/lock"), pytest.raises(hm.InputError, match="Another fetch"):
        fetch()


def test_paths_may_start_from_the_home_folder(server, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    server.files[dem_path("N10", "E010")] = dem_tile(10, 10)
    (tmp_path / "towers.csv").write_text("id,lon,lat\n1,10.5,10.5\n")
    node = '<node id="1" lon="10.5" lat="10.5"><tag k="power" v="tower"/></node>'
    (tmp_path / "grid.osm").write_text(f"<osm>{node}</osm>")
    study = hm.fetch("~/a", "~/towers.csv", only="dem,grid", osm="~/grid.osm", mirror=server.url)
    assert study == tmp_path / "a/study.toml"
    assert not check(study).errors


def test_the_sides_of_a_box_may_be_texts(fetch):
    assert "10.4,10.4,10.5,10.5" in fetch(list(map(str, AREA))).read_text("utf-8")
