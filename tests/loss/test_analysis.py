"""Whole studies with no DEM.

By hand: A is out with the chance 0.75, and B and C with 0.2 each. A and B together cut 80 MW for
100 h, and C cuts 8 MW for 100 h, or for 200 h if it must wait for the other repair.
"""

import numpy as np
import pandas as pd
import pytest

import hazardmap
from hazardmap.app.pipeline import check
from hazardmap.loss import simulation
from tests.loss.studies import HAND_GRID, HAND_TOWERS, run, write_study

PLAN = {"budget": 10, "tower_cost": 10, "effect": 0.5}


@pytest.fixture(scope="module")
def hand(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hand")
    return run(write_study(folder, value_per_mwh=2) | {"reinforcement": PLAN}, folder)


def column(results, table, name, key="id"):
    return results.tables[table].set_index(key)[name].to_dict()


def test_the_hand_example(hand):
    loss = hand.summary["loss"]
    assert loss["mwh_per_year"] == pytest.approx(138.4, rel=0.02)
    assert (
        0.97 * 138.4 < loss["mwh_per_year_low"] < 138.4 < loss["mwh_per_year_high"] < 1.03 * 138.4
    )
    assert loss["mwh_per_year_one_at_a_time"] == pytest.approx(16)
    assert loss["money_per_year"] == pytest.approx(2 * loss["mwh_per_year"])
    gains = {"B": 122.4, "A1": 40.8, "A2": 40.8, "C": 18.4}
    assert column(hand, "loss/towers", "gain_mwh_per_year") == pytest.approx(gains, rel=0.05)
    header = hand.files["loss/towers.csv"].read_text().partition("\n")[0]
    assert header.startswith("rank,id,line,falls_per_year,gain_mwh_per_year,")


def test_the_loss_by_bus_line_and_size_of_event(hand):
    assert column(hand, "loss/buses", "mwh_per_year") == pytest.approx(
        {"2": 120, "3": 18.4}, rel=0.04
    )
    outages = column(hand, "loss/lines", "outages_per_year")
    assert outages == pytest.approx({"1": 0.075, "2": 0.02, "3": 0.02}, rel=0.02)
    # B waits only for A, when that has one tower down: the two then tie.
    hours = column(hand, "loss/lines", "hours_out_per_year")
    assert hours["2"] == pytest.approx(0.02 * (100 + 0.5 * 120 + 0.25 * 0.2 * 100), rel=0.03)
    # 800 MWh or more come 0.032 times a year, 8,000 or more 0.015 times, and 9,600 0.003 times.
    mwh = column(hand, "loss/exceedance", "mwh", "return_period_years")
    assert [mwh[years] for years in (20, 50, 100, 500)] == pytest.approx([0, 800, 8000, 9600])


def test_crews_repairs_and_other_events(hand):
    # A second crew spares C its wait, unless both of A's towers are down too; then it is first.
    saved = column(hand, "loss/measures", "saved_mwh_per_year", "measure")
    assert saved == pytest.approx(
        {"one more crew": 2.4, "repairs in half the time": 69.2}, rel=0.06
    )
    # With 0.3 events A is out with the chance 11/36, and B with 1/15. With 0.05, A always is.
    loss = column(hand, "loss/sensitivity", "mwh_per_year", "assumption")
    assert loss["more, smaller events"] == pytest.approx(
        16 + 0.02 * 11 / 36 * (8000 + 800 / 15), rel=0.1
    )
    assert loss["fewer, larger events"] == pytest.approx(16 + 0.02 * (8000 + 0.4 * 800), rel=0.1)
    worst = hand.tables["loss/ac_check"].iloc[0]
    assert worst["out"] == "line 1; line 2"
    assert worst[["dc_mw", "ac_mw"]].tolist() == pytest.approx([80, 80])


def test_the_plan_buys_what_single_outages_cannot_see(hand):
    plan = hand.summary["reinforcement"]
    assert hand.tables["reinforcement/plan"]["id"].tolist() == ["B"]
    assert plan["saved_mwh_per_year"] == pytest.approx(122.4 / 2, rel=0.04)
    assert (
        plan["saved_mwh_per_year_low"]
        < plan["saved_mwh_per_year"]
        < plan["saved_mwh_per_year_high"]
    )
    assert plan["saved_mwh_per_year_by_single_outages"] == pytest.approx(18.4 / 2, rel=0.08)
    assert plan["saved_mwh_per_year_by_hazard"] == pytest.approx(40.8 / 2, rel=0.08)
    assert plan["payback_years"] == pytest.approx(10 / (2 * plan["saved_mwh_per_year"]))
    assert hand.tables["reinforcement/sensitivity"]["share_that_stays"].tolist() == [1, 1, 1]
    assert {"loss_towers", "loss_lines", "plan"} <= set(hand.layers)


def test_the_plan_does_not_pay_twice_for_one_saving(tmp_path):
    # Each of A and B has a gain of 160, but with one of them safe only C is worth anything.
    towers = [("A", 1, 0.05), ("B", 2, 0.04), ("C", 3, 0.02)]
    study = write_study(tmp_path, towers=towers, crews=3, draws=1000)
    results = run(study | {"reinforcement": {**PLAN, "budget": 20, "effect": 1}}, tmp_path)
    assert results.tables["reinforcement/plan"]["id"].tolist()[1] == "C"
    saved = results.summary["reinforcement"]["saved_mwh_per_year"]
    assert saved == pytest.approx(results.summary["loss"]["mwh_per_year"])
    assert results.tables["reinforcement/plan"]["risk_removed"].sum() == pytest.approx(saved)


def test_setups_and_forced_assets_hold_and_a_new_budget_reuses_the_draws(tmp_path, monkeypatch):
    study = write_study(tmp_path, draws=500)
    plan = {**PLAN, "budget": 27, "line_setup_cost": 3, "include": ["C"], "exclude": ["B", "A1"]}
    first = run(study | {"reinforcement": plan}, tmp_path)
    assert first.tables["reinforcement/plan"]["id"].tolist() == ["A2", "C", "1", "3"]
    assert first.summary["reinforcement"]["cost"] == 26

    monkeypatch.setattr(simulation, "recover", None)
    again = run(study | {"reinforcement": {**PLAN, "budget": 0}}, tmp_path)
    assert again.summary["loss"] == first.summary["loss"]
    assert again.summary["reinforcement"]["saved_mwh_per_year"] == 0


def test_workers_and_row_order_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_BATCH_EFFORT", 2000)
    found = []
    for workers, order in ((1, 1), (2, -1)):
        places = [0, 5, 10, 15][::order]
        study = write_study(
            tmp_path, towers=HAND_TOWERS[::order], km=places, event_radius_km=20, draws=200
        )
        results = run(study | {"reinforcement": PLAN}, tmp_path, workers=workers, cache=False)
        found.append({n: p.read_bytes() for n, p in results.files.items() if n.endswith(".csv")})
    assert found[0] == found[1]


def test_sites_count_and_unknowns_are_never_0(tmp_path):
    towers = [("C", 3, 0.02), ("blank", 3, ""), ("stray", "elsewhere", 0.06)]
    study = write_study(tmp_path, towers=towers, km=[0, 1, 900], substation_repair_h=50, draws=4000)
    (tmp_path / "sites.csv").write_text("name,bus,rate,lon,lat\nTown,2,0.01,0,1\n")
    (tmp_path / "plants.csv").write_text("name,unit,lon,lat\nDam,1,0,2\n")
    for key, file, link in (
        ("substations", "sites", {"buses": "bus"}),
        ("plants", "plants", {"generators": "unit"}),
    ):
        study["grid"][key] = {"path": str(tmp_path / f"{file}.csv"), "id": "name", **link}
    results = run(study, tmp_path)
    loss = results.summary["loss"]
    assert loss["mwh_per_year_one_at_a_time"] == pytest.approx(0.02 * 800 + 0.01 * 80 * 50)
    assert loss["mwh_per_year"] == pytest.approx(56, rel=0.03)
    assert (loss["unknown_assets"], loss["unknown_share"]) == (3, 0.6)
    assert column(results, "loss/towers", "status") == {
        "C": "ok",
        "blank": "no rate",
        "stray": "unlinked",
    }
    assert results.tables["loss/towers"]["gain_mwh_per_year"].isna().sum() == 2
    # At the mean rate of 0.03, the plant alone would cut 88 MW for 50 h: 132 MWh a year.
    assert 132 < loss["mwh_per_year_with_guessed_rates"] < 132 + 56 + 24
    first, *others = results.summary["warnings"]
    assert "leaves out most of what may be at stake" in first
    assert any("(stray)" in text and "67% of all falls" in text for text in others)


@pytest.mark.parametrize(("rate", "is_first"), [(0.03, False), (0.05, True)])
def test_the_report_says_first_if_most_falls_are_not_linked(tmp_path, rate, is_first):
    towers = [("B", 2, 0.02), ("C", 3, 0.02), ("stray", "elsewhere", rate)]
    results = run(write_study(tmp_path, towers=towers, km=[0, 1, 900], draws=100), tmp_path)
    page = results.files["report.html"].read_text("utf-8")
    assert (page.index("of all falls happen") < page.index("Landslides cut about")) == is_first


def test_a_case_that_sheds_when_intact_counts_only_what_is_added(tmp_path):
    grid = HAND_GRID | {"branches": [(0, 1), (0, 1), (0, 2, 0.01, 5)]}
    results = run(write_study(tmp_path, grid, [("C", 3, 0.02)], draws=100), tmp_path)
    assert results.summary["loss"]["mwh_per_year"] == pytest.approx(0.02 * 5 * 100)
    assert any("already sheds 3 MW" in text for text in results.summary["warnings"])


def test_draws_that_cut_nothing_set_no_upper_bound(tmp_path):
    study = write_study(tmp_path, towers=HAND_TOWERS[:2], draws=100) | {"reinforcement": PLAN}
    results = run(study, tmp_path)
    loss = results.summary["loss"]
    assert (loss["mwh_per_year"], loss["mwh_per_year_high"]) == (0, None)
    assert results.tables["reinforcement/plan"].empty


@pytest.mark.parametrize("scale", [1, 110])
def test_hourly_load_in_shares_or_mw(tmp_path, scale):
    load = pd.DataFrame({"hour": range(200), "load": np.linspace(0.2, 1, 200) * scale})
    results = run(write_study(tmp_path, towers=[("C", 3, 0.02)], load=load, draws=100), tmp_path)
    assert results.summary["loss"]["mwh_per_year"] == pytest.approx(0.02 * 6 * 100)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tower_rate": None}, "Nothing says how often towers fall"),
        ({"falls_per_year": 1}, "tower_rate and falls_per_year each set"),
        ({"tower_rate": None, "falls_per_year": 1}, r"builds on \[landslide\]"),
        ({"events_per_year": None}, "events_per_year: This key is missing"),
        ({"events_per_year": 0.04}, r"2 assets \(A1, A2\) would fall up to 0.05 .* only 0.04"),
        ({"load": [[0.5, 1], [0.4, 0.6]]}, "hours add up to 0.9"),
        ({"load": [[1, 80]]}, "not MW or per cent"),
        ({"load": [[1]]}, "Give pairs"),
        ({"load": pd.DataFrame({"mw": [5e4, 7e4]})}, "peaks at 70,000, and the case has 110 MW"),
        ({"crews": 0}, "crews: 0 does not fit"),
        ({"vulnerability": 0.5}, "vulnerability goes with inventory_years"),
        ({"tower_rate": "rat"}, "no column 'rat'"),
        ({"towers": [("C", 3, -0.1)]}, r"out of range for 1 asset \(C\)"),
        ({"towers": [("C", 3, 0)]}, "known rate above 0"),
    ],
)
def test_bad_settings_are_refused(tmp_path, keys, words):
    with pytest.raises(hazardmap.InputError, match=words):
        run(write_study(tmp_path, **keys), tmp_path)


def test_there_is_no_loss_without_a_case(tmp_path):
    study = write_study(tmp_path)
    del study["grid"]["case"]
    assert "needs a power flow case" in str(check(study).errors[0])
