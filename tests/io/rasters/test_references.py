import socket

import numpy as np
import pytest

from hazardmap.errors import InputError
from tests.io.samples import write_zip
from tests.raster.ground import heights_of, hills, surface_of, write

SERVICE = """<GDAL_WMS><Service name="TiledWMS"><ServerUrl>{}</ServerUrl>
<TiledGroupName>a</TiledGroupName></Service><Timeout>1</Timeout></GDAL_WMS>"""


def write_vrt(path, *sources, band="", extra=""):
    """Sources of 50 × 40 cells from west to east, with 10 columns between them."""
    listed = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="{int(name[0] != "/")}">{name}'
        '</SourceFilename><SrcRect xOff="0" yOff="0" xSize="50" ySize="40"/>'
        f'<DstRect xOff="{60 * number}" yOff="0" xSize="50" ySize="40"/></SimpleSource>'
        for number, name in enumerate(sources)
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{60 * len(sources) - 10}" rasterYSize="40">'
        "<SRS>EPSG:32633</SRS><GeoTransform>500000,30,0,6650000,0,-30</GeoTransform>"
        f'<VRTRasterBand dataType="Int16" band="1" {band}>{extra}{listed}</VRTRasterBand>'
        "</VRTDataset>"
    )
    return path


@pytest.fixture
def url(monkeypatch):
    """The address of a listener of our own, which nothing may call."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/a.tif"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_vrt_is_read_and_its_gaps_are_no_cliffs(tmp_path, context):
    write(tmp_path / "a.tif", hills())
    write_zip(tmp_path / "b.zip", {"b.tif": (tmp_path / "a.tif").read_bytes()})
    path = write_vrt(tmp_path / "all.vrt", "a.tif", f"/vsizip/{tmp_path}/b.zip/b.tif")
    expected = np.hstack([hills(), np.full((40, 10), np.nan), hills()])
    np.testing.assert_array_equal(heights_of(surface_of(context, path)), expected)
    assert (tmp_path / "a.tif").resolve() in context.notes.input_files


def test_the_fingerprint_of_a_vrt_follows_its_sources(tmp_path, context):
    write(tmp_path / "a.tif", hills())
    write_vrt(tmp_path / "inner.vrt", "a.tif")
    path = write_vrt(tmp_path / "outer.vrt", "inner.vrt")
    before = surface_of(context, path).fingerprint
    write(tmp_path / "a.tif", hills(seed=1))
    assert surface_of(context, path).fingerprint != before


@pytest.mark.parametrize("prefix", ["", "/vsicurl/", "/vsizip//vsicurl/", "WMS:"])
@pytest.mark.parametrize("name", ["remote.vrt", "remote.tif"])
def test_remote_sources_are_refused_also_when_nested(tmp_path, context, url, prefix, name):
    inner = write_vrt(tmp_path / name, prefix + url)
    for path in (inner, write_vrt(tmp_path / "outer.vrt", name)):
        with pytest.raises(InputError, match="not a file on this machine"):
            surface_of(context, path)


def test_descriptions_of_web_services_are_refused(tmp_path, context, url):
    (tmp_path / "service.tif").write_text(SERVICE.format(url))
    for path in (tmp_path / "service.tif", write_vrt(tmp_path / "a.vrt", "service.tif")):
        with pytest.raises(InputError, match="cannot be read as a raster"):
            surface_of(context, path)


@pytest.mark.parametrize("suffix", [".msk", ".ovr", ".Ovr"])
def test_side_cars_that_refer_elsewhere_are_refused(tmp_path, context, url, suffix):
    (tmp_path / f"a.tif{suffix}").write_text(SERVICE.format(url))
    with pytest.raises(InputError, match="side-car"):
        surface_of(context, write(tmp_path / "a.tif", hills()))


def test_python_in_a_vrt_is_never_run(tmp_path, context, monkeypatch):
    monkeypatch.setenv("GDAL_VRT_ENABLE_PYTHON", "YES")
    write(tmp_path / "a.tif", hills())
    code = (
        "<PixelFunctionType>f</PixelFunctionType><PixelFunctionLanguage>Python"
        "</PixelFunctionLanguage>"
        f"<PixelFunctionCode>open(r'{tmp_path}/ran', 'w')</PixelFunctionCode>"
    )
    path = write_vrt(
        tmp_path / "a.vrt", "a.tif", band='subClass="VRTDerivedRasterBand"', extra=code
    )
    with pytest.raises(InputError, match="holds code"):
        surface_of(context, path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("source", "message"), [("gone.tif", "gone.tif is missing"), ("a.vrt", "refers to itself")]
)
def test_broken_vrts(tmp_path, context, source, message):
    with pytest.raises(InputError, match=message):
        surface_of(context, write_vrt(tmp_path / "a.vrt", source))
