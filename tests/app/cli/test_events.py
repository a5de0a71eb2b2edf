import json

import pytest

import hazardmap
from hazardmap.app.cli.example import write_example
from tests.app.cli.running import hazardmap_command

STORM = """
[grid]
case = "vectors/network.m"
model = "dc"
buses = { path = "vectors/buses.csv", id = "bus" }
lines = { path = "vectors/lines.gpkg", branch = "branch" }

[storm]
track = { path = "vectors/storm_track.csv", wind_unit = "kt" }
wind = { radius_km = 80, design_ms = 28 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_example(tmp_path_factory.mktemp("山 é")).parent


def events_of(*arguments, cwd):
    done = hazardmap_command("--events", *arguments, cwd=cwd)
    assert done.stdout.isascii()
    first, *events = map(json.loads, done.stdout.splitlines())
    assert first == {"event": "start", "format": 1, "version": hazardmap.__version__}
    return done.returncode, events


def texts(events, kind):
    return [one["text"] for one in events if one["event"] == kind]


def test_a_run_tells_its_progress_notes_and_files(folder):
    (folder / "dc.toml").write_text(STORM)
    status, events = events_of("run", "dc.toml", "--no-cache", cwd=folder)
    summary = json.loads((folder / "outputs/summary.json").read_bytes())
    assert status == 0
    assert texts(events, "warning") == summary["warnings"]
    assert texts(events, "assumption") == summary["assumptions"] != []
    assert texts(events, "finding")
    names = [*summary["files"], "summary.json"]
    assert events[-1] == {"event": "written", "files": [str(folder / "outputs" / n) for n in names]}
    outages = [(one["done"], one["total"]) for one in events if one.get("step") == "DC outages"]
    assert outages[0] == (0, 17)  # the example's lines
    assert (17, 17) in outages


def test_each_fault_is_an_event(folder):
    study = '[terrain]\ndem = "山.tif"\n[landslide]\ninventory = "gone.gpkg"\n'
    (folder / "bad.toml").write_text(study, "utf-8")
    status, events = events_of("check", "bad.toml", cwd=folder)
    assert status == 2
    assert [text.split(":")[0] for text in texts(events, "error")] == ["山.tif", "gone.gpkg"]


def test_one_file_is_named_in_full(folder):
    status, events = events_of("slope", "rasters/dem_ne.tif", "--out", "slope.tif", cwd=folder)
    assert (status, events[-1]["files"]) == (0, [str(folder / "slope.tif")])
