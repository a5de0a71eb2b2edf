import subprocess

import geopandas as gpd
import pyogrio
import pytest

from hazardmap.app.export.links import write_links
from hazardmap.errors import InputError
from tests.grid.assets.synthetic import BUSES, KILOVOLTS, branches_by_line, megawatts

ONE, TWO, THREE = BUSES[1], BUSES[2], BUSES[3]
ROWS = [
    ("007", [(10_000, 620), (15_000, 900)], {"kv": 220}),
    ("008", [(15_000, 900), THREE], {"kv": 220}),
    ("across", [ONE, (9000, 5000), THREE], {"kv": 220}),
    ("low", [THREE, BUSES[5]], {"kv": 66}),
    ("pair", [ONE, TWO], {"kv": 220, "name": "Vale"}),
]


def written(study, name="links.gpkg"):
    write_links(study.load(), study.folder / name, study.context.notes)
    return gpd.read_file(study.folder / name, layer="links").set_index("id")


def test_each_line_has_its_reason_and_nearest_branches_in_one_diagnosis(study_anywhere):
    links = written(study_anywhere.case().layer("lines", ROWS))
    assert links["status"].tolist() == [*["unlinked"] * 4, "in doubt"]
    words = ["no bus within", "no bus within", "no line of the case", "another voltage", "paired"]
    assert all(word in reason for word, reason in zip(words, links["reason"], strict=True))
    for piece in ("007", "008"):
        assert links["candidates"][piece].startswith("3 (bus 2 to 3, 220 kV, 620 m off); ")
    assert links.loc["pair", ["name", "linked_to", "branch"]].tolist() == ["Vale", "1; 2", ""]
    notes = study_anywhere.context.notes
    assert notes.warnings == notes.alarms
    (diagnosis,) = notes.warnings
    assert "4 of 5 lines" in diagnosis
    assert "snap_m = 650 would reach a free branch for 2 lines" in diagnosis


def test_corrections_come_back_and_are_kept_in_the_next_layer(study):
    links = written(study.case().layer("lines", ROWS))
    corrections = {"007": "3", "008": "3", "pair": "2", "low": "None"}
    links["branch"] = links.index.map(corrections)
    pyogrio.write_dataframe(links.reset_index(), study.folder / "links.gpkg", layer="links")
    study.keys["links"] = str(study.folder / "links.gpkg")
    grid = study.load()
    expected = {"007": 35, "008": 35, "across": "unlinked", "low": "unlinked", "pair": 5}
    assert megawatts(grid, grid.assets.lines) == expected
    assert not study.warned("has changed")
    assert written(study, "next.gpkg")["branch"].tolist() == ["3", "3", "", "none", "2"]
    with pytest.raises(InputError, match="may hold your corrections"):
        written(study)


EDIT_IN_QGIS = """
import sys
from qgis.core import QgsApplication, QgsVectorLayer, edit
app = QgsApplication([], False)
app.initQgis()
layer = QgsVectorLayer(sys.argv[1] + "|layername=links", "links", "ogr")
assert layer.renderer().classAttribute() == "status"
with edit(layer):
    for feature in layer.getFeatures("id = 'low'"):
        feature["branch"] = "5"
        layer.updateFeature(feature)
del layer
"""


def test_a_correction_made_in_qgis_comes_back(study, qgis_python):
    written(study.case().layer("lines", ROWS))
    path = str(study.folder / "links.gpkg")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(study.folder)}
    subprocess.run([qgis_python, "-c", EDIT_IN_QGIS, path], env=environment, check=True)
    assert branches_by_line(study.load(links=path))["low"] == [5]


def test_faulty_and_stale_corrections_are_named(study):
    study.case().layer("lines", ROWS)
    study.text("links", "id,branch,length_km\nlow,5,7\ngone,3,1\n").load()
    assert study.warned("no route for 1 line (gone)")
    assert study.warned("1 line (low) has changed")
    with pytest.raises(InputError, match=r"line 2.*no branch 99"):
        study.text("links", "id,branch\nlow,99\n").load()


def test_a_line_drawn_through_towers_can_be_corrected(study):
    towers = [(f"t{at}", (13_000 + 500 * at, 0), {"on": "East"}) for at in range(3)]
    study.case().layer("towers", towers, line="on")
    assert written(study)["status"].to_dict() == {"East": "unlinked"}
    lines = branches_by_line(study.text("links", "id,branch\nEast,3\n").load())
    assert lines == {"1": [1], "2": [2], "5": [5], "East": [3]}


@pytest.mark.parametrize("kv", [220, 66, -999999])
def test_a_route_may_be_a_branch_that_changes_voltage_on_the_way(study, kv):
    rows = [("a", [TWO, THREE], {"kv": kv}), ("b", [ONE, TWO], {"kv": 220})]
    study.case(kilovolts=KILOVOLTS | {3: 66, 5: 66}).layer("lines", rows)
    assert branches_by_line(study.load())["a"] == [3]


def test_a_line_drawn_from_the_case_stays_its_branch_and_that_is_said(study):
    grid = study.case().text("links", "id,branch\n3,5\ngone,3\n").load()
    assert branches_by_line(grid)["3"] == [3]
    assert study.warned("1 line (3)", "drawn from the case")
    assert study.warned("no route for 1 line (gone)")
