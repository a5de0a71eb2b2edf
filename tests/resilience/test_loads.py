import numpy as np
import pytest

from hazardmap.resilience import loads

one = np.float64


def test_ice_of_one_hour():
    assert loads.water_content(one(5)) == pytest.approx(0.26146, abs=5e-6)
    assert loads.ice_growth_mm_h(one(5), one(10)) == pytest.approx(3.7695, abs=5e-5)


def test_loads_on_an_iced_conductor():
    assert loads.ice_load_n_m(one(20), 30) == pytest.approx(27.709, abs=5e-4)
    assert loads.wind_load_n_m(one(10), one(20), 30, 6.964e-3) == pytest.approx(48.748, abs=5e-4)
    assert loads.combined_load_n_m(one(10), one(20), 30, 6.964e-3) == pytest.approx(
        56.073, abs=5e-4
    )


def test_failure_of_one_and_of_five_kilometres():
    probability = loads.failure_probability(one(56.073), 50, 500)
    assert probability == pytest.approx(0.00940, abs=5e-6)
    assert 1 - np.exp(-loads.failure_rate(probability) * 5 * 0.25) == pytest.approx(
        0.0461, abs=5e-5
    )


def test_failure_is_impossible_below_and_certain_above_the_thresholds():
    probability = loads.failure_probability(np.array([0, 50, 500, 1e9]), 50, 500)
    assert probability.tolist() == [0, 0, 1, 1]
    assert np.exp(-loads.failure_rate(probability) * 1e-6).tolist() == [1, 1, 0, 0]


def test_weather_peaks_at_the_radius():
    shares = loads.storm_profile(np.array([0.0, 10, 40, 80]), 40)
    assert shares == pytest.approx([0, 0.25, 1, 0.659754])
