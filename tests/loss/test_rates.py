"""Rates from a hazard map, and ground with no evidence in every analysis that builds on one."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely

import hazardmap
from hazardmap.loss.rates import find_rates
from hazardmap.loss.settings import Settings
from hazardmap.results.analysis import RankedHazard
from hazardmap.runtime.notes import Notes
from tests.landslide import studies
from tests.landslide.studies import centres, write_layer

NAN = np.nan
ASSETS = pd.DataFrame(
    [
        ("steep", 0.8, 0.3, 30, "hazardous"),
        ("gentle", 0.4, 0.1, 10, "medium"),
        ("flat", 0.0, 0.2, 1, "safe"),
        ("unsearched", 0.1, 0.01, 40, "no evidence"),
        ("off the map", NAN, NAN, NAN, "not assessed"),
        ("site", 0.4, 0.1, 10, "medium"),
    ],
    columns=["id", "hazard", "hit_chance", "steepness_deg", "hazard_class"],
)


def rates_of(inside_share=0.5, density=lambda hazard: None, column=None, notes=None, **keys):
    towers, sites = ASSETS[:5].iloc[::-1], ASSETS[5:]
    flat = (ASSETS["id"] == "flat").to_numpy()
    ranked = RankedHazard(
        Path(), 0, (0.3, 0.5), towers, None, sites, (), Path(), inside_share, density, flat
    )
    assets = SimpleNamespace(ids=ASSETS["id"].to_numpy())
    settings = Settings(**{"events_per_year": 0.5, **keys})
    return find_rates(settings, column, assets, ranked, notes or Notes())


def test_falls_are_shared_among_the_towers_by_the_chance_of_a_hit():
    rates = rates_of(falls_per_year=0.2)
    assert rates.falls_per_year == pytest.approx([0.15, 0.05, 0, NAN, NAN, 0.05], nan_ok=True)
    assert ASSETS["id"][rates.guessed].tolist() == ["unsearched"]
    assert rates.guess == pytest.approx(0.15)


def test_with_no_chance_they_go_by_held_out_landslides_or_else_with_a_warning():
    rates = rates_of(None, lambda hazard: 0.1 + hazard, falls_per_year=0.14).falls_per_year
    assert rates == pytest.approx([0.09, 0.05, 0, NAN, NAN, 0.05], nan_ok=True)
    notes = Notes()
    assert rates_of(None, notes=notes, falls_per_year=0.3).falls_per_year[0] == pytest.approx(0.2)
    assert "no validation" in notes.warnings[0]


def test_an_inventory_spreads_its_hits_over_its_events():
    # Two events: a chance of 0.15 over both is 1 - √0.85 in each.
    rates = rates_of(inventory_years=4, vulnerability=0.6).falls_per_year
    assert rates == pytest.approx(
        [0.023414, 0.007596, 0, NAN, NAN, 0.007596], nan_ok=True, abs=1e-6
    )
    own = np.array([1, NAN, NAN, 1, 1, 0.5])
    rates = rates_of(inventory_years=2, vulnerability="v", column=own).falls_per_year
    assert rates == pytest.approx([0.075, NAN, 0, NAN, NAN, 0.0125], nan_ok=True)


def test_rates_that_cannot_be_had_are_refused():
    with pytest.raises(hazardmap.InputError, match="needs the chance of a hit"):
        rates_of(None, inventory_years=4)
    with pytest.raises(hazardmap.InputError, match=r"\(steep\) would fall up to 0.75"):
        rates_of(falls_per_year=1)


@pytest.fixture
def two_slopes(tmp_path, monkeypatch):
    """Only the western slope was searched. Line 2 cuts 30 MW, and line 1 40 MW."""
    monkeypatch.chdir(tmp_path)
    cols = np.arange(100)
    heights = 60 * np.maximum(20 - cols, 0) + 90 * np.maximum(cols - 79, 0)
    studies.write_raster("dem.tif", np.tile(heights + 100, (20, 1)).astype(np.float32))
    write_layer("slides.gpkg", centres([2, 6, 10, 14, 18], [10, 12, 11, 10, 12]))
    write_layer("towers.gpkg", centres([10, 10], [11, 90]), id=["slid", "far"], line=["2", "1"])
    routes = [shapely.LineString(centres([5, 15], [col, col])) for col in (11, 90)]
    write_layer("lines.gpkg", routes, id=["2", "1"], branch=[2, 1])
    write_layer("new.gpkg", [*routes, *centres([3], [90])], id=["west", "east", "hilltop"])
    Path("case.m").write_text(studies.CASE)
    write_layer("west.gpkg", [studies.columns_box(0, 60)])
    fit = {"radius_m": 0, "thresholds": [0.6, 0.7], "stable_distance_m": 500}
    return {
        "terrain": {"dem": "dem.tif"},
        "landslide": {"inventory": "slides.gpkg", "surveyed_area": "west.gpkg", **fit},
        "grid": {
            "case": "case.m",
            "model": "dc",
            "lines": {"path": "lines.gpkg", "id": "id", "branch": "branch"},
            "towers": {"path": "towers.gpkg", "id": "id", "line": "line"},
        },
        "reinforcement": {
            "budget": 9,
            "tower_cost": 1,
            "candidates": {"path": "new.gpkg", "id": "id"},
        },
    }


def test_the_loss_and_its_plan_say_what_they_could_not_judge(two_slopes):
    loss = {"falls_per_year": 0.01, "events_per_year": 1, "draws": 2000}
    results = hazardmap.run(two_slopes | {"loss": loss}, "out", workers=1)
    loss = results.summary["loss"]
    assert loss["mwh_per_year"] == pytest.approx(0.01 * 30 * 120)
    assert loss["mwh_per_year_with_guessed_rates"] == pytest.approx(0.01 * 70 * 120, rel=0.1)
    assert results.tables["loss/towers"]["status"].tolist() == ["ok", "no evidence"]
    assert results.tables["reinforcement/plan"]["id"].tolist() == ["slid"]
    page = results.files["report.html"].read_text("utf-8")
    order = ["leaves out most of what", "Landslides cut about 36 MWh", "could not judge 1 asset"]
    assert sorted(order, key=page.index) == order


@pytest.mark.parametrize(("steep_rate", "is_said"), [(NAN, True), (0.01, False)])
def test_a_loss_from_flat_sites_alone_says_so_first(two_slopes, steep_rate, is_said):
    own = {"id": ["steep", "flat"], "line": ["2", "2"], "rate": [steep_rate, 0.001]}
    write_layer("towers.gpkg", centres([10, 10], [11, 60]), **own)
    loss = {"tower_rate": "rate", "events_per_year": 1, "draws": 200}
    results = hazardmap.run(two_slopes | {"loss": loss}, "out", workers=1)
    assert ("leaves out every steep asset" in results.summary["warnings"][0]) == is_said


def test_no_evidence_is_neither_the_best_route_nor_free_of_trips(two_slopes):
    slides = {"probability": 0.5, "load_loss": 0.1, "exposure": "landslide", "trips_per_year": 2}
    study = two_slopes | {"multihazard": {"hazards": {"slides": slides}, "judgements": [[1]]}}
    results = hazardmap.run(study, "out", workers=1)
    new = results.tables["reinforcement/candidates"].set_index("id")
    assert new["rank"].dropna().to_dict() == {"west": 1}
    assert {*new.loc[["east", "hilltop"], ["status", "hazard_class"]].to_numpy().flat} == {
        "no evidence"
    }
    assert results.summary["reinforcement"]["no_evidence_assets"] == 1
    # The lines are equally long, so each takes one of the two trips.
    chances = results.tables["multihazard/lines"]["probability_slides"]
    assert chances.tolist() == pytest.approx([1 - np.exp(-1)] * 2, rel=1e-3)
