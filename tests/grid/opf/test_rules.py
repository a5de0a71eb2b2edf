"""Each rule of the program, on a case small enough to work out by hand."""

import math

import numpy as np
import pytest

from hazardmap.grid.curtailment import contingency_analysis
from tests.grid.opf.cases import lose, make_case

both_models = pytest.mark.parametrize("model", ["dc", "ac"])
TWO_CIRCUITS = [(0, 1, 60), (0, 1, 60)]


def shed_after(case, model, context, **lost):
    return contingency_analysis(case, model, context).solve([lose(**lost)])[0]


def about(mw):
    return pytest.approx(mw, abs=0.01)


@both_models
def test_the_remaining_circuit_carries_its_rating(model, context):
    case = make_case([0, 100], [(0, 200)], TWO_CIRCUITS)
    shed = shed_after(case, model, context, branches=[0])
    assert (shed.curtailed_mw, shed.status, shed.solved_by) == (about(40), "ok", model)
    assert shed.by_bus == {1: shed.curtailed_mw}
    assert not context.notes.warnings


def test_load_is_shed_at_its_own_power_factor(context):
    case = make_case([0, (80, 60)], [(0, 200)], [(0, 1, 60, 1e-5)] * 2)
    assert shed_after(case, "ac", context, branches=[0]).curtailed_mw == about(80 - 0.8 * 60)


def test_voltage_limits_shed_load_that_dc_would_serve(context):
    case = make_case([0, 200], [(0, 500)], [(0, 1, np.inf, 0.5)] * 2)
    # At unity power factor P = V2 · sqrt(V1² − V2²) / x, with V1 = 1.1 and V2 = 0.9.
    served = 100 * 0.9 * math.sqrt(1.1**2 - 0.9**2) / 0.5
    assert shed_after(case, "ac", context, branches=[0]).curtailed_mw == about(200 - served)
    assert shed_after(case, "dc", context, branches=[0]).curtailed_mw == 0


@both_models
def test_islands_run_on_their_own_generators_or_go_dark(model, context):
    case = make_case([0, 50, 20], [(0, 200), (1, 30)], [(0, 1), (1, 2)])
    sheds = contingency_analysis(case, model, context).solve(
        [lose([0]), lose([1]), lose(buses=[1]), lose([0], generators=[1]), lose(generators=[1])]
    )
    assert [shed.curtailed_mw for shed in sheds] == about([40, 20, 70, 70, 0])
    assert sheds[0].by_bus == pytest.approx({1: 40 * 5 / 7, 2: 40 * 2 / 7}, abs=0.05)


@both_models
def test_a_positive_minimum_output_is_ignored(model, context):
    case = make_case([10, 90], [(0, 200, 80)], [(0, 1)])
    shed = shed_after(case, model, context, branches=[0])
    assert (shed.curtailed_mw, shed.status) == (90, "ok")


def test_a_negative_minimum_output_is_kept(context):
    # Line 3-1 carries a quarter of bus 1's load, less half of what a pump at bus 3 draws. So its
    # 10 MW allow 40 MW of load, and 60 MW with 10 MW of pumping.
    ring = [(0, 1), (0, 2), (2, 3), (3, 1, 10), (0, 1)]
    without, pumping = (
        shed_after(
            make_case([0, 70, 0, 0], [(0, 200), (3, 0, low)], ring), "dc", context, branches=[4]
        )
        for low in (0, -10)
    )
    assert (without.curtailed_mw, pumping.curtailed_mw) == about((30, 10))


@both_models
def test_negative_load_helps_but_is_no_generator_and_no_curtailment(model, context):
    case = make_case([0, 100, -25], [(0, 200)], [*TWO_CIRCUITS, (1, 2)])
    curtailment = contingency_analysis(case, model, context)
    sheds = curtailment.solve([lose([0]), lose([2]), lose([0, 1]), lose(buses=[1])])
    assert [shed.curtailed_mw for shed in sheds] == about([15, 0, 100, 100])
    assert curtailment.demand_mw == 100


@both_models
def test_a_dc_line_is_a_free_transfer_within_its_limits(model, context):
    case = make_case([0, 0, 100], [(0, 200), (2, 10)], [(0, 1), (1, 2)], [(1, 2, -5, 35)])
    sheds = contingency_analysis(case, model, context).solve([lose([1]), lose(buses=[1])])
    assert [shed.curtailed_mw for shed in sheds] == about([55, 90])


@pytest.mark.parametrize(("model", "label"), [("dc", "dc_lines_off"), ("ac", "ac_shunts_off")])
def test_a_dc_line_that_cannot_carry_its_minimum_may_stop(model, label, context):
    generators = [(0, 200), (1, 0), (2, 70)]
    case = make_case([0, 0, 100], generators, [(0, 1)], [(1, 2, 20, 50)])
    shed = shed_after(case, model, context, branches=[0])
    assert (shed.curtailed_mw, shed.status, shed.solved_by) == (about(30), "relaxed", label)


@both_models
def test_what_the_intact_case_sheds_is_taken_off_with_a_warning(model, context):
    case = make_case([0, 150, 10], [(0, 200)], [*TWO_CIRCUITS, (0, 2), (0, 2)])
    sheds = contingency_analysis(case, model, context).solve(
        [lose([0]), lose([2]), lose(buses=[1])]
    )
    assert [shed.curtailed_mw for shed in sheds] == [about(60), 0, about(120)]
    assert "already sheds 30" in context.notes.warnings[0]


@both_models
@pytest.mark.parametrize("reactance", [0, 1e-9, 1e-6])
def test_ties_without_reactance_and_generators_without_limits(model, reactance, context):
    boundless = (0, np.inf, -np.inf, -np.inf, np.inf)
    branches = [(0, 1, np.inf, reactance), (1, 2, 60), (1, 2, 60), (2, 2), (0, 1, 70, 0.1)]
    case = make_case([0, (0, {"max_voltage_pu": np.inf}), 100], [boundless], branches)
    sheds = contingency_analysis(case, model, context).solve([lose([1]), lose([3]), lose([0])])
    assert [shed.curtailed_mw for shed in sheds] == pytest.approx([40, 0, 30], abs=0.2)
    assert {shed.status for shed in sheds} == {"ok"}


@both_models
def test_a_grid_of_kilowatts_keeps_its_digits(model, context):
    case = make_case([0, 0.001], [(0, 1)], [(0, 1, 0.0006, 10)] * 2)
    assert shed_after(case, model, context, branches=[0]).curtailed_mw == pytest.approx(4e-4, 1e-3)


@both_models
def test_cases_with_no_load_no_generator_or_no_branch(model, context):
    for case, lost in (
        (make_case([0, 0], [(0, 10)], [(0, 1)]), 0),
        (make_case([5, 5], [], [(0, 1)]), 0),
        (make_case([5], [(0, 10)]), 5),
    ):
        assert shed_after(case, model, context, buses=[0]).curtailed_mw == lost


def test_a_reactor_that_sinks_the_voltage_is_switched_off(context):
    branches = [(0, 1, 100, 0.5), (0, 1, np.inf, 0.01)]
    case = make_case([0, (50, 0, 0, -300)], [(0, 200)], branches)
    shed = shed_after(case, "ac", context, branches=[1])
    assert (shed.curtailed_mw, shed.status, shed.solved_by) == (0, "relaxed", "ac_shunts_off")


def test_dc_stands_in_for_ac_only_where_it_sheds(context):
    # Cut off, the generator at bus 1 cannot absorb the charging of the cable.
    cable = (1, 2, np.inf, 0.01, 0, 1.0)
    curtailments = [
        contingency_analysis(
            make_case([0, 0, 50], [(0, 200), (1, mw, 0, -5, 5)], [(0, 1), cable]), "ac", context
        )
        for mw in (30, 80)
    ]
    short, ample = (curtailment.solve([lose([0])])[0] for curtailment in curtailments)
    assert (short.curtailed_mw, short.status, short.solved_by) == (20, "relaxed", "dc")
    assert math.isnan(ample.curtailed_mw)
    assert (ample.status, ample.solved_by, ample.by_bus) == ("failed", "", {})
    assert [curtailment.counts for curtailment in curtailments] == [
        {"left to DC": 1},
        {"failed": 1},
    ]


def test_an_unsolvable_island_does_not_taint_outages_elsewhere(context):
    branches = [*TWO_CIRCUITS, (2, 3, np.inf, 0.01, 0, 1.0)]
    case = make_case([0, 100, 0, 10], [(0, 200), (2, 30, 0, -5, 5)], branches)
    elsewhere, there = contingency_analysis(case, "ac", context).solve([lose([0]), lose([2])])
    assert (elsewhere.curtailed_mw, elsewhere.status) == (about(40), "ok")
    assert (there.curtailed_mw, there.status) == (10, "relaxed")
    assert "no AC solution" in context.notes.warnings[0]


def test_reactances_that_cancel_fail_and_do_not_raise(context):
    case = make_case([0, 10], [(0, 50)], [(0, 1, 99, 0.1), (0, 1, 99, -0.1), (0, 1, 99, 0.1)])
    assert shed_after(case, "dc", context, branches=[0]).status == "failed"


@both_models
def test_tied_loads_lose_equal_shares_as_far_as_the_grid_allows(model, context):
    # 60 MW reach 120 MW of load. Bus 3 can get only 5 of its 20; the others share the rest.
    branches = [*TWO_CIRCUITS, (1, 2), (1, 3, 5), (0, 3, np.inf, 0.01)]
    case = make_case([0, 75, 25, 20], [(0, 200)], [*branches, (0, 1, np.inf, 0.001), (0, 3)])
    shed = shed_after(case, model, context, branches=[0, 4, 5, 6])
    assert shed.by_bus == pytest.approx({1: 45 * 0.75, 2: 45 * 0.25, 3: 15}, abs=0.05)
    assert math.fsum(shed.by_bus.values()) == pytest.approx(shed.curtailed_mw, abs=1e-9)


@both_models
def test_a_small_loss_counts_beside_what_the_intact_case_sheds(model, context):
    case = make_case([0, 150, 0.1], [(0, 200)], [*TWO_CIRCUITS, (0, 2)])
    assert shed_after(case, model, context, branches=[2]).curtailed_mw == about(0.1)
