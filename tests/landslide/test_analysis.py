import os
import shutil

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from hazardmap.app.pipeline import run_study
from hazardmap.errors import InputError
from hazardmap.landslide import bootstrap
from hazardmap.landslide.model_file import SavedModel, model_document
from tests.landslide import studies
from tests.landslide.studies import (
    analyse,
    assert_same,
    centres,
    columns_box,
    through_pickle,
    write_layer,
)

METHODS = ["regression", "logistic", "forest"]


@pytest.fixture
def study(hills_study, tmp_path):
    """A copy of the hills that a test may change."""
    return shutil.copytree(hills_study.parent, tmp_path / "hills") / hills_study.name


def test_files_do_not_depend_on_block_size_or_workers(hills_study, tmp_path):
    one = run_study(hills_study, tmp_path / "one", workers=1, cache=False)
    other = run_study(hills_study, tmp_path / "other", workers=2, cache=False, block_cells=37)
    names = [name for name in one.files if name.startswith("landslide/")]
    assert len(names) > 8
    for name in [*names, "summary.json"]:
        if os.name == "posix" or not name.endswith(".json"):  # On Windows, last digits vary.
            assert other.files[name].read_bytes() == one.files[name].read_bytes(), name


def test_a_forest_does_not_depend_on_block_size_and_its_tasks_can_be_sent_away(
    by_method, hills_study, monkeypatch
):
    expected = by_method("forest")
    through_pickle(monkeypatch)
    assert_same(expected, analyse(hills_study, method="forest", services={"block_cells": 53}))


def test_row_order_does_not_matter_but_the_seed_does(by_method, hills_study, tmp_path):
    assert_same(by_method("regression"), analyse(studies.hills(tmp_path, shuffle=7)))
    weights = by_method("regression").summary["weights"]
    assert analyse(hills_study, seed=1).summary["weights"] != weights


def test_a_change_redoes_only_what_follows_from_it(study, tmp_path, monkeypatch):
    cache = tmp_path / "cache"
    monkeypatch.setenv("HAZARDMAP_CACHE_DIR", str(cache))

    def new_steps(**changes):
        before = set(cache.glob("*"))
        outcome = analyse(study, services={"cache": True}, **changes)
        return outcome, sorted(p.name.rpartition("-")[0] for p in set(cache.glob("*")) - before)

    first, _ = new_steps()
    again, steps = new_steps()
    assert steps == []
    assert_same(first, again)
    assert new_steps(thresholds=[0.35, 0.6])[1] == ["hazard-classes"]
    studies.write_raster(study.parent / "soil.tif", np.tri(120, 150, dtype=np.uint8))
    changed, steps = new_steps()
    assert (steps.count("factor"), steps.count("terrain")) == (1, 0)
    assert_same(analyse(study), changed)


@pytest.mark.parametrize("method", METHODS)
def test_the_parts_add_up_to_the_hazard(method, by_method):
    towers, lines = by_method(method).table("towers"), by_method(method).table("lines")
    parts = "hazard_(from_|base|landform)"
    assert_allclose(towers.filter(regex=parts).sum(axis=1), towers["hazard"], atol=1e-5)
    assert_allclose(lines.filter(regex=parts).sum(axis=1), lines["total_hazard"], atol=1e-4)
    assert towers["hazard_from_soil"].std() > 2 * towers["hazard_from_rain"].std()


@pytest.mark.parametrize("method", METHODS)
def test_intervals_hold_the_fit_and_each_refit_has_twenty_on_top(method, by_method):
    towers = by_method(method).table("towers")
    assert (towers["hazard_high"] - towers["hazard_low"]).between(0.005, 0.5).all()
    assert towers["rank"].between(towers["rank_best"], towers["rank_worst"]).all()
    assert towers["top20_share"].iloc[0] > 0.9
    assert towers["top20_share"].sum() == pytest.approx(20)


def test_an_asset_whose_outage_was_not_solved_gets_no_range_of_rank(by_method, hills_study):
    hazard = by_method("regression").table("substations")["hazard"]
    outcome = analyse(hills_study, thresholds=[float(hazard.max()) + 0.001, 2.0])
    site = outcome.table("substations").loc[hazard.idxmax()]
    assert site["status"] == "safe"
    assert site["hazard_high"] > outcome.summary["asset_thresholds"][0]
    assert site[["rank_best", "rank_worst", "top20_share"]].isna().all()
    assert any("were not solved" in getattr(block, "text", "") for block in outcome.result.report)


def test_an_interval_is_that_of_the_refitted_maps(hills_study, monkeypatch):
    """The few cells that stand for a disc must give what a whole map for each refit would."""

    models, refit = [], bootstrap.refit
    monkeypatch.setattr(bootstrap, "refit", lambda *a: models.extend(refit(*a)[:1]) or models)
    outcome = analyse(hills_study)
    towers = outcome.table("towers")
    outcome.result.documents["model"] = model_document(SavedModel(models[0]))
    saved = outcome.save_model(hills_study.parent / "refit.json")
    shift = analyse(hills_study, model=saved).table("towers")["hazard"] - towers["hazard"]
    probed = towers["hazard_low"] + towers["hazard_high"] - 2 * towers["hazard"]
    assert (probed - shift).abs().mean() < 0.2 * shift.abs().mean()


def test_a_dense_inventory_draws_stable_samples_from_everywhere(by_method):
    outcome = by_method("regression")
    assert outcome.summary["stable_samples"] == 400
    assert outcome.warning("drawn from the whole surveyed area")


def test_own_breaks_and_density_for_a_distance(hills_study):
    factors = {
        "slope": {"breaks": [12.5]},
        "elevation": {"breaks": [900]},
        "faults": {"distance_to": "faults.gpkg", "breaks": [2000], "intensity": "density"},
    }
    outcome = analyse(hills_study, grid={}, factors=factors)
    table, heights = outcome.table("intensity"), studies.read(hills_study.parent / "dem.tif")
    steep = outcome.rasters["slope"] >= 12.5
    assert table["area_km2"]["slope", "12.5-90"] == pytest.approx(steep.sum() / 100, rel=1e-5)
    assert table["area_km2"]["elevation", "<900"] == pytest.approx(
        (heights < 900).sum() / 100, 1e-5
    )
    assert_array_equal(table["intensity"], table["events_per_100km2"])


def test_landslides_on_a_void_are_counted_and_left_out(study):
    write_layer(study.parent / "slides.gpkg", centres([54, 10, 20, 500], [25, 10, 20, 10]))
    outcome = analyse(study, grid={})
    assert (outcome.summary["events_used"], outcome.summary["events_off_dem"]) == (2, 2)
    left_out = analyse(study, only_prepare=True).warning("2 of 4 landslides can be used")
    assert "1 beyond the DEM's extent, 1 where the DEM has no height" in left_out
    assert outcome.warning("not shown to be safe")
    assert outcome.warning("fewer than 5 landslides")
    write_layer(study.parent / "slides.gpkg", centres([54], [25]))
    with pytest.raises(InputError, match="No landslide can be used"):
        analyse(study, only_prepare=True)


def test_warns_of_factors_that_repeat_are_constant_or_have_gaps(study):
    write_layer(study.parent / "west.gpkg", [columns_box(0, 75)], unit=["granite"])
    write_layer(study.parent / "all.gpkg", [columns_box(-9, 999)], unit=["granite"])
    factors = {
        name: {"classes": {"path": f"{name}.gpkg", "field": "unit"}} for name in ("west", "all")
    }
    factors |= {"soil": {"classes": "soil.tif"}, "ground": {"classes": "soil.tif"}}
    outcome = analyse(study, grid={}, factors=factors | {"height": {"values": "dem.tif"}})
    repeats = [text.split(" largely")[0] for text in outcome.notes.warnings if "repeat" in text]
    assert repeats == ["The factors elevation and height", "The factors ground and soil"]
    assert outcome.warning("one class of all, granite")
    assert outcome.warning("west leaves out 50%")
    assert outcome.table("intensity")["area_km2"]["west", "(unmapped)"] == pytest.approx(90, 1e-4)


def test_warns_when_the_factors_add_nothing_to_slope(hills_study):
    assert analyse(hills_study, grid={}, factors={}).warning("no better than slope alone")


def test_every_layer_that_misses_the_dem_is_named_at_once(study):
    for name in ("slides", "faults", "sites"):
        write_layer(study.parent / f"{name}.gpkg", [shapely.Point(9e5, 9e5)], id=["A"], bus=[2])
    with pytest.raises(InputError) as raised:
        analyse(study, only_prepare=True)
    assert [error.source for error in raised.value.errors] == [
        "slides.gpkg",
        "faults.gpkg",
        "sites.gpkg",
    ]
    assert all("misses the DEM" in error.cause for error in raised.value.errors)


def test_faults_in_factors_show_beside_a_missing_dem(study):
    assert "3 classes: 1, 2, 3" in str(analyse(study, only_prepare=True).notes.understood)
    (study.parent / "dem.tif").unlink()
    factors = {"a": {"classes": {"path": "sites.gpkg", "field": "rock"}}, "b": {"values": "no.tif"}}
    with pytest.raises(InputError, match=r"(?s)dem\.tif.*'rock'.*no\.tif"):
        analyse(study, only_prepare=True, factors=factors)


def test_assets_just_beside_the_dem_are_reported_and_not_assessed(study):
    write_layer(study.parent / "sites.gpkg", centres([10], [200]), id=["A"], bus=[2])
    assert analyse(study, only_prepare=True).warning("leaves out 1 of 1 substation: A")
    assert analyse(study).table("substations")["status"].tolist() == ["not assessed"]


@pytest.mark.parametrize("changes", [{"radius_m": 1e300}, {"block_m": 4}])
def test_a_slip_in_a_size_is_refused_before_the_work(changes, tmp_path):
    studies.write_raster(tmp_path / "dem.tif", np.ones((600, 600), np.float32))
    write_layer(tmp_path / "slides.gpkg", centres([5], [5]))
    study = studies.write_study(tmp_path, 'inventory = "slides.gpkg"')
    with pytest.raises(InputError, match=f"{next(iter(changes))}: .* past the limit"):
        analyse(study, only_prepare=True, **changes)


def test_steep_ground_that_is_safe_by_chance_gets_breaks_that_mend_it(hills_study):
    def with_breaks(*breaks):
        outcome = analyse(hills_study, factors={"slope": {"breaks": [*breaks]}})
        return outcome, outcome.warning("only because")

    outcome, warning = with_breaks(10, 20)
    assert not warning
    # Only the very steepest cell lies beyond this break.
    steepest = float(np.sort(np.nan_to_num(outcome.rasters["slope"]), axis=None)[-2:].mean())
    outcome, warning = with_breaks(10, 20, steepest)
    assert outcome.table("intensity").loc["slope", "events"].iloc[-1] == 0
    assert "their 0.01 km² are too little" in warning
    assert "breaks = [10, 20] under" in warning


def test_breaks_in_kilometres_are_doubted(hills_study):
    faults = {"faults": {"distance_to": "faults.gpkg", "breaks": [1, 3]}}
    assert analyse(hills_study, only_prepare=True, factors=faults).warning("not kilometres")


def test_assets_on_hills_are_not_said_to_stand_on_flat_ground(by_method):
    assert not any("flat ground" in text for text in by_method("regression").result.findings)
