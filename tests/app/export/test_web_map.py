import io
import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from PIL import Image

from hazardmap.results.layers import VectorLayer
from hazardmap.results.styles import UNKNOWN_COLOUR, Plain, rgb
from tests.app.export.samples import (
    AWKWARD,
    BLUE,
    GREEN,
    RED,
    STEPS,
    chequers,
    export,
    features,
    lines,
    second_analysis,
    study_of,
    towers,
)

ON_SCREEN = """places => places.map(([lon, lat]) => {
    const box = map_main.getContainer().getBoundingClientRect();
    const point = map_main.latLngToContainerPoint([lat, lon]);
    return [box.x + point.x, box.y + point.y];
})"""


def pixels_at(page, *places):
    """The four pixels that meet at each place."""
    page.wait_for_function(
        "[...document.querySelectorAll('canvas')].every(tile => tile.style.opacity == 1)"
    )
    page.evaluate("new Promise(requestAnimationFrame)")
    picture = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), dtype=int)
    points = np.round(page.evaluate(ON_SCREEN, [list(place) for place in places])).astype(int)
    return [picture[y - 1 : y + 1, x - 1 : x + 1].reshape(4, 3) for x, y in points]


def colours_at(page, *places):
    return [pixels.mean(axis=0) for pixels in pixels_at(page, *places)]


def looks(page, *places):
    """The best match among the colours in use, since the edges of thin symbols are blended."""
    known = [RED, GREEN, BLUE, "#ffffff", UNKNOWN_COLOUR]
    return [
        min(known, key=lambda colour: np.abs(pixels - rgb(colour)).sum(axis=1).min())
        for pixels in pixels_at(page, *places)
    ]


def click(page, place):
    page.evaluate("void map_main.closePopup()")
    page.locator(".popup").wait_for(state="detached")
    page.mouse.click(*page.evaluate(ON_SCREEN, [list(place)])[0])


def listed(page):
    return page.locator("#list bdi").all_text_contents()


@pytest.fixture
def page(visit, outputs):
    return visit(outputs / "map.html")


@pytest.mark.parametrize(
    ("crs", "corner", "cell"),
    [
        ("EPSG:4326", (10, 68), 3),
        ("EPSG:32633", (8, 65), 100_000),
        ("EPSG:4326", (178, -15), 1),
        ("EPSG:32760", (179.5, -16), 30_000),
    ],
)
def test_rasters_sit_where_the_vectors_do(visit, tmp_path, crs, corner, cell):
    raster, places, colours = chequers(tmp_path, crs, corner, cell)
    dots = [((lon + 180) % 360 - 180, lat) for lon, lat in places]
    layer = VectorLayer("dots", "Dots", features(shapely.points(dots)), Plain(BLUE), visible=False)
    page = visit(export(study_of(rasters=[raster], vectors=[layer]), tmp_path / "out") / "map.html")
    middle = page.evaluate("map_main.getCenter().lng")
    shown = [((lon - middle + 180) % 360 - 180 + middle, lat) for lon, lat in places]
    assert looks(page, *shown) == colours  # each place is some 3 pixels from the other colour
    page.get_by_label("Dots").check()
    assert all(blue > max(red, green) for red, green, blue in colours_at(page, *shown))


def test_features_have_their_colours_and_polygons_their_holes(page):
    page.get_by_role("checkbox", name="Hazard", exact=True).uncheck()
    places = [(10.2, 60.1), (10.4, 60.1), (10.6, 60.1), (10.8, 60.1), (10.3, 60.3), (10.04, 60.05)]
    assert looks(page, *places) == [GREEN, RED, "#ffffff", UNKNOWN_COLOUR, RED, BLUE]
    assert BLUE not in looks(page, (10.08, 60.05))


def test_a_click_describes_the_feature_under_it(page):
    click(page, (10.04, 60.03))
    assert page.locator(".popup h2").text_content() == "ring"
    click(page, (10.3, 60.2))
    assert page.locator(".popup h2").text_content() == "south"
    click(page, (10.4, 60.1))
    assert page.locator(".popup td").all_text_contents() == ["1", "123", "hazardous", "no"]
    assert page.locator(".popup th").all_text_contents()[2] == AWKWARD[0]
    click(page, (10.8, 60.1))
    assert page.locator(".popup td").all_text_contents() == ["unknown"] * 3 + ["no"]
    click(page, (10.45, 60.3))  # the gap between the parts of a line
    assert page.locator(".popup").count() == 0


def test_the_users_own_numbers_are_shown_as_they_are(visit, tmp_path):
    raster, (place, *_), _ = chequers(tmp_path, "EPSG:4326", (10, 68), 3)
    own = {"built": [1987], "part": [10045872.0], "height": [32.75]}
    table = features(shapely.points([place])).assign(**own, mw=[1987.25])
    popup = {name: name for name in (*own, "mw")}
    layer = VectorLayer("dots", "Dots", table, Plain(BLUE), popup, verbatim=list(own))
    page = visit(export(study_of(rasters=[raster], vectors=[layer]), tmp_path / "out") / "map.html")
    click(page, place)
    assert page.locator(".popup td").all_text_contents() == ["1987", "10045872", "32.75", "1,987"]


def test_the_list_is_in_rank_order_and_zooms(page):
    assert listed(page) == ["T-top", "007", "T-zero", *AWKWARD, "T-unknown"]
    page.locator("#list button").nth(1).click()
    assert page.locator(".popup h2").text_content() == "007"
    centre = page.evaluate("map_main.getCenter()")
    assert (centre["lng"], centre["lat"]) == pytest.approx((10.2, 60.1), abs=1e-3)
    assert page.evaluate("map_main.getZoom()") == 14


def test_search_finds_any_id_and_shows_it_as_typed(page):
    assert page.title() == f"{AWKWARD[1]}: map"
    for name in AWKWARD:
        page.fill("#search", name)
        page.press("#search", "Enter")
        assert listed(page) == [name]
        assert page.locator(".popup h2").last.text_content() == name
    page.fill("#search", " P")
    assert listed(page)[:2] == ["p", "T-top"]
    page.fill("#search", "no such id")
    assert page.text_content("#count") == "0 found"


def test_the_class_filter_acts_on_list_and_map(page):
    page.uncheck("#classes input[value=hazardous]")
    assert listed(page)[0] == "007"
    assert page.text_content("#count") == "11 of 12"
    [colour] = colours_at(page, (10.4, 60.1))
    assert colour[1] > 100
    click(page, (10.4, 60.1))
    assert page.locator(".popup").count() == 0


def test_opacity_fades_the_raster_to_the_relief(page):
    [coloured] = colours_at(page, (10.7, 60.15))
    page.fill("#opacity", "0")
    [faded] = colours_at(page, (10.7, 60.15))
    assert np.ptp(coloured) > 100
    assert np.ptp(faded) < 5


def test_the_slider_moves_the_centre_and_recolours_the_lines(page):
    south_and_north = [(10.3, 60.2), (10.3, 60.3)]
    assert page.locator("#player").is_hidden()
    page.locator("summary", has_text="Second analysis").locator("button").click()
    for time, lon, colours in [(1, 10.5, [RED, GREEN]), (2, 10.8, [RED, RED])]:
        page.fill("#time", str(time))
        assert looks(page, *south_and_north) == colours
        box = page.locator("path.centre").bounding_box()
        expected = page.evaluate(ON_SCREEN, [[lon, 60.25]])[0]
        assert [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2] == pytest.approx(
            expected, abs=1.5
        )
    assert page.text_content("#clock") == page.text_content("#circles") == AWKWARD[0]
    assert "Wind (m/s)" in page.inner_text("#layers")
    assert listed(page) == ["north", "south"]
    page.click("#stop")
    assert looks(page, *south_and_north) == [GREEN, RED]
    page.click("#play")
    page.wait_for_function("clock.textContent == '1 h'")


def test_a_base_map_is_asked_for_only_when_chosen(page, visit):
    assert page.locator("img.leaflet-tile").count() == 0
    with page.expect_event("requestfailed") as refused:
        page.select_option("#base", label="Relief (NASA, online)")
    assert "gibs.earthdata.nasa.gov" in refused.value.url
    page.close()
    visit.requests.clear()


def test_a_feature_with_no_position_is_listed(visit, tmp_path):
    layer = towers()
    layer.features.loc[1, "geometry"] = None
    page = visit(export(study_of(vectors=[layer]), tmp_path) / "map.html")
    page.locator("#list button").first.click()
    assert "position is not known" in page.text_content(".popup")
    page.locator("#list button").nth(2).click()
    assert page.evaluate("map_main.getCenter().lng") == pytest.approx(10.6, abs=1e-3)


def test_what_is_left_out_is_said(visit, tmp_path, monkeypatch):
    monkeypatch.setattr("hazardmap.app.export.webmap.page.MOST_BYTES", 400_000)
    monkeypatch.setattr("hazardmap.app.export.webmap.page._MOST_PIXELS", 2500)
    monkeypatch.setattr("hazardmap.app.export.webmap.features._MOST_VERTICES", 100)
    monkeypatch.setattr("hazardmap.app.export.webmap.features._MOST_ANIMATED_VALUES", 4)
    random = np.random.default_rng(0)
    places = random.uniform((10, 60), (11, 60.5), (20_000, 2))
    order = np.arange(20_000, 0, -1)
    table = features(shapely.points(places), rank=order, id=order.astype(str), risk=order)
    wiggle = shapely.linestrings(np.linspace(10, 11, 1000), 60 + random.normal(0, 1e-5, 1000))
    vectors = [
        VectorLayer("many", "Many", table, STEPS),
        replace(lines(), features=features([wiggle], risk=[1])),
        lines("storm_lines"),
    ]
    raster = chequers(tmp_path, "EPSG:32632", (10, 60.5), 10_000)[0]
    result = study_of(rasters=[raster], vectors=vectors, animations=second_analysis().animations)
    path = export(result, tmp_path / "out") / "map.html"
    page = visit(path)
    assert 200_000 < path.stat().st_size < 400_000
    assert listed(page) == ["north", "south"]  # the list opens on the layer that has the slider
    page.select_option("#ranking", label="Many")
    assert listed(page)[:2] == ["1", "2"]
    page.click("#more")
    assert len(listed(page)) == 200
    kept = page.text_content("#count").split()[0]
    said = page.inner_text("#omissions")
    assert f"Many: only {kept} of 20,000 are on this map, the first by rank" in said
    assert "Lines: shapes are simplified" in said
    assert "the slider has 2 of 3 times" in said
    assert re.search(r"cells of about 8[0-2]0 m", said)


def test_a_long_track_does_not_set_the_extent(visit, tmp_path):
    route = features([shapely.LineString([(-60, 10), (10, 60), (40, 70)])])
    track = VectorLayer("track", "Track", route, Plain(BLUE), backdrop=True)
    page = visit(export(study_of(vectors=[track, lines()]), tmp_path) / "map.html")
    assert 9.9 < page.evaluate("map_main.getBounds().getWest()") < 10.1
    assert page.locator("#omissions").count() == 0


def test_each_view_is_shown_alone_and_brings_its_own_slider(visit, tmp_path):
    (passing,) = second_analysis().animations
    vectors = [replace(lines(name), title=name, view=name) for name in ("one", "two")]
    animations = [replace(passing, title=name, layer=name) for name in ("one", "two")]
    page = visit(export(study_of(vectors=vectors, animations=animations), tmp_path) / "map.html")

    def shown():
        return page.locator("label.switch:has(:checked)").all_text_contents()

    assert page.locator("summary").all_text_contents() == ["ShowOnly: one", "ShowOnly: two"]
    assert shown() == ["one"]
    page.select_option("#ranking", label="two")
    assert shown() == ["two"]
    assert page.text_content("#animation :checked") == "two"


def test_one_raster_takes_the_place_of_another(visit, tmp_path):
    raster = replace(chequers(tmp_path, "EPSG:32632", (10, 60.5), 10_000)[0], visible=True)
    rasters = [replace(raster, name="under", title="Under", visible=False), raster]
    page = visit(export(study_of(rasters=rasters), tmp_path / "out") / "map.html")
    page.get_by_role("checkbox", name="Under").check()
    assert page.locator("label.switch:has(:checked)").all_text_contents() == ["Under"]


def test_the_slider_comes_with_a_layer_that_is_ticked(page):
    page.locator("summary", has_text="Second analysis").click(position={"x": 30, "y": 8})
    box = page.locator("details", has_text="Second analysis").get_by_role("checkbox")
    box.check()
    page.fill("#time", "1")
    assert page.locator("path.centre").count() == 1
    box.uncheck()
    assert page.locator("#player").is_hidden()
    assert page.locator("path.centre").count() == 0
