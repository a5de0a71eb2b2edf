"""Outages with several local optima, hard starts, and a second stage that fails."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from hazardmap.grid.curtailment import contingency_analysis
from hazardmap.grid.opf import dc_opf, multistart
from hazardmap.grid.opf.ac_equations import AcEquations, flat_point
from hazardmap.grid.opf.ac_opf import light_point
from hazardmap.grid.opf.ac_power_flow import elimination_ranks
from hazardmap.grid.opf.interior_point import InteriorPointSolver
from hazardmap.grid.opf.ipopt import IpoptSolver
from hazardmap.grid.opf.multistart import _scattered, eased
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.runtime.context import open_context
from tests.grid.opf.cases import lose, make_case, shared_case

# Losing one of the two circuits leaves 60 MW for loads of 75 and 25.
SHARED_SHORTAGE = make_case([0, 75, 25], [(0, 200)], [(0, 1, 60), (0, 1, 60), (1, 2)])


def named_outage(case, name):
    kind, number = name.split()
    if kind == "bus":
        return lose(buses=[case.bus_ids.index(number)])
    return lose([case.branch_ids.index(number)])


# The best of three starts of `benchmarks.curtailment_ipopt`. The worst stands after it.
@pytest.mark.parametrize(
    ("name", "best_mw"),
    [
        ("179_goc", {"bus 153": 4.369, "branch 62": 4.434, "bus 45": 57.264}),  # 10.1, 5.7, 58.5
        ("300_ieee", {"bus 166": 49.347}),  # 59.5
    ],
)
def test_no_more_is_shed_than_by_the_best_of_plain_ipopt(shared, context, name, best_mw):
    case = shared_case(shared, f"pglib_opf_case{name}", context)
    outages = [named_outage(case, outage) for outage in best_mw]
    sheds = contingency_analysis(case, "ac", context).solve(outages)
    for shed, best in zip(sheds, best_mw.values(), strict=True):
        assert shed.curtailed_mw <= best + 0.01
        assert shed.status == "ok"
    assert not any("did not converge" in text for text in context.notes.warnings)
    with open_context(workers=1, cache=False) as fresh:
        alone = contingency_analysis(case, "ac", fresh).solve(outages[-1:], split=False)
    assert alone == [replace(sheds[-1], by_bus={})]


def test_the_quick_solver_does_not_stop_at_a_saddle_point(shared, context):
    """Ipopt, set down where it stopped, would slide off one."""
    case = PerUnitCase(shared_case(shared, "pglib_opf_case179_goc", context))
    whole = case.after(lose([61]))
    network, ranks = whole.part(whole.live), elimination_ranks(case.intact)[whole.live]
    quick, safe = InteriorPointSolver(AcEquations(network), ranks), IpoptSolver(network)
    points = list(filter(None, map(quick.least_shed, islice(_scattered(network), 6))))
    assert len(points) >= 4
    for point in points:
        again = safe.fairest(point)
        assert again.shed(network).sum() == pytest.approx(point.shed(network).sum(), abs=1e-3)


def test_a_large_grid_that_creeps_towards_its_optimum_is_solved_without_ipopt(shared, context):
    """Ipopt finds 4.050 MW from the same start, in 25 times as long."""
    case = PerUnitCase(shared_case(shared, "CaliforniaTestSystem", context))
    whole = case.after(lose([1380]))
    network, ranks = whole.part(whole.live), elimination_ranks(case.intact)[whole.live]
    equations, flat = AcEquations(network), eased(network, flat_point(network, cut=0.5))
    point = InteriorPointSolver(equations, ranks).least_shed(flat, 0.1)
    assert equations.is_feasible(point)
    assert point.shed(network).sum() * case.base_mva == pytest.approx(4.05, abs=0.15)


@pytest.mark.parametrize(
    ("most_buses", "quick_finds", "ipopt_starts"), [(3, 1, 4), (2, 1, 0), (2, 0, 1)]
)
def test_on_a_large_grid_ipopt_is_a_last_resort(monkeypatch, most_buses, quick_finds, ipopt_starts):
    calls = Counter()

    def limit(solver, most):
        solve = solver.least_shed

        def counting(*given, **named):
            calls[solver] += 1
            return solve(*given, **named) if calls[solver] <= most else None

        monkeypatch.setattr(solver, "least_shed", counting)

    limit(InteriorPointSolver, quick_finds)
    limit(IpoptSolver, 99)
    monkeypatch.setattr(multistart, "_MOST_BUSES_FOR_IPOPT", most_buses)
    case = PerUnitCase(SHARED_SHORTAGE)
    whole = case.after(lose([0]))
    network = whole.part(whole.live)
    found = multistart.least_shed(
        AcEquations(network), elimination_ranks(network), flat_point(network, 0)
    )
    assert found.point.shed(network).sum() * case.base_mva == pytest.approx(40, abs=0.5)
    assert calls[IpoptSolver] == ipopt_starts


def test_an_eased_start_drives_nothing_through_a_stiff_transformer():
    stiff = {"reactance_pu": 1e-4, "tap": 1.05, "shift_deg": 10.0}
    network = PerUnitCase(make_case([0, 50], [(0, 100)], [(0, 1, stiff)])).intact
    point = eased(network, flat_point(network, 0))
    assert point.voltage[0] / point.voltage[1] == pytest.approx(1.05, abs=1e-4)
    assert np.degrees(point.angle[0] - point.angle[1]) == pytest.approx(10, abs=1e-4)


def test_the_shared_start_of_a_case_with_stiff_phase_shifters_is_feasible(shared, context):
    network = PerUnitCase(shared_case(shared, "pglib_opf_case1888_rte", context)).intact
    assert AcEquations(network).is_feasible(light_point(network))


def test_ipopt_takes_over_a_second_stage_that_fails(context, monkeypatch):
    monkeypatch.setattr(InteriorPointSolver, "fairest", lambda *_: None)
    (shed,) = contingency_analysis(SHARED_SHORTAGE, "ac", context).solve([lose([0])])
    assert shed.by_bus == pytest.approx({1: 30, 2: 10}, abs=0.1)
    assert not context.notes.warnings


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_split_that_did_not_converge_is_flagged_also_from_the_cache(model, context, monkeypatch):
    for solver in (InteriorPointSolver, IpoptSolver, dc_opf._DcLp):
        monkeypatch.setattr(solver, "fairest", lambda *_: None)
    for _ in range(2):
        context.notes.warnings.clear()
        analysis = contingency_analysis(SHARED_SHORTAGE, model, context)
        analysis.solve([lose([0])], split=False)
        assert not context.notes.warnings
        shed, _ = analysis.solve([lose([0]), lose([2])])
        assert sum(shed.by_bus.values()) == pytest.approx(40, abs=0.01)
        (warning,) = context.notes.warnings
        assert warning.startswith("For 1 outage (branch 1) the total load shed holds")
        monkeypatch.undo()
