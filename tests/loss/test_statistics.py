"""The draws against full enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import hazardmap
from hazardmap.grid.monte_carlo import estimate
from hazardmap.grid.outage import Outage
from hazardmap.loss.draws import Draws, alone_mwh
from hazardmap.loss.events import Event, Triggers, fallen_shares
from hazardmap.loss.load import LoadLevels
from hazardmap.loss.recovery import Crews
from hazardmap.loss.sections import Sections
from hazardmap.loss.simulation import Simulation
from tests.loss.studies import HAND_GRID, KM, enumerated, plain_energy, random_grid, write_case

LOAD, PER_YEAR = [(0.3, 1.0), (0.7, 0.6)], 0.2


@pytest.fixture
def model(tmp_path, context):
    def model(grid, branches, rates, crews=1, km=None, radius_km=None):
        write_case(tmp_path / "case.m", **grid)
        outages = [Outage.of_branch(at) for at in range(len(grid["branches"]))]
        simulation = Simulation(
            hazardmap.read_case(tmp_path / "case.m"),
            LoadLevels(*np.array(LOAD).T),
            Sections(np.array(branches), outages, len(outages)),
            context,
        )
        lonlat = np.column_stack([km or np.zeros(len(rates)), np.zeros(len(rates))]) * KM
        triggers, team = (
            Triggers(np.array(rates), lonlat, PER_YEAR, radius_km),
            Crews(crews, 100, 0),
        )
        empty = Draws(simulation, triggers, team, alone_mwh(simulation, team, triggers.rates))
        return empty, plain_energy(grid, LOAD, crews, 100)

    return model


def random_study(model, seed):
    random = np.random.default_rng(seed)
    grid, branches = random_grid(random), random.integers(7, size=8).tolist()
    rates = (PER_YEAR * random.uniform(0.01, 0.8, 8) ** 2).tolist()
    empty, energy = model(grid, branches, rates, crews=1 + seed % 3)
    return empty, lambda kept=1: enumerated(energy, branches, np.multiply(rates, kept), PER_YEAR)


def loss_of(draws):
    return estimate(draws.losses([draws.crews])[:, 0])


def is_near(found, truth):
    """Within four standard errors, of which the interval has two."""
    return abs(found.mean - truth) <= 2 * (found.high - found.mean) + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_loss_gains_and_savings_agree_with_enumeration(model, seed):
    empty, truth = random_study(model, seed)
    random = np.random.default_rng(seed)
    # Stakes that are plainly wrong must change only the noise.
    draws = empty.with_more(8000, random.random(8) ** 4, random)
    assert is_near(loss := loss_of(draws), truth())
    assert loss.high / loss.mean < 1.08

    kept = np.where(np.arange(8) % 2, 0.2, 1)
    assert is_near(estimate(draws.saved([kept])[:, 0]), truth() - truth(kept))
    for left, some in ((np.ones(8), draws), (kept, replace(draws, most_sections=1))):
        gains = [truth(left) - truth(left * (np.arange(8) != tower)) for tower in range(8)]
        assert some.gains(left) == pytest.approx(gains, rel=0.08, abs=0.025 * max(gains))


def test_the_interval_covers_the_truth_about_95_times_in_100(model):
    covered = []
    for seed in range(3, 7):
        empty, truth = random_study(model, seed)
        random, exact = np.random.default_rng(seed), truth()
        stakes = empty.with_more(100, empty.triggers.rates, random).gains()
        for _ in range(60):
            loss = loss_of(empty.with_more(150, stakes, random))
            covered.append(loss.low <= exact <= loss.high)
    # Three standard errors of 240 trials.
    assert 0.905 <= np.mean(covered) <= 0.992


def test_towers_fall_together_as_often_as_their_discs_overlap(model):
    rates, apart, radius = [0.15, 0.04, 0.08], 30, 20
    empty, energy = model(HAND_GRID, [0, 1, 2], rates, km=[0, apart, 500], radius_km=radius)
    half = apart / 2 / radius
    both = 2 * (math.acos(half) - half * math.sqrt(1 - half**2)) / math.pi
    reaches = [(both, [0, 1]), (1 - both, [0]), (1 - both, [1]), (1, [2])]
    reaches = [(PER_YEAR * share, towers) for share, towers in reaches]
    draws = empty.with_more(8000, np.ones(3), np.random.default_rng(0))
    assert is_near(loss_of(draws), enumerated(energy, [0, 1, 2], rates, PER_YEAR, reaches))
    pair = both * 0.15 * 0.04 / PER_YEAR * 72 * 100
    assert draws.gains() == pytest.approx([pair, pair, 0.08 * 7.2 * 100], rel=0.12)


def test_a_joint_failure_is_found_however_rare_it_is(model):
    empty, _ = model(HAND_GRID, [0, 1], [1e-7, 3e-7])
    loss = loss_of(empty.with_more(1000, np.zeros(2), np.random.default_rng(0)))
    assert loss.mean == pytest.approx(1e-7 * 3e-7 / PER_YEAR * 72 * 100, rel=0.1, abs=0)


@pytest.mark.parametrize(("buses", "share"), [(3, 0.5), (501, 0.1)])
def test_one_lucky_draw_stands_for_only_a_share_of_a_towers_falls(model, buses, share):
    empty, plain = model(HAND_GRID, [0, 1], [0.15, 1e-7])
    empty.simulation.buses = buses
    both_fall = Event(0.15, np.zeros(3), np.arange(2), np.zeros(2))
    gain = replace(empty, events=[both_fall]).gains()[1]
    assert gain == pytest.approx(share * 1e-7 * plain(((0, 1), (1, 1))), rel=1e-6)


@pytest.mark.parametrize("count", [1, 2, 4, 5])
def test_credit_goes_by_each_towers_chance_of_being_among_the_fallen(count):
    chances, weights = np.array([0.9, 0.02, 0.3, 1.0, 0.5]), np.zeros(5)
    for fallen in itertools.combinations(range(5), count):
        fell = np.isin(range(5), fallen)
        weights += fell * np.where(fell, chances, 1 - chances).prod()
    assert fallen_shares(chances, count) == pytest.approx(count * weights / weights.sum(), abs=1e-9)
