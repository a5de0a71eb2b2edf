import numpy as np
import pytest
import shapely

from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.rasterize import PolygonCodes
from tests.raster.ground import ORIGIN, UTM, in_blocks

GEOBOX = GeoBox(UTM, ORIGIN, 30, 30)


def painted(shapes, side=30):
    """`shapes` are in columns and rows."""
    placed = shapely.transform(shapes, lambda at: at * (30, -30) + (500_000, 6_650_000))
    polygons = PolygonCodes(placed, GEOBOX.crs, np.arange(len(shapes)), GEOBOX)
    return in_blocks(polygons.read, GEOBOX, side)


def test_a_centre_on_an_edge_goes_to_the_right_and_below():
    ring = shapely.box(1.5, 2.5, 9.5, 8.5) - shapely.box(3.5, 4.5, 5.5, 6.5)
    expected = np.full((30, 30), -1)
    expected[2:8, 1:9], expected[4:6, 3:5] = 0, -1
    for shape in (ring, ring.reverse()):
        np.testing.assert_array_equal(painted([shape]), expected)


@pytest.mark.parametrize("seed", range(4))
def test_triangles_on_cell_centres_leave_no_gap_in_any_block(seed):
    points = np.random.default_rng(seed).integers(0, 61, (40, 2)) / 2
    corners = shapely.multipoints([*points, (0, 0), (0, 30), (30, 0), (30, 30)])
    triangles = shapely.get_parts(shapely.delaunay_triangles(corners))
    codes = painted(triangles)
    rows, cols = np.mgrid[:30, :30] + 0.5
    assert (codes >= 0).all()
    assert shapely.intersects_xy(triangles[codes], cols, rows).all()
    for side in (4, 13):
        np.testing.assert_array_equal(painted(triangles, side), codes)


def test_a_long_outline_is_the_same_in_small_blocks():
    turns = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    reach = np.random.default_rng(0).uniform(9, 15, 400)
    star = shapely.Polygon(15 + (reach * [np.cos(turns), np.sin(turns)]).T)
    star -= shapely.Point(15, 15).buffer(5)
    rows, cols = np.mgrid[:30, :30] + 0.5
    np.testing.assert_array_equal(painted([star], 3) == 0, shapely.contains_xy(star, cols, rows))
