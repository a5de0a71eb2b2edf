import os
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap import Raster
from hazardmap.errors import InputError
from hazardmap.io.rasters.gdal import Handles
from hazardmap.io.rasters.read import read_tiles
from hazardmap.schema.base import DataSource
from tests.io.samples import write_zip
from tests.raster.ground import ORIGIN, UTM, heights_of, hills, north_up, surface_of, write

FORMATS = {"asc": "AAIGrid", "img": "HFA", "bil": "EHdr", "nc": "netCDF", "gpkg": "GPKG"}


def converted(folder, suffix):
    path = folder / f"höhe 1.{suffix}"
    source = write(folder / "source.tiff", hills().astype(np.float32))
    rasterio.shutil.copy(source, path, driver=FORMATS.get(suffix, "GTiff"))
    source.unlink()
    return path


@pytest.mark.parametrize("suffix", FORMATS)
def test_formats(tmp_path, context, suffix):
    surface = surface_of(context, converted(tmp_path, suffix))
    np.testing.assert_array_equal(heights_of(surface), hills())
    assert surface.geobox.transform[:6] == pytest.approx(ORIGIN[:6])


def test_zipped_hgt_tiles_share_their_edge(tmp_path, context):
    whole = hills((1201, 2401)).astype(">i2")
    for name, cells in (("N36W122", whole[:, :1201]), ("N36W121", whole[:, 1200:])):
        write_zip(tmp_path / f"{name}.hgt.zip", {f"{name}.hgt": cells.tobytes()})
    surface = surface_of(context, tmp_path / "*.zip")
    np.testing.assert_array_equal(heights_of(surface), np.where(whole == -999, np.nan, whole))
    assert surface.geobox.lonlat(0, 0) == pytest.approx((-122, 37))


@pytest.mark.parametrize(
    ("crs", "band", "setting", "metres", "is_assumed"),
    [
        (UTM, {}, None, 1000, True),
        (UTM, {}, "ft", 304.8, False),
        (UTM, {"units": ["ft"]}, None, 304.8, False),
        (UTM, {"units": ["ft"]}, "m", 1000, False),
        (UTM, {"units": ["cm"]}, None, 10, False),
        ("EPSG:26910+6360", {}, None, 304.8006, False),
        (UTM, {"scales": [0.1], "offsets": [500]}, None, 600, True),
        (UTM, {"scales": [0.1], "offsets": [500]}, "ft", 182.88, False),
    ],
)
def test_units_scale_and_offset(tmp_path, context, crs, band, setting, metres, is_assumed):
    path = write(tmp_path / "a.tif", np.full((2, 2), 1000, np.int16), crs=crs, **band)
    assert heights_of(surface_of(context, path, height_unit=setting)) == pytest.approx(metres)
    assert any("taken as metres" in text for text in context.notes.assumptions) == is_assumed


@pytest.mark.parametrize(
    ("crs", "height", "warning"), [(2227, 100, "CRS is in feet"), (UTM, 14_000, "no ground does")]
)
def test_signs_of_feet_are_warned_of(tmp_path, context, crs, height, warning):
    surface_of(context, write(tmp_path / "a.tif", np.full((2, 2), height, np.int16), crs=crs))
    assert warning in context.notes.warnings[0]


@pytest.mark.parametrize(
    ("dtype", "voids"),
    [
        ("int16", [-32768, 32767, -9999, -32767]),
        ("float32", [-32768, 32767, -9999, -3.4e38, 3.4e38, np.nan, np.inf, -99999, -9999.9]),
        ("float64", [-1.79e308, -3.4028234663852886e38, np.nan]),
    ],
)
def test_undeclared_voids_are_masked_and_counted(tmp_path, context, dtype, voids):
    path = write(tmp_path / "a.tif", np.array([[0, -400, 8848, 5, *voids]], dtype), nodata=5)
    expected = [0, -400, 8848, *[np.nan] * (1 + len(voids))]
    np.testing.assert_array_equal(heights_of(surface_of(context, path))[0], expected)
    assert f"a.tif: {len(voids)} cells" in context.notes.warnings[0]


def test_with_a_scale_ground_is_told_from_voids_by_its_true_height(tmp_path, context):
    cells = np.array([[-9999, 9999, 0, -20000, -32768, 32767]], np.int16)
    path = write(tmp_path / "a.tif", cells, scales=[0.1], offsets=[2000])
    found = heights_of(surface_of(context, path, nodata=[0.0]))[0]
    assert found == pytest.approx([1000.1, 2999.9, 2000, np.nan, np.nan, np.nan], nan_ok=True)


def test_a_mask_band_hides_cells(tmp_path, context):
    with rasterio.open(write(tmp_path / "a.tif", np.array([[4, 0]], np.int16)), "r+") as file:
        file.write_mask(np.array([[True, False]]))
    np.testing.assert_array_equal(heights_of(surface_of(context, tmp_path)), [[4, np.nan]])


def test_heights_in_another_band(tmp_path, context):
    bands = np.stack([hills() * 0, hills()])
    plain = write(tmp_path / "a.tif", np.stack([hills(seed=1), hills()]))
    named = write(tmp_path / "b.tif", bands, descriptions=["quality", "Elevation"])
    for surface in (surface_of(context, plain, layer={"band": 2}), surface_of(context, named)):
        np.testing.assert_array_equal(heights_of(surface), hills())
    with pytest.raises(InputError, match=r"2 bands.*`band`"):
        surface_of(context, plain)
    with pytest.raises(InputError, match="no band 3"):
        surface_of(context, plain, layer={"band": 3})


@pytest.mark.parametrize(
    ("other", "names"),
    [
        (hills() % 9, ["", ""]),
        (hills(), ["", ""]),
        (hills(seed=1), ["height error", ""]),
        (hills(seed=1), ["DEM_uncertainty", "DEM_30m"]),
    ],
)
def test_a_mask_a_copy_or_an_error_is_not_the_heights(tmp_path, context, other, names):
    path = write(tmp_path / "a.tif", np.stack([other, hills()]), descriptions=names)
    np.testing.assert_array_equal(heights_of(surface_of(context, path)), hills())


def test_what_comes_with_a_download_is_left_out(tmp_path, context):
    ground = hills().astype(np.float32)
    ground[3, 3] = np.nan
    write(tmp_path / "N060E015_DSM.tif", ground, nodata=np.nan)
    for name in ("N060E015_MSK.tif", "N060E015_hillshade.tif", "A slope.tif"):
        write(tmp_path / name, np.ones((40, 50), np.uint8))
    write(tmp_path / "N060E015_DEM_QL.tif", np.ones((3, 4, 5), np.uint8))
    write(tmp_path / "east_slope.tif", hills()[:, ::-1], north_up(501_500, 6_650_000, 30))
    for name in ("README.txt", "N060E015.xml", "Thumbs.db"):
        (tmp_path / name).write_text("synthetic")
    for paths in (sorted(tmp_path.glob("*.*")), [tmp_path]):
        heights = heights_of(surface_of(context, *paths))
        np.testing.assert_array_equal(heights, np.hstack([ground, hills()[:, ::-1]]))
    assert not context.notes.warnings


def test_one_of_several_rasters_in_a_file(tmp_path, context):
    source = write(tmp_path / "a.tif", np.stack([hills() * 0, hills()]))
    rasterio.shutil.copy(source, tmp_path / "a.nc", driver="netCDF")
    with pytest.raises(InputError, match=r"Band1, Band2.*`layer`"):
        surface_of(context, tmp_path / "a.nc")
    surface = surface_of(context, tmp_path / "a.nc", layer={"layer": "Band2"})
    np.testing.assert_array_equal(heights_of(surface), hills())


def test_a_tile_with_no_crs_is_named_and_the_key_mends_it(tmp_path, context):
    write(tmp_path / "good.tif", hills())
    write(tmp_path / "bare.tif", hills(), north_up(501_500, 6_650_000, 30), crs=None)
    with pytest.raises(InputError, match=r"bare\.tif.*no CRS.*`crs`"):
        surface_of(context, tmp_path)
    assert surface_of(context, tmp_path, layer={"crs": UTM}).geobox.width == 100


@pytest.mark.parametrize(
    ("transform", "crs", "message"),
    [
        (Affine.identity(), UTM, "does not say where"),
        (ORIGIN, 4326, "in degrees, but"),
        (north_up(5e9, 5e9, 30), UTM, "nowhere on the earth"),
        (ORIGIN, 'LOCAL_CS["site",UNIT["metre",1]]', "no CRS"),
        (ORIGIN, "IAU_2015:49910", "no CRS"),
    ],
)
def test_rasters_that_have_no_place(tmp_path, context, transform, crs, message):
    with pytest.raises(InputError, match=message):
        surface_of(context, write(tmp_path / "a.tif", hills(), transform, crs))


@pytest.mark.parametrize("kept", [0, 0.01, 0.6])
@pytest.mark.parametrize("suffix", ["tif", *FORMATS])
def test_files_cut_short_are_refused_quietly(tmp_path, context, capfd, suffix, kept):
    path = converted(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="höhe 1"):
        surface_of(context, path)
    assert capfd.readouterr().err == ""


def test_a_word_in_an_ascii_grid_is_never_read_as_zero(tmp_path, context):
    header = "ncols 2\nnrows 2\nxllcorner 500000\nyllcorner 0\ncellsize 30\nNODATA_value -9999\n"
    (tmp_path / "a.asc").write_text(header + "1.5 2e1\n-9999 nan\n")
    surface = surface_of(context, tmp_path, layer={"crs": UTM})
    np.testing.assert_array_equal(heights_of(surface), [[1.5, 20], [np.nan, np.nan]])
    (tmp_path / "a.asc").write_text(header + "1.5 2\nNA 4\n")
    with pytest.raises(InputError, match="line 8: 'NA' is not a number"):
        surface_of(context, tmp_path, layer={"crs": UTM})


def test_damaged_headers_give_a_surface_or_our_own_error(tmp_path, context, capfd):
    whole = write(tmp_path / "a.tif", hills((6, 6))).read_bytes()
    random, refused = np.random.default_rng(0), 0
    for number in range(120):
        content = np.frombuffer(whole, np.uint8).copy()
        content[random.integers(0, len(content), 3)] = random.integers(0, 256, 3)
        (tmp_path / f"{number}.tif").write_bytes(content)
        try:
            surface_of(context, tmp_path / f"{number}.tif")
        except InputError:
            refused += 1
    assert 10 < refused < 120
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("variable", ["PROJ_LIB", "PROJ_DATA"])
def test_another_programs_proj_database_is_passed_over(tmp_path, variable):
    (tmp_path / "proj.db").write_text("not a database")
    # Web Mercator, since GDAL knows the UTM zones without any database.
    command = [
        sys.executable,
        "-m",
        "hazardmap",
        "slope",
        write(tmp_path / "a.tif", hills(), crs=3857),
    ]
    done = subprocess.run(
        [*command, "--out", tmp_path / "s.tif"],
        env={**os.environ, variable: str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "proj.db" not in done.stderr
    with rasterio.open(tmp_path / "s.tif") as file:
        assert file.crs.to_epsg() == 3857


def test_the_highest_int32_is_a_void_in_any_raster(tmp_path, context):
    path = write(tmp_path / "rain.tif", np.array([[1200, 2**31 - 1]], np.int32))
    (tile,) = read_tiles(DataSource.of(path), context)
    with closing(Handles()) as handles:
        values, undeclared = tile.read(Window(0, 0, 2, 1), handles, float)
    assert values[0] == pytest.approx([1200, np.nan], nan_ok=True)
    assert undeclared == 1


def test_a_mask_of_booleans_may_have_nodata():
    raster = Raster(np.eye(2, dtype=bool), transform=Affine.scale(30, -30), crs=UTM, nodata=0)
    assert raster.read().ravel() == pytest.approx([1, np.nan, np.nan, 1], nan_ok=True)
