"""The commands as a user meets them, on the bundled example."""

import json
import os
import re
import subprocess
import sys
import tomllib

import pytest

import hazardmap
from hazardmap.app.cli.example import example_study, write_example
from hazardmap.app.cli.terminal import plain
from hazardmap.app.pipeline import check, run_study
from hazardmap.app.study import check_study
from tests.app.cli.running import contents, hazardmap_command, quick_example

HEADERS = {
    "landslide/towers.csv": "rank,id,line,lon,lat,hazard,hazard_class,coverage,curtailed_mw,risk,"
    "status,assumed",
    "landslide/substations.csv": "rank,id,kind,lon,lat,hazard,hazard_class,coverage,curtailed_mw,"
    "risk,status",
    "landslide/lines.csv": "rank,id,towers,hazardous_towers,total_hazard,hazard,max_tower_hazard,"
    "assessed_share,curtailed_mw,risk,status",
    "landslide/intensity.csv": "factor,label,events,area_km2,events_per_100km2,intensity",
    "loss/towers.csv": "rank,id,line,falls_per_year,gain_mwh_per_year",
    "reinforcement/plan.csv": "kind,id,line,cost,risk_removed,assumed",
    "reinforcement/corridors.csv": "rank,id",
    "reinforcement/load_points.csv": "rank,id",
    "multihazard/hazards.csv": "hazard,probability,loss_score,period_factor,weight,risk",
    "multihazard/lines.csv": "rank,id",
    "storm/lines.csv": "rank,id,betweenness,peak_wind_ms,ice_mm,unreliability,vulnerability",
    "storm/buses.csv": "rank,id,role,degree,betweenness,vulnerability_degree,vulnerability",
    "resilience/indices.csv": "case,system,ri,ro,energy_not_served_mwh",
    "resilience/curve.csv": "case",
    "resilience/lines.csv": "id",
}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return hazardmap_command("demo", "--workers", "2", cwd=folder), folder / "outputs"


def test_demo_states_its_size_and_ends_with_the_top_assets_and_the_files(demo):
    done, out = demo
    assert done.returncode == 0, done.stderr
    # A slow machine also says how much time is left.
    said = [line for line in done.stderr.splitlines() if not line.endswith(" left")]
    assert "900 landslides" in said[0]
    assert "Northgate-Ironpit" in done.stdout
    assert "report.html" in done.stdout.splitlines()[-3]
    assert len(done.stdout.splitlines()) < 50
    front, rest = (out / "report.html").read_text("utf-8").split('id="analysis-', 1)
    assert [words in front for words in ("MWh a year", "pays back", "<table")] == [1, 1, 0]
    assert all(words in rest for words in ("past failures", "Where the money goes"))
    for name, header in HEADERS.items():
        columns = (out / name).read_text("utf-8-sig").splitlines()[0].split(",")
        assert set(header.split(",")) <= set(columns), name
    summary = json.loads((out / "summary.json").read_bytes())
    assert {*summary["files"], "summary.json"} == set(contents(out))
    assert {"events_used", "area_km2", "weights", "auc", "auc_slope_only"} <= set(
        summary["landslide"]
    )


def test_block_size_workers_and_the_cache_change_no_file(demo, tmp_path):
    run_study(example_study(), tmp_path, workers=1, block_cells=300, cache=False)
    assert contents(tmp_path) == contents(demo[1])


def test_python_returns_the_results_and_prints_nothing(tmp_path, capfd):
    results = hazardmap.run(quick_example(tmp_path / "in"), out=tmp_path, only="landslide")
    assert capfd.readouterr() == ("", "")
    # The mine's one line is radial, so its loss cuts the mine's whole load.
    first = results.layers["lines"].set_index("rank").loc[1]
    assert (first["id"], first["curtailed_mw"]) == ("Northgate-Ironpit", pytest.approx(34))
    assert results.files["landslide/hazard.tif"] == tmp_path / "landslide/hazard.tif"
    assert "storm" not in results.summary
    # The solver's traces at buses that keep their load are not passed off as losses.
    assert results.tables["landslide/buses"]["curtailed_mw"].min() > 0.01


def test_init_writes_a_study_that_passes_the_check_and_is_never_replaced(tmp_path):
    folder = tmp_path / "étude [1]"
    assert hazardmap_command("init", folder).returncode == 0
    checked = hazardmap_command("check", folder / "study.toml")
    assert checked.returncode == 0, checked.stderr
    assert "EPSG:32626" in checked.stdout
    (folder / "study.toml").write_text("mine")
    assert hazardmap_command("init", folder).returncode == 2
    assert (folder / "study.toml").read_text() == "mine"


def test_the_defaults_that_init_shows_are_the_real_ones(tmp_path):
    study = write_example(tmp_path)
    text = study.read_text("utf-8")
    spelled_out, count = re.subn(r"^# (\w+ = (?!\.\.\.))", r"\1", text, flags=re.MULTILINE)
    assert count >= 8
    before, after = (check_study(tomllib.loads(one), study) for one in (text, spelled_out))
    assert (after.errors, after.settings()) == ([], before.settings())


@pytest.mark.parametrize("command", ["check", "run"])
def test_all_problems_come_in_one_message(tmp_path, command):
    study = write_example(tmp_path)
    text = study.read_text("utf-8").replace("surveyed_area =", "surveyed =")
    study.write_text(text.replace('"unit"', '"rock"'), "utf-8")
    (tmp_path / "vectors/faults.gpkg").unlink()
    (tmp_path / "vectors/network.m").write_text("mpc.bus = [")
    done = hazardmap_command(command, "study.toml", cwd=tmp_path)
    assert done.returncode == 2
    problems = done.stderr.partition("Error: ")[2]
    for words in ("'surveyed_area'", "rock", "faults.gpkg", "network.m"):
        assert words in problems
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "outputs").exists()


def test_a_console_that_lacks_the_letters_does_not_end_a_run(tmp_path):
    study = write_example(tmp_path)
    study.write_text(study.read_text("utf-8").replace("Example island", "能登半島"), "utf-8")
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = hazardmap_command("run", study, "--only", "storm", cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    assert "\\u80fd" in done.stderr


def test_names_cannot_steer_the_terminal():
    assert plain("T1\x1b[2J\r[bold]能登") == "T1\\x1b[2J\\r[bold]能登"


def test_help_imports_no_heavy_library():
    script = "import sys, hazardmap.app.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "typer" in loaded
    assert {"numpy", "pandas", "pydantic", "rasterio"}.isdisjoint(loaded)


def test_an_error_of_sample_names_the_options_that_mend_it(tmp_path):
    (tmp_path / "towers.csv").write_text("id,across,up\nT1,341000,5234000\n")
    dem = example_study().parent / "rasters/dem_*.tif"
    command = ["sample", dem, "towers.csv", "--out", "means.csv", "--crs", "EPSG:32626"]
    refused = hazardmap_command(*command, cwd=tmp_path)
    assert (refused.returncode, "--x" in refused.stderr) == (2, True)
    done = hazardmap_command(*command, "--x", "across", "--y", "up", cwd=tmp_path)
    assert (done.returncode, "Warnings" in done.stderr) == (0, False)
    assert (tmp_path / "means.csv").read_text().splitlines()[1].endswith(",1")


@pytest.mark.parametrize("fault", ['nodata = "sea"', "area = 5"])
def test_a_fault_in_a_shared_table_hides_no_other(tmp_path, fault):
    study = write_example(tmp_path)
    study.write_text(study.read_text("utf-8").replace("nodata = [0]", fault), "utf-8")
    for name in ("landslides.gpkg", "network.m"):
        (tmp_path / "vectors" / name).unlink()
    errors = "\n".join(map(str, check(study).errors))
    assert [len(errors.splitlines()), "landslides.gpkg" in errors, "network.m" in errors] == [
        3,
        1,
        1,
    ]
