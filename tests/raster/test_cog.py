import os
import subprocess

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from hazardmap.raster.cog import CogWriter
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.mosaic import open_raster
from tests.raster.ground import ORIGIN, UTM

GEOBOX = GeoBox(UTM, ORIGIN, 1100, 700)
QGIS_PROBE = """
import sys
from qgis.core import QgsApplication, QgsPointXY, QgsRasterLayer
application = QgsApplication([], False)
application.initQgis()
layer = QgsRasterLayer(sys.argv[1])
print(layer.crs().authid(), layer.dataProvider().sample(QgsPointXY(518015, 6631985), 1)[0])
del layer
"""


def noise(geobox=GEOBOX):
    cells = np.random.default_rng(0).normal(50, 9, (geobox.height, geobox.width)).astype(np.float32)
    cells[101:300, 451:600] = np.nan
    return cells


def written(path, cells, geobox=GEOBOX, nodata=-9999, windows=None, **options):
    with CogWriter(path, geobox, cells.dtype, nodata, "Höhe <m>", **options) as writer:
        for window in windows or geobox.blocks(1024):
            writer.write(window, cells[window.toslices()])
    return path


@pytest.mark.parametrize(
    ("compression", "stepped"),
    [("deflate", False), ("deflate", True), ("zstd", False), ("lzw", False), ("none", False)],
)
def test_gdal_reads_back_cells_metadata_and_overviews(tmp_path, caplog, compression, stepped):
    cells = noise()
    path = written(tmp_path / "a.tif", cells, stepped=stepped, compression=compression)
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(1), np.nan_to_num(cells, nan=-9999))
        assert (file.crs.to_epsg(), file.transform, file.nodata) == (32633, ORIGIN, -9999)
        assert (file.descriptions, file.overviews(1)) == (("Höhe <m>",), [2, 4])
        structure = file.tags(ns="IMAGE_STRUCTURE")
        assert structure["LAYOUT"] == "COG"
        assert structure.get("COMPRESSION", "NONE") == compression.upper()
        assert ("PREDICTOR" in structure) == (compression != "none" and not stepped)
        stated = [
            file.tags(1)[f"STATISTICS_{name}"] for name in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")
        ]
        half = file.read(1, out_shape=(350, 550), masked=True)
    actual = [find(cells.astype(float)) for find in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)]
    assert list(map(float, stated)) == pytest.approx(actual, rel=1e-6)
    means = np.ma.masked_invalid(cells).reshape(350, 2, 550, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(half.filled(-1), means.filled(-1), rtol=1e-6)
    assert not caplog.records
    assert os.listdir(tmp_path) == ["a.tif"]


@pytest.mark.parametrize(("void_rows", "codec"), [(0, None), (300, "DEFLATE")])
def test_overviews_are_compressed_where_voids_make_that_pay(tmp_path, void_rows, codec):
    cells = noise()
    cells[:void_rows] = np.nan
    with rasterio.open(written(tmp_path / "a.tif", cells), overview_level=0) as overview:
        assert overview.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION") == codec


def test_the_bytes_depend_on_the_cells_alone(tmp_path):
    cells = noise()
    cells[:512, :512] = np.nan
    expected = written(tmp_path / "a.tif", cells, threads=1).read_bytes()
    for side in (100, 512, 777):
        windows = [w for w in GEOBOX.blocks(side) if not np.isnan(cells[w.toslices()]).all()]
        np.random.default_rng(side).shuffle(windows)
        assert written(tmp_path / "b.tif", cells, windows=windows).read_bytes() == expected


@pytest.mark.parametrize("nodata", [0, 255, None])
def test_overviews_never_invent_a_class(tmp_path, nodata):
    cells = np.random.default_rng(0).choice(np.array([1, 5], np.uint8), (700, 1100))
    cells[:9, :9] = 1 if nodata is None else nodata
    path = written(tmp_path / "a.tif", cells, nodata=nodata, categorical=True)
    for level in (0, 1):
        with rasterio.open(path, overview_level=level) as file:
            assert set(np.unique(file.read(1))) == {1, 5, nodata} - {None}


@pytest.mark.parametrize(
    ("geobox", "dtype"),
    [
        (GeoBox(4326, Affine(1e-3, 0, 179.9, 0, -1e-3, -16), 1, 1), "float32"),
        (GeoBox(UTM, Affine(24, 18, 499_500, 18, -24, 6_651_400), 1025, 3), "float64"),
        (GeoBox("+proj=laea +lat_0=40 +lon_0=9 +datum=WGS84", ORIGIN, 2, 2051), "uint16"),
    ],
)
def test_odd_geoboxes_and_types(tmp_path, context, geobox, dtype):
    cells = np.arange(1, geobox.width * geobox.height + 1, dtype=dtype).reshape(geobox.height, -1)
    reader = open_raster(written(tmp_path / "a.tif", cells, geobox, nodata=0), context)
    np.testing.assert_array_equal(reader.read(geobox.window), cells)
    assert reader.geobox.transform == geobox.transform
    assert reader.geobox.lonlat(0, 0) == pytest.approx(geobox.lonlat(0, 0))


def test_a_failure_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="does not fit"):
        written(tmp_path / "a.tif", noise()[:10])
    assert not os.listdir(tmp_path)


def test_qgis_reads_it(tmp_path, qgis_python):
    done = subprocess.run(
        [qgis_python, "-c", QGIS_PROBE, written(tmp_path / "a.tif", noise())],
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [UTM, str(float(noise()[600, 600]))]


@pytest.mark.parametrize("room", [100_000, 2_000_000, 6_000_000])
def test_a_file_that_is_cut_short_is_an_error(tmp_path, room):
    resource = pytest.importorskip("resource")
    found = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, found[1]))
    try:
        with pytest.raises(OSError, match="No space"):
            written(tmp_path / "a.tif", noise(), windows=GEOBOX.blocks(300))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, found)
    assert not os.listdir(tmp_path)
