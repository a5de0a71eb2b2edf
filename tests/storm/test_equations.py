import numpy as np
import pytest

from hazardmap.storm.equations import failure_rate, peak_for, wind_speed
from hazardmap.storm.settings import Ice, Wind


def test_the_wind_of_the_papers_extreme_storm():
    winds = wind_speed(np.array([0, 10, 25, 80.0]), 25, 5, 200)
    assert winds == pytest.approx([20.000, 21.773, 23.589, 15.163], abs=5e-4)


def test_a_recorded_wind_is_the_fields_maximum():
    peak = peak_for(np.array(50.0))
    assert wind_speed(np.linspace(0, 300, 30_001), peak, 0.2 * peak, 300).max() == pytest.approx(50)


@pytest.mark.parametrize(
    ("load", "ratios", "expected"),
    [
        (
            Wind(),
            [0, 0.9, 0.901, 1.1, 1.2, 1.5, 9],
            [1.2e-5, 1.2e-5, 8e-4, 0.0048, 0.006, 0.028, 0.04],
        ),
        (
            Ice(),
            [0.3, 0.5, 0.9, 1, 1.1, 1.2, 1.5, 2],
            [0, 0.0045, 0.01, 0.015, 0.033, 0.05, 0.071, 0.1],
        ),
        (Ice(), [np.nan], [np.nan]),
    ],
)
def test_a_step_of_the_rates_includes_its_upper_end(load, ratios, expected):
    rates = failure_rate(np.array(ratios), load.load_ratios, load.failures_h_50km)
    assert rates == pytest.approx(expected, nan_ok=True)
