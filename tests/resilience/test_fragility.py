import numpy as np
import pytest
from scipy.integrate import quad

from hazardmap.resilience import fragility
from hazardmap.resilience.fragility import sample_failures
from tests.resilience.studies import CONDUCTORS, WITH_FEEDER, prepare

one = np.float64


def test_ice_of_one_hour():
    assert fragility.water_content(one(5)) == pytest.approx(0.26146, abs=5e-6)
    assert fragility.ice_growth_mm_h(one(5), one(10)) == pytest.approx(3.7695, abs=5e-5)


def test_loads_on_an_iced_conductor():
    assert fragility.ice_load_n_m(one(20), 30) == pytest.approx(27.709, abs=5e-4)
    assert fragility.wind_load_n_m(one(10), one(20), 30, 6.964e-3) == pytest.approx(
        48.748, abs=5e-4
    )
    assert fragility.combined_load_n_m(one(10), one(20), 30, 6.964e-3) == pytest.approx(
        56.073, abs=5e-4
    )


def test_failure_of_one_and_of_five_kilometres():
    probability = fragility.failure_probability(one(56.073), 50, 500)
    assert probability == pytest.approx(0.00940, abs=5e-6)
    assert 1 - np.exp(-fragility.failure_rate(probability) * 5 * 0.25) == pytest.approx(
        0.0461, abs=5e-5
    )


def test_failure_is_impossible_below_and_certain_above_the_thresholds():
    probability = fragility.failure_probability(np.array([0, 50, 500, 1e9]), 50, 500)
    assert probability.tolist() == [0, 0, 1, 1]
    assert np.exp(-fragility.failure_rate(probability) * 1e-6).tolist() == [1, 1, 0, 0]


def test_weather_peaks_at_the_radius():
    shares = fragility.storm_profile(np.array([0.0, 10, 40, 80]), 40)
    assert shares == pytest.approx([0, 0.25, 1, 0.659754])


def exposed(folder, context, **keys):
    return sample_failures(prepare(folder, context, WITH_FEEDER | keys).variants[0], context.random)


def test_a_feeder_line_in_steady_weather_matches_the_integral(tmp_path, context):
    # The centre stands still, one radius (0.2° of the equator) from the feeder's bus.
    still = {"start": {"lon": 10, "lat": 0}, "speed_kmh": 0, "radius_km": 22.2639, "rain_mm_h": 5}
    conductors = {**CONDUCTORS, "thresholds_n_m": [50, 500], "line_km": 5}
    found = exposed(tmp_path, context, **still, duration_h=6, step_min=1, distribution=conductors)

    def load(hour):
        ice = 3.7695 * hour
        return np.hypot(9.8e-3 * 0.9 * np.pi * (30 + ice) * ice, 0.6964 * (30 + 2 * ice))

    per_step = quad(lambda hour: np.log(2 - 2 ** (max(load(hour) - 50, 0) / 450)), 0, 6)[0]
    assert found.ice_mm[-1] == pytest.approx(6 * 3.7695, rel=1e-4)
    assert found.probability[-1, -1] == pytest.approx(1 - np.exp(per_step * 4 * 5), rel=1e-3)


def test_neither_step_nor_span_changes_the_chance_of_failure(tmp_path, context):
    usual = exposed(tmp_path, context).probability[-1]
    assert ((usual > 0.05) & (usual < 0.99)).all()
    for step_min in (2, 25):
        other = exposed(tmp_path, context, step_min=step_min).probability[-1]
        assert other == pytest.approx(usual, abs=0.005)
    long_spans = prepare(tmp_path, context, WITH_FEEDER, grid_keys={"span_m": 1500}).variants[0]
    assert sample_failures(long_spans, context.random).probability[-1] == pytest.approx(
        usual, abs=0.005
    )


def test_draws_follow_the_exact_chance_at_every_time(tmp_path, context):
    found = exposed(tmp_path, context, scenarios=6000)
    for step in (32, 40, 48):
        share = (found.fails_h <= step / 4).mean(axis=0)
        assert share == pytest.approx(found.probability[step], abs=0.025)


def test_repairs_are_exponential_within_bounds_and_a_line_takes_its_longest(tmp_path, context):
    certain = {**WITH_FEEDER["distribution"], "thresholds_n_m": [0, 1e-3]}
    transmission = {**CONDUCTORS, "thresholds_n_m": [0, 1e-3]}
    keys = WITH_FEEDER | {"scenarios": 4000, "distribution": certain, "transmission": transmission}
    variant = prepare(tmp_path, context, keys, grid_keys={"span_m": 5000}).variants[0]
    found, spans = (
        sample_failures(variant, context.random),
        (variant.span_groups[0].spans.owner == 0).sum(),
    )
    assert (found.fails_h == 0).all()
    single, longest = found.repair_h[:, -1] / 2, found.repair_h[:, 0] / 8
    assert (single.min(), single.max()) == (0.5, 2)
    assert single.mean() == pytest.approx(0.5 + np.exp(-0.5) - np.exp(-2), abs=0.03)
    assert spans > 2
    assert (longest == 2).mean() == pytest.approx(1 - (1 - np.exp(-2)) ** spans, abs=0.03)


def test_hardening_only_delays_the_same_failures_and_spares_no_feeder(tmp_path, context):
    base, hardened = exposed(tmp_path, context), exposed(tmp_path, context, hardening=1.2)
    assert (hardened.fails_h >= base.fails_h).all()
    assert (hardened.repair_h <= base.repair_h).all()
    assert 0 < np.isfinite(hardened.fails_h[:, :3]).sum() < np.isfinite(base.fails_h[:, :3]).sum()
    assert np.array_equal(hardened.fails_h[:, 3:], base.fails_h[:, 3:])


def test_more_scenarios_keep_the_first_ones(tmp_path, context):
    few, many = (exposed(tmp_path, context, scenarios=count) for count in (10, 1500))
    assert np.array_equal(many.fails_h[:10], few.fails_h)


def test_the_span_factor_multiplies_the_wind_load(tmp_path, context):
    still = {"start": {"lon": 10, "lat": 0}, "speed_kmh": 0, "radius_km": 22.2639, "rain_mm_h": 0}
    conductors = {**CONDUCTORS, "line_km": 1, "span_factor": 1.5}
    found = exposed(tmp_path, context, **still, distribution=conductors)
    assert found.peak_load_n_m[-1] == pytest.approx(0.006964 * 1.5 * 10**2 * 30, rel=1e-4)
