"""The load shed, against hand calculation, a program written apart, and an AC power flow."""

import numpy as np
import pytest

from hazardmap.resilience.fragility import sample_failures
from hazardmap.resilience.linear_opf import _SCALE, LinearOpf, ShedSolver
from hazardmap.resilience.restoration import play
from tests.resilience.fresh import fresh_opf
from tests.resilience.studies import (
    FEEDER,
    GRID,
    WITH_FEEDER,
    bus,
    line,
    prepare,
    prepare_rts,
    unit,
)


@pytest.fixture
def shed(tmp_path, context):
    def solve(out=(), keys=None, **inputs):
        network = prepare(tmp_path, context, keys, **inputs).variants[0].network
        return ShedSolver(network).shed(frozenset(out))

    return solve


@pytest.fixture
def two_buses(shed):
    """The MW shed with one plant and one load."""

    def solve(load, *branches, plant=None, keys=None, out=(), **tables):
        grid = {"bus": [bus(kind=3), load], "gen": [plant or unit(1, 500, 500)], **tables}
        return shed(out, keys, grid=grid | {"branch": branches}, places=[(10, 0), (10.1, 0)])[0]

    return solve


def near(*values):
    return pytest.approx(values if len(values) > 1 else values[0], abs=1e-4)


def test_ratings_are_an_octagon(two_buses):
    assert two_buses(bus(100), line(1, 2, mva=60)) == near(40)
    assert two_buses(bus(100, 100), line(1, 2, mva=60)) == near(100 - 60 / 2**0.5)
    assert two_buses(bus(100, -100), line(1, 2, mva=60)) == near(100 - 60 / 2**0.5)


def test_voltage_limits_and_the_tap_at_the_from_end(two_buses):
    # The whole load would drop 0.1 + 0.4 × 0.5 = 0.3, and 1.1 / tap - 0.9 is allowed.
    assert two_buses(bus(100, 50), line(1, 2, r=0.1, x=0.4)) == near(100 / 3)
    assert two_buses(bus(100, 50), line(1, 2, r=0.1, x=0.4, tap=1.1)) == near(200 / 3)


def test_angle_limit(two_buses):
    keys = {"angle_limit_deg": 5}
    assert two_buses(bus(100), line(1, 2, x=0.5), keys=keys) == near(100 - np.radians(10) / 0.005)


def test_a_phase_shift_moves_flow_to_the_parallel_line(two_buses):
    lines = line(1, 2, x=0.1, shift=2), line(1, 2, x=0.1, mva=50)
    assert two_buses(bus(100), *lines) == near(np.radians(2) / 0.001)


def test_shunts_and_the_charging_of_closed_lines_give_reactive_power(two_buses):
    weak = unit(1, 500, 10)
    lines = line(1, 2), line(1, 2, b=0.2)
    assert two_buses(bus(100, 50), *lines, plant=weak) == near(40)
    assert two_buses(bus(100, 50), *lines, plant=weak, out=[1]) == near(80)
    assert two_buses(bus(100, 50, shunt_mvar=15), lines[0], plant=weak) == near(50)
    assert two_buses(bus(100, 10, shunt_mvar=-80), line(1, 2, b=3), plant=weak) == 0


def test_a_dc_line_feeds_an_island(two_buses):
    link = [[1, 2, 1, 0, 0, 0, 0, 1, 1, 10, 30, 0, 0, 0, 0, 0, 0]]
    assert two_buses(bus(100), line(1, 2), out=[0], dcline=link) == near(70)


def test_generators_may_go_to_zero_or_have_no_limit(two_buses):
    assert two_buses(bus(10), line(1, 2), plant=unit(1, 90, least_mw=50)) == 0
    assert two_buses(bus(10), line(1, 2), plant=unit(1, "Inf")) == 0


def test_negative_load_is_a_source_and_never_shed(shed):
    grid = GRID | {"bus": [bus(kind=3), bus(-5), bus(20), bus(40)]}
    assert shed([0], grid=grid)[0] == near(15)
    assert shed([0, 1], grid=grid)[0] == near(20)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, (15, 4)),
        ({"priority": "transmission"}, (14, 5)),
        ({"priority": "transmission", "backfeed": False}, (15, 4)),
        ({"generator_mw": 8}, (12, 0)),
        ({"generator_mw": 8, "backfeed": False}, (15, 0)),
        ({"generator_mw": 30}, (5, 0)),
        ({"generator_mw": 0}, (15, 5)),
    ],
)
def test_a_feeder_cut_off_with_its_bus(shed, keys, expected):
    assert shed([1], WITH_FEEDER | keys)[:2] == near(*expected)


def test_the_reference_generator_is_a_limit_and_no_source(shed):
    feeder = FEEDER | {"gen": [unit(1, 2.5), unit(2, 0.5)]}
    assert shed([], WITH_FEEDER, feeder=feeder)[:2] == near(0, 1)
    assert shed([1], WITH_FEEDER, feeder=feeder)[:2] == near(15, 3.5)


def test_a_generator_in_an_island_is_held_to_its_reactive_limit(shed):
    feeder = FEEDER | {"bus": [bus(kind=3), bus(2), bus(3, 3)]}
    assert shed([4], WITH_FEEDER, feeder=feeder)[1] == near(3 - 0.75)
    assert shed([4], WITH_FEEDER | {"generator_mvar_per_mw": 0.2}, feeder=feeder)[1] == near(2.8)


def test_an_island_with_no_operating_point_collapses_alone(tmp_path, context):
    grid = GRID | {
        "gen": [unit(1, 100), unit(2, 100)],
        "branch": [line(1, 2), line(2, 3, tap=0.5), line(1, 4)],
    }
    solver = ShedSolver(prepare(tmp_path, context, grid=grid).variants[0].network)
    assert solver.shed(frozenset([0])) == (30, 0, 1)
    assert solver.shed(frozenset([1])) == (20, 0, 0)


def test_feeder_voltages_are_within_a_percent_of_an_ac_power_flow(shared, context):
    variant = prepare_rts(shared, context, generator_mw=0, cases={}).variants[0]
    network, feeder = variant.network, variant.feeders[0].case
    program, everywhere = LinearOpf(network), np.ones(len(network.nodes.load_mw), bool)
    assert program.solve(program.closed, everywhere) == near(0, 0)

    # A backward and forward sweep. Each branch feeds the bus after its own number.
    load = (feeder.buses.load_mw + 1j * feeder.buses.load_mvar) / feeder.base_mva
    impedance = feeder.branches.resistance_pu + 1j * feeder.branches.reactance_pu
    parent, exact = feeder.branches.from_bus, np.ones(33, complex)
    for _ in range(20):
        current = np.conj(load / exact)
        for branch in reversed(range(32)):
            current[parent[branch]] += current[branch + 1]
        for branch in range(32):
            exact[branch + 1] = exact[parent[branch]] - impedance[branch] * current[branch + 1]
    assert abs(exact).min() == pytest.approx(0.9131, abs=1e-4)  # as published for this feeder
    first = program._served.stop + 73  # the voltages follow the loads
    voltages = np.array(program._highs.getSolution().col_value[first : first + 33]) / _SCALE
    assert voltages == pytest.approx(abs(exact), rel=0.01)


def test_nothing_is_shed_or_counted_twice_with_nothing_out(shared, context):
    for variant in prepare_rts(shared, context).variants:
        assert variant.network.demand_mw == pytest.approx([8550 - 7.43, 7.43])
        assert ShedSolver(variant.network).shed(frozenset()) == (0, 0, 0)
        assert variant.exposed.sum() == 105 + 2 * 32


def storm_states(variant, context, count):
    """What would be out late in the storm, with no repairs."""
    fails = sample_failures(variant, context.random).fails_h
    return [
        frozenset(np.flatnonzero(row < 37 + at % 10).tolist())
        for at, row in enumerate(fails[:count])
    ]


@pytest.mark.parametrize(
    "keys", [{}, {"priority": "transmission", "generator_mw": 1}, {"backfeed": False}]
)
def test_a_program_built_anew_sheds_the_same(shared, context, keys):
    prepared = prepare_rts(shared, context, cases={}, **keys)
    variant, solver = prepared.variants[0], ShedSolver(prepared.variants[0].network)
    for out in storm_states(variant, context, 10):
        fresh = fresh_opf(prepared.grid.case, variant, out)
        expected = fresh.split_shed_mw(first=int("priority" not in keys))
        assert solver.shed(out)[:2] == pytest.approx(expected, abs=1e-3)


def test_answers_do_not_depend_on_the_order_and_each_state_is_solved_once(shared, context):
    variant = prepare_rts(shared, context, cases={}).variants[0]
    asked = storm_states(variant, context, 100)
    forward, backward = ShedSolver(variant.network), ShedSolver(variant.network)
    answers = [forward.shed(out) for out in asked]
    assert [backward.shed(out) for out in reversed(asked)] == answers[::-1]
    solves = forward.solves
    assert [forward.shed(out) for out in asked] == answers
    assert forward.solves == solves


def test_bounds_pick_the_repair_that_trying_every_line_picks(shared, context):
    variant = prepare_rts(shared, context, cases={}).variants[0]

    class Exhaustive(ShedSolver):
        def best_repair(self, waiting):
            out = frozenset(waiting)
            return min(waiting, key=lambda edge: round(self.shed(out - {edge}).total_mw, 3))

    failures = sample_failures(variant, context.random)
    bounded, exhaustive = ShedSolver(variant.network), Exhaustive(variant.network)
    for damage in map(failures.damage, range(2)):
        ours, expected = (play(damage, 4, "most-load", one) for one in (bounded, exhaustive))
        assert np.array_equal(ours.back_h, expected.back_h)
    assert bounded.solves < exhaustive.solves


def random_system(random):
    """A ring with chords and a feeder of any shape, both too weak for their loads."""
    draw = random.uniform

    def lines(pairs, x, mva):
        return [
            line(*pair, r=draw(0, x), x=draw(0, x), b=draw(0, mva) / 500, mva=draw(0.2, 1) * mva)
            for pair in pairs
        ]

    chords = [random.choice(6, 2, replace=False) + 1 for _ in range(3)]
    branches = lines([*((at, at % 6 + 1) for at in range(1, 7)), *chords], 0.3, 80)
    grid = {
        "bus": [
            bus(kind=3),
            *(bus(draw(20, 50), draw(-5, 20), shunt_mvar=draw(-9, 9)) for _ in range(5)),
        ],
        "gen": [unit(1, 150, 40), unit(4, 40, 10)],
        "branch": [*branches, line(2, 5, x=0.3, tap=1.03, shift=1)],
    }
    feeder = {
        "bus": [bus(kind=3), *(bus(draw(0, 3), draw(0, 1.5)) for _ in range(6))],
        "gen": [unit(1, 8, 3, voltage=1.03), unit(5, 2, 1)],
        "branch": lines([(random.integers(1, at), at) for at in range(2, 8)], 2, 10),
    }
    return {"grid": grid, "feeder": feeder, "places": [(10 + at / 50, 0) for at in range(6)]}


@pytest.mark.parametrize("seed", range(6))
def test_random_systems_shed_as_a_program_built_anew(tmp_path, context, seed):
    random = np.random.default_rng(seed)
    first = seed % 2
    keys = {"generator_mw": 4, "priority": ("transmission", "distribution")[first]}
    prepared = prepare(tmp_path, context, WITH_FEEDER | keys, **random_system(random))
    variant, solver = prepared.variants[0], ShedSolver(prepared.variants[0].network)
    for _ in range(12):
        out = frozenset(np.flatnonzero(random.random(16) < 0.3).tolist())
        expected = fresh_opf(prepared.grid.case, variant, out).split_shed_mw(first)
        assert solver.shed(out)[:2] == pytest.approx(expected, abs=1e-3)
