import io
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from PIL import Image

from hazardmap.app.export.base_maps import public_base_maps
from hazardmap.app.study import check_study
from tests.app.export.samples import export, study_of, towers
from tests.app.export.test_qgis import open_moved

CREDIT = "<img src=x onerror='window.ran=1'> © Survey & ${x}"


@pytest.fixture
def server():
    """Blue tiles on loopback. `asked` holds the paths."""
    tile = io.BytesIO()
    Image.new("RGB", (256, 256), "#0000ff").save(tile, "png")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "image/png")
            self.end_headers()
            self.wfile.write(tile.getvalue())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as opened:
        opened.asked = []
        threading.Thread(target=opened.serve_forever, daemon=True).start()
        yield opened
        opened.shutdown()


@pytest.fixture
def folder(server, tmp_path):
    url = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png?a=1&b=2"
    study = check_study({"base_map": {"url": url, "credit": CREDIT, "max_zoom": 9}}, None)
    return export(replace(study_of(vectors=[towers()]), settings=study.settings()), tmp_path / "o")


def test_own_tiles_load_once_chosen_and_are_enlarged_past_their_last_zoom(browser, server, folder):
    with browser.new_context() as session:
        page = session.new_page()
        page.goto((folder / "map.html").as_uri())
        page.evaluate("void map_main.setView([60.1, 10.2], 15, {animate: false})")
        assert server.asked == []
        page.select_option("#base", label="127.0.0.1 (online)")
        page.locator("img.leaflet-tile-loaded").first.wait_for()
        # 2⁹ (10.2 + 180) / 360 = 270.5, and 2⁹ (1 − asinh(tan 60.1°) / π) / 2 = 148.4
        assert server.asked == ["/9/270/148.png?a=1&b=2"]
        assert CREDIT in page.text_content(".leaflet-control-attribution")
        assert not page.evaluate("window.ran")


def test_qgis_has_the_service_switched_off(qgis_python, server, folder):
    layer = open_moved(qgis_python, folder, [])["groups"]["Base map"]["127.0.0.1 (online)"]
    assert (layer["valid"], layer["on"], layer["crs"]) == (True, False, "EPSG:3857")
    assert server.asked == []


@pytest.mark.parametrize(
    "url",
    [
        "javascript:{z}/{x}/{y}",
        "https://me:secret@tiles.example.com/{z}/{x}/{y}.png",
        "https://tiles.example.com/wms?layers=a",
        "https://tiles.example.com/{z}/{x}/{y}.png?key={key}",
    ],
)
def test_an_address_that_is_no_template_is_refused(url):
    error = str(check_study({"base_map": url}, None).errors[0])
    assert "base_map" in error
    assert "address" in error
    assert "secret" not in error


def test_national_maps_are_offered_only_near_their_country():
    assert "USGS" in public_base_maps([[36, -123], [40, -120]])[0].title
    assert all("NASA" in one.title for one in public_base_maps([[27, 86], [28, 87]]))
