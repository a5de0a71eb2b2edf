import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from scipy.special import ndtri

from hazardmap.errors import InputError
from hazardmap.inputs import SharedInputs
from hazardmap.runtime.context import open_context
from hazardmap.schema.tables import GridSettings
from hazardmap.storm.analysis import prepare
from hazardmap.storm.settings import Settings
from tests.storm.studies import ICE, PASSING, SOUTHWARD, WIND, by_id, run_storm
from tests.weather.samples import (
    CHAIN_BRANCHES,
    CHAIN_BUSES,
    HURDAT2,
    IBTRACS,
    section,
    write_case,
    write_lines,
)

LINE_KM = 55.659745
KNOT = 1852 / 3600
RECORDED_WIND = {"radius_km": 200, "design_ms": 30}
STILL = {"start": {"lon": 10, "lat": 0}, "heading_deg": 0, "speed_kmh": 0, "duration_h": 5}


@pytest.fixture
def run(tmp_path, context):
    return lambda storm, grid=None: run_storm(
        tmp_path, context, grid or write_case(tmp_path), storm
    )


def chance(rate, km, hours):
    return 1 - np.exp(-rate * km / 50 * hours)


def test_wind_alone_across_and_along_a_line(run, tmp_path):
    grid = write_case(tmp_path, places=[(10.2, 0), (10.3, 0), (10.3, 0.001)])
    lines = by_id(run({**STILL, "wind": {**WIND, "weight": 0.1}}, grid), "lines")
    assert lines.loc["1", "unreliability"] == pytest.approx(chance(0.028, LINE_KM / 5, 5))
    assert lines["peak_wind_ms"].tolist() == pytest.approx([23.63, 0.04], abs=0.01)
    assert lines["ice_mm"].isna().all()


def test_ice_alone_against_the_times_at_which_it_passes_each_step(run, tmp_path):
    grid = write_case(tmp_path, places=[(10.249, 0), (10.251, 0), (11, 0)])
    line = by_id(run({**SOUTHWARD, "duration_h": 10, "step_min": 0.2, "ice": ICE}, grid), "lines")
    overhead_h = Geod(ellps="WGS84").line_length([0, 0], [4.5, 0]) / 100_000
    passed_h = overhead_h + 0.52 * ndtri(np.array([15, 25, 45, 50, 55, 60]) / 65.172)
    per_50_km = np.diff([*passed_h, 10]) @ [0.0045, 0.01, 0.015, 0.033, 0.05, 0.071]
    assert line.loc["1", "ice_mm"] == pytest.approx(65.17, abs=0.005)
    assert line.loc["1", "unreliability"] == pytest.approx(chance(per_50_km, 0.22264, 1), rel=1e-3)


def test_a_given_eye_and_gust_factor_shape_the_wind(run, tmp_path):
    grid = write_case(tmp_path, places=[(10, 0), (10.0001, 0), (11, 0)])
    wind = {**WIND, "eye_ms": 15, "gust_factor": 1.4}
    # At the centre, the wind is A₁ - A₂.
    lines = by_id(run({**STILL, "wind": wind}, grid), "lines")
    assert lines.loc["1", "peak_wind_ms"] == pytest.approx(1.4 * (25 - 15), abs=1e-3)


def test_ice_loads_a_line_as_it_is_in_the_middle_of_each_step(run, tmp_path):
    grid = write_case(tmp_path, places=[(10, 0), (10.001, 0), (11, 0)])
    ice = {**ICE, "rate_mm_h": 10, "design_mm": 28, "load_ratios": [1], "failures_h_50km": [0, 1]}
    lines = by_id(run({**STILL, "step_min": 60, "ice": ice}, grid), "lines")
    # 5, 15, 25, 35 and 45 mm: two of the five hours are above the design load.
    assert lines.loc["1", "unreliability"] == pytest.approx(chance(1, LINE_KM / 500, 2))


def test_ice_stops_growing_when_its_storm_is_over(run):
    storms = {"short": {"duration_h": 2}, "long": {}}
    compared = run({**STILL, "ice": ICE, "storms": storms}).tables["storms"]
    assert compared["ice_mm"].tolist() == pytest.approx([2 * 50, 5 * 50], abs=0.01)


def test_a_line_is_as_weak_as_its_weakest_piece_and_as_central_as_its_most_central(run, tmp_path):
    buses, branches = [*CHAIN_BUSES, (5, 0, 220)], [*CHAIN_BRANCHES, (3, 4, 0.1)]
    grid = write_case(tmp_path, buses, branches, [(10, 0), (10.25, 0), (10.5, 0), (11, 0)])
    pieces = ("A", "1;2", 100, "10 0, 10.25 0"), ("A", "1;2", 1, "10.25 0, 10.5 0")
    grid["lines"] = write_lines(tmp_path, *pieces, ("B", 3, 100, "10.5 0, 11 0"))
    line = by_id(run({**STILL, "wind": {**WIND, "design_ms": "design"}}, grid), "lines").loc["A"]
    assert line["unreliability"] == pytest.approx(chance(0.04, LINE_KM, 5))
    # In a chain of four buses, 1 × 3 paths cross the first branch and 2 × 2 the second.
    assert line["betweenness"] == 4


def test_the_users_own_rates_and_weights(run):
    wind = {**WIND, "load_ratios": [], "failures_h_50km": [0.01], "weight": 0.25}
    ice = {**ICE, "load_ratios": [], "failures_h_50km": [0.1]}
    result = run({**STILL, "wind": wind, "ice": ice})
    lines, expected = by_id(result, "lines"), chance(0.25 * 0.01 + 0.75 * 0.1, LINE_KM, 5)
    assert lines["vulnerability"].tolist() == pytest.approx([2 * expected] * 2)
    assert lines["curtailed_mw"].tolist() == pytest.approx([30, 20])
    middle = by_id(result, "buses").loc["2"]
    either = 1 - (1 - expected) ** 2
    assert middle[["vulnerability_degree", "vulnerability"]].tolist() == pytest.approx(
        [2 * either, 1.5 * either]
    )


def test_a_miss_gives_fair_weather_rates_and_a_warning(run, context):
    result = run({**PASSING, "start": {"lon": 20, "lat": 4.5}})
    fair = chance(0.1 * 1.2e-5, LINE_KM, 10)
    assert by_id(result, "lines")["unreliability"].tolist() == pytest.approx([fair] * 2)
    assert (
        "misses the grid: its centre comes no nearer than about 1,00" in context.notes.warnings[0]
    )
    assert "misses" in result.findings[0]
    assert len(context.notes.warnings) == 1


def test_a_miss_is_told_before_the_run(tmp_path, context):
    grid = section(GridSettings, tmp_path, "grid", write_case(tmp_path))
    storm = section(Settings, tmp_path, "storm", {**PASSING, "start": {"lon": 20, "lat": 4.5}})
    prepare(storm, SharedInputs(InputError("", "", ""), grid, context), context)
    assert "misses the grid" in context.notes.warnings[0]


def test_findings_name_the_likeliest_line_and_the_share_of_fair_weather(run, tmp_path):
    # The fourth bus has no load, so no power flows to it and its line has no betweenness.
    buses, branches = [*CHAIN_BUSES, (0, 0, 220)], [*CHAIN_BRANCHES, (3, 4, 0.1)]
    grid = write_case(tmp_path, buses, branches, [(5, 0), (5.5, 0), (10, 0), (10.5, 0)])
    wind = {**WIND, "load_ratios": [1], "failures_h_50km": [0.001, 1]}
    (finding, _) = run({**STILL, "start": {"lon": 10.5, "lat": 0}, "wind": wind}, grid).findings
    fair = 2 * chance(0.001, LINE_KM, 5) + chance(0.001, 9 * LINE_KM, 5)
    assert f"fair weather alone would account for {fair:.2f}." in finding
    assert "Likeliest to fail is line 3" in finding


def test_a_hit_gives_no_warning_and_a_coarse_step_does(run, context):
    run(PASSING)
    assert not context.notes.warnings
    run({**PASSING, "step_min": 60})
    assert "steps of about 2 min, and step_min is 60" in context.notes.warnings[0]


def test_the_report_points_out_lines_that_the_storm_did_not_strain(run, tmp_path):
    result = run(PASSING, write_case(tmp_path, places=[(10, 0), (13, 0), (14, 0)]))
    cautions = [block.text for block in result.report if getattr(block, "caution", False)]
    assert cautions[-1].endswith("the length of the period: 2.")


def test_the_same_storm_at_180_degrees(run, tmp_path):
    usual = by_id(run(PASSING), "lines")
    grid = write_case(tmp_path, places=[(179.75, 0), (-179.75, 0), (-179.25, 0)])
    result = run({**PASSING, "start": {"lon": -180, "lat": 4.5}}, grid)
    moved = by_id(result, "lines")
    assert moved["unreliability"].tolist() == pytest.approx(
        usual["unreliability"].tolist(), rel=1e-3
    )
    track, lines = (layer.features.total_bounds for layer in result.vectors[:2])
    assert [lines[0], track[0], lines[2]] == pytest.approx([-180.25, -180, -179.25])


def test_a_bus_with_no_position_leaves_its_lines_and_neighbours_unknown(run, tmp_path):
    result = run(PASSING, write_case(tmp_path, places=[(10, 0), (10.5, 0), None]))
    lines, buses = by_id(result, "lines"), by_id(result, "buses")
    assert lines["status"].tolist() == ["ok", "not assessed"]
    assert lines.loc["2", ["rank", "peak_wind_ms", "unreliability", "vulnerability"]].isna().all()
    assert lines.loc["2", ["betweenness", "curtailed_mw"]].tolist() == pytest.approx([2, 20])
    assert buses["vulnerability"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("left_out", "message"),
    [("buses", "needs to know where the lines are"), ("case", "needs a power flow case")],
)
def test_a_grid_that_lacks_what_is_needed(run, tmp_path, left_out, message):
    grid = write_case(tmp_path)
    with pytest.raises(InputError, match=message):
        run(PASSING, {key: value for key, value in grid.items() if key != left_out})


def test_routes_with_design_loads_of_their_own(run, tmp_path, context):
    grid = write_case(tmp_path, branches=[(1, 2, 0.1)] * 3 + [(2, 3, 0.1)])
    straight = "10 0, 10.5 0"
    rows = [
        ("Double", "1;2", 100, straight),
        ("Weak", 3, 1, straight),
        ("Blank", 4, "", "10.5 0, 11 0"),
    ]
    grid["lines"] = write_lines(tmp_path, *rows, ("Stray", "", 1, "10 1, 10 1.1"))
    lines = by_id(run({**STILL, "wind": {**WIND, "design_ms": "design"}}, grid), "lines")
    assert lines.index.tolist() == ["Blank", "Double", "Stray", "Weak"]
    assert lines["status"].tolist() == ["not assessed", "ok", "unlinked", "ok"]
    assert lines["betweenness"].tolist() == pytest.approx([2, 4 / 3, np.nan, 2 / 3], nan_ok=True)
    expected = [chance(1.2e-5, LINE_KM, 5), chance(0.04, LINE_KM, 5)]
    assert lines.loc[["Double", "Weak"], "unreliability"].tolist() == pytest.approx(expected)
    assert "1 line cannot be assessed: Blank" in context.notes.warnings[-1]


def test_storms_inherit_keys_and_share_the_longest_period(run):
    storms = {"short": {"duration_h": 8}, "severe": {"ice": {"rate_mm_h": 30}}, "extreme": {}}
    result = run({**PASSING, "storms": storms})
    compared = result.tables["storms"].set_index("storm")
    assert compared["period_h"].tolist() == [10] * 3
    assert compared["ice_mm"].tolist() == pytest.approx([65.17, 65.17 * 0.6, 65.17], abs=0.01)
    totals = compared["total_unreliability"]
    assert totals["short"] == pytest.approx(totals["extreme"])
    assert totals["severe"] < totals["extreme"] / 2
    assert result.tables["lines"]["rank"].tolist() == [1, 2] * 3
    assert len({layer.name for layer in result.vectors}) == 9


def test_the_slider_ends_at_each_lines_own_unreliability(run, tmp_path):
    result = run(PASSING, write_case(tmp_path, places=[(11.5, 0), (10.5, 0), (10, 0)]))
    (animation,), lines = result.animations, result.vectors[1].features
    assert lines["id"].tolist() == ["2", "1"]
    assert animation.values[-1] == pytest.approx(lines["unreliability"].to_numpy())
    assert not animation.values[0].any()
    assert (np.diff(animation.values, axis=0) >= 0).all()
    assert animation.centres[0] == pytest.approx([10.25, 4.5])


def test_the_count_of_workers_changes_nothing(tmp_path):
    grid, tables = {**write_case(tmp_path), "span_m": 10}, []
    for workers in (1, 3):
        with open_context(workers=workers, cache=False) as context:
            storm = {**PASSING, "solve_outages": False}
            tables.append(run_storm(tmp_path, context, grid, storm).tables["lines"])
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert tables[0]["curtailed_mw"].isna().all()


@pytest.mark.parametrize(
    ("header", "keys", "expected"),
    [
        ("wind", {"wind_unit": "kt"}, 80 * KNOT),
        ("wind", {"wind_unit": "mph"}, 35.7632),
        ("Wind (km/h)", {}, 80 / 3.6),
        ("v", {"wind": "v", "wind_unit": "m/s"}, 80),
    ],
)
def test_a_recorded_wind_is_the_strongest_that_a_line_meets(run, tmp_path, header, keys, expected):
    (tmp_path / "t.csv").write_text(f"hour,lon,lat,{header}\n0,9,0,80\n3,10,0,-999\n9,12,0,80\n")
    result = run(
        {"track": {"path": "t.csv", **keys}, "wind": {**RECORDED_WIND, "gust_factor": 1.2}}
    )
    assert result.tables["lines"]["peak_wind_ms"].tolist() == pytest.approx(
        [1.2 * expected] * 2, rel=1e-4
    )


def test_hurdat2_and_ibtracs_state_their_own_unit(run, tmp_path, context):
    (tmp_path / "hurdat2.txt").write_text(HURDAT2)
    (tmp_path / "ibtracs.csv").write_text(IBTRACS)
    storms = {
        "a": {"track": {"path": "hurdat2.txt", "name": "Bravo"}},
        "b": {
            "track": {
                "path": "ibtracs.csv",
                "name": "Coral",
                "diameter": "USA_ROCI",
                "size_unit": "nmi",
            }
        },
    }
    result = run({**PASSING, "ice": None, "storms": storms})
    understood = context.notes.understood
    assert understood["storm.storms.a.track"]["wind"] == "wind_kt in kt, up to 46.3 m/s"
    assert understood["storm.storms.b.track"]["wind"] == "USA_WIND in kt, up to 41.2 m/s"
    radii = result.animations[1].radii_m["Wind radius"]
    assert (radii[0], radii.max(), radii[-1]) == pytest.approx((92_600, 185_200, 0))
    assert result.summary["period_h"] == 12


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("wind", {}, "track.wind_unit: .* does not state the unit"),
        ("wind_kt", {"wind_unit": "m/s"}, "has wind_kt in kt"),
        ("wind", {"wind_unit": "m/s"}, "line 3: A wind of 150 m/s is beyond"),
        ("speed", {"wind_unit": "kt"}, "No winds were found"),
        ("wind_mph", {"radius": "wind_mph"}, "size_unit"),
    ],
)
def test_doubtful_recorded_winds_are_refused(run, tmp_path, header, keys, message):
    (tmp_path / "t.csv").write_text(f"hour,lon,lat,{header}\n0,9,0,80\n9,12,0,150\n")
    with pytest.raises(InputError, match=message):
        run({"track": {"path": "t.csv", **keys}, "wind": RECORDED_WIND})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wind": None, "ice": None}, "no load"),
        ({"wind": {"peak_ms": 20}}, "`wind` lacks radius_km and design_ms"),
        ({"wind": {**WIND, "eye_ms": 30}}, "more than peak_ms"),
        ({"wind": {**WIND, "design_ms": "30"}}, "wind.design_ms: .* no such layer"),
        ({"wind": {**WIND, "design_ms": 0}}, "wind.design_ms"),
        ({"ice": {**ICE, "load_ratios": [1]}}, "1 load_ratios and 8 failures_h_50km"),
        ({"ice": {**ICE, "load_ratios": [2, 1]}}, "does not rise"),
        (
            {"ice": None, "storms": {"cold": {"ice": {"rate_mm_h": 3}}}},
            "In storms.cold: `ice` lacks",
        ),
    ],
)
def test_faulty_keys(run, keys, message):
    with pytest.raises(InputError, match=message):
        run({**PASSING, **keys})


def test_a_storm_that_grows_until_it_reaches_the_grid_is_no_miss(run, tmp_path, context):
    radii = [50] * 5 + [400] * 3
    rows = [f"{hour},12.3,{(hour - 6) / 10},{km}" for hour, km in enumerate(radii)]
    (tmp_path / "track.csv").write_text("\n".join(["time_h,lon,lat,size", *rows]))
    track = {"path": "track.csv", "radius": "size", "size_unit": "km"}
    result = run({"track": track, "wind": {"peak_ms": 60, "design_ms": 20}})
    assert by_id(result, "lines").loc["2", "peak_wind_ms"] > 20
    assert not any("misses" in text for text in context.notes.warnings)


def test_a_storm_may_drop_a_load_that_the_others_have(run):
    storms = run({**PASSING, "storms": {"cold": {}, "mild": {"ice": None}}}).tables["storms"]
    assert storms["ice_mm"].isna().tolist() == [False, True]


def test_a_ranking_that_lacks_most_lines_raises_an_alarm(run, tmp_path, context):
    grid = write_case(tmp_path, branches=[(1, 2, 0.1), (2, 3, 0.1), (2, 3, 0.1)])
    grid["lines"] = write_lines(tmp_path, ("Only", 1, 20, "10 0, 10.5 0"))
    run({**STILL, "wind": {**WIND, "design_ms": "design"}}, grid)
    (alarm,) = context.notes.alarms
    assert "2 lines cannot be assessed" in alarm
