import numpy as np
import pytest
import shapely
from pyproj import Geod

from hazardmap.errors import InputError
from hazardmap.weather.course import load_track
from hazardmap.weather.settings import MovingWeather
from hazardmap.weather.track import Track, step_edges, straight_track
from tests.weather.samples import section

STRAIGHT = {"start": {"lon": 0, "lat": 0}, "heading_deg": 90, "speed_kmh": 100, "duration_h": 10}
KM_PER_DEGREE = 111.319491


def test_a_straight_course_along_the_equator(tmp_path, context):
    track = load_track(section(MovingWeather, tmp_path, "storm", STRAIGHT), context)
    expected = [[0, 0], [250 / KM_PER_DEGREE, 0], [1000 / KM_PER_DEGREE, 0]]
    assert track.at(np.array([0, 2.5, 99])) == pytest.approx(np.array(expected), abs=1e-6)
    assert track.labels(np.array([2.5])) == ["2 h 30 min"]


def test_a_course_of_more_than_half_the_globe_does_not_turn_back():
    track = straight_track(20, 40, 70, 100, 300)
    expected = Geod(ellps="WGS84").fwd(20, 40, 70, 12_345_000)[:2]
    assert track.at(np.array([123.45]))[0] == pytest.approx(expected)


def test_a_storm_may_stand_still():
    assert straight_track(5, 6, 0, 0, 3).at(np.array([1.0]))[0] == pytest.approx([5, 6])


@pytest.mark.parametrize(("near", "west"), [(179.5, 179), (-179.5, -181)])
def test_a_track_crosses_180_the_short_way_and_is_drawn_beside_the_grid(near, west):
    track = Track(np.array([0, 4.0]), np.array([[179, 0], [-179, 0.0]]))
    assert track.at(np.array([1.0, 3]))[:, 0] == pytest.approx([179.5, -179.5])
    assert shapely.bounds(track.line(near))[[0, 2]] == pytest.approx([west, west + 2])


def test_steps_end_with_the_storm():
    assert step_edges(1, 25, "") == pytest.approx([0, 25 / 60, 50 / 60, 1])
    assert len(step_edges(0.3, 6, "")) == 4
    with pytest.raises(InputError, match="Raise step_min"):
        step_edges(1000, 0.001, "step_min")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": STRAIGHT["start"]}, "lacks heading_deg, speed_kmh, duration_h"),
        ({**STRAIGHT, "track": "a.csv"}, "`track` and `start` both"),
        ({**STRAIGHT, "start": {"lon": 34, "lat": 112}}, "start.lat"),
    ],
)
def test_the_keys_must_give_one_course(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        section(MovingWeather, tmp_path, "storm", keys)
