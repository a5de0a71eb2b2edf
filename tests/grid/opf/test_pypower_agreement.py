"""The points of all three AC solvers against PYPOWER's model of the branches."""

import numpy as np
import pytest
from pypower.makeYbus import makeYbus

from hazardmap.grid.opf.ac_equations import AcEquations, flat_point
from hazardmap.grid.opf.ac_opf import light_point
from hazardmap.grid.opf.ac_power_flow import AcPowerFlow, elimination_ranks
from hazardmap.grid.opf.interior_point import InteriorPointSolver
from hazardmap.grid.opf.ipopt import IpoptSolver
from hazardmap.grid.opf.network import PerUnitCase
from tests.grid.opf.cases import (
    random_case,
)


@pytest.mark.parametrize("seed", range(4))
def test_points_balance_under_pypowers_admittances(seed):
    case = random_case(seed)
    per_unit = PerUnitCase(case)
    network, base = per_unit.intact, per_unit.base_mva
    equations, ranks, flat = (
        AcEquations(network),
        elimination_ranks(network),
        flat_point(network, 0),
    )
    buses, branches = case.buses, case.branches
    bus, branch = np.zeros((len(buses), 13)), np.ones((len(branches), 13))
    bus[:, [0, 4, 5]] = np.c_[np.arange(len(buses)), buses.shunt_mw, buses.shunt_mvar]
    branch[:, :2] = np.c_[branches.from_bus, branches.to_bus]
    branch[:, 2:5] = np.c_[branches.resistance_pu, branches.reactance_pu, branches.charging_pu]
    branch[:, 8:10] = np.c_[branches.tap, branches.shift_deg]
    admittance, _, _ = makeYbus(case.base_mva, bus, branch)
    for point in (
        AcPowerFlow(equations, ranks).solve(light_point(network)),
        InteriorPointSolver(equations, ranks).least_shed(flat),
        IpoptSolver(network).least_shed(flat),
    ):
        phasor = point.voltage * np.exp(1j * point.angle)
        supplied = base * (point.p + 1j * point.q + network.dc_line_injection(point.transfer))
        served = (buses.load_mw + 1j * buses.load_mvar) * (1 - point.cut)
        sent = case.base_mva * phasor * (admittance @ phasor).conj()
        np.testing.assert_allclose(sent, supplied - served, atol=1e-3)
