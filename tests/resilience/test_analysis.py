import copy
import json
from itertools import cycle

import numpy as np
import pandas as pd
import pytest

import hazardmap
from hazardmap.errors import InputError
from hazardmap.resilience import restoration
from hazardmap.runtime.context import open_context
from tests.resilience.studies import (
    CONDUCTORS,
    FEEDER,
    GRID,
    PLACES,
    STORM,
    WITH_FEEDER,
    bus,
    line,
    prepare,
    run,
    unit,
    write_inputs,
)
from tests.weather.samples import write_lines

ENERGY = "energy_not_served_mwh"
CASES = {"more": {"generator_mw": 2}, "strong": {"hardening": 1.3}, "calm": {"wind_ms": 0}}
STUDY = WITH_FEEDER | {"cases": CASES}


def warned(context, words):
    return any(words in warning for warning in context.notes.warnings)


def assert_same(first, second):
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


def test_tables_agree_with_each_other(tmp_path, context):
    tables = run(tmp_path, context, STUDY | {"step_min": 2}).tables
    indices = tables["indices"].set_index(["case", "system"])
    assert indices.index[:3].tolist() == [
        ("base", s) for s in ("transmission", "distribution", "all")
    ]
    assert indices.loc["base", "lines"].tolist() == [3, 2, 5]
    assert indices.loc["base", "demand_mw"].tolist() == [65, 5, 70]
    for key, curve in tables["curve"].groupby(["case", "system"]):
        row = indices.loc[key]
        lost = np.trapezoid(row["demand_mw"] - curve["load_served_mw"], curve["time_h"])
        assert lost == pytest.approx(row[ENERGY], rel=0.01)
        assert curve["lines_in_service"].mean() / row["lines"] == pytest.approx(
            row["ri_common"], abs=2e-3
        )
        assert curve["load_served_mw"].iloc[[0, -1]].tolist() == [row["demand_mw"]] * 2
    base = indices.loc["base", "all"]
    line_hours = (1 - base["ri_common"]) * 5 * base["common_period_h"]
    assert tables["lines"]["time_out_h"].sum() == pytest.approx(line_hours)


def test_differences_are_paired_and_only_measures_are_ranked(tmp_path, context):
    tables = run(tmp_path, context, STUDY).tables
    indices, differences = (
        tables[name].query("system == 'all'").set_index("case")
        for name in ("indices", "differences")
    )
    assert differences["changes"].to_dict() == {
        "strong": "hardening = 1.3",
        "more": "generator_mw = 2",
        "calm": "wind_ms = 0",
    }
    assert differences["rank"].tolist() == [1, 2, pd.NA]
    more, base = differences.loc["more"], indices.loc["base"]
    assert more[ENERGY] == pytest.approx(indices.loc["more", ENERGY] - base[ENERGY], abs=2e-4)
    assert more[f"{ENERGY}_high"] - more[ENERGY] < (base[f"{ENERGY}_high"] - base[ENERGY]) / 10


def test_results_depend_on_the_seed_but_not_on_workers_or_cache(tmp_path, context, monkeypatch):
    alone = run(tmp_path, context, STUDY)
    with monkeypatch.context() as patch:
        patch.setattr(restoration, "play", None)  # all must come from the cache
        assert_same(alone, run(tmp_path, context, STUDY))
    monkeypatch.setattr(restoration, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(restoration, "_BATCH_WORK", 100)
    with open_context(workers=2, cache=False) as pooled:
        assert_same(alone, run(tmp_path, pooled, STUDY))
    with open_context(workers=1, cache=False, seed=1) as other:
        assert not alone.tables["indices"].equals(run(tmp_path, other, STUDY).tables["indices"])


def test_two_workers_together_solve_no_more_states_than_one(tmp_path, context, monkeypatch):
    players = []

    class Counted(restoration.ShedSolver):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            players.append(self)

    def in_turn(task, batches, label):
        copies = cycle([copy.deepcopy(task), copy.deepcopy(task)])
        return (next(copies)(batch) for batch in batches)

    monkeypatch.setattr(restoration, "ShedSolver", Counted)
    monkeypatch.setattr(restoration, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(restoration, "_BATCH_WORK", 100)
    run(tmp_path, context, WITH_FEEDER)
    with open_context(workers=2, cache=False) as pooled:
        monkeypatch.setattr(pooled.workers, "on_processes", in_turn)
        run(tmp_path, pooled, WITH_FEEDER)
    alone, first, second = (solver.solves for solver in players)
    assert first + second == alone > 0


def test_a_storm_that_misses_the_grid(tmp_path, context):
    result = run(tmp_path, context, STUDY | {"start": {"lon": 0, "lat": 10}})
    indices = result.tables["indices"]
    assert (indices[["ri", "ro", "ri_low", "ro_common"]] == 1).all(axis=None)
    assert (indices[ENERGY] == 0).all()
    assert result.findings[0] == "No line can fail in this storm."
    assert warned(context, "misses the grid")
    assert warned(context, "No line can fail")
    assert result.tables["differences"]["rank"].isna().all()
    assert set(result.tables["findings"]["verdict"]) == {"not tested"}


def test_a_wind_in_the_wrong_unit_is_doubted(tmp_path, context):
    run(tmp_path, context, {"wind_ms": 36})
    # 0.006964 × 36² × 30 mm, where the radius is; the first threshold is 30.
    assert warned(context, "wind alone puts 271 N/m on a bare transmission line")
    assert warned(context, "of all lines. If that is not meant")


def test_a_grid_across_180_degrees_is_drawn_in_one_piece(tmp_path, context):
    places = [(179.85, 0), (179.95, 0), (-179.95, 0), (-179.85, 0.1)]
    keys = WITH_FEEDER | {"start": {"lon": 180, "lat": -0.3}}
    layers = run(tmp_path, context, keys, places=places).vectors
    edges = [edge for layer in layers for edge in layer.features.total_bounds[::2]]
    assert len(layers) == 3
    assert max(edges) - min(edges) == pytest.approx(0.3)


def test_without_feeders_their_indices_are_unknown(tmp_path, context):
    indices = run(tmp_path, context).tables["indices"].set_index("system")
    assert indices.loc["distribution", ["ri", "ro"]].isna().all()
    assert indices.loc["all", "ro"] == indices.loc["transmission", "ro"] < 1
    assert not context.notes.warnings


def test_one_scenario_has_no_intervals(tmp_path, context):
    tables = run(tmp_path, context, STUDY | {"scenarios": 1}).tables
    assert tables["indices"].filter(like="_low").isna().all(axis=None)
    assert set(tables["findings"]["verdict"]) == {"unclear", "not tested"}


def test_unplaced_lines_are_unknown_and_transformers_are_no_lines(tmp_path, context):
    grid = GRID | {"bus": [bus(kind=3), bus(10), bus(20, kv=20), bus(40)]}
    tables = run(tmp_path, context, grid=grid, places=[*PLACES[:3], None]).tables
    lines = tables["lines"].set_index("id")
    assert lines.index.tolist() == ["1", "3"]
    assert lines.loc["3", ["rank", "failure_probability", "time_out_h"]].isna().all()
    assert tables["indices"]["lines"].tolist() == [1, 0, 1]
    assert warned(context, "weather is unknown")


def test_a_line_of_no_length_counts_and_never_fails(tmp_path, context):
    tables = run(tmp_path, context, places=[PLACES[0], PLACES[0], *PLACES[2:]]).tables
    assert tables["lines"].iloc[-1][["id", "failure_probability"]].tolist() == ["1", 0]
    assert tables["indices"]["lines"].tolist() == [3, 0, 3]


def test_a_step_too_coarse_for_the_storm_is_reported(tmp_path, context):
    prepare(tmp_path, context, {"speed_kmh": 50})
    assert warned(context, "moves 12.5 km in a step")


def test_routes_give_lines_their_names_and_lengths(tmp_path, context):
    routes = write_lines(
        tmp_path,
        ("East", "1;2", 0, "10 0, 10.1 0, 10.2 0"),
        ("North", 3, 0, "10 0, 9.9 0, 9.9 0.1, 10 0.1"),
    )
    lines = run(tmp_path, context, grid_keys={"lines": routes}).tables["lines"]
    expected = {"East (branch 1)": 11.13, "East (branch 2)": 11.13, "North": 33.32}
    assert lines.set_index("id")["length_km"].to_dict() == pytest.approx(expected, abs=0.01)


def test_a_recorded_track_equals_the_same_straight_course(tmp_path, context):
    (tmp_path / "track.csv").write_text(
        "time,lon,lat\n2030-01-01 00:00,10.1,-0.3\n2030-01-01 12:00,10.1,0.24262\n"
    )
    tables = run(tmp_path, context, {"cases": {"recorded": {"track": "track.csv"}}}).tables
    base, recorded = tables["indices"].query("system == 'all'")[ENERGY]
    assert recorded == pytest.approx(base, rel=1e-3)


def test_feeders_larger_than_their_bus_add_to_the_demand(tmp_path, context):
    keys = WITH_FEEDER | {"feeders": [{"case": "feeder.m", "bus": 2}] * 3}
    variant = prepare(tmp_path, context, keys).variants[0]
    assert variant.network.demand_mw.tolist() == [60, 15]
    assert [feeder.name for feeder in variant.feeders] == ["2", "2 (2)", "2 (3)"]
    assert warned(context, "more than the 10 MW")


def test_load_shed_with_nothing_out_is_reported(tmp_path, context):
    run(tmp_path, context, grid=GRID | {"branch": [line(1, 2), line(2, 3), line(1, 4, mva=25)]})
    assert warned(context, "every line in service (base: 15 MW)")


@pytest.mark.parametrize(("limit_mw", "alarms"), [(0, 1), (3.99, 0)])
def test_a_feeder_that_outweighs_the_storm_is_an_alarm(tmp_path, context, limit_mw, alarms):
    """It has 5 MW of load and 1 MW of its own, and only its lines can fail."""
    keys = WITH_FEEDER | {"transmission": CONDUCTORS | {"thresholds_n_m": [3000, 4000]}}
    run(tmp_path, context, keys, feeder=FEEDER | {"gen": [unit(1, limit_mw)]})
    assert warned(context, f"every line in service (base: {4 - limit_mw:.2g} MW)")
    assert len(context.notes.alarms) == alarms


def run_from_python(folder, monkeypatch, case, only=None):
    monkeypatch.chdir(folder)
    study = {
        "grid": write_inputs(folder),
        "multihazard": {"hazards": {"ice": {"probability": 0.5, "load_loss": 0.1}}},
        "resilience": STORM | {"scenarios": 2, "cases": {"other": case}},
    }
    return hazardmap.run(study, only=only, workers=1)


def test_a_case_may_have_its_track_in_memory(tmp_path, monkeypatch):
    times = ["2020-01-01 00:00", "2020-01-01 12:00"]
    track = pd.DataFrame({"time": times, "lon": 10.1, "lat": [-0.3, 0.3]})
    summary = run_from_python(tmp_path, monkeypatch, {"track": track}).summary
    cases = summary["settings"]["resilience"]["cases"]
    assert cases == {"other": {"track": "the DataFrame in memory"}}
    assert summary["in_memory"] == {"resilience.cases.other.track": "DataFrame"}


def test_a_password_in_a_case_reaches_no_result(tmp_path, monkeypatch):
    track = {"path": ["postgresql://me:sesame@127.0.0.1/storms"], "layer": "tracks"}
    results = run_from_python(tmp_path, monkeypatch, {"track": track}, only="multihazard")
    for name in ("summary.json", "report.html"):
        text = results.files[name].read_text("utf-8")
        assert ("me:***@" in text, "sesame" in text) == (True, False)


def test_a_faulty_case_from_python_is_named_by_its_key_alone(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"^resilience\.cases\.other\.crew:"):
        run_from_python(tmp_path, monkeypatch, {"crew": 2})


def feeder_keys(**keys):
    return {"feeders": [{"case": "feeder.m", "bus": 3, **keys}]}


@pytest.mark.parametrize(
    ("keys", "inputs", "message"),
    [
        ({"crews": 0}, {}, r"resilience\.crews: With 0 crews nothing is repaired"),
        (
            {"transmission": CONDUCTORS | {"thresholds_n_m": [500, 50]}},
            {},
            r"\[500, 50\] do not rise",
        ),
        (feeder_keys(bus=9), {}, r"feeders\[1\]\.bus: There is no bus 9 in grid\.case"),
        (feeder_keys(generators=[7]), {}, "generators: There is no bus 7 in this feeder"),
        ({"distribution": None}, {}, "Add `distribution`"),
        ({"generator_mw": None}, {}, "Add generator_mw"),
        ({"cases": {"Base": {}}}, {}, "cannot be called 'Base'"),
        ({"cases": {"a": {"crew": 2}}}, {}, r"cases\.a\.crew: .* Did you mean 'crews'"),
        ({"cases": {"a": {"crews": 0}}}, {}, r"cases\.a\.crews: With 0 crews"),
        ({"cases": {"a": {"scenarios": 5}}}, {}, "the same for all cases"),
        ({"cases": {"a": feeder_keys(bus=9)}}, {}, r"cases\.a\.feeders\[1\]\.bus: There is no bus"),
        ({}, {"places": [*PLACES[:2], None, PLACES[3]]}, "Bus 3 has no position"),
        ({"feeders": []}, {"grid": GRID | {"bus": [bus(kind=3), *[bus()] * 3]}}, "none to lose"),
        ({}, {"places": [(10, 0)] * 4}, "none has a route of any length"),
        (
            {},
            {"feeder": FEEDER | {"branch": [line(1, 2), line(2, 3), line(1, 3)]}},
            r"feeder\.m\): Branch 3, from bus 1 to bus 3, closes a loop",
        ),
        ({}, {"feeder": FEEDER | {"branch": [line(1, 2)]}}, "No closed branch leads .* to bus 3"),
        ({}, {"feeder": FEEDER | {"bus": [bus(kind=3)] * 3}}, "3 reference buses"),
    ],
)
def test_bad_input_is_explained(tmp_path, context, keys, inputs, message):
    with pytest.raises(InputError, match=message):
        prepare(tmp_path, context, WITH_FEEDER | keys, **inputs)


def test_a_whole_run_writes_its_files(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / "study.toml").write_text("""
        format = 1
        grid = { case = "grid.m", buses = "buses.csv" }
        [resilience]
        start = { lon = 10.1, lat = -0.3 }
        heading_deg = 0
        speed_kmh = 5
        duration_h = 12
        radius_km = 20
        wind_ms = 10
        rain_mm_h = 4
        crews = 1
        transmission = { diameter_mm = 30, thresholds_n_m = [30, 3000], repair_h = 8 }
        distribution = { diameter_mm = 15, thresholds_n_m = [20, 600], repair_h = 2, line_km = 1 }
        feeders = [{ case = "feeder.m", bus = 3 }]
        cases = { "<b>=1" = { crews = 3 } }
    """)
    out = tmp_path / "out"
    results = hazardmap.run(tmp_path / "study.toml", out=out, workers=1)
    written = {path.stem for path in (out / "resilience").glob("*.csv")}
    assert written == {"indices", "differences", "curve", "lines", "findings"}
    assert len(results.layers["resilience_lines"]) == 3
    summary = json.loads((out / "summary.json").read_text())["resilience"]
    assert summary["cases"]["<b>=1"][ENERGY] < summary[ENERGY]
    report = (out / "report.html").read_text("utf-8")
    assert "&lt;b&gt;=1 (crews = 3) saves most" in report
    assert "<b>=1" not in report
