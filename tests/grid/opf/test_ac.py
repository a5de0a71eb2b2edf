"""The AC shortcuts against Ipopt on the whole program."""

from dataclasses import replace

import numpy as np
import pytest

from hazardmap.grid.opf.ac_equations import AcEquations, flat_point
from hazardmap.grid.opf.ac_opf import AcOpf, light_point
from hazardmap.grid.opf.ac_power_flow import AcPowerFlow
from hazardmap.grid.opf.block_ldl import BlockSolver
from hazardmap.grid.opf.interior_point import InteriorPointSolver
from hazardmap.grid.opf.ipopt import IpoptSolver
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.outage import SOLVE_STATUSES
from tests.grid.opf.cases import (
    lose,
    random_case,
    random_outages,
    shared_case,
    single_branches,
)


def solve_each(case, outages):
    per_unit = PerUnitCase(case)
    model = AcOpf(per_unit, light_point(per_unit.intact))
    found = [model.solve(o, np.ones(len(case.buses), dtype=bool), split=True) for o in outages]
    return [(SOLVE_STATUSES[a.status_codes.max()], a.shed * per_unit.base_mva) for a in found]


def by_ipopt_alone(case, outages, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(AcPowerFlow, "solve", lambda *_: None)
        patch.setattr(InteriorPointSolver, "least_shed", lambda *_: None)
        return solve_each(case, outages)


def test_shortcuts_give_ipopts_total_and_split(monkeypatch):
    statuses = []
    for seed in range(4):
        case = random_case(seed)
        outages = single_branches(case)[::2] + random_outages(case, seed, 8)
        pairs = zip(
            solve_each(case, outages), by_ipopt_alone(case, outages, monkeypatch), strict=True
        )
        for (solve_status, shed), (plain_status, plain) in pairs:
            assert solve_status == plain_status or (solve_status, plain_status) == (
                "proved",
                "solved",
            )
            assert shed.sum() == pytest.approx(plain.sum(), abs=0.01)
            np.testing.assert_allclose(shed, plain, atol=0.1)
            statuses.append(solve_status)
    assert min(statuses.count("proved"), statuses.count("solved")) >= 5


def test_shortcuts_give_ipopts_total_on_a_large_case(shared, context, monkeypatch):
    case = shared_case(shared, "pglib_opf_case1354_pegase", context)
    outages = [lose([0]), lose([1410])]
    quick, plain = solve_each(case, outages), by_ipopt_alone(case, outages, monkeypatch)
    assert [solve_status for solve_status, _ in quick] == ["proved", "solved"]
    assert [shed.sum() for _, shed in quick] == pytest.approx([s.sum() for _, s in plain], abs=0.01)


@pytest.mark.parametrize(
    "column", ["max_voltage", "max_p", "max_q", "min_voltage", "min_p", "min_q", "rating", "load"]
)
def test_a_point_that_breaks_any_one_limit_is_no_proof(column):
    network = PerUnitCase(random_case(0)).intact
    point = IpoptSolver(network).least_shed(flat_point(network, 0))
    equations = AcEquations(network)
    assert equations.is_feasible(point)
    if column == "rating":
        flows = abs(equations.flows(point.angle, point.voltage).power).reshape(2, -1)
        tighter = replace(
            network, branches=replace(network.branches, rating=flows.max(axis=0) - 1e-5)
        )
    else:
        now = network.buses.load if column == "load" else getattr(point, column[4:])
        limit = now + (-1e-5 if column.startswith("max") else 1e-5)
        tighter = replace(network, buses=replace(network.buses, **{column: limit}))
    assert not AcEquations(tighter).is_feasible(point)


def test_block_solver_agrees_with_a_dense_solve():
    draw, count = np.random.default_rng(0), 15
    first, second = draw.integers(count, size=(2, 30))  # with parallel lines and loops
    near, far = np.r_[first, second], np.r_[second, first]
    half, own = draw.normal(size=(4, 4, 30)), draw.normal(size=(4, 4, count))
    across, diagonal = np.dstack([half, half.swapaxes(0, 1)]), own + own.swapaxes(0, 1)
    diagonal[0, 0] = 0  # needs a row exchange
    dense = np.zeros((count, count, 4, 4))
    np.add.at(dense, (near, far), across.transpose(2, 0, 1))
    np.add.at(dense, (np.arange(count),) * 2, diagonal.transpose(2, 0, 1))
    solver, right = BlockSolver(draw.permutation(count), near, far), draw.normal(size=(4, count))
    matrix = dense.swapaxes(1, 2).reshape(4 * count, -1)
    assert solver.factorise(diagonal, across) == (np.linalg.eigvalsh(matrix) < 0).sum()
    expected = np.linalg.solve(matrix, right.T.ravel())
    np.testing.assert_allclose(solver.solve(right).T.ravel(), expected, atol=1e-7)
