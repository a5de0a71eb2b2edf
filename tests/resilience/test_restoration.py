"""Timelines worked out by hand, on the grid and feeder of `studies`.

Edges 0, 1 and 2 are the lines 1-2, 2-3 and 1-4; 3 and 4 are the feeder's. Bus 3 keeps 15 MW beside
the feeder's 5 MW, whose far end has a generator of 1 MW.
"""

from dataclasses import replace

import numpy as np
import pytest

from hazardmap.grid.monte_carlo import estimate
from hazardmap.resilience.fragility import Damage, sample_failures
from hazardmap.resilience.indices import VariantResult
from hazardmap.resilience.linear_opf import ShedSolver
from hazardmap.resilience.restoration import play, schedule_repairs
from tests.resilience.studies import GRID, WITH_FEEDER, line, prepare

# Line 2-3 fails at 1 h and takes 4 h. Meanwhile 1-4 fails at 2 h (6 h) and the feeder's far
# line at 3 h (2 h).
DAMAGE = Damage(np.array([1, 2, 4]), np.array([1.0, 2, 3]), np.array([4.0, 6, 2]))


@pytest.fixture
def variant(tmp_path, context):
    return prepare(tmp_path, context, WITH_FEEDER | {"scenarios": 1}).variants[0]


def result_of(variant, context, restoration, period_h):
    fails = np.array([[np.inf, 1, 2, np.inf, 3]])
    failures = replace(sample_failures(variant, context.random), fails_h=fails)
    return VariantResult(variant, failures, [restoration], period_h)


def test_most_load_by_hand(variant, context):
    restoration = play(DAMAGE, 1, "most-load", ShedSolver(variant.network))
    assert restoration.back_h.tolist() == [5, 11, 13]
    assert restoration.hours.tolist() == [0, 1, 2, 3, 5, 11, 13]
    assert restoration.shed[:, 0] == pytest.approx([0, 15, 55, 55, 40, 0, 0])
    assert restoration.shed[:, 1] == pytest.approx([0, 4, 4, 4, 2, 2, 0])

    result = result_of(variant, context, restoration, 20)
    found = {name: values[0] for name, values in result.samples.items()}
    assert found["energy_not_served_mwh"] == pytest.approx([420, 32, 452])
    assert found["ri"] == pytest.approx([1 - 13 / (3 * 13), 1 - 10 / (2 * 13), 1 - 23 / (5 * 13)])
    assert found["ro"] == pytest.approx([1 - 420 / (65 * 13), 1 - 32 / 65, 1 - 452 / (70 * 13)])
    assert found["ri_common"] == pytest.approx([1 - 13 / 60, 1 - 10 / 40, 1 - 23 / 100])
    assert found["ro_common"] == pytest.approx([1 - 420 / 1300, 1 - 32 / 100, 1 - 452 / 1400])
    lines, load = result.curves(np.array([0, 1, 4, 5, 12, 13.0]))
    assert lines.mean[:, 2].tolist() == [5, 4, 2, 3, 4, 5]
    assert load.mean[:, 2] == pytest.approx([70, 51, 11, 28, 68, 70])


def test_shortest_by_hand_has_the_better_ri_and_the_worse_ro(variant, context):
    restoration = play(DAMAGE, 1, "shortest", ShedSolver(variant.network))
    assert restoration.back_h.tolist() == [5, 13, 7]
    found = result_of(variant, context, restoration, 13).samples
    assert found["ri"][0, 2] == pytest.approx(1 - 19 / 65)
    assert found["energy_not_served_mwh"][0] == pytest.approx([500, 20, 520])


def test_a_scenario_lasts_at_least_as_long_as_the_storm(variant, context):
    restoration = play(DAMAGE, 3, "most-load", ShedSolver(variant.network))
    assert restoration.back_h.tolist() == [5, 8, 5]
    ri = result_of(variant, context, restoration, 12).samples["ri"]
    assert ri[0, 2] == pytest.approx(1 - 12 / (5 * 12))


def test_two_crews_do_not_restore_the_same_load(tmp_path, context):
    grid = GRID | {"branch": [*GRID["branch"], line(1, 4)]}
    solver = ShedSolver(prepare(tmp_path, context, grid=grid).variants[0].network)
    damage = Damage(np.array([1, 2, 3]), np.zeros(3), np.array([5.0, 4, 3]))
    # Either circuit to bus 4 brings back its 40 MW: the quicker goes first, then line 2-3.
    assert schedule_repairs(damage, 2, "most-load", solver).tolist() == [5, 7, 3]


def test_no_failure(variant):
    none = Damage(np.array([], int), np.array([]), np.array([]))
    restoration = play(none, 1, "most-load", ShedSolver(variant.network))
    assert (restoration.hours.tolist(), restoration.shed.tolist()) == ([0], [[0, 0, 0]])


def test_interval_is_students():
    # s = 1.5811, and t = 2.7764 for 4 degrees of freedom.
    assert estimate(np.arange(1.0, 6)) == pytest.approx((3, 1.0368, 4.9632), abs=1e-4)
    assert np.isnan(estimate(np.array([3.0]))[1:]).all()


def test_a_curves_band_is_the_interval_of_its_mean(variant, context):
    solver = ShedSolver(variant.network)
    played = [play(DAMAGE, crews, "most-load", solver) for crews in (1, 3)]
    fails = np.array([[np.inf, 1, 2, np.inf, 3]] * 2)
    failures = replace(sample_failures(variant, context.random), fails_h=fails)
    failures = replace(failures, repair_h=np.ones_like(fails))
    _, load = VariantResult(variant, failures, played, 20).curves(np.array([4, 12.0]))
    # At 4 h both serve 11 MW. At 12 h they serve 68 and 70, and t is 12.706 for one degree.
    assert load.low[:, 2] == pytest.approx([11, 69 - 12.706], abs=1e-3)
    assert load.high[:, 2] == pytest.approx([11, 70])
