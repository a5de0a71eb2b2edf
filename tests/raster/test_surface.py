import pickle
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pytest
import shapely
from rasterio.transform import Affine

from hazardmap.errors import InputError
from hazardmap.raster.geobox import GeoBox
from hazardmap.schema.base import DataSource
from tests.io.samples import write_vectors
from tests.raster.ground import (
    ORIGIN,
    UTM,
    geobox_at,
    heights_of,
    hills,
    in_blocks,
    north_up,
    plane,
    slope_of,
    surface_of,
    write,
)

WEST, NORTH = ORIGIN.c, ORIGIN.f


def write_plane(path, geobox, lon=15, lat=60):
    return write(path, plane(geobox, lon, lat, 50), geobox.transform, geobox.crs)


def test_tiles_that_touch_or_overlap_are_one_large_tile(tmp_path, context):
    whole = hills()
    parts = {"a": (0, 21, 0, 26), "b": (0, 21, 25, 50), "c": (21, 40, 0, 35), "d": (15, 40, 30, 50)}
    for (name, (top, bottom, left, right)), dtype in zip(parts.items(), "hfid", strict=True):
        corner = north_up(WEST + 30 * left, NORTH - 30 * top, 30)
        write(tmp_path / f"{name}.tif", whole[top:bottom, left:right].astype(dtype), corner)
    tiled = surface_of(context, tmp_path)
    single = surface_of(context, write(tmp_path / "whole.tiff", whole))
    assert tiled.geobox == single.geobox
    np.testing.assert_array_equal(heights_of(tiled), whole)
    np.testing.assert_array_equal(slope_of(tiled, 16), slope_of(single))


def test_a_quality_layer_among_the_tiles_is_warned_of(tmp_path, context):
    write(tmp_path / "a_dem.tif", hills())
    write(tmp_path / "a_dem_copy.tif", hills())
    write(tmp_path / "a_num.tif", np.full((40, 50), 9, np.int16))
    surface_of(context, tmp_path)
    (warning,) = context.notes.warnings
    assert "a_num.tif cover the same ground" in warning


def test_a_void_in_one_tile_is_filled_from_another_and_a_gap_stays_void(tmp_path, context):
    write(tmp_path / "a.tif", np.array([[1, -9999]], np.int16), nodata=-9999)
    write(tmp_path / "b.tif", np.array([[2, 3]], np.int16), north_up(WEST + 30, NORTH, 30))
    write(tmp_path / "c.tif", np.array([[5]], np.int16), north_up(WEST + 120, NORTH, 30))
    np.testing.assert_array_equal(heights_of(surface_of(context, tmp_path)), [[1, 2, 3, np.nan, 5]])


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("row_step", [1, -1])
@pytest.mark.parametrize("col_step", [1, -1])
def test_any_orientation_gives_the_same_map(tmp_path, context, swapped, row_step, col_step):
    whole = hills()
    x, y = WEST + 1500 * (col_step < 0), NORTH - 1200 * (row_step < 0)
    cells, across, down = whole[::row_step, ::col_step], 30 * col_step, -30 * row_step
    transform = Affine(0, across, x, down, 0, y) if swapped else Affine(across, 0, x, 0, down, y)
    surface = surface_of(
        context, write(tmp_path / "a.tif", cells.T if swapped else cells, transform)
    )
    assert surface.geobox.transform == ORIGIN
    np.testing.assert_array_equal(in_blocks(surface.read, surface.geobox, 17), whole)


@pytest.mark.parametrize(
    ("wests", "expected"),
    [
        ((179.75, -180), 179.75),
        ((179.75, 180), 179.75),
        ((238, -121.75), -122),
        ((359.75, 0), -0.25),
    ],
)
def test_longitude_conventions_and_the_180th_meridian(tmp_path, context, wests, expected):
    whole = hills()
    for name, west, cells in zip("ba", wests, np.hsplit(whole, 2), strict=True):
        write(tmp_path / f"{name}.tif", cells, north_up(west, -16, 0.01), 4326)
    surface = surface_of(context, tmp_path)
    np.testing.assert_array_equal(heights_of(surface), whole)
    assert surface.geobox.bounds_lonlat == pytest.approx((expected, -16.4, expected + 0.5, -16))
    lon = (expected + 0.405 + 180) % 360 - 180
    assert surface.geobox.cells_at(lon, -16.105) == (10, 40)
    assert surface.geobox.lonlat(10, 40) == pytest.approx((lon, -16.105))


def test_tiles_of_other_crs_and_cell_size_leave_no_seam(tmp_path, context):
    write_plane(tmp_path / "a.tif", GeoBox(UTM, north_up(499_100, 6_652_300, 30), 60, 60))
    write_plane(tmp_path / "coarse.tif", GeoBox(UTM, north_up(500_900, 6_652_300, 90), 8, 20))
    write_plane(tmp_path / "fine.tif", GeoBox(UTM, north_up(498_800, 6_652_300, 7.5), 40, 240))
    write_plane(tmp_path / "degrees.tif", GeoBox(4326, north_up(14.98, 59.993, 4e-4), 100, 12))
    surface = surface_of(context, tmp_path)
    heights, slope = heights_of(surface), slope_of(surface)
    assert surface.geobox.transform.a == 30
    assert not np.isnan(heights[:60, 1:-1]).any()
    assert not np.isnan(heights[:72, 10:70]).any()
    assert np.nanmax(np.abs(heights - plane(surface.geobox, 15, 60, 50))) < 0.02
    assert np.nanmax(np.abs(slope - 30)) < 0.02
    assert "3 of 4 are resampled" in context.notes.assumptions[-1]


@pytest.mark.parametrize(
    "settings",
    [{"resolution_m": 90.0}, {"resolution_m": 11.0}, {"crs": "EPSG:4326"}, {"crs": "EPSG:3857"}],
)
def test_another_geobox_keeps_the_ground_whatever_the_block(tmp_path, context, settings):
    geobox = geobox_at(UTM, 15, 60, 30, (60, 70))
    heights = plane(geobox, 15, 60, 50)
    heights[20:26, 30:39] = -32768
    surface = surface_of(context, write(tmp_path / "a.tif", heights, geobox.transform), **settings)
    found = heights_of(surface)
    assert surface.geobox.cell_size_m == pytest.approx(settings.get("resolution_m", 30), rel=0.002)
    assert np.nanmax(np.abs(found - plane(surface.geobox, 15, 60, 50))) < 0.02
    area = (~np.isnan(found)).sum() * surface.geobox.cell_size_m**2
    assert area == pytest.approx((60 * 70 - 54) * 900, rel=0.04)
    rough = np.where(np.random.default_rng(0).random((60, 70)) < 0.2, -9999, hills((60, 70)))
    surface = surface_of(context, write(tmp_path / "b.tif", rough, geobox.transform), **settings)
    np.testing.assert_array_equal(in_blocks(surface.read, surface.geobox, 13), heights_of(surface))


def test_larger_cells_are_means(tmp_path, context):
    whole = hills((30, 30))
    path = write(tmp_path / "a.tif", whole, north_up(499_950, 6_650_010, 30))
    expected = whole.reshape(10, 3, 10, 3).mean(axis=(1, 3))
    assert heights_of(surface_of(context, path, resolution_m=90.0)) == pytest.approx(expected)


def test_a_projected_geobox_across_180_degrees(tmp_path, context):
    for name, west in (("east", 179.99), ("west", -180)):
        geobox = GeoBox(4326, north_up(west, -16.995, 5e-4), 20, 20)
        write_plane(tmp_path / f"{name}.tif", geobox, 180, -17)
    slope = slope_of(surface_of(context, tmp_path, crs="EPSG:32760"))
    assert slope[2:-2, 2:-2] == pytest.approx(30, abs=0.02)


def test_area_clips_the_geobox_and_the_cells(tmp_path, context):
    left, top = WEST + 300, NORTH - 300
    triangle = shapely.Polygon([(left, top), (left + 301, top), (left, top - 301)])
    area = DataSource.of(write_vectors(tmp_path / "area.gpkg", [triangle], UTM))
    surface = surface_of(context, write(tmp_path / "a.tif", hills()), area=area)
    heights = heights_of(surface)
    assert heights.shape == (12, 12)
    assert (~np.isnan(heights)).sum() == 55
    np.testing.assert_array_equal(heights[1, 1:11], hills()[10, 10:20])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resolution_m": 0.0001}, "far finer.*Raise resolution_m"),
        ({"resolution_m": 1e9}, "too large.*Lower resolution_m"),
        ({"crs": "+proj=ortho +lon_0=-165 +lat_0=-60"}, "no place"),
        ({"nodata": [7.0]}, "No cell has a height"),
    ],
)
def test_slips_are_refused(tmp_path, context, settings, message):
    with pytest.raises(InputError, match=message):
        surface_of(context, write(tmp_path / "a.tif", np.full((4, 4), 7, np.int16)), **settings)


def test_tiles_a_world_apart_are_refused(tmp_path, context):
    write(tmp_path / "a.tif", hills(), north_up(10, 60, 1e-5), 4326)
    write(tmp_path / "b.tif", hills(), north_up(100, -30, 1e-5), 4326)
    with pytest.raises(InputError, match=r"past the limit.*belong together"):
        surface_of(context, tmp_path)


def test_more_tiles_than_handles_on_threads_and_after_pickling(tmp_path, context):
    whole = hills()
    for window in GeoBox(UTM, ORIGIN, 50, 40).blocks(7):
        corner = north_up(WEST + 30 * window.col_off, NORTH - 30 * window.row_off, 30)
        write(tmp_path / f"{window.row_off}-{window.col_off}.tif", whole[window.toslices()], corner)
    surface = pickle.loads(pickle.dumps(surface_of(context, tmp_path)))
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(heights_of, [surface] * 4):
            np.testing.assert_array_equal(found, whole)


def test_the_fingerprint_follows_content_and_settings_not_the_path(tmp_path, context):
    first = surface_of(context, write(tmp_path / "a.tif", hills())).fingerprint
    assert surface_of(context, write(tmp_path / "b.tif", hills())).fingerprint == first
    assert surface_of(context, tmp_path / "a.tif", height_unit="ft").fingerprint != first
    assert surface_of(context, tmp_path / "a.tif", nodata=[1000.0]).fingerprint != first
    assert surface_of(context, write(tmp_path / "a.tif", hills(seed=1))).fingerprint != first


def test_much_ground_at_exactly_zero_may_be_the_sea(tmp_path, context):
    heights = hills()
    heights -= heights[10] - 3
    heights[heights == 0] = 1
    heights[:10] = 0
    path = write(tmp_path / "coast.tif", heights)
    surface_of(context, path, nodata=[0])
    assert not context.notes.warnings
    surface_of(context, path)
    assert "25% of the cells are at a height of exactly 0" in context.notes.warnings[0]


def test_a_tile_a_tenth_of_a_cell_aside_is_not_moved(tmp_path, context):
    for name, west, width in (("a", 0, 50), ("b", 1503, 10)):
        eastings = np.tile(west + 15 + 30.0 * np.arange(width), (40, 1))
        write(tmp_path / f"{name}.tif", eastings, north_up(500_000 + west, 6_650_000, 30))
    heights = heights_of(surface_of(context, tmp_path))
    assert heights[20] == pytest.approx(15 + 30 * np.arange(60), abs=0.01)


def test_a_void_is_filled_by_the_finest_tile_that_has_it(tmp_path, context):
    main = np.full((40, 50), 100.0)
    main[3, 3] = np.nan
    write(tmp_path / "a.tif", main)
    write(tmp_path / "b.tif", np.full((5, 5), 300.0), north_up(500_000, 6_650_000, 70))
    write(tmp_path / "c.tif", np.full((20, 20), 200.0), north_up(500_000, 6_650_000, 20))
    assert heights_of(surface_of(context, tmp_path))[3, 3] == 200


def test_two_areas_with_the_same_bounds_have_different_cache_keys(tmp_path, context):
    dem = write(tmp_path / "dem.tif", hills())
    whole = shapely.box(500_300, 6_649_100, 501_200, 6_649_700)
    holed = whole - shapely.Point(500_700, 6_649_400).buffer(100)
    first, second = (
        surface_of(context, dem, area=geopandas.GeoDataFrame(geometry=[area], crs=UTM))
        for area in (whole, holed)
    )
    assert first.geobox == second.geobox
    assert first.fingerprint != second.fingerprint
