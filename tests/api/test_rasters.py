import gc
import os
import pickle
import subprocess
import sys
import threading

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from matplotlib.figure import Figure
from rasterio.env import get_gdal_config
from rasterio.io import MemoryFile
from rasterio.transform import Affine
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from hazardmap.api.rasters import Raster, slope, zonal_mean
from hazardmap.errors import InputError
from hazardmap.io.rasters.gdal import reading
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.surface import open_surface
from hazardmap.raster.thematic import open_classes
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings
from tests.raster.ground import ORIGIN, UTM, geobox_at, hills, north_up, plane, write

HEIGHTS = hills()
HEIGHTS[5:9, 7:11] = 1234
GEOBOX = GeoBox(UTM, ORIGIN, 50, 40)


def raster(cells=HEIGHTS, **options):
    return Raster(cells, **{"transform": ORIGIN, "crs": UTM, **options})


def data_array(cells=HEIGHTS, dims=("y", "x"), **attrs):
    xarray = pytest.importorskip("xarray")
    centres = {"x": 500_015.0 + 30 * np.arange(50), "y": 6_649_985.0 - 30 * np.arange(40)}
    return xarray.DataArray(cells, centres, dims, attrs={"crs": UTM, "_FillValue": 1234, **attrs})


def with_rioxarray(path, **options):
    return pytest.importorskip("rioxarray").open_rasterio(path, **options)


@pytest.fixture
def dem(tmp_path):
    return write(tmp_path / "dem.tif", HEIGHTS, nodata=1234)


FORMS = {
    "nodata": lambda _: raster(nodata=1234),
    "masked": lambda _: raster(np.ma.masked_equal(HEIGHTS, 1234)),
    "NaN": lambda _: raster(np.where(HEIGHTS == 1234, np.nan, HEIGHTS)),
    "one band": lambda _: raster(HEIGHTS[None].astype(">f4"), nodata=1234),
    "south up": lambda _: raster(
        HEIGHTS[::-1], transform=Affine(30, 0, 500_000, 0, 30, 6_648_800), nodata=1234
    ),
    "dataset": rasterio.open,
    "MemoryFile": lambda path: MemoryFile(path.read_bytes()),
    "WarpedVRT": lambda path: WarpedVRT(rasterio.open(path)),
    "DataArray": lambda _: data_array(),
    "DataArray, turned": lambda _: data_array()[::-1].T,
    "DataArray, packed": lambda _: data_array(
        HEIGHTS * 2 - 100, scale_factor=0.5, add_offset=50, _FillValue=2368
    ),
    "second band": lambda _: {
        "path": data_array(np.stack([HEIGHTS * 2, HEIGHTS]), ("band", "y", "x")),
        "band": 2,
    },
    "rioxarray": with_rioxarray,
    "rioxarray on dask": lambda path: with_rioxarray(path, masked=True, chunks=16),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_dem_gives_the_slope_of_its_file(dem, form):
    found, expected = slope(FORMS[form](dem)), slope(dem).read()
    assert np.isnan(expected[6, 8])
    np.testing.assert_array_equal(found.read(), expected)
    assert (found.transform, found.crs.to_epsg(), found.shape) == (ORIGIN, 32633, (40, 50))


@pytest.mark.parametrize("given", [{"units": "ft"}, {"crs": f"{UTM}+6360"}])
def test_an_object_states_its_unit_as_a_file_does(dem, given):
    expected = slope(dem, height_unit="ft").read()
    np.testing.assert_allclose(slope(data_array(**given)).read(), expected, atol=1e-3)


def test_a_sliced_array_is_placed_by_its_coordinates(dem):
    array = with_rioxarray(dem)
    assert slope(array[0, 3:, 2:]).transform == north_up(500_060, 6_649_910, 30)
    assert slope(array[0, ::2, ::2]).transform == north_up(499_985, 6_650_015, 60)


def test_an_open_overview_is_not_taken_for_its_file(tmp_path):
    raster(np.zeros((600, 600), np.float32)).save(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as half:
        assert slope(half).shape == (300, 300)


def closed(path):
    with rasterio.open(path) as dataset:
        return dataset


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: raster(np.zeros(5)), r"shape \(5,\)"),
        (lambda _: raster(np.zeros((3, 4, 5))), r"shape \(3, 4, 5\)"),
        (lambda _: raster(np.zeros((0, 5))), "shape"),
        (lambda _: raster([[1, 2], [3]]), "differ in length"),
        (lambda _: raster(HEIGHTS * 1j), "complex"),
        (lambda _: raster(crs=None), "no CRS"),
        (lambda _: raster(crs="EPSG:999999"), "unknown"),
        (lambda _: raster(crs=4326), "in degrees"),
        (lambda _: raster(transform=ORIGIN.to_gdal()), "no Affine"),
        (lambda _: raster(transform=Affine.identity()), "where its cells are"),
        (lambda _: raster(nodata="none"), "not a number"),
        (lambda _: raster().read(Window(45, 0, 10, 10)), "no part"),
        (lambda path: raster().save(path, compression="jpeg"), "compression.*deflate"),
        (lambda path: raster().save(path.with_suffix(".png")), "GeoTIFF"),
        (lambda path: raster().save(path / "a.tif"), "cannot be written"),
        (lambda _: HEIGHTS, r"dem \(the ndarray in memory\).*Raster\("),
        (lambda _: raster(HEIGHTS * np.nan), "the Raster in memory.*No cell has a height"),
        (lambda _: data_array(crs=None), "the DataArray in memory.*no CRS"),
        (lambda _: data_array().isel(x=[0, 1, 3]), "evenly spaced"),
        (lambda _: data_array().drop_vars("x"), "no coordinates"),
        (lambda _: data_array().rename(x="a"), "none is x"),
        (lambda _: data_array().expand_dims(time=2), "Choose one band"),
        (lambda _: {"path": data_array(), "band": 2}, "no band 2"),
        (lambda _: data_array().to_dataset(name="z"), "several variables"),
        (lambda _: gpd.GeoDataFrame(geometry=[]), "not a raster"),
        (closed, "closed"),
    ],
)
def test_what_is_no_raster_is_refused(dem, make, message):
    with pytest.raises(InputError, match=message):
        slope(make(dem))


def test_doubts_about_an_object_are_warnings(tmp_path):
    with pytest.warns(UserWarning, match="the Raster in memory.*16 cells.*does not declare"):
        slope(raster(np.where(HEIGHTS == 1234, -9999, HEIGHTS)[5:9, 5:15]))
    with (
        rasterio.open(write(tmp_path / "a.tif", HEIGHTS)) as source,
        pytest.warns(UserWarning, match="has no nodata"),
    ):
        slope(WarpedVRT(source, crs=4326))


def test_the_cache_key_is_the_content_and_other_processes_can_read_it(context):
    def opened(dem):
        return open_surface(TerrainSettings(dem=dem), context)

    cells = HEIGHTS.copy()
    dem = raster(cells)
    first = opened(dem)
    assert opened(raster()).fingerprint == first.fingerprint
    cells[39, 49] += 1
    others = [dem, raster(nodata=1234), raster(crs=32634), raster(np.ma.masked_less(HEIGHTS, 990))]
    assert len({first.fingerprint, *(opened(other).fingerprint for other in others)}) == 5
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).read(GEOBOX.window), HEIGHTS)


def test_classes_come_from_an_array(context):
    classes = open_classes(DataSource.model_validate(raster(HEIGHTS > 1000)), GEOBOX, context)
    assert classes.labels == ("0", "1")
    np.testing.assert_array_equal(classes.read(GEOBOX.window), HEIGHTS > 1000)


@pytest.mark.parametrize("form", ["nodata", "masked", "NaN", "one band"])
def test_reading_and_saving_keep_values_and_voids(tmp_path, form):
    given, expected = FORMS[form](None), np.where(HEIGHTS == 1234, np.nan, HEIGHTS)
    np.testing.assert_array_equal(given.read(Window(6, 4, 3, 2)), expected[4:6, 6:9])
    given.read()[:] = 0
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:4326</SRS></PAMDataset>")
    given.save(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(
            file.read(1, masked=True, out_dtype=float).filled(np.nan), expected
        )
        assert (file.crs, file.transform, file.compression.name) == (UTM, ORIGIN, "deflate")
    assert os.listdir(tmp_path) == ["a.tif"]


@pytest.mark.parametrize("crs", ["EPSG:8857", "ESRI:54009", "+proj=natearth2 +datum=WGS84"])
def test_a_rare_crs_is_saved(tmp_path, crs):
    geobox = geobox_at(crs, 15, 60, 30)
    slope(Raster(plane(geobox, 15, 60), geobox.transform, crs)).save(tmp_path / "a.tif", "lzw")
    point = gpd.GeoDataFrame(geometry=[shapely.Point(15, 60)], crs=4326)
    assert zonal_mean(tmp_path / "a.tif", point, 60)["mean"][0] == pytest.approx(30, abs=0.01)


def test_a_result_keeps_its_file_as_long_as_it_lives(dem):
    result = slope(dem)
    path = result._held()
    gc.collect()
    assert path.exists()
    del result
    assert not path.parent.exists()


def test_a_plot_is_thinned_and_in_place():
    wide = raster(np.tile(np.arange(4000.0), (6, 1)))
    for shown in (wide, slope(wide)):
        ax = shown.plot(Figure().subplots())
        (image,) = ax.images
        assert image.get_array().shape == (2, 1334)
        corner = (image.get_transform() - ax.transData).transform((4000, 6))
        assert corner == pytest.approx((620_000, 6_649_820))
        assert ax.get_ylim() == (6_649_820, 6_650_000)


def test_zonal_means_are_on_the_layers_own_index(tmp_path):
    places = [None, shapely.Point(500_045, 6_649_985), shapely.Point(400_000, 6_600_000), None]
    towers = gpd.GeoDataFrame(geometry=places, index=["d", "b", "b", "a"], crs=UTM)
    towers.to_file(tmp_path / "towers.gpkg", index=False)
    expected = [[np.nan] * 2, [(1 + 2 + 6 + 11) / 4, 4 / 5], [np.nan, 0], [np.nan] * 2]
    for layer, index in ((towers, towers.index), (tmp_path / "towers.gpkg", range(4))):
        with pytest.warns(UserWarning, match="no value within 35 m of 1 asset|no usable position"):
            found = zonal_mean(raster([[1, 2, 6], [0, 11, 0]]), layer, np.int64(35))
        assert (list(found.index), list(found)) == (list(index), ["mean", "coverage"])
        np.testing.assert_allclose(found, expected)


def host():
    names = ("GDAL_CACHEMAX", "GDAL_NUM_THREADS", "CPL_VSIL_CURL_ALLOWED_FILENAME")
    return dict(os.environ), [get_gdal_config(name) for name in names]


def test_the_host_is_left_as_it_was_found(tmp_path, dem):
    with rasterio.Env(GDAL_CACHEMAX=777 * 2**20):
        within = host()
        slope(dem)
        assert host() == within
    found = host()
    result = slope(dem)
    for step in (result.read, lambda: result.save(tmp_path / "a.tif")):
        step()
        assert host() == found
    with pytest.raises(InputError):
        slope(raster(HEIGHTS * np.nan))
    assert host() == found


def test_settings_hold_until_the_last_thread_is_done():
    found, inside, leave = host(), threading.Event(), threading.Event()

    def other():
        with reading("other"):
            inside.set()
            leave.wait()

    thread = threading.Thread(target=other)
    with reading("first"):
        ours = get_gdal_config("GDAL_CACHEMAX")
        thread.start()
        inside.wait()
    meanwhile = get_gdal_config("GDAL_CACHEMAX")
    leave.set()
    thread.join()
    assert meanwhile == ours != get_gdal_config("GDAL_CACHEMAX")
    assert host() == found


FOREIGN_PROJ = """
import os, sys
from rasterio.env import get_gdal_config
from rasterio.transform import Affine
from hazardmap.api.rasters import Raster, slope
found = dict(os.environ), get_gdal_config("GDAL_CACHEMAX")
for dem in (sys.argv[1], Raster([[1, 2]], Affine(30, 0, 5e5, 0, -30, 6e6), 32633)):
    result = slope(dem)
    result.read(), result.save(sys.argv[2])
    print(result.crs.to_epsg(), found == (dict(os.environ), get_gdal_config("GDAL_CACHEMAX")))
"""


def test_another_programs_proj_database_is_neither_used_nor_dropped(tmp_path, dem):
    (tmp_path / "proj.db").write_text("not ours")
    done = subprocess.run(
        [sys.executable, "-c", FOREIGN_PROJ, dem, tmp_path / "a.tif"],
        env={**os.environ, "PROJ_DATA": str(tmp_path), "PROJ_LIB": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.stdout.split(), done.stderr) == (["32633", "True"] * 2, "")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs.to_epsg() == 32633


def test_the_mask_of_a_replaced_file_hides_no_cell_of_the_new_one(tmp_path):
    path = write(tmp_path / "a.tif", HEIGHTS)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(HEIGHTS > 1000)
    assert (tmp_path / "a.tif.msk").exists()
    raster().save(path)
    with rasterio.open(path) as file:
        assert file.read_masks(1).all()
