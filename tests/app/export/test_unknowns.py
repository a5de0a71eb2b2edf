"""Alarms, features that are set apart, names and sheets, in all three viewers."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from hazardmap.results.layers import VectorLayer
from hazardmap.results.sheets import CloseUp, Profile, Sheet
from hazardmap.results.styles import Swatch, rgb
from tests.app.export.samples import AWKWARD, BLUE, RED, STEPS, export, features, study_of
from tests.app.export.test_qgis import open_moved
from tests.app.export.test_web_map import listed, looks

ALARM = f"Spend nothing. {AWKWARD[1]}"
ALONG = [(10.2, 60.2), (10.7, 60.2)]


def sheet():
    along = np.linspace(-500, 500, 21)
    heights = np.repeat(900 - along[:, None] / 2, 21, axis=1)
    heights[:, -1] = np.nan
    profile = Profile(np.array([[0, 500], [0, -500]]), along, heights[:, 0], along < -300)
    slides, none = np.array([shapely.box(-500, 250, 0, 500)]), np.empty(0, object)
    view = CloseUp(500, heights, np.zeros((21, 21)), slides, none, none, profile)
    return Sheet("sheet-1", "Line a", AWKWARD[0], "It is steep.", view, {"Own": [AWKWARD[:2]]})


@pytest.fixture
def folder(tmp_path):
    spans = [(10.1, 10.9, 60.4), (10.1, 10.5, 60.2), (10.1, 10.9, 60.3), (10.5, 10.9, 60.2)]
    table = features(
        [shapely.LineString([(west, lat), (east, lat)]) for west, east, lat in spans],
        id=["b", "a", "c", "a"],
        rank=[2, 1, 3, 1],
        risk=[1.0, 50, np.nan, 50],
        status=["ok", "ok", "far", "nobody's"],
    )
    layer = VectorLayer(
        "lines",
        "Lines",
        table,
        replace(STEPS, apart={"nobody's": Swatch("no evidence", BLUE)}),
        class_column="status",
        hidden_classes=["far"],
        unlisted_rows=1,
        names=["", "Ridge, 220 kV", "", "Ridge, 220 kV"],
        sheets={1: "sheet-1"},
    )
    study = study_of(vectors=[layer], report=[sheet()])
    analyses = [replace(study.analyses[0], findings=[ALARM, "Found."])]
    study = replace(study, analyses=analyses, alarms=[ALARM], warnings=[ALARM, "A doubt."])
    return export(study, tmp_path / "out")


def test_both_pages_say_an_alarm_once_and_at_the_top(visit, folder):
    for name in ("report.html", "map.html"):
        page = visit(folder / name)
        assert page.locator("body").inner_text().count("Spend nothing.") == 1
        assert page.locator(".alarm").text_content() == ALARM
        assert page.locator(".alarm strong").bounding_box()["y"] < 200


def test_the_map_draws_a_part_apart_and_lists_its_line_once(visit, folder):
    page = visit(folder / "map.html")
    assert looks(page, *ALONG) == [RED, BLUE]
    assert listed(page) == ["a", "b"]
    page.get_by_label("far").check()
    assert listed(page) == ["a", "b", "c"]
    page.fill("#search", "ridge")
    assert listed(page) == ["a"]


def test_a_sheet_and_the_map_lead_to_each_other(visit, folder):
    page = visit(folder / "report.html")
    assert page.locator(".sheet td").text_content() == AWKWARD[1]
    scar, plan = (page.locator(name).bounding_box() for name in (".scars", ".plan"))
    assert (scar["x"], scar["y"]) == pytest.approx((plan["x"], plan["y"]), abs=4)
    ground = page.locator(".ground").evaluate(
        "path => path.getBBox().height / path.getBBox().width"
    )
    assert ground == pytest.approx(0.5, abs=0.01)
    page.goto(f"{(folder / 'map.html').as_uri()}#sheet-1")
    assert page.locator(".popup p").text_content() == "Ridge, 220 kV"
    assert page.locator(".popup a").get_attribute("href") == "report.html#sheet-1"


def test_qgis_shows_the_alarm_and_the_part(qgis_python, folder):
    seen = open_moved(qgis_python, folder, ALONG)
    assert list(seen["groups"]) == ["⚠ Spend nothing.", "Only"]
    assert np.argmax([rgb(colour) for colour in seen["colours"]], axis=1).tolist() == [0, 2]
