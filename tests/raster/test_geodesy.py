import numpy as np
import pytest
import shapely
from pyproj import Geod

from hazardmap.raster.routes import Routes, near_features, pairs_within, straight_lines

GEOD = Geod(ellps="WGS84")
DEGREE_OF_EQUATOR_M = 111_319.4908
PLACES = [(10.0, 0.0), (179.999, -17.0), (-40.0, 85.0)]


def moved(place, heading, metres):
    return GEOD.fwd(*place, heading, metres)[:2]


def test_lengths_leave_out_gaps_and_cross_the_antimeridian():
    lines = shapely.from_wkt(
        [
            "LINESTRING (0 0, 0 90)",
            "MULTILINESTRING ((0 0, 1 0), (5 0, 6 0, 7 0))",
            "LINESTRING (179.5 0, -179.5 0)",
            "LINESTRING (3 3, 3 3)",
        ]
    )
    routes = Routes(lines)
    expected = [10_001_965.729, 3 * DEGREE_OF_EQUATOR_M, DEGREE_OF_EQUATOR_M, 0]
    assert routes.length_m == pytest.approx(expected, abs=0.001)
    points = routes.points_at(np.array([1, 2, 3]), np.array([1.5, 0.75, 0]) * DEGREE_OF_EQUATOR_M)
    np.testing.assert_allclose(points, [(5.5, 0), (-179.75, 0), (3, 3)], atol=1e-8)


@pytest.mark.parametrize("place", PLACES)
def test_a_point_beside_a_long_line_has_its_ground_distance(place):
    routes = Routes(shapely.linestrings([[place, moved(place, 80, 90_000)]]))
    lon, lat, back = GEOD.fwd(*place, 80, 41_234)
    points = np.array([moved((lon, lat), back + 90, metres) for metres in (251, 249)])
    point, line, distance, chainage = routes.near(points, 250)
    assert (point.tolist(), line.tolist()) == ([1], [0])
    assert (distance[0], chainage[0]) == pytest.approx((249, 41_234), abs=0.01)


@pytest.mark.parametrize("place", PLACES)
def test_pairs_are_those_that_measuring_all_would_find(place):
    random = np.random.default_rng(0)
    start = [np.full(60, value) for value in place]
    lon, lat, _ = GEOD.fwd(*start, random.uniform(0, 360, 60), random.uniform(0, 900, 60))
    first, second = np.triu_indices(60, 1)
    close = GEOD.inv(lon[first], lat[first], lon[second], lat[second])[2] <= 200
    assert close.any()
    np.testing.assert_array_equal(pairs_within(lon, lat, 200).T, [first[close], second[close]])


def test_a_polygon_over_the_antimeridian_holds_only_what_is_inside():
    yard = shapely.from_wkt(["POLYGON ((179.9 -1, -179.9 -1, -179.9 1, 179.9 1, 179.9 -1))"])
    points = np.array([(-179.95, 0), (179.95, 0), (0, 0), (-179.899, 0)])
    point, _, distance = near_features(points, yard, 250)
    assert point.tolist() == [0, 1, 3]
    assert distance == pytest.approx([0, 0, 111.32], abs=0.01)


def test_a_straight_line_follows_the_geodesic_without_a_jump():
    (line,) = straight_lines(np.array([(179.0, 70.0)]), np.array([(-179.0, 70.0)]))
    assert (line.coords[0], line.coords[-1]) == ((179, 70), (181, 70))
    assert line.bounds[3] == pytest.approx(GEOD.npts(179, 70, -179, 70, 1)[0][1], abs=2e-5)
