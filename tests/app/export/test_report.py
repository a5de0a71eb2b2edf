import base64
import io
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from hazardmap.app.export.mercator import view_of
from hazardmap.app.export.report import charts
from hazardmap.app.export.report.maps import map_panel
from hazardmap.app.export.report.page import chart_panels
from hazardmap.app.export.report.sizes import lay_out
from hazardmap.app.export.report.tables import printed_table, setting_rows
from hazardmap.results.layers import RasterLayer
from hazardmap.results.report import Bars, Curves, Figure, Listing, MapView, Series
from hazardmap.results.styles import SERIES_COLOURS, Ramp, rgb
from tests.app.export.samples import (
    AWKWARD,
    BLUE,
    GREEN,
    RED,
    chequers,
    export,
    slides,
    study_of,
    towers,
    write_raster,
)


def test_the_answer_comes_first_and_text_stays_text(visit, outputs):
    page = visit(outputs / "report.html")
    assert page.locator("h2").all_text_contents() == [
        "Findings",
        "First analysis",
        "Warnings and assumptions",
        "Inputs and settings",
    ]
    assert page.locator(".answer p").all_text_contents() == [
        "Look at T-top first.",
        *AWKWARD,
        "It passes.",
    ]
    top = page.locator(".analysis table").first
    assert top.locator("td:nth-child(2)").all_text_contents()[4:] == AWKWARD
    assert {*AWKWARD[2:], "$ per km$"} <= set(page.locator("svg text").all_text_contents())
    assert page.locator("#warnings li").all_text_contents() == ["A doubt.", "A guess."]
    assert "ab" * 32 in page.inner_text("#inputs")


WIDE_FONT = """all => all.forEach(one => Object.assign(
    one.style, {fontFamily: 'monospace', fontWeight: 900, fontSize: '14px'}))"""


@pytest.mark.parametrize("wide_font", [False, True])
def test_nothing_is_wider_than_a_printed_page(visit, outputs, wide_font):
    page = visit(outputs / "report.html")
    if wide_font:
        page.locator("svg text").evaluate_all(WIDE_FONT)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 673, "height": 1000})  # A4 less its margins
    edges = page.locator("table, img, svg text").evaluate_all(
        "all => all.map(one => one.getBoundingClientRect()).flatMap(box => [box.left, box.right])"
    )
    assert -1 <= min(edges) < max(edges) <= 674


def test_bars_are_as_long_as_their_values_and_stack_by_sign(visit, tmp_path):
    parts = [Series("a", [4, 1, np.nan]), Series("b", [2, -2, np.nan])]
    figure = Figure("", [Bars("", "", ["x", "y", "z"], parts, stacked=True)])
    page = visit(export(study_of(report=[figure]), tmp_path) / "report.html")
    boxes = [
        bar.bounding_box()
        for colour in SERIES_COLOURS[:2]
        for bar in page.locator(f"svg path[style*='fill: {colour}']").all()
    ]
    zero, unit = boxes[0]["x"], boxes[0]["width"] / 4
    spans = [((box["x"] - zero) / unit, box["width"] / unit) for box in boxes]
    assert np.array(spans) == pytest.approx(np.array([(0, 4), (0, 1), (4, 2), (-2, 2)]), abs=0.01)
    assert boxes[0]["y"] < boxes[1]["y"]
    assert page.locator("svg text").all_text_contents().count("unknown") == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values", [[], [np.nan], [0, 0], [np.inf, -1], pd.array([1, None], "Int64")]
)
def test_charts_of_next_to_nothing(context, values):
    series = [Series("a", values, low=values, high=values)]
    bars = Bars("", "across", ["能"] * len(values), series)
    curves = Curves("", "across", "up", series, {"guide": 0.0}, log_y=True)
    panels = chart_panels([(bars, 300), (curves, 300)], context.cache)
    assert [">across<" in panel.svg for panel in panels] == [True, True]


def test_a_chart_is_drawn_again_only_when_it_changes(context, monkeypatch):
    drawn = []
    monkeypatch.setattr(charts, "draw_charts", lambda wanted: drawn.append(1) or ["<svg/>"])
    for last in (1, 1, 2):
        bars = Bars("", "", list(map(str, range(50))), [Series("a", [*[0] * 49, last])])
        [panel] = chart_panels([(bars, 300)], context.cache)
    assert len(drawn) == 2
    assert panel.remark == "The first 40 of 50."


def test_the_callers_matplotlib_neither_changes_nor_counts():
    code = """
import sys, matplotlib
from hazardmap.app.export.report.charts import draw_charts
from hazardmap.results.report import Curves, Series
chart = [(Curves("", "x", "y", [Series("a", [1, 2])]), 300)]
plain = draw_charts(chart)
matplotlib.rcParams.update({"text.usetex": True, "font.size": 30, "backend": "pdf"})
before = dict(matplotlib.rcParams)
assert draw_charts(chart) == plain and dict(matplotlib.rcParams) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_still_map_is_true_to_place_and_scale(tmp_path):
    board = chequers(tmp_path, "EPSG:4326", (10, 60.5), 0.125)[0]
    panel = map_panel(MapView("", [board], [slides(), towers()]), 400)
    picture = Image.open(io.BytesIO(base64.b64decode(re.sub(".*,", "", panel.image))))

    def mercator(lat):
        return np.degrees(np.log(np.tan(np.radians(45 + lat / 2))))

    per_degree = picture.height / (mercator(60.5) - mercator(60))

    def colour(lon, lat):
        x, y = (
            picture.width / 2 + (lon - 10.25) * per_degree,
            (mercator(60.5) - mercator(lat)) * per_degree,
        )
        return np.array(picture.getpixel((int(x), int(y))))

    assert colour(10.12, 60.45).argmax() == np.argmax(rgb(GREEN))
    assert colour(10.13, 60.45).argmax() == np.argmax(rgb(RED))
    assert colour(10.04, 60.05).argmax() == np.argmax(rgb(BLUE))
    assert colour(10.08, 60.05).argmax() == np.argmax(rgb(RED))  # through the hole
    assert colour(10.4, 60.1).argmax() == np.argmax(rgb(RED))  # a tower on a green cell
    km_per_degree = 55.38  # along the parallel of 60.25° on WGS 84
    assert panel.scale_label == "10 km"
    assert panel.scale_share * picture.width / per_degree * km_per_degree == pytest.approx(
        10, rel=0.01
    )


def test_columns_line_up_but_never_round_to_zero():
    rows = pd.DataFrame(
        {"id": [12345, 2], "a": [12.34, 5.0], "b": [500, 0.002], "c": [1.0, np.nan]}
    )
    shown = printed_table(Listing("", rows, {name: name for name in rows}))
    assert shown.rows == [("12345", "12.3", "500", "1"), ("2", "5.0", "0.002", None)]
    assert shown.numeric == [False, True, True, True]


def test_settings_are_listed_under_dotted_keys():
    settings = {"a": {"b": 0, "c": None, "d": [{"e": "能"}]}, "f": [0.3, 2.0], "g": False}
    assert dict(setting_rows(settings)) == {
        "a.b": "0",
        "a.d.1.e": "能",
        "f": "0.3, 2",
        "g": "false",
    }


def test_bars_in_a_row_share_their_labels():
    bars = Bars("", "", ["a long name for a line", "b"], [Series("", [1, 2])])
    (first, wide), (second, narrow) = lay_out(Figure("", [bars, bars]))
    assert (first.labels, second.labels) == (bars.labels, ["", ""])
    assert wide > narrow
    other = replace(bars, labels=["c", "d"])
    assert [panel for panel, _ in lay_out(Figure("", [bars, other]))] == [bars, other]


def test_a_map_is_cut_to_its_data_and_says_where_the_ramp_is_exceeded(tmp_path):
    values = np.full((100, 200), np.nan, "float32")
    values[50:, :100] = 2
    values[0, -1] = 0.5  # a far islet
    path = write_raster(tmp_path / "a.tif", values, nodata=np.nan)
    layer = RasterLayer("a", "A", path, Ramp("A", 0, 1, [GREEN, RED]))
    corners = view_of([layer], [])[1].corners()
    assert np.array(corners) == pytest.approx(np.array([(60, 10), (60.25, 10.5)]), abs=0.025)
    assert map_panel(MapView("", [layer]), 100).legends[0]["ticks"] == ["0", "0.5", "≥ 1"]
