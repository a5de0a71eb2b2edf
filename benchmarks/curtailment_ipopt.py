"""The AC program in its textbook form, given to Ipopt, with none of the package's solver code."""

import casadi
import numpy as np
from scipy.sparse import coo_array, csc_matrix
from scipy.sparse.csgraph import connected_components

STARTS = ("flat", "dark", "random")
_OPTIONS = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 200}}


class PlainIpopt:
    """The variables are angles, voltages, each generator's P and Q, and the shares served.

    One model serves all outages: which branches are closed is a parameter. It has no DC lines.
    """

    def __init__(self, case):
        self._case = case
        buses, units, count = case.buses, case.generators, len(case.buses)
        sizes = {"angle": count, "voltage": count, "p": len(units), "q": len(units), "on": count}
        angle, voltage, p, q, served = parts = [casadi.SX.sym(*size) for size in sizes.items()]
        closed = casadi.SX.sym("closed", len(case.branches))
        at_bus, base = _at_bus(units.bus, count), case.base_mva
        active = at_bus @ p - (served * buses.load_mw + voltage**2 * buses.shunt_mw) / base
        reactive = at_bus @ q - (served * buses.load_mvar - voltage**2 * buses.shunt_mvar) / base
        squares = []
        for bus, p_in, q_in in _end_flows(case.branches, angle, voltage):
            active -= _at_bus(bus, count) @ (closed * p_in)
            reactive -= _at_bus(bus, count) @ (closed * q_in)
            squares.append(closed * (p_in**2 + q_in**2))
        problem = {
            "x": casadi.vertcat(*parts),
            "p": closed,
            "f": casadi.dot(1 - served, buses.load_mw.clip(0)),
            "g": casadi.vertcat(active, reactive, *squares),
        }
        self._solver = casadi.nlpsol("plain", "ipopt", problem, _OPTIONS)

    def shed_mw(self, outage, start):
        """With what the intact case sheds. NaN where Ipopt finds no optimum from this start."""
        case = self._case
        buses, units = case.buses, case.generators
        closed, running, fed, first = self._left_by(outage)
        swing, per_unit = np.where(fed & ~first, np.inf, 0), running / case.base_mva
        low, high = np.hstack(
            [
                (-swing, swing),
                np.where(fed, (buses.min_voltage_pu, buses.max_voltage_pu), 1),
                (units.min_mw.clip(max=0) * per_unit, units.max_mw * per_unit),
                (units.min_mvar * per_unit, units.max_mvar * per_unit),
                (0 * fed, fed & ((buses.load_mw != 0) | (buses.load_mvar != 0))),
            ]
        )
        slack = np.tile(np.where(fed, 0, np.inf), 2)
        ratings = np.tile((case.branches.rating_mva / case.base_mva) ** 2, 2)
        found = self._solver(
            x0=_guess(start, low, high, len(buses)),
            p=closed,
            lbx=low,
            ubx=high,
            lbg=np.r_[-slack, np.full(len(ratings), -np.inf)],
            ubg=np.r_[slack, ratings],
        )
        solved = self._solver.stats()["return_status"] == "Solve_Succeeded"
        return float(found["f"]) if solved else np.nan

    def forced_mw(self, outage):
        """The load of the islands that have no generator."""
        return self._case.buses.load_mw.clip(0)[~self._left_by(outage)[2]].sum()

    def _left_by(self, outage):
        """Closed branches, running generators, fed buses, and the first bus of each island."""
        branches, units, count = self._case.branches, self._case.generators, len(self._case.buses)
        standing = ~np.isin(np.arange(count), list(outage.buses))
        closed = branches.in_service & standing[branches.from_bus] & standing[branches.to_bus]
        closed[list(outage.branches)] = False
        ends = branches.from_bus[closed], branches.to_bus[closed]
        graph = coo_array((np.ones(closed.sum()), ends), shape=(count, count))
        _, islands = connected_components(graph, directed=False)
        running = units.in_service & standing[units.bus]
        fed = np.isin(islands, islands[units.bus[running & (units.max_mw > 0)]])
        fed &= np.isin(islands, islands[self._case.buses.load_mw > 0])
        first = np.isin(np.arange(count), np.unique(islands, return_index=True)[1])
        return closed & fed[branches.from_bus], running & fed[units.bus], fed, first


def _at_bus(bus, count):
    entries = bus, np.arange(len(bus))
    return casadi.DM(csc_matrix((np.ones(len(bus)), entries), shape=(count, len(bus))))


def _end_flows(branches, angle, voltage):
    """For the from ends, then the to ends: their buses, and the P and Q that enter there."""
    series = 1 / (branches.resistance_pu + 1j * branches.reactance_pu)
    g, b, start, end = series.real, series.imag, branches.from_bus, branches.to_bus
    apart = angle[start.tolist()] - angle[end.tolist()] - np.radians(branches.shift_deg)
    from_v, to_v = voltage[start.tolist()] / branches.tap, voltage[end.tolist()]
    cos, sin = from_v * to_v * casadi.cos(apart), from_v * to_v * casadi.sin(apart)
    for bus, own, sine in ((start, from_v**2, sin), (end, to_v**2, -sin)):
        q = -own * (b + branches.charging_pu / 2) + cos * b - sine * g
        yield bus, own * g - cos * g - sine * b, q


def _guess(start, low, high, count):
    """`flat` serves all load from half output, and `dark` serves none from none."""
    low, high = np.nan_to_num([low, high], posinf=0, neginf=0)
    if start == "random":
        return np.random.default_rng(0).uniform(low, high)
    guess = (low + high) / 2 if start == "flat" else np.zeros(len(low))
    guess[count : 2 * count], guess[-count:] = 1, start == "flat"
    return guess.clip(low, high)
