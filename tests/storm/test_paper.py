"""The 30-bus system of Xie et al. (2021), in their extreme storm and in a real one."""

import json
import tomllib

import pandas as pd
import pyogrio
import pytest

import hazardmap
from tests.storm.studies import run_storm


@pytest.fixture(scope="module")
def out(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("xie") / "out"
    hazardmap.run(shared / "studies/xie-2021.toml", out=folder)
    return folder


def test_buses(out):
    buses = pd.read_csv(out / "storm/buses.csv", index_col="id")
    assert sorted(buses.index[buses["role"] == "source"]) == [1, 2, 8, 11, 13]
    assert buses["degree"].nlargest(3).to_dict() == {6: 7, 10: 6, 12: 5}
    assert buses["betweenness"].nlargest(5).to_dict() == {6: 66, 10: 48.5, 9: 44, 4: 38.5, 12: 32.5}
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))["storm"]
    assert (summary["sinks"], summary["links"], summary["period_h"]) == (19, 6, 10)


def test_lines(out):
    lines = pd.read_csv(out / "storm/lines.csv", index_col="id")
    expected = {14: 53, 11: 40, 7: 36, 36: 35, 6: 34, 4: 32, 41: 30}
    assert lines["betweenness"].nlargest(7).to_dict() == expected
    assert lines["ice_mm"].max() == pytest.approx(65.17, abs=0.005)
    assert pd.read_csv(out / "storm/storms.csv")["step_min"].tolist() == [2]
    assert lines["rank"].tolist() == list(range(1, 42))
    assert lines["vulnerability"].is_monotonic_decreasing


def test_layers(out):
    layers = set(pyogrio.list_layers(out / "results.gpkg")[:, 0])
    assert layers >= {"storm_lines", "storm_buses", "storm_track"}


@pytest.mark.parametrize("left_out", [None, "wind", "ice"])
def test_halving_the_step_or_the_span_changes_little(shared, context, left_out):
    study = tomllib.loads((shared / "studies/xie-2021.toml").read_text())
    storm = {key: value for key, value in study["storm"].items() if key != left_out}

    def total(span_m, step_min):
        grid = {**study["grid"], "span_m": span_m}
        keys = {**storm, "step_min": step_min, "solve_outages": False}
        return (
            run_storm(shared / "studies", context, grid, keys)
            .tables["lines"]["unreliability"]
            .sum()
        )

    assert [total(175, 2), total(350, 1)] == pytest.approx([total(350, 2)] * 2, rel=0.002)
