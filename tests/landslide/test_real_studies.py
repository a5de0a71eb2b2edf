"""Real data, against values that were computed apart from this project."""

import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.landslide.studies import analyse


@pytest.mark.parametrize(
    ("name", "events", "area_km2", "auc", "slope_auc"),
    [("balakot", 3819, 664.75, 0.77, 0.67), ("california", 173, 109_231, 0.72, 0.68)],
)
def test_class_tables_and_auc(name, events, area_km2, auc, slope_auc, shared):
    outcome = analyse(shared / "studies" / f"{name}.toml", grid={})
    assert outcome.summary["events_used"] == events
    assert outcome.summary["area_km2"] == pytest.approx(area_km2, rel=1e-3)
    reference = pd.read_csv(shared / "reference" / "intensity.csv").query("study == @name")
    reference = reference.set_index(["factor", "label"])
    table = outcome.table("intensity").loc[reference.index]
    # The reference halves the slope of cells on the edge, where balakot has 26 landslides.
    assert_allclose(table["area_km2"], reference["area_km2"], rtol=0.01, atol=0.2)
    assert_allclose(table["events"].astype(int), reference["events"], rtol=0.03, atol=2)
    assert outcome.summary["auc"] == pytest.approx(auc, abs=0.05)
    assert outcome.summary["auc_slope_only"] == pytest.approx(slope_auc, abs=0.02)


def test_a_partial_survey_and_no_case(shared):
    outcome = analyse(shared / "studies" / "noto.toml")
    assert outcome.summary["extrapolated_share"] == pytest.approx(0.17, abs=0.01)
    towers = outcome.table("towers")
    assert set(towers["status"]) == {"unlinked", "safe", "not assessed"}
    assert towers["hazard"].dropna().is_monotonic_decreasing


def test_the_tower_test_on_balakot(shared):
    """With the quick tests' small forests. `python -m benchmarks accuracy` has the full ones."""
    summary = analyse(shared / "studies/balakot.toml", method="auto").summary
    test, km2 = summary["tower_test"], summary["class_area_km2"]
    assert (test["auc"], test["auc_paper"]) == pytest.approx((0.80, 0.70), abs=0.015)
    assert test["top_tenth_share"] == pytest.approx(0.44, abs=0.02)
    assert test["chances_over_hits"] == pytest.approx(1, abs=0.2)
    assert summary["evidence_share"] == pytest.approx(0.99, abs=0.01)
    assert km2["no evidence"] < 0.05 * sum(km2.values())


@pytest.mark.parametrize(
    ("name", "words"),
    [("kanto", "Under 1% of the steep ground"), ("khimti", "location_accuracy says that 3")],
)
def test_poor_inventories_are_refused_their_praise(name, words, shared):
    outcome = analyse(shared / "studies" / f"{name}.toml", grid={})
    assert words in outcome.result.findings[0]
    assert not any(re.search(r"\b(good|fair)\b", text) for text in outcome.result.findings)
    steep = outcome.rasters["hazard_class"][outcome.rasters["slope"] > 25]
    assert (steep == 1).mean() < (0.01 if name == "kanto" else 0.1)
