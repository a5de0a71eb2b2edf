"""The footprint model, on synthetic hills whose landslides run down the slope."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from hazardmap.errors import InputError
from hazardmap.landslide import fitting, tower_test
from hazardmap.landslide.models.schema import Calibration
from hazardmap.landslide.tower_test import TowerScores, calibrate
from tests.landslide import studies
from tests.landslide.studies import analyse, assert_same, centres, through_pickle, write_layer


@pytest.fixture(scope="module", autouse=True)
def _few_other_towers():
    """So that hits are oversampled, as they are on any real map."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tower_test, "_MOST_OTHERS", 4000)
        yield


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = studies.hills(tmp_path_factory.mktemp("outlines"))
    points = gpd.read_file(study.parent / "slides.gpkg").geometry
    write_layer(study.parent / "outlines.gpkg", points.buffer(20, 2))
    write_layer(study.parent / "yards.gpkg", [shapely.box(2000, -3000, 3000, -2000)], id=["Y"])
    pd.DataFrame({"tag": ["t7", "T30", "gone"]}).to_csv(study.parent / "failures.csv", index=False)
    return study


def footprint(study, **changes):
    grid = {"towers": "towers.gpkg", "substations": "yards.gpkg"}
    keys = {"method": "auto", "inventory": "outlines.gpkg", "radius_m": None, "grid": grid}
    return analyse(study, **keys | changes)


@pytest.fixture(scope="module")
def outcome(study):
    return footprint(study)


def cells_of(table):
    points = table.to_crs(studies.CRS).geometry
    return (-points.y // 100).astype(int), (points.x // 100).astype(int)


def test_the_chance_of_a_hit_from_a_score():
    calibration = Calibration(intercept=-2.08, slope=1.2, inside_share=1.0)
    assert calibration.chance(np.array([0.8])) == pytest.approx(0.397, abs=5e-4)
    assert calibration.chance(np.array([1.0])) == calibration.chance(np.array([0.999]))


def test_weighed_samples_give_the_figures_of_all_the_towers():
    """Every hit is in the sample, and a twentieth of the others."""
    random = np.random.default_rng(0)
    score = random.beta(1, 3, 400_000)
    is_hit = random.random(len(score)) < 1 / (1 + np.exp(3 - 1.2 * np.log(score / (1 - score))))
    kept = is_hit | (random.random(len(score)) < 0.05)
    weight = np.where(is_hit, 1, 20)[kept] / len(score)
    towers = TowerScores(score[kept], is_hit[kept], weight, np.arange(kept.sum()) % 5)
    assert towers.auc == pytest.approx(roc_auc_score(is_hit, score), abs=0.005)
    top = is_hit[score > np.quantile(score, 0.9)].sum() / is_hit.sum()
    assert towers.top_tenth_share == pytest.approx(top, abs=0.015)
    found = calibrate(towers)
    assert (found.intercept, found.slope) == pytest.approx((-3, 1.2), abs=0.05)
    assert towers.binned()[1][0] == pytest.approx(
        is_hit[score < np.quantile(score, 0.3)].mean(), 0.1
    )


def test_the_chances_add_up_to_the_cells_that_were_hit(outcome, study):
    outlines = shapely.union_all(gpd.read_file(study.parent / "outlines.gpkg").geometry)
    ground = np.nonzero(~np.isnan(outcome.rasters["hazard"]))
    hits = shapely.dwithin(outlines, centres(*ground), 100).sum()
    assert np.nansum(outcome.rasters["hit_chance"]) == pytest.approx(hits, rel=0.25)
    test = outcome.summary["tower_test"]
    assert test["chances_over_hits"] == pytest.approx(1, abs=0.15)
    assert test["auc"] > test["auc_paper"] > 0.5
    assert outcome.result.hazard.inside_share == pytest.approx(200 / hits, abs=0.002)


def test_a_tower_has_its_own_cell_and_a_polygon_its_worst(outcome):
    towers = outcome.table("towers")
    for name in ("hazard", "hit_chance"):
        assert_allclose(towers[name], outcome.rasters[name][cells_of(towers)], atol=1e-5)
    assert_allclose(towers["slope_deg"], outcome.rasters["slope"][cells_of(towers)], atol=1e-3)
    parts = towers.filter(regex="hazard_(from_|base|landform|flow)")
    assert_allclose(parts.sum(axis=1), towers["hazard"], atol=1e-5)
    worst = outcome.rasters["hazard"][20:30, 20:30].max()
    assert outcome.table("substations")["hazard"]["Y"] == pytest.approx(worst, abs=1e-6)


def test_the_distance_to_the_nearest_landslide(outcome, study):
    outlines = shapely.union_all(gpd.read_file(study.parent / "outlines.gpkg").geometry)
    towers = outcome.table("towers").to_crs(studies.CRS)
    assert_allclose(towers["nearest_landslide_m"], towers.distance(outlines), atol=0.1)


def test_it_does_not_depend_on_blocks_workers_or_row_order(outcome, study, monkeypatch):
    rows = gpd.read_file(study.parent / "outlines.gpkg").geometry
    write_layer(study.parent / "reversed.gpkg", rows[::-1])
    through_pickle(monkeypatch)
    assert_same(outcome, footprint(study, inventory="reversed.gpkg", services={"block_cells": 53}))


def test_a_saved_footprint_gives_the_same_chances(outcome, study, tmp_path):
    applied = footprint(study, model=outcome.save_model(tmp_path / "m.json"), method=None)
    for name, raster in outcome.rasters.items():
        assert_array_equal(applied.rasters[name], raster)
    assert applied.table("towers")["hit_chance"].equals(outcome.table("towers")["hit_chance"])


def test_landslides_placed_at_random_score_as_chance(study):
    """Large and long, so that one that leaked across a block's edge would show."""
    random = np.random.default_rng(3)
    starts = random.uniform([0, -12_000], [15_000, 0], (150, 2))
    tracks = shapely.linestrings(np.stack([starts, starts + random.normal(0, 250, (150, 2))], 1))
    write_layer(study.parent / "random.gpkg", shapely.buffer(tracks, 60))
    summary = footprint(study, inventory="random.gpkg", grid={}).summary
    assert summary["auc_not_held_out"] > 0.8
    assert summary["tower_test"]["auc"] == pytest.approx(0.5, abs=0.05)


def test_a_fit_keeps_200_m_from_its_held_out_blocks_and_drops_what_touches_them(study, monkeypatch):
    seen, fit_each = [], fitting.Fitter.fit_each
    monkeypatch.setattr(
        fitting.Fitter, "fit_each", lambda *a, **k: seen.append(a) or fit_each(*a, **k)
    )
    long = shapely.box(500, -3540, 14_500, -3460)
    outlines = gpd.read_file(study.parent / "outlines.gpkg").geometry
    write_layer(study.parent / "long.gpkg", [long, *outlines])
    footprint(study, inventory="long.gpkg", grid={}, block_m=3000)
    fitter, (_, *folds), *_ = seen[0]
    hits, ground = fitter.training.hits, fitter.training.ground
    on_long, dropped = shapely.dwithin(long, centres(hits.row, hits.col), 100), []
    for chosen in folds:
        down, across = np.divmod(np.flatnonzero(chosen.blocks == 0), 5)
        held = shapely.union_all(shapely.box(across, -down - 1, across + 1, -down))
        held = shapely.transform(held, lambda xy: 3000 * xy)
        metres = shapely.distance(held, centres(ground.row, ground.col))
        assert metres[chosen.ground > 0].min() > 200
        assert chosen.ground[metres > 360].all()
        dropped.append(held.intersects(long))
        assert chosen.hits[on_long].any() != dropped[-1]
    assert any(dropped)


@pytest.mark.parametrize(("points", "why"), [(200, "are not polygons"), (1, "only 199 of the 200")])
def test_points_give_a_forest_over_100_m_and_no_chance(points, why, study):
    shapes = gpd.read_file(study.parent / "outlines.gpkg").geometry
    write_layer(study.parent / "mixed.gpkg", [*shapes[:points].centroid, *shapes[points:]])
    outcome = footprint(study, inventory="mixed.gpkg")
    assert (outcome.summary["method"], outcome.summary["radius_m"]) == ("forest", 100)
    assert "run out" in outcome.warning(why)
    assert outcome.table("towers")["hit_chance"].isna().all()
    assert "hit_chance" not in outcome.rasters
    with pytest.raises(InputError, match=why):
        footprint(study, inventory="mixed.gpkg", method="footprint", only_prepare=True)


def test_a_surveyed_area_of_the_landslides_alone_gives_no_footprint(study):
    outlines = gpd.read_file(study.parent / "outlines.gpkg").geometry
    write_layer(study.parent / "tight.gpkg", outlines.buffer(40))
    outcome = footprint(study, surveyed_area="tight.gpkg", only_prepare=True)
    assert outcome.warning("with other surveyed ground between them")


@pytest.mark.parametrize(("cell_m", "method"), [(2, "forest"), (10, "footprint")])
def test_a_small_area_gets_a_model_that_can_be_validated(cell_m, method, study, tmp_path):
    """It also lies within metres of a whole degree, and its positions are not rounded for that."""
    scale, outlines = cell_m / 100, gpd.read_file(study.parent / "outlines.gpkg").geometry
    heights = (studies.read(study.parent / "dem.tif") * scale).astype(np.float32)
    studies.write_raster(tmp_path / "dem.tif", heights, cell_m=cell_m)
    write_layer(tmp_path / "outlines.gpkg", outlines.scale(scale, scale, origin=(0, 0)))
    outcome = footprint(studies.write_study(tmp_path, ""), grid={})
    assert outcome.summary["method"] == method
    assert outcome.summary["auc"] > 0.5
    assert not outcome.warning("rounded")


def test_a_safe_corner_on_the_dem_does_not_make_a_site_safe(outcome, study, tmp_path):
    safe, bad = (np.flatnonzero(outcome.rasters["hazard_class"][:, 0] == c)[0] for c in (1, 3))
    strips = ((-100, safe), (-900, safe), (-900, bad))
    yards = [shapely.box(west, -100 * (row + 1), 100, -100 * row) for west, row in strips]
    write_layer(study.parent / "edge.gpkg", yards, id=["half", "tenth", "hit"])
    model = outcome.save_model(tmp_path / "m.json")
    sites = footprint(study, model=model, grid={"substations": "edge.gpkg"}).table("substations")
    assert sites["status"].to_dict() == {"half": "safe", "tenth": "not assessed", "hit": "unlinked"}


@pytest.mark.parametrize(("keys", "found"), [({}, "T70"), ({"id": "id"}, "T1")])
def test_a_failure_far_from_the_asset_of_its_id_goes_by_what_was_named(keys, found, study):
    towers = gpd.read_file(study.parent / "towers.gpkg").set_index("id").geometry
    write_layer(study.parent / "numbered.gpkg", [towers["T70"]] * 2, id=["T1", "T1"])
    failures = {"path": "numbered.gpkg"} | keys
    outcome = analyse(study, grid={"towers": "towers.gpkg"}, failures=failures)
    assert outcome.table("failures").index.tolist() == [found]
    assert outcome.warning("over 1 km from the row's position")


def test_the_papers_method_meets_itself_in_the_tower_test(study):
    test = footprint(study, method=None, grid={}).summary["tower_test"]
    assert test["auc"] == test["auc_paper"]
    assert test["chances_over_hits"] is None


def test_failures_are_ranked_by_a_fit_without_the_landslides_near_them(study):
    """A cluster of landslides on one gentle cell's surroundings, which only memory could find."""
    towers = gpd.read_file(study.parent / "towers.gpkg").set_index("id").geometry
    gentlest = footprint(study, method="logistic").table("towers")["hazard"].idxmin()
    outlines = gpd.read_file(study.parent / "outlines.gpkg").geometry
    write_layer(study.parent / "cluster.gpkg", [towers[gentlest].buffer(300), *outlines])
    write_layer(study.parent / "damage.gpkg", [towers[gentlest], centres(100, 100)], tag=["", ""])
    outcome = footprint(study, inventory="cluster.gpkg", failures="damage.gpkg")
    failures, ranked = outcome.table("failures"), outcome.table("towers")["hazard"]
    assert (ranked > ranked[gentlest]).mean() < 0.1
    assert failures["share_ahead"][gentlest] > 0.4
    assert failures.index.str.startswith("at ").sum() == 1
    assert any("where chance would put 0.2" in text for text in outcome.result.findings)


def test_failures_by_id_under_a_saved_model_have_their_place_in_the_hazard(
    outcome, study, tmp_path
):
    model = outcome.save_model(tmp_path / "m.json")
    applied = footprint(study, model=model, failures="failures.csv")
    hazard = pd.concat([applied.table(name)["hazard"] for name in ("towers", "substations")])
    expected = hazard.rank(ascending=False)[["T7", "T30"]]
    assert applied.table("failures")["hazard_rank"].to_dict() == expected.to_dict()
    assert "gone" in applied.warning("1 failure left out")


def test_the_rate_of_landslides_rises_with_the_hazard_and_averages_one(study):
    def rates_at_towers(result):
        return result.hazard.landslide_rate(np.sort(result.hazard.tower_hazard))

    rates = analyse(study, then=rates_at_towers)
    assert (np.diff(rates) >= 0).all()
    assert rates[-1] > 3 * rates[0] > 0
    assert rates.mean() == pytest.approx(1, abs=0.25)
