"""Small studies whose assets were once misread, from the study file to the results."""

import geopandas as gpd
import pandas as pd
import pytest

from hazardmap.app.pipeline import check, run_study


def storm_lines(study, folder):
    run_study(study, folder, workers=1, cache=False)
    return pd.read_csv(folder / "storm" / "lines.csv", dtype={"id": str}).set_index("id")


@pytest.mark.parametrize(("name", "cable"), [("study", "way/1"), ("filtered", "branch 1")])
def test_wind_does_not_fell_a_buried_cable(shared, tmp_path, name, cable):
    study = shared / "cases" / "underground_cable" / f"{name}.toml"
    lines = storm_lines(study, tmp_path)
    assert lines.loc[cable, ["unreliability", "kind", "assumed"]].tolist() == [0, "cable", False]
    assert lines.loc["way/2", "unreliability"] > 0.01
    assert lines.loc["way/2", "voltage"] == 110_000
    assert check(study).understood["grid"]["towers"] == "83"  # 28.95 km overhead, 350 m apart


def test_a_tower_schedule_does_not_double_its_branch(shared, tmp_path):
    lines = storm_lines(shared / "cases" / "tower_schedule_order" / "study.toml", tmp_path)
    assert lines["curtailed_mw"].to_dict() == {"L1": 50, "2": 20}


def test_a_hairpin_is_one_line(shared, tmp_path):
    lines = storm_lines(shared / "cases" / "hairpin_towers" / "study.toml", tmp_path)
    assert lines["curtailed_mw"].to_dict() == {"L1": 30}
    assert lines.loc["L1", "length_km"] == pytest.approx(6.40, abs=0.005)


def test_a_filter_keeps_a_line_of_two_voltages(shared):
    notes = check(shared / "cases" / "osm_voltage_filter" / "study.toml")
    assert notes.understood["grid"]["lines"] == "3"
    assert not [text for text in notes.warnings if "`where`" in text]


def test_kanto_links_to_branches_of_the_voltages_that_its_names_state(shared, tmp_path):

    notes = check(shared / "studies" / "kanto-case.toml", tmp_path / "links.gpkg")
    assert sum("unlinked" in text for text in notes.warnings) == 1
    links = gpd.read_file(tmp_path / "links.gpkg", layer="links")
    branches = gpd.read_file(tmp_path / "links.gpkg", layer="branches").set_index("id")
    assert (links["status"] == "unlinked").sum() < 20
    named = links[links["name"].str.startswith("trafo_") & links["linked_to"].str.isdigit()]
    stated = named["name"].str.extract(r"(\d+)/(\d+)").astype(float).to_numpy()
    found = branches.loc[named["linked_to"], ["from_kv", "to_kv"]].to_numpy()
    assert len(named) > 650
    assert (found == stated.clip(66)).all(axis=1).mean() > 0.99  # The case has no lower level.


@pytest.mark.parametrize(("buried", "cables"), [("voltage = '110000'", 1), (True, 4)])
def test_a_cable_is_not_safe_from_landslides_for_having_no_towers(shared, tmp_path, buried, cables):
    folder = shared / "cases" / "osm_voltage_filter"
    lines = {"path": folder / "export.geojson", "where": "voltage > 100", "buried": buried}
    study = {
        "terrain": {"dem": folder / "dem.tif"},
        "landslide": {"inventory": folder / "slides.gpkg", "method": "logistic"},
        "grid": {"lines": lines},
    }
    run_study(study, tmp_path, workers=1, cache=False)
    found = pd.read_csv(tmp_path / "landslide" / "lines.csv")
    assert found["status"][found["towers"] == 0].tolist() == ["not assessed"] * cables
