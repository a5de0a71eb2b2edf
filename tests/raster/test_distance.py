import numpy as np
import pytest
import shapely

from hazardmap.raster.distance import DistanceField
from hazardmap.raster.geobox import GeoBox
from tests.raster.ground import ORIGIN, UTM, features_of, from_point, geobox_at, in_blocks


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "cell"),
    [
        (4326, 15, 60, 1e-3),
        (3857, 15, 60, 200),
        (UTM, 17, 60, 90),
        (4326, 180, -17, 1e-3),
        (3413, 0, 90, 90),
    ],
)
def test_points_inside_and_outside_agree_with_geodesics(crs, lon, lat, cell):
    geobox = geobox_at(crs, lon, lat, cell, (70, 90))
    random = np.random.default_rng(0)
    places = np.column_stack(geobox.lonlat(*random.uniform(-60, 150, (2, 25))))
    expected = np.min([from_point(geobox, *place)[1] for place in places], axis=0)
    field = DistanceField(features_of(shapely.points(places)), geobox)
    assert field.read(geobox.window) == pytest.approx(expected, abs=0.15)


def test_far_features_are_measured_along_the_ground():
    geobox = geobox_at(UTM, 15, 60, 30)
    found = DistanceField(features_of(["POINT (30 50)"]), geobox).read(geobox.window)
    assert found == pytest.approx(from_point(geobox, 30, 50)[1], rel=2e-5)


def tangle(seed):
    random = np.random.default_rng(seed)
    starts = random.uniform(-2000, 6000, (12, 1, 2)) * (1, -1) + (ORIGIN.c, ORIGIN.f)
    lines = shapely.linestrings(starts + random.normal(0, 120, (12, 40, 2)).cumsum(axis=1))
    ring = shapely.Point(501_500, 6_648_500).buffer(900)
    holed = ring.difference(ring.centroid.buffer(400))
    return [*lines[2:], shapely.multilinestrings(lines[:2]), holed, shapely.Point(starts[0, 0])]


@pytest.mark.parametrize("seed", range(3))
def test_lines_and_polygons_agree_with_shapely_in_any_block(seed):
    geobox = GeoBox(UTM, ORIGIN, 130, 110)
    rows, cols = np.mgrid[:110, :130] + 0.5
    cells = shapely.points(ORIGIN.c + 30 * cols, ORIGIN.f - 30 * rows)
    expected = shapely.distance(cells, shapely.geometrycollections(tangle(seed))) / 0.9996
    field = DistanceField(features_of(tangle(seed), UTM), geobox)
    found = field.read(geobox.window)
    assert found == pytest.approx(expected, abs=0.05)
    for side in (19, 64):
        np.testing.assert_array_equal(in_blocks(field.read, geobox, side), found)
    limited = DistanceField(features_of(tangle(seed)[::-1], UTM), geobox, 300).read(geobox.window)
    np.testing.assert_array_equal(limited, np.minimum(found, 300))


@pytest.mark.parametrize(("lon", "line"), [(15, "(5 60, 25 60)"), (180, "(179 60, -179 60)")])
def test_a_long_line_follows_its_parallel(lon, line):
    geobox = geobox_at(4326, lon, 60, 1e-3, (21, 5))
    found = DistanceField(features_of([f"LINESTRING {line}"]), geobox).read(geobox.window)
    # A thousandth of a degree of latitude is 111.41 m at 60°.
    assert found[:, 2] == pytest.approx(111.412 * np.abs(np.arange(-10, 11)), abs=0.1)


def test_nothing_within_the_limit():
    geobox = geobox_at(UTM, 15, 60, 30)
    found = DistanceField(features_of(["POINT (30 50)"]), geobox, 1000.1).read(geobox.window)
    assert (found.astype(float) >= 1000.1).all()
