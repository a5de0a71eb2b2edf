import math
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.slope import gradient, hillshade, slope_degrees
from tests.raster.ground import (
    GEOD,
    ORIGIN,
    TAN_30,
    UTM,
    geobox_at,
    heights_of,
    hills,
    north_up,
    plane,
    slope_of,
    surface_of,
    write,
)

GEOBOXES = {
    "degrees": geobox_at(4326, 15, 60, 1 / 3600),
    "web Mercator": geobox_at(3857, 15, 60, 60),
    "UTM": geobox_at(UTM, 15, 60, 30),
    "UTM, far from its meridian": geobox_at("EPSG:32630", 15, 60, 30),
    "feet": geobox_at("+proj=utm +zone=33 +datum=WGS84 +units=us-ft", 15, 60, 100),
    "equal area, sheared": geobox_at("ESRI:54008", 15, 60, 30),
    "polar": geobox_at(3413, 15, 60, 30),
    "grads": geobox_at(4807, 15, 60, 1 / 3600),
    "rotated": GeoBox(UTM, Affine(24, 18, 499_500, 18, -24, 6_651_400), 30, 24),
    "sheared degrees": GeoBox(4326, Affine(4e-4, 1e-4, 14.995, 5e-5, -2e-4, 60.002), 30, 24),
    "oblong cells": GeoBox(UTM, north_up(499_900, 6_651_900, 10, 45), 30, 24),
}


@pytest.mark.parametrize("rising_to", [0, 90, 215])
@pytest.mark.parametrize("name", GEOBOXES)
def test_a_plane_has_its_slope_in_any_geobox_up_to_the_edges(tmp_path, context, name, rising_to):
    geobox = GEOBOXES[name]
    heights = plane(geobox, 15, 60, rising_to)
    surface = surface_of(context, write(tmp_path / "a.tif", heights, geobox.transform, geobox.crs))
    assert slope_of(surface) == pytest.approx(30, abs=0.005)
    east, north = gradient(surface.read(surface.geobox.window, 1), surface.geobox, geobox.window)
    assert east == pytest.approx(TAN_30 * math.sin(math.radians(rising_to)), abs=5e-4)
    assert north == pytest.approx(TAN_30 * math.cos(math.radians(rising_to)), abs=5e-4)


def test_horns_weights_by_hand():
    # East: (50 + 2·30 + 10) - (50 + 2·30 + 8) = 2. North: 190 - 38 = 152. Both over 8 × 5 m.
    heights = np.array([[50, 45, 50], [30, 30, 30], [8, 10, 10]], np.float32)
    geobox = geobox_at("+proj=tmerc +datum=WGS84", 0, 0, 5, (1, 1))
    expected = math.degrees(math.atan(math.hypot(2, 152) / 40))
    assert slope_degrees(heights, geobox, geobox.window) == pytest.approx(expected, abs=1e-4)


def test_cells_beside_voids_keep_their_slope_and_voids_have_none(tmp_path, context):
    geobox = GEOBOXES["UTM"]
    heights = plane(geobox, 15, 60, 40)
    heights[np.random.default_rng(1).random(heights.shape) < 0.08] = np.nan
    slope = slope_of(surface_of(context, write(tmp_path / "a.tif", heights, geobox.transform)))
    assert (np.isnan(slope) == np.isnan(heights)).all()
    assert slope[~np.isnan(slope)] == pytest.approx(30, abs=0.005)


@pytest.mark.parametrize(("crs", "cell"), [(4326, 1e-3), (3857, 900), (UTM, 30)])
def test_block_size_changes_no_digit(tmp_path, context, crs, cell):
    geobox = geobox_at(crs, 16, 60, cell, (90, 70))
    heights = hills((90, 70))
    heights[30:33, 20:40] = -32768
    surface = surface_of(context, write(tmp_path / "a.tif", heights, geobox.transform, geobox.crs))
    for side in (7, 33):
        np.testing.assert_array_equal(slope_of(surface, side), slope_of(surface))


def test_hillshade_is_brightest_facing_north_west():
    geobox = geobox_at(UTM, 15, 60, 30, (3, 3))
    wide = geobox_at(UTM, 15, 60, 30, (5, 5))
    for rising_to, angle_to_sun in ((135, 15), (315, 75)):
        heights = plane(wide, 15, 60, rising_to).astype(np.float32)
        expected = math.cos(math.radians(angle_to_sun))
        assert hillshade(heights, geobox, geobox.window) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", GEOBOXES)
def test_cell_areas_add_up_to_the_geodesic_area(name):
    geobox = GEOBOXES[name]
    rows, cols = np.array([0, 0, 1, 1]) * geobox.height, np.array([0, 1, 1, 0]) * geobox.width
    expected = abs(GEOD.polygon_area_perimeter(*geobox.lonlat(rows - 0.5, cols - 0.5))[0])
    areas = np.broadcast_to(geobox.cell_area_m2(geobox.window), (geobox.height, geobox.width))
    assert areas.sum() == pytest.approx(expected, rel=1e-4)


def test_cells_and_places_convert_both_ways():
    geobox = GeoBox(UTM, ORIGIN, 50, 40)
    rows, cols = np.array([0, 39, -3, 70]), np.array([0, 49, 5, -8])
    np.testing.assert_array_equal(geobox.cells_at(*geobox.lonlat(rows, cols)), [rows, cols])
    assert not geobox.contains(*geobox.cells_at([105.0, np.nan], [0.0, 0.0])).any()


@pytest.mark.skipif(not shutil.which("gdaldem"), reason="GDAL's programs are missing")
def test_agrees_with_gdaldem(tmp_path, context, shared):
    dem = shared / "data/balakot/AW3D30.tif"
    subprocess.run(["gdaldem", "slope", "-q", dem, tmp_path / "s.tif"], check=True)
    with rasterio.open(tmp_path / "s.tif") as file:
        theirs = file.read(1, masked=True)
    surface = surface_of(context, dem)
    assert np.abs(slope_of(surface) - theirs).max() < 0.01
    assert (np.isnan(slope_of(surface)) == np.isnan(heights_of(surface))).all()


def test_beside_a_void_the_middle_row_still_counts_twice():
    geobox = geobox_at("+proj=tmerc +datum=WGS84", 0, 0, 5, (1, 1))
    heights = np.array([[np.nan, 0, 4], [0, 0, 0], [0, 0, 0]], np.float32)
    # By hand: the rows rise by 4, 0, 0 a cell, and the columns by 0, 0, -2; weights 1, 2, 1.
    expected = np.degrees(np.arctan(np.hypot(4 / 4, 2 / 4) / 5))
    assert slope_degrees(heights, geobox, geobox.window).item() == pytest.approx(expected, abs=1e-4)
