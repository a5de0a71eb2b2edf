"""`hazardmap.run` with a mapping, and as a guest in another program. All data is synthetic."""

import json
import os
import subprocess
import sys
import threading
import tomllib
from pathlib import Path
from types import MappingProxyType

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import hazardmap as hm
from tests.app.cli.running import sparse_example

ROOT = Path(__file__).parents[2]
RATES = pd.DataFrame({"year": [2021, 2022, 2023], "ice": [0.1, 0.6, 0.2], "wind": [0.2, 0.3, 0.2]})
HAZARDS = {"ice": {"load_loss": 0.125}, "wind": {"load_loss": 0.25}}


def csvs(results):
    return {name: path.read_bytes() for name, path in results.files.items() if ".csv" in name}


def in_memory(value):
    """The example's tables, with a frame in place of each vector file and CSV."""
    if isinstance(value, dict):
        return {key: in_memory(item) for key, item in value.items()}
    if str(value).endswith(".gpkg"):
        return gpd.read_file(value)
    return pd.read_csv(value, comment="#") if str(value).endswith(".csv") else value


def test_frames_give_the_files_that_paths_give(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    study = tomllib.loads(Path("study.toml").read_text(encoding="utf-8"))
    del study["resilience"]
    study["grid"]["model"], study["landslide"]["method"] = "dc", "regression"
    from_paths = hm.run(study, tmp_path / "paths", workers=1)
    from_frames = hm.run(in_memory(study), tmp_path / "frames", workers=1)
    assert "landslide/towers.csv" in csvs(from_paths)
    assert csvs(from_frames) == csvs(from_paths)
    summary = from_frames.summary
    assert summary["in_memory"]["grid.towers"] == "GeoDataFrame"
    assert summary["in_memory"]["multihazard.log"] == "DataFrame"
    assert from_paths.summary["in_memory"] == {}
    assert "vectors/towers.gpkg" not in [one["path"] for one in summary["inputs"]]
    assert "Given in memory" in from_frames.files["report.html"].read_text(encoding="utf-8")


def test_python_may_write_values_in_its_own_way(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RATES.to_csv("rates.csv", index=False)
    plain = {"history": "rates.csv", "hazards": HAZARDS, "judgements": [[1, 4], [0.25, 1]]}
    own = {
        "history": (Path("rates.csv"),),
        "hazards": MappingProxyType({**HAZARDS, "ice": {"load_loss": np.float32(0.125)}}),
        "judgements": np.array([[1, 4], [0.25, 1]]),
    }
    first = hm.run({"seed": 3, "multihazard": plain}, "a")
    second = hm.run({"seed": np.int64(3), "multihazard": own}, Path("b"), workers=np.int8(1))
    assert csvs(second) == csvs(first)
    assert second.summary["settings"] == first.summary["settings"]
    assert [one["path"] for one in second.summary["inputs"]] == ["rates.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": None}, "study: A study cannot be of the type NoneType"),
        ({"study": RATES}, "cannot be of the type DataFrame"),
        ({"study": {}}, "study: The study asks for no analysis"),
        ({"study": {7: 1}}, "'7' is not a known key"),
        ({"study": {"multihazard": RATES}}, "The DataFrame does not fit here"),
        ({"study": {"multihazard": {"hazards": HAZARDS, "history": print}}}, "does not fit here"),
        ({"study": {}, "out": None}, "out: None is not a path"),
        ({"study": {}, "workers": "2"}, "'2' is no number of workers"),
    ],
)
def test_anything_else_is_bad_input(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hm.InputError, match=message):
        hm.run(**arguments)
    assert list(tmp_path.iterdir()) == []


def test_a_faulty_key_copies_no_object_and_changes_no_dict(tmp_path):
    rates = RATES.assign(ice="many")
    rates.__dict__["__deepcopy__"] = threading.Lock()  # Copying would raise a TypeError.
    table = {"history": rates, "hazards": HAZARDS, "drawz": 3}
    with pytest.raises(hm.InputError, match=r"(?s)'drawz' is not a known.*index labels 0, 1, 2"):
        hm.run({"multihazard": table}, tmp_path)
    assert "drawz" in table


def test_importing_is_cheap():
    script = "import sys; from hazardmap import run, Results; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for the host is a shell script")
@pytest.mark.parametrize("host", [None, "", "qgis-bin"])
@pytest.mark.parametrize("has_interpreter", [False, True])
def test_it_runs_inside_a_program_that_is_not_python(host, has_interpreter, tmp_path, monkeypatch):
    from hazardmap.runtime.workers import Workers

    if host:
        host = tmp_path / host
        host.write_text(f"#!/bin/sh\ntouch '{tmp_path}/started'\n")
        host.chmod(0o755)
    monkeypatch.setattr(sys, "executable", host and str(host))
    if not has_interpreter:
        monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
    results = hm.run({"multihazard": {"history": RATES, "hazards": HAZARDS}}, tmp_path / "out")
    assert all(path.stat().st_size for path in results.files.values())
    assert list(Workers(2).on_processes(abs, [-1, -2])) == [1, 2]
    assert not (tmp_path / "started").exists()


def test_the_host_is_left_as_it_was_found(tmp_path):
    study = sparse_example(tmp_path / "in")
    command = [sys.executable, Path(__file__).with_name("host.py"), study, tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stderr == ""
    before, after = json.loads(done.stdout)
    assert after == before


def test_a_tilde_is_the_home_folder_as_it_is_for_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    Path("study.toml").write_text("[multihazard.hazards.ice]\nprobability = 1\nload_loss = 0.1")
    assert hm.run("~/study.toml", "~/out").folder == tmp_path / "out"
