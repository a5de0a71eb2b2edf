"""A service that fails leaves nothing wrong behind, and costs no more than it must."""

import json
import ssl
import sys
import time
from email.utils import formatdate

import pytest
import rasterio
import trustme
from numpy.testing import assert_array_equal

import hazardmap as hm
from hazardmap.open_data import client, remote_tiff, vectors
from tests.fetch.server import FAULTS, OVERPASS, PAGE, Server, dem_path, dem_tile

AREA = (10.1, 10.1, 10.9, 10.9)
TILE = dem_path("N10", "E010")
TOWER = {"type": "node", "id": 1, "lon": 10.5, "lat": 10.5, "tags": {"power": "tower"}}
FAULT = {"type": "LineString", "coordinates": [[10, 10], [11, 11]]}
FILES = {
    TILE: dem_tile(10, 10),
    OVERPASS: json.dumps({"elements": [TOWER]}).encode(),
    FAULTS: json.dumps(
        {
            "type": "FeatureCollection",
            "features": [{"type": "Feature", "properties": {}, "geometry": FAULT}],
        }
    ).encode(),
}
PATHS = {"dem": TILE, "faults": FAULTS, "grid": OVERPASS}


@pytest.fixture
def fetch(server, tmp_path):
    server.files = dict(FILES)
    return lambda only=tuple(PATHS): hm.fetch(tmp_path, AREA, only=only, mirror=server.url)


def assert_true_heights(folder):
    (path,) = folder.glob("dem/*.tif")
    with rasterio.open(path) as ours, rasterio.MemoryFile(FILES[TILE]) as file, file.open() as tile:
        top, left = tile.index(*ours.xy(0, 0))
        assert_array_equal(ours.read(1), tile.read(1)[top:, left:][: ours.height, : ours.width])


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize(
    ("plays", "waits"),
    [
        ([503, 504, 503], [1, 2, 4]),
        ([429], [30]),
        ([(429, {"Retry-After": "7"}), (503, {"Retry-After": "90"})], [7, 90]),
        (["cut"], [1]),
    ],
    ids=["busy", "429", "Retry-After", "cut"],
)
def test_what_may_pass_is_tried_again(fetch, server, tmp_path, pauses, name, plays, waits):
    server.plays[PATHS[name]] = list(plays)
    fetch(name)
    assert pauses == waits
    assert any((tmp_path / name).iterdir())


def test_retry_after_may_be_a_date(fetch, server, pauses):
    server.plays[OVERPASS] = [(503, {"Retry-After": formatdate(time.time() + 300, usegmt=True)})]
    fetch("grid")
    assert pauses == [pytest.approx(300, abs=30)]


@pytest.mark.parametrize("play", ["cut", "cut, with no length", "stall"])
def test_half_a_reply_is_never_taken_for_the_whole(fetch, server, tmp_path, monkeypatch, play):
    if play == "stall":
        monkeypatch.setattr(client, "SILENCE_S", 0.3)
        monkeypatch.setattr(vectors, "_QUERY_S", 0)
    server.plays = {TILE: [None, play], OVERPASS: [play]}
    fetch(["dem", "grid"])
    assert_true_heights(tmp_path)
    assert len(server.asked(OVERPASS)) >= 2


REMARK = json.dumps({"elements": [TOWER], "remark": "runtime error: Query timed out"}).encode()


@pytest.mark.parametrize(
    ("name", "plays", "said"),
    [
        ("dem", [403], "403.*firewall"),
        ("dem", [503] * 5, "503"),
        ("dem", [PAGE], "web page.*Please sign in"),
        ("dem", [b"no tile at all"], "is no such tile"),
        ("dem", [None, "garbled"], "damaged"),
        ("dem", [None, 404], "404"),
        ("faults", [404], "404"),
        ("faults", [PAGE], "web page"),
        ("faults", [b'{"message": "moved"}'], "no features"),
        ("grid", [406], "406"),
        ("grid", [PAGE], "web page"),
        ("grid", [REMARK], "timed out.*--osm"),
        ("grid", ["cut"] * 5, "cut short"),
        ("grid", [(429, {"Retry-After": "7200"})], "120 minutes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failed_source_is_not_kept_and_loses_no_other(fetch, server, tmp_path, name, plays, said):
    server.plays[PATHS[name]] = list(plays)
    with pytest.raises(hm.HazardmapError, match=f"{name}: .*{said}") as raised:
        fetch()
    assert not isinstance(raised.value, hm.InputError)
    assert len(server.asked(PATHS[name])) == len(plays)
    assert {one for one in PATHS if (tmp_path / one).exists()} == set(PATHS) - {name}
    server.log.clear()
    study = fetch()
    assert server.log == server.asked(PATHS[name])
    assert_true_heights(tmp_path)
    assert "there is no grid" not in study.read_text("utf-8")
    assert "faults/faults.gpkg" in study.read_text("utf-8")


def interrupt(fetch, server, monkeypatch):
    def stop(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(remote_tiff, "_REQUEST_BYTES", 50_000)
    monkeypatch.setattr(client, "sleep", stop)
    server.plays[TILE] = [None, None, None, 503]
    with pytest.raises(KeyboardInterrupt):
        fetch("dem")


def test_an_interrupted_fetch_goes_on_and_gets_no_byte_twice(fetch, server, tmp_path, monkeypatch):
    interrupt(fetch, server, monkeypatch)
    assert not (tmp_path / "dem").exists()
    fetch("dem")
    assert_true_heights(tmp_path)
    assert sum(one.sent for one in server.log) <= len(FILES[TILE])


def test_parts_of_two_versions_of_a_file_never_mix(fetch, server, tmp_path, monkeypatch):
    server.files[TILE] = dem_tile(10, 10, compress="lzw")
    interrupt(fetch, server, monkeypatch)
    server.files[TILE] = FILES[TILE]
    with pytest.raises(hm.HazardmapError, match="changed"):
        fetch("dem")
    fetch("dem")
    assert_true_heights(tmp_path)


def test_only_what_was_deleted_is_fetched_again(fetch, server, tmp_path):
    fetch()
    server.log.clear()
    fetch()
    assert not server.log
    next(tmp_path.glob("dem/*.tif")).unlink()
    fetch()
    assert server.log == server.asked(TILE)
    assert_true_heights(tmp_path)


def test_the_proxy_is_used(fetch, server, tmp_path, monkeypatch):
    with Server() as proxy:
        proxy.files = FILES
        monkeypatch.setenv("http_proxy", proxy.url)
        fetch("grid")
    assert [one.target for one in proxy.log] == [f"{server.url}/{OVERPASS}"]
    assert not server.log


def test_a_password_of_the_mirror_is_sent_and_never_shown(server, tmp_path):
    mirror = server.url.replace("//", "//gis:secret@")
    with pytest.raises(hm.HazardmapError, match="404") as raised:
        hm.fetch(tmp_path, AREA, only="faults", mirror=mirror)
    assert "secret" not in str(raised.value)
    assert server.log[0].headers["Authorization"] == "Basic Z2lzOnNlY3JldA=="


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"])
def test_a_companys_certificate_counts_once_it_is_trusted(tmp_path, monkeypatch, pauses, variable):
    if variable == "SSL_CERT_FILE" and sys.platform != "linux":
        pytest.skip("only on Linux does a variable name the system's store")
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    with Server(tls) as server, Server() as proxy:
        server.files = FILES
        monkeypatch.setenv("https_proxy", proxy.url)
        with pytest.raises(hm.HazardmapError, match="certificate is not trusted"):
            hm.fetch(tmp_path, AREA, only="grid", mirror=server.url)
        assert not pauses
        monkeypatch.setenv(variable, str(tmp_path / "authority.pem"))
        assert hm.fetch(tmp_path, AREA, only="grid", mirror=server.url).exists()
    assert [one.target for one in proxy.log] == [server.url.removeprefix("https://")] * 2


def test_an_untrusted_certificate_is_named_in_whatever_language_windows_speaks(
    tmp_path, monkeypatch, pauses
):
    def refuse(*_, **__):
        raise ssl.SSLCertVerificationError("Das Stammzertifikat ist nicht vertrauenswürdig.")

    monkeypatch.setattr("truststore.SSLContext.wrap_socket", refuse)
    with Server() as server, pytest.raises(hm.HazardmapError, match="certificate is not trusted"):
        hm.fetch(tmp_path, AREA, only="grid", mirror=server.url.replace("http:", "https:"))
    assert not pauses


def test_a_fetch_goes_on_in_a_folder_that_was_first_tried_with_another_area(
    fetch, server, tmp_path, monkeypatch
):
    with pytest.raises(hm.InputError, match="all sea"):
        hm.fetch(tmp_path, (-30.5, 20.4, -30.4, 20.5), only="dem", mirror=server.url)
    interrupt(fetch, server, monkeypatch)
    fetch("dem")
    assert sum(one.sent for one in server.log) <= len(FILES[TILE])
