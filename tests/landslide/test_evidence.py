"""Where a map may say `safe`.

Cells of 100 m, 20 rows. From the west: a slope of 31° that falls over columns 0-19, a plain, and a
slope of 42° that rises over columns 80-99. The landslides are all in columns 10-12.
"""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

import hazardmap
from hazardmap.app.pipeline import run_study
from hazardmap.errors import InputError
from hazardmap.io.toml import read_toml
from tests.landslide import studies
from tests.landslide.studies import analyse, centres, columns_box, write_layer

TOWERS = {"slid": (11, "L1"), "plain": (50, "L1"), "foot": (79, "L2"), "far": (90, "L3")}
GRID = {
    "case": "case.m",
    "model": "dc",
    "lines": {"path": "lines.gpkg", "id": "id", "branch": "branch"},
    "towers": {"path": "towers.gpkg", "id": "id", "line": "line", "keep": ["owner", "risk"]},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, cols = tmp_path_factory.mktemp("evidence"), np.arange(100)
    heights = 60 * np.maximum(20 - cols, 0) + 90 * np.maximum(cols - 79, 0)
    studies.write_raster(folder / "dem.tif", np.tile(heights + 100.5, (20, 1)).astype(np.float32))
    write_layer(folder / "slides.gpkg", centres([2, 6, 10, 14, 18], [10, 12, 11, 10, 12]))
    at, lines = zip(*TOWERS.values(), strict=True)
    own = {"owner": list("abcd"), "risk": list("wxyz")}
    write_layer(folder / "towers.gpkg", centres([10] * 4, at), id=list(TOWERS), line=lines, **own)
    routes = [
        shapely.LineString(centres([10, 10], ends)) for ends in ([11, 50], [78, 80], [89, 91])
    ]
    names = {"id": ["L1", "L2", "L3"], "name": ["West", "Foot", "East"]}
    write_layer(folder / "lines.gpkg", routes, branch=[3, 2, 1], **names)
    (folder / "case.m").write_text(studies.CASE)
    return studies.write_study(
        folder,
        'inventory = "slides.gpkg"\nradius_m = 0\nthresholds = [0.6, 0.7]\nstable_distance_m = 500',
    )


@pytest.fixture(scope="module")
def outcome(study):
    return analyse(study, grid=GRID)


def test_steep_ground_far_from_the_landslides_or_their_heights_has_no_evidence(outcome):
    classes = outcome.rasters["hazard_class"][10]
    # The landslides lie at 580 to 700 m, so evidence ground is columns 9-13.
    assert set(classes[9:14]) <= {1, 2, 3}
    assert 1 not in {*classes[:9], *classes[14:20], *classes[79:]}
    assert (classes[90], set(classes[45:52])) == (4, {1})
    steep = (outcome.rasters["slope"] >= 20).sum()
    assert 100 / 20 / 75 < outcome.summary["evidence_share"] < 100 / steep


def test_such_assets_keep_their_hazard_and_rank_between_risk_and_none(outcome):
    towers, lines = outcome.table("towers"), outcome.table("lines")
    unknown = towers.loc[["foot", "far"]]
    assert {*unknown["status"], *unknown["hazard_class"]} == {"no evidence"}
    assert unknown["hazard"].notna().all()
    assert unknown["risk"].isna().all()
    assert (set(towers.index[:2]), towers["status"]["plain"]) == ({"foot", "far"}, "safe")
    assert lines["status"].to_dict() == {"L1": "ok", "L2": "no evidence", "L3": "no evidence"}
    assert lines["risk"].isna().to_dict() == {"L1": False, "L2": True, "L3": True}
    assert lines["no_evidence_towers"].to_dict() == {"L1": 0, "L2": 1, "L3": 1}


def test_the_survey_goes_by_steepness_and_load(outcome):
    survey = outcome.result.tables["survey"]
    assert list(survey.columns[:5]) == ["rank", "id", "kind", "steepness_deg", "curtailed_mw"]
    assert survey[["id", "curtailed_mw"]].values.tolist() == [["far", 40], ["foot", 30]]
    assert survey["steepness_deg"].tolist() == pytest.approx([41.987] * 2, abs=0.01)


def test_the_first_finding_says_so_and_nothing_praises_the_map(outcome):
    first, *others = outcome.result.findings
    assert first.startswith("The inventory cannot carry a hazard map")
    assert outcome.notes.warnings[0] == first
    assert not any("Look first" in text for text in others)


def test_a_saved_model_remembers_that_its_inventory_could_not_carry_it(outcome, study, tmp_path):
    keys = {"inventory": None, "grid": GRID}
    once = analyse(study, model=outcome.save_model(tmp_path / "once.json"), **keys)
    twice = analyse(study, model=once.save_model(tmp_path / "twice.json"), **keys)
    assert twice.result.findings[0].startswith("The model was fitted to an inventory that cannot")
    assert twice.summary["inventory_carries_map"] is False
    write_layer(study.parent / "searched.gpkg", [columns_box(0, 60)])
    sound = analyse(study, surveyed_area="searched.gpkg").save_model(tmp_path / "sound.json")
    assert not analyse(study, model=sound, **keys).notes.alarms


def test_the_users_columns_come_along_and_never_replace_ours(outcome):
    towers = outcome.table("towers")
    assert towers.loc["far", ["owner", "user_risk"]].tolist() == ["d", "z"]
    assert outcome.table("lines")["name"]["L3"] == "East"
    assert outcome.table("survey").loc["foot", ["owner", "user_risk"]].tolist() == ["c", "y"]
    (mapped,) = (layer for layer in outcome.result.vectors if layer.name == "towers")
    assert mapped.verbatim == ["owner", "user_risk"]


def test_no_kept_column_is_lost_or_taken_for_one_of_another_table(study):
    own = {"risk": "r", "user_risk": "u", "hazardous_towers": "some", "kind": "pole"}
    write_layer(study.parent / "odd.gpkg", centres([10], [11]), **{k: [v] for k, v in own.items()})
    towers = analyse(study, grid={"towers": {"path": "odd.gpkg", "keep": [*own]}}).table("towers")
    assert towers.filter(regex="^user_").iloc[0].tolist() == [*own.values()]


def test_under_auto_landslides_on_flat_sites_undo_the_map(study):
    write_layer(study.parent / "plain.gpkg", centres([2, 6, 10, 14], [10, 45, 50, 55]))
    keys = {"inventory": "plain.gpkg", "only_prepare": True}
    assert "3 of 4 landslides lie on flat" in analyse(study, method="auto", **keys).notes.alarms[0]
    assert not analyse(study, **keys).warning("lie on flat")


def test_a_smaller_reach_leaves_less_evidence(study):
    """The landslides' own five cells, of 100 that are within 2 km and at their heights."""
    near, far = (analyse(study, evidence_m=m).summary["evidence_share"] for m in (50, 2000))
    assert near / far == pytest.approx(5 / 100, rel=1e-4)


def test_a_survey_of_all_the_ground_leaves_it_safe(outcome, study):
    searched = analyse(study, grid=GRID, surveyed_area="all")
    classes = outcome.rasters["hazard_class"]
    assert_array_equal(searched.rasters["hazard_class"], np.where(classes == 4, 1, classes))
    assert (searched.summary["evidence_share"], len(searched.table("survey"))) == (1, 0)


def test_outside_a_surveyed_area_the_model_holds_unless_it_extrapolates(study):
    write_layer(study.parent / "west.gpkg", [columns_box(0, 60)])
    outcome = analyse(study, surveyed_area="west.gpkg", thresholds=[5, 6])
    classes = outcome.rasters["hazard_class"][10]
    assert (set(classes[:78]), set(classes[81:])) == ({1}, {4})  # it never saw a slope over 40°


def test_with_no_inventory_a_study_gives_just_the_list(study, tmp_path, monkeypatch):
    monkeypatch.chdir(study.parent)
    given = {"terrain": {"dem": "dem.tif"}, "grid": GRID}
    results = hazardmap.run(given, tmp_path)
    assert list(results.tables) == ["landslide/survey"]
    assert results.tables["landslide/survey"]["id"].tolist() == ["far", "foot", "slid"]
    assert "landslide/hazard.tif" not in results.files
    plan = {"landslide": {}, "reinforcement": {"budget": 1, "tower_cost": 1}}
    with pytest.raises(InputError, match="a list to survey and no ranking"):
        hazardmap.run(given | plan, tmp_path)
    with pytest.raises(InputError, match="no asset to survey"):
        hazardmap.run({"terrain": {"dem": "dem.tif"}, "landslide": {}}, tmp_path)


def test_no_plan_is_offered_on_a_map_that_the_inventory_cannot_carry(study, tmp_path, monkeypatch):
    monkeypatch.chdir(study.parent)
    plan = {"grid": GRID, "reinforcement": {"budget": 9, "tower_cost": 1}}
    finished = run_study(read_toml(study) | plan, tmp_path, workers=1)
    landslide, reinforcement = finished.result.analyses
    assert landslide.findings[0].startswith("The inventory cannot carry")
    assert "held back" in reinforcement.findings[0]
    assert (len(reinforcement.findings), reinforcement.top) == (1, [])
    assert "reinforcement/plan.csv" in finished.files
