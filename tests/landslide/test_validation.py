import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from hazardmap.landslide import fitting
from hazardmap.landslide.validation import Scores, Validation, assign_folds
from tests.landslide import studies
from tests.landslide.studies import analyse, centres, write_layer


def test_auc_and_curve_agree_with_scikit_learn_despite_ties():
    random = np.random.default_rng(0)
    scores = Scores(random.integers(2, 9, 200), random.integers(0, 8, 900))
    expected = roc_auc_score(np.arange(1100) < 200, np.append(scores.landslides, scores.ground))
    assert scores.auc == pytest.approx(expected)
    assert np.trapezoid(scores.curve, dx=0.01) == pytest.approx(expected, abs=0.003)


def test_folds_hold_about_as_many_landslides_and_as_much_ground():
    random = np.random.default_rng(0)
    events = random.geometric(0.1, 120) * (random.random(120) < 0.4)
    folds = assign_folds(events, np.full(120, 50), random)
    assert np.ptp(np.bincount(folds, events)) <= 3
    assert np.ptp(np.bincount(folds)) <= 1


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("method", ["regression", "logistic", "forest"])
def test_landslides_that_follow_no_factor_score_as_chance(method, clustered, tmp_path):
    """500 soil classes let a fit learn its landslides by heart. None of that may leak."""
    study = studies.hills(tmp_path, shape=(200, 250))
    random = np.random.default_rng(5)
    soil = random.permutation(500).reshape(20, 25).repeat(10, axis=0).repeat(10, axis=1)
    studies.write_raster(tmp_path / "soil.tif", soil.astype(np.int16))
    rows, cols = random.uniform(0, [[199], [249]], (2, 150 if clustered else 600))
    if clustered:
        rows, cols = (np.repeat(at, 4) + random.normal(0, 1, 600) for at in (rows, cols))
    write_layer(tmp_path / "slides.gpkg", centres(rows, cols))
    outcome = analyse(study, grid={}, method=method, block_m=3000, stable_distance_m=500)
    assert outcome.summary["auc_not_held_out"] > 0.7
    assert outcome.summary["auc"] == pytest.approx(0.5, abs=0.06)
    assert outcome.result.findings[0].startswith("The map barely tells landslides from other")
    assert outcome.notes.alarms == outcome.result.findings[:1]
    assert bool(outcome.warning("far better than held-out")) == (method != "forest")


@pytest.mark.parametrize("method", ["regression", "logistic", "forest"])
def test_a_real_cause_is_found_on_held_out_blocks(method, by_method):
    summary = by_method(method).summary
    assert summary["auc"] > summary["auc_slope_only"] + 0.02 > 0.7
    landslides, ground = summary["held_out_landslide_share"], summary["held_out_area_share"]
    assert landslides["hazardous"] > 2 * ground["hazardous"]
    assert not by_method(method).warning("no better than slope")


def test_auto_thresholds_of_a_forest_come_from_held_out_scores(by_method):
    outcome = by_method("forest")
    shares = outcome.summary["held_out_landslide_share"]
    assert_allclose([1 - shares["safe"], shares["hazardous"]], [0.80, 0.63], atol=0.006)
    own = outcome.result.vectors[0].features["hazard"]
    assert (own > outcome.summary["thresholds"][0]).mean() > 0.9


def test_too_few_blocks_give_a_reason_and_no_figure(hills_study):
    outcome = analyse(hills_study, block_m=8000)
    assert outcome.summary["auc"] is None
    assert "only 4 blocks" in outcome.warning("not validated")
    assert outcome.table("towers")["rank_best"].isna().all()


def test_a_forests_thresholds_for_assets_are_held_out_too(hills_study):
    """A disc of one cell is that cell, so the two pairs must agree."""
    summary = analyse(hills_study, grid={}, method="forest", radius_m=0).summary
    assert summary["asset_thresholds"] == pytest.approx(summary["thresholds"], abs=2e-4)


def test_stable_samples_keep_away_from_the_training_landslides_alone(hills_study, monkeypatch):
    masks, far_ground = [], fitting.far_ground
    monkeypatch.setattr(fitting, "far_ground", lambda *a: masks.append(far_ground(*a)) or masks[-1])
    analyse(hills_study, grid={}, stable_distance_m=300)
    whole, *folds = masks
    assert len(folds) == 5
    assert all(far[whole].all() and far.sum() > whole.sum() for far in folds)


@pytest.mark.parametrize(
    ("gains", "beats"),
    [([0.02] * 5, True), ([0.005] * 5, False), ([0.15, -0.1, 0.15, -0.1, 0.0], False)],
)
def test_a_gain_over_slope_must_be_clear(gains, beats):
    def fold(auc):
        return Scores(np.array([auc]), (np.arange(1000) + 0.5) / 1000)

    assert Validation([fold(0.7 + g) for g in gains], [fold(0.7)] * 5).beats_slope == beats
