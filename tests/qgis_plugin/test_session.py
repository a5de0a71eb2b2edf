"""The installed plugin in QGIS, on the synthetic example. `session.py` is what the user does."""

import io
import json
import sys
import tomllib
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose
from rasterio.merge import merge

import hazardmap
from hazardmap.app.cli.example import write_example
from tests.fetch.server import dem_path, dem_tile

HERE = Path(__file__).parent
AWKWARD = 'Jörg\'s "塔" \\n] = {{x}} #🗼'
ALARM = """
[grid]
case = "overloaded.m"
model = "dc"
buses = { path = "vectors/buses.csv", id = "bus" }

[storm]
track = { path = "vectors/storm_track.csv", wind_unit = "kt" }
wind = { radius_km = 80, design_ms = 28 }
"""


def stand_in_wheel(folder):
    path, info = folder / "hazardmap-9.1-py3-none-any.whl", "hazardmap-9.1.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.write(HERE / "stand_in.py", "stand_in.py")
        wheel.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: hazardmap\nVersion: 9.1\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/entry_points.txt", "[console_scripts]\nhazardmap = stand_in:main\n")
        wheel.writestr(f"{info}/RECORD", "")
    return path


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = write_example(tmp_path_factory.mktemp("example")).parent
    merge(sorted(folder.glob("rasters/dem_*.tif")), res=120, dst_path=folder / "dem.tif")
    assets = gpd.read_file(folder / "vectors/towers.gpkg").iloc[::200].reset_index(drop=True)
    assets.loc[1, "geometry"] = None
    assets.to_file(folder / "assets.geojson")
    # Four times the load, which the intact grid cannot carry.
    case = (folder / "vectors/network.m").read_text()
    (folder / "overloaded.m").write_text(f"{case}\nmpc.bus(:, 3) = mpc.bus(:, 3) * 4;\n")
    (folder / "alarm.toml").write_text(ALARM)
    tile = folder / "mirror" / dem_path("N10", "E010")
    tile.parent.mkdir(parents=True)
    tile.write_bytes(dem_tile(10, 10))
    return folder


@pytest.fixture(scope="module")
def seen(in_qgis, qgis_python, plugin_zip, example):
    arguments = [plugin_zip, example, stand_in_wheel(example), sys.executable, AWKWARD]
    return json.loads(in_qgis(example / "profile", qgis_python, HERE / "session.py", *arguments))


def loaded(step):
    return {tuple(one["place"][1:]): one for one in step["tree"] if len(one["place"]) > 1}


def check_selections_filters_and_names(seen, example):
    first = seen["first"]
    assert first["errors"] == []
    tags = gpd.read_file(example / "vectors/towers.gpkg")["tag"]
    assert set(pd.read_csv(io.StringIO(seen["ranked"]))["id"]) == set(tags[::2])
    assert any("600 landslides" in line for line in first["info"])
    study = tomllib.loads(first["study"])
    assert study["name"] == f"Ranking of {AWKWARD}"
    assert study["grid"]["towers"]["id"] == AWKWARD
    assert list(study["landslide"]["factors"]) == [AWKWARD, "Slope 2"]
    assert study["terrain"]["nodata"] == [0]
    assert study["reinforcement"] == {"budget": 200_000, "tower_cost": 40_000}


def check_results_load_grouped_and_styled(seen, example):
    first = seen["first"]
    layers = {place[-1]: one for place, one in reversed(loaded(first).items())}
    assert {one["place"][0] for one in layers.values()} == {f"Ranking of {AWKWARD}"}
    assert all(one["valid"] for one in layers.values())
    assert {"singlebandpseudocolor", "RuleRenderer"} <= {one["style"] for one in layers.values()}
    assert "Landslides (result)" in layers
    assert layers["Towers"]["count"] == 444
    assert layers["Towers"]["links"] == [Path(first["outputs"]["REPORT"]).as_uri()]
    assert first["bar"][-1] == 100
    assert any(0 < share < 100 for share in first["bar"])


def check_a_cancelled_or_refused_run_changes_nothing(seen, example):
    assert seen["left_running"] == 0
    assert seen["before"]["open"]
    assert seen["cancelled"]["info"][0] == []  # the results that QGIS held open during the run
    for step, words in (("cancelled", "Cancelled"), ("refused", "gone.m")):
        assert not seen[step]["ok"]
        assert words in seen[step]["errors"][0]
        assert seen[step]["files"] == seen["before"]["files"]
        assert seen[step]["tree"] == seen["before"]["tree"]


def check_a_second_run_replaces_the_open_results(seen, example):
    second = seen["second"]
    assert second["errors"] == []
    assert tomllib.loads(second["study"])["landslide"] == {"method": "auto"}
    assert "landslide/survey.csv" in second["files"]
    assert "landslide/hazard.tif" not in second["files"]
    earlier = {one["id"] for one in loaded(seen["first"]).values()}
    assert loaded(second)
    assert not earlier & {one["id"] for one in second["tree"]}
    assert ["My own view"] in [one["place"] for one in second["tree"]]
    assert [name for name in second["files"] if "edited" in name] == ["study-edited-1.toml"]
    # The edited study keeps its copies, and the same towers are the same file.
    copies = [
        {name for name in one["files"] if "inputs/" in name} for one in (seen["first"], second)
    ]
    assert copies[0] == copies[1]


def check_the_users_own_study_is_safe(seen, example):
    assert "the plugin did not write" in seen["foreign_study"]["errors"][0]
    assert (example / "study.toml").read_text("utf-8").startswith("# The hazardmap example")
    assert not (example / "qgis-inputs").exists()


def check_an_alarm_is_red_and_names_the_group(seen, example):
    alarm = seen["alarm"]
    assert alarm["outputs"]["ALARMS"].startswith("Do not rely on any MW")
    assert alarm["errors"] == [f"ALARM: {alarm['outputs']['ALARMS']}"]
    assert alarm["outputs"]["ALARMS"] in seen["labels"]
    assert alarm["tree"][0]["place"][0].startswith("DO NOT RELY ON")


def check_a_model_gives_the_librarys_means(seen, example):
    assert seen["model"] == []
    means = gpd.read_file(example / "means.gpkg")
    assets = gpd.read_file(example / "assets.geojson")
    with rasterio.open(example / "dem.tif") as dem:
        expected = hazardmap.zonal_mean(hazardmap.slope(dem), assets.drop(1), radius_m=250)
    assert means["tag"].tolist() == assets["tag"].tolist()
    assert_allclose(means["mean"], expected["mean"].reindex(assets.index), rtol=1e-5)


def check_open_data_is_fetched_for_an_extent_in_metres(seen, example):
    fetched = seen["fetched"]
    assert fetched["errors"] == []
    assert fetched["outputs"]["STUDY"] == str(example / "fetched/study.toml")
    [tile] = fetched["to_load"]
    with rasterio.open(tile) as dem:
        # 1,160 and 1,170 km east in Web Mercator are 10.42° and 10.51°; the margin is 4 km.
        assert 10.2 < dem.bounds.left < 10.39 < 10.54 < dem.bounds.right < 10.8


def check_troubles_are_named_with_no_traceback(seen, example):
    both = f"The plugin is version {hazardmap.__version__}, and the command"
    assert seen["newer"]["ok"]
    for step, kind, words in (
        ("newer", "warnings", [both, "version 9.1"]),
        ("older", "errors", [both, "version 0.0.7", "too old"]),
        ("foreign", "errors", [both, "cannot read"]),
        ("crash", "errors", ["stopped unexpectedly", "no cells"]),
        ("missing", "errors", ["not installed", "Set up hazardmap"]),
        ("no_wheel", "errors", ["no wheel"]),
    ):
        [text] = seen[step][kind]
        assert all(word in text for word in words), text
    assert "Traceback" not in json.dumps(seen)


def check_the_command_is_set_up_and_then_preferred(seen, example):
    command = seen["setup"]["outputs"]["COMMAND"]
    assert Path(command).is_relative_to(example / "profile")
    assert f"{command} is version 9.1" in seen["after_setup"]["warnings"][0]


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # within rasterio's merge
def test_an_analysts_session(seen, example, subtests):
    """As one test, since each of pytest's workers would otherwise sit through the session."""
    for name, check in globals().items():
        if name.startswith("check_"):
            with subtests.test(name):
                check(seen, example)
