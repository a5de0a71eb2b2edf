import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hazardmap.landslide import factors
from hazardmap.landslide.factors import Factor

NAN = np.nan
NUMBERS = st.floats(-(2.0**30), 2.0**30, width=32, allow_subnormal=False)


@pytest.mark.parametrize(
    ("factor", "labels"),
    [
        (Factor("f", "slope", (5, 40)), ["0-5", "5-40", "40-90"]),
        (Factor("f", "elevation", (0, 250)), ["<0", "0-250", ">250"]),
        (Factor("f", "distance", (5000,)), ["0-5000", ">5000"]),
        (Factor("f", "values", (-2, 0.5)), ["<-2", "-2 to 0.5", ">0.5", "(unmapped)"]),
        (Factor("f", "classes", names=("sand",)), ["sand", "(unmapped)"]),
    ],
)
def test_labels(factor, labels):
    assert factor.labels == labels
    assert factor.count == len(labels)


def test_a_class_holds_its_lower_edge():
    values = np.array([-1, 0.1, 0.69, 0.7, NAN], np.float32)
    assert factors.classify(values, (0.1, 0.7), np.uint8).tolist() == [0, 1, 1, 2, 0]


@given(st.lists(NUMBERS, min_size=1), st.sampled_from([1, 8, 300]))
def test_classes_agree_with_a_binary_search(values, count):
    values, breaks = np.array(values, np.float32), np.arange(count) - count // 2
    assert_array_equal(factors.classify(values, breaks, np.uint16), np.digitize(values, breaks))


def test_intensity_is_unknown_without_surveyed_ground():
    events, km2 = np.array([3.0, 1, 0, 0]), np.array([50.0, 200, 10, 0])
    assert_allclose(factors.intensity(events, km2), [6, 0.5, 0, NAN])
    assert_allclose(factors.intensity(events, km2, as_percent=True), [75, 25, 0, NAN])


def test_gaps_take_the_nearest_class_and_unmapped_ground_the_mean():
    known = np.array([NAN, 1, NAN, NAN, 7, NAN, 3, NAN, NAN])
    assert factors.fill_gaps(known, 8, mean=2.5).tolist() == [1, 1, 1, 7, 7, 7, 3, 3, 2.5]
    assert factors.fill_gaps(known[:3], 0, mean=2.5).tolist() == [2.5, 1, 2.5]


def test_quantile_breaks_are_round_numbers():
    assert factors.quantile_breaks(np.arange(800.0)) == (100, 200, 300, 400, 500, 600, 700)
    assert factors.quantile_breaks(np.array([0.0] * 99 + [1])) == (1,)
    assert factors.quantile_breaks(np.array([NAN, 3, 3])) == ()


@given(st.lists(NUMBERS, min_size=1, max_size=60))
def test_quantile_breaks_rise_and_leave_no_class_empty(values):
    values = np.array(values, np.float32)
    breaks = factors.quantile_breaks(values)
    assert list(breaks) == sorted(set(breaks))
    assert np.bincount(factors.classify(values, breaks, np.uint8), minlength=len(breaks) + 1).all()
