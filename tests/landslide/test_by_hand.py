"""A study small enough to work out by hand, from files to ranks.

Flat ground of 60 × 20 cells of 100 m has three strips of rock:

    rock   columns   km²   landslides   S
    A      0-9       2     4            200
    B      10-29     4     4            100
    C      30-59     6     0            0

All ground over 2 km from the landslides is in C, so the 16 stable samples have S = 0. Slope and
elevation are the same everywhere and together act as an intercept. Least squares through
(200, 1) × 4, (100, 1) × 4 and (0, 0) × 16 gives H = 1/21 + S/175: 25/21, 13/21 and 1/21.
A disc of 120 m is a cell and its four neighbours.
"""

import contextlib

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import hazardmap
from hazardmap.io.toml import read_toml
from tests.landslide import studies
from tests.landslide.studies import analyse, centres, columns_box, write_layer

A, B, C = 25 / 21, 13 / 21, 1 / 21
A_BY_B, B_BY_C, C_BY_B = (4 * A + B) / 5, (4 * B + C) / 5, (4 * C + B) / 5
NAN = np.nan
# id: row, column, line
TOWERS = {
    "a1": (2, 3, "L1"),
    "a2": (2, 9, "L1"),
    "a3": (2, 29, "L1"),
    "a4": (2, 30, "L1"),
    "b1": (0, 5, "L2"),
    "b2": (0, 20, "L2"),
    "c1": (12, 5, "L3"),
    "c2": (12, 40, "L3"),
    "d1": (16, 45, "L4"),
    "d2": (16, 50, "L4"),
    "e1": (18, 20, "L5"),
    "e2": (18, 55, "L5"),
    "f1": (6, 55, "L6"),
    "f2": (6, 110, "L6"),
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by_hand")
    studies.write_raster(folder / "dem.tif", np.full((20, 60), 100, np.float32))
    strips = [columns_box(0, 10), columns_box(10, 30), columns_box(30, 60)]
    write_layer(folder / "rock.gpkg", strips, unit=list("ABC"))
    slides = centres([3, 8, 12, 17, 4, 9, 11, 16, 10], [2, 4, 6, 8, 12, 20, 20, 15, 90])
    write_layer(folder / "slides.gpkg", slides)
    rows, cols, lines = map(np.array, zip(*TOWERS.values(), strict=True))
    write_layer(folder / "towers.gpkg", centres(rows, cols), id=list(TOWERS), line=lines)
    names = sorted(set(lines))
    routes = [shapely.LineString(centres(rows, cols)[lines == name]) for name in names]
    write_layer(folder / "lines.gpkg", routes, id=names, branch=["1", "2", "3", "4", "", ""])
    sites = centres([10, 10, 10], [20, 5, 50])
    write_layer(folder / "sites.gpkg", sites, id=["S2", "S3", "S4"], bus=[2, 3, 4])
    (folder / "case.m").write_text(studies.CASE)
    return studies.write_study(
        folder,
        """inventory = "slides.gpkg"
        stable_distance_m = 2000
        thresholds = [0.5, 1.0]
        radius_m = 120
        factors.rock.classes = { path = "rock.gpkg", field = "unit" }
        [grid]
        case = "case.m"
        model = "dc"
        lines = { path = "lines.gpkg", id = "id", branch = "branch" }
        towers = { path = "towers.gpkg", id = "id", line = "line" }
        substations = { path = "sites.gpkg", id = "id", buses = "bus" }
        """,
    )


@pytest.fixture(scope="module")
def results(study):
    return hazardmap.run(study, out=study.parent / "out", workers=1)


def assert_rows(results, name, columns, expected):
    table = pd.read_csv(results.files[f"landslide/{name}.csv"])
    wanted = pd.DataFrame(expected, columns=columns.split())
    pd.testing.assert_frame_equal(table[wanted.columns], wanted, check_dtype=False, atol=1e-5)


def test_class_table(results):
    table = pd.read_csv(results.files["landslide/intensity.csv"]).query("factor == 'rock'")
    assert table["label"].tolist() == list("ABC")
    columns = ["events", "area_km2", "intensity"]
    assert_allclose(table[columns], [[4, 2, 200], [4, 4, 100], [0, 6, 0]], rtol=1e-5)


def test_summary(results):
    summary = results.summary["landslide"]
    assert (summary["events_used"], summary["events_off_dem"]) == (8, 1)
    assert (summary["stable_samples"], summary["stable_samples_from"]) == (16, "far ground")
    assert summary["weights"]["rock"] == pytest.approx(1 / 175, rel=1e-5)
    assert summary["class_area_km2"] == pytest.approx(
        {"safe": 6, "medium": 4, "hazardous": 2, "no evidence": 0}
    )
    assert summary["auc"] is None
    assert "only 8" in summary["not_validated_because"]
    spread = {r["hazard"]: (r["landslides"], r["stable"]) for r in summary["hazard_of_samples"]}
    assert (spread["<0.1"], spread["0.6-0.7"], spread[">0.7"]) == ((0, 16), (4, 0), (4, 0))


def test_rasters(results):
    for name, strips in (("hazard", [A, B, C]), ("hazard_class", [3, 2, 1]), ("slope", [0] * 3)):
        expected = np.tile(np.repeat(strips, [10, 20, 30]), (20, 1))
        assert_allclose(studies.read(results.files[f"landslide/{name}.tif"]), expected, atol=1e-5)


def test_towers(results):
    assert_rows(
        results,
        "towers",
        "rank id hazard hazard_class coverage curtailed_mw risk status",
        [
            (1, "a1", A, "hazardous", 1, 40, 40 * A, "ok"),
            (2, "a2", A_BY_B, "hazardous", 1, 40, 40 * A_BY_B, "ok"),
            (3, "b1", A, "hazardous", 0.8, 30, 30 * A, "ok"),
            (4, "a3", B_BY_C, "medium", 1, 40, 40 * B_BY_C, "ok"),
            (5, "b2", B, "medium", 0.8, 30, 30 * B, "ok"),
            (6, "e1", B, "medium", 1, NAN, NAN, "unlinked"),
            (7, "c1", A, "hazardous", 1, 0, 0, "ok"),
            (8, "a4", C_BY_B, "safe", 1, NAN, 0, "safe"),
            *(
                (rank, name, C, "safe", 1, NAN, 0, "safe")
                for rank, name in enumerate(["c2", "d1", "d2", "e2", "f1"], 9)
            ),
            (NAN, "f2", NAN, "not assessed", 0, NAN, NAN, "not assessed"),
        ],
    )


def test_lines(results):
    most = A + A_BY_B
    assert_rows(
        results,
        "lines",
        "rank id towers hazardous_towers total_hazard hazard max_tower_hazard assessed_share "
        "curtailed_mw risk status",
        [
            (1, "L1", 4, 2, most, 1, A, 1, 40, 40, "ok"),
            (2, "L2", 2, 1, A, A / most, A, 1, 30, 30 * A / most, "ok"),
            (3, "L5", 2, 0, 0, 0, B, 1, NAN, NAN, "unlinked"),
            (4, "L3", 2, 1, A, A / most, A, 1, 0, 0, "ok"),
            (5, "L4", 2, 0, 0, 0, C, 1, NAN, 0, "safe"),
            (NAN, "L6", 2, 0, NAN, NAN, C, 0.5, NAN, NAN, "not assessed"),
        ],
    )


def test_substations_with_their_parts_and_buses(results):
    assert_rows(
        results,
        "substations",
        "rank id kind hazard hazard_from_rock curtailed_mw risk status buses_losing_load",
        [
            (1, "S3", "substation", A, 200 / 175, 30, 30 * A, "ok", "3 (30 MW)"),
            (2, "S2", "substation", B, 100 / 175, 40, 40 * B, "ok", "3 (30 MW), 2 (10 MW)"),
            (3, "S4", "substation", C, 0, NAN, 0, "safe", NAN),
        ],
    )


def test_findings_say_where_to_look_and_what_is_unknown(study):
    first, flat, unknown, *_, model = analyse(study).result.findings
    assert first == (
        "Look first at line L1 (2 hazardous towers, 40 MW at stake), tower a1 (hazard 1.19, 40 MW "
        "at stake) and substation S3 (hazard 1.19, 30 MW at stake)."
    )
    assert "9 of 9 exposed assets stand on flat ground" in flat
    assert 'Set method = "auto"' in flat
    assert "4 of the 23 assets is unknown: 2 with too little hazard data and 2 exposed" in unknown
    assert "DC model" in model


def test_findings_explain_a_line_of_no_risk_that_carries_top_towers(study):
    findings = analyse(study, thresholds=[0.3, 2]).result.findings
    assert findings[2].startswith("Top towers stand on 2 lines (L1, L2) with a risk of 0")


def test_buses_that_lose_load(results):
    lines = [("line", "L1", 3, 30), ("line", "L1", 2, 10), ("line", "L2", 3, 30)]
    sites = [("substation", *row) for row in (("S3", 3, 30), ("S2", 3, 30), ("S2", 2, 10))]
    assert_rows(results, "buses", "kind id bus curtailed_mw", lines + sites)


def test_only_the_outages_of_exposed_assets_are_solved(study, monkeypatch):
    from hazardmap.grid.contingency import ContingencyAnalysis

    asked, solve = set(), ContingencyAnalysis.solve

    def spy(self, outages, split=True):
        asked.update(
            (*outage.branches, *(f"bus {bus}" for bus in outage.buses)) for outage in outages
        )
        return solve(self, outages, split)

    monkeypatch.setattr(ContingencyAnalysis, "solve", spy)
    analyse(study)
    assert asked == {(0,), (1,), (2,), ("bus 1",), ("bus 2",)}


def test_without_a_case_assets_go_by_hazard(study):
    outcome = analyse(study, grid={"substations": {"path": "sites.gpkg", "id": "id"}})
    sites = outcome.table("substations")
    assert sites["status"].to_dict() == {"S3": "unlinked", "S2": "unlinked", "S4": "safe"}
    assert sites["rank"].tolist() == [1, 2, 3]
    assert "ranks go by hazard: look first at substation S3" in outcome.result.findings[0]


def test_auto_thresholds_lie_just_under_the_landslides_of_rock_b(study):
    summary = analyse(study, thresholds="auto").summary
    assert summary["thresholds"] == summary["asset_thresholds"] == [0.619, 0.619]


def test_unsurveyed_rock_takes_the_mean_and_flags_its_assets(study):
    write_layer(study.parent / "searched.gpkg", [columns_box(10, 60)])
    outcome = analyse(study, surveyed_area="searched.gpkg")
    assert (outcome.summary["events_used"], outcome.summary["events_outside_survey"]) == (4, 4)
    assert outcome.summary["extrapolated_share"] == pytest.approx(2 / 12)
    row = outcome.table("intensity").loc["rock", "A"]
    assert pd.isna(row["intensity"])
    assert (row["area_km2"], row["unsurveyed_km2"]) == pytest.approx((0, 2))
    # S is 100 in B and 0 in C, so H = S / 100, and the mean S is 4 landslides on 10 km².
    assert outcome.rasters["hazard"][0, [0, 15, 45]] == pytest.approx([0.4, 1, 0], abs=1e-5)
    shares = outcome.table("towers")["extrapolated_share"]
    assert shares[["a1", "a2", "a3"]].tolist() == [1, 0.8, 0]
    assert outcome.table("lines")["extrapolated_share"]["L1"] == pytest.approx(1.8 / 4)
    assert "17% of the ground" in outcome.warning("no surveyed ground (rock: A)")


def test_logistic_adds_half_an_event_to_each_class(study):
    outcome = analyse(study, method="logistic")
    rock = outcome.result.documents["model"]["factors"]["rock"]
    assert rock["intensity"] == pytest.approx({"A": 225, "B": 112.5, "C": 50 / 6}, rel=1e-5)
    assert outcome.table("intensity")["intensity"]["rock", "C"] == 0


def test_warns_when_no_asset_passes_the_lower_threshold(study):
    outcome = analyse(study, thresholds=[2, 3])
    assert "highest hazard is 1.190" in outcome.warning("No asset passes")
    assert "100% of the landslides lie on ground classed as safe" in outcome.notes.alarms[0]


def test_an_asset_needs_data_on_a_quarter_of_its_disc(study):
    """Discs of 29 cells: 11 are on the DEM at its corner, and 5 from two cells beside it."""
    write_layer(study.parent / "corner.gpkg", centres([0, 1], [0, -2]), id=["in", "out"])
    outcome = analyse(study, grid={"towers": "corner.gpkg"}, radius_m=301)
    towers = outcome.table("towers")
    assert towers["coverage"].tolist() == pytest.approx([11 / 29, 5 / 29], abs=1e-6)
    assert towers["status"].tolist() == ["unlinked", "not assessed"]


def test_under_auto_a_flat_site_keeps_its_hazard_and_is_never_exposed_or_bought(study, tmp_path):
    given = read_toml(study)
    given["landslide"] |= {"method": "auto", "thresholds": [0.01, 0.02]}
    with contextlib.chdir(study.parent):
        results = hazardmap.run(given | {"reinforcement": {"budget": 9, "tower_cost": 1}}, tmp_path)
    towers = results.layers["towers"].dropna(subset="hazard")
    assert towers["hazard"].max() > 0.3
    assert (set(towers["status"]), set(towers["hazard_class"])) == ({"safe"}, {"safe"})
    assert set(results.layers["lines"]["status"]) == {"safe", "not assessed"}
    assert set(studies.read(results.files["landslide/hazard_class.tif"]).ravel()) == {1}
    assert results.tables["reinforcement/plan"].empty


def test_a_partly_buried_line_is_not_safe_for_its_towers_being_so(study):
    halves = [shapely.LineString(centres([16, 16], ends)) for ends in ([40, 45], [45, 50])]
    kinds = {"whole": ["line", "line"], "part": ["line", "cable"]}
    for name, status in (("whole", "safe"), ("part", "not assessed")):
        write_layer(study.parent / f"{name}.gpkg", halves, id=["L", "L"], power=kinds[name])
        lines = analyse(study, grid={"lines": {"path": f"{name}.gpkg", "id": "id"}}).table("lines")
        assert lines["status"].tolist() == [status]
