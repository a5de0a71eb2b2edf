"""MATPOWER's DC power flow, and its power transfer distribution factors (PTDF)."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from hazardmap.arrays import Floats, Indices, add_up, first_of_each
from hazardmap.grid.islands import label_islands
from hazardmap.io.cases.case import Case

_LEAST_REACTANCE_PU = 1e-7


class SingularGridError(ArithmeticError):
    """The flows are not determined, as where a capacitor exactly cancels a loop's reactance."""


def factorise(matrix: csc_array, is_ordered: bool = False) -> Any:
    """The LU factors of a matrix that has a grid's pattern, which is too sparse for supernodes."""
    order = "NATURAL" if is_ordered else "MMD_AT_PLUS_A"
    try:
        return splu(matrix, order, 1e-3, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SingularGridError from error


def susceptance(reactance: Floats, tap: Floats) -> Floats:
    """Flow per radian. A branch with no reactance becomes a very stiff one."""
    scaled = reactance * tap
    return 1 / np.where(abs(scaled) < _LEAST_REACTANCE_PU, _LEAST_REACTANCE_PU, scaled)


class DcPowerFlow:
    """A factorised grid. Open branches have susceptance 0; each island has one slack bus."""

    def __init__(
        self,
        bus_count: int,
        from_bus: Indices,
        to_bus: Indices,
        susceptance: Floats,
        shift: Floats,
        slack: Indices,
    ) -> None:
        self._from, self._to, self._slack = from_bus, to_bus, slack
        self._susceptance, self._shift = susceptance, shift
        pushed = susceptance * shift
        leaving, arriving = (add_up(ends, pushed, bus_count) for ends in (from_bus, to_bus))
        self._shift_injection = leaving - arriving
        free = np.ones(bus_count)
        free[slack] = 0
        across = -susceptance * free[from_bus] * free[to_bus]
        own = add_up(from_bus, susceptance, bus_count)
        own = own + add_up(to_bus, susceptance, bus_count)
        own[slack] = 1
        buses = np.arange(bus_count)
        entries = (
            np.concatenate([from_bus, to_bus, buses]),
            np.concatenate([to_bus, from_bus, buses]),
        )
        matrix = csc_array((np.concatenate([across, across, own]), entries))
        self._factors = factorise(matrix)

    def flows(self, injection: Floats) -> Floats:
        """The flow into each branch at its from end."""
        angle = self._angles(injection + self._shift_injection)
        return self._susceptance * (angle[self._from] - angle[self._to] - self._shift)

    def ptdf(self, branches: Indices) -> Floats:
        """The flow on each of these branches (rows) per unit injected at each bus (columns)."""
        return (self._transfer_angles(branches) * self._susceptance[branches]).T

    def branch_ptdf(self, branches: Indices) -> Floats:
        """The flow on every branch (columns) per unit sent between the ends of these (rows)."""
        angles = self._transfer_angles(branches).T
        return (angles.take(self._from, axis=1) - angles.take(self._to, axis=1)) * self._susceptance

    def _transfer_angles(self, branches: Indices) -> Floats:
        injections = np.zeros((len(self._shift_injection), len(branches)), order="F")
        columns = np.arange(len(branches))
        injections[self._from[branches], columns] += 1
        injections[self._to[branches], columns] -= 1
        return self._angles(injections)

    def _angles(self, injections: Floats) -> Floats:
        injections[self._slack] = 0
        return self._factors.solve(injections)


def dc_flows_mw(case: Case) -> Floats:
    """The flow into each branch at its from end, under the dispatch written in the case.

    An island's mismatch goes to its reference bus, or else to the bus with the most generating
    capacity. Nothing flows in an island that has no generator and no DC line. Raises
    `SingularGridError` if the flows are not determined.
    """
    buses, branches, generators, dc_lines = (
        case.buses,
        case.branches,
        case.generators,
        case.dc_lines,
    )
    count, closed, running = len(buses), branches.in_service, generators.in_service
    islands = label_islands(count, branches.from_bus[closed], branches.to_bus[closed])
    sent = dc_lines.transfer_mw * dc_lines.in_service
    injection = (
        add_up(generators.bus, generators.output_mw * running, count)
        - (buses.load_mw + buses.shunt_mw)
        + add_up(dc_lines.to_bus, sent, count)
        - add_up(dc_lines.from_bus, sent, count)
    )
    merit = np.full(count, -2.0)
    merit[dc_lines.from_bus[dc_lines.in_service]] = merit[dc_lines.to_bus[dc_lines.in_service]] = -1
    sources = np.unique(generators.bus[running])
    capacity = add_up(generators.bus[running], generators.max_mw[running].clip(0, 1e9), count)
    merit[sources] = np.where(buses.is_reference, np.inf, capacity)[sources]
    slack = first_of_each(islands, -merit)
    stiffness = susceptance(branches.reactance_pu, branches.tap) * closed
    shift = np.radians(branches.shift_deg)
    flow = DcPowerFlow(count, branches.from_bus, branches.to_bus, stiffness, shift, slack)
    energised = (merit[slack] > -2)[islands[branches.from_bus]]
    return flow.flows(injection / case.base_mva) * case.base_mva * energised
