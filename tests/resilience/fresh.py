"""The load-shedding program written apart from ours, and built anew for every state.

It has the flows in their usual form, P = g ΔV - b Δθ and Q = -b ΔV - g Δθ, a column for each
generator and shunt, and no open line at all. Only the case reader is shared.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


class FreshOpf:
    """`out` holds (feeder, branch) by position, with -1 for the transmission grid."""

    def __init__(self, grid, feeders, settings, out=()):
        self.columns, self.bounds = {}, []
        self.equal, self.at_most = [], []
        self.balance = defaultdict(dict)
        self.loads = [{}, {}]
        load = grid.buses.load_mw + 1j * grid.buses.load_mvar
        for number, feeder in enumerate(feeders):
            own = feeder.case.buses.load_mw + 1j * feeder.case.buses.load_mvar
            load[feeder.bus] -= own.sum()
            self._add_system(number, feeder.case, own, out, feeder.root)
            self._add_feeder(number, feeder, settings)
        self._add_system(-1, grid, load, out)
        self.equal += [(terms, 0) for terms in self.balance.values()]

    def total_shed_mw(self):
        served = self.loads[0] | self.loads[1]
        return sum(served.values()) - self._most(served, [])

    def split_shed_mw(self, first=1):
        """In two stages: the least total, then the least in the system that comes first."""
        served = self.loads[0] | self.loads[1]
        total = self._most(served, [])
        held = [({column: -mw for column, mw in served.items()}, 1e-8 - total)]
        parts = [0, 0]
        parts[first] = self._most(self.loads[first], held)
        parts[1 - first] = total - parts[first]
        return [sum(loads.values()) - part for loads, part in zip(self.loads, parts, strict=True)]

    def _column(self, name, bounds):
        self.columns[name] = len(self.bounds)
        self.bounds.append(bounds)
        return self.columns[name]

    def _source(self, kind, system, bus, *limits):
        column = self._column(len(self.bounds), (min(0, *limits), max(0, *limits)))
        self.balance[kind, system, bus][column] = 1
        return column

    def _add_system(self, system, case, load, out, root=None):
        buses, generators, links = case.buses, case.generators, case.dc_lines
        for bus in range(len(buses)):
            self._column(("V", system, bus), (buses.min_voltage_pu[bus], buses.max_voltage_pu[bus]))
            if system < 0:
                self._column(("angle", bus), (-np.pi, np.pi))
            if load[bus]:
                share = self._column(len(self.bounds), (0, 1))
                self.balance["P", system, bus][share] = -load[bus].real
                self.balance["Q", system, bus][share] = -load[bus].imag
                self.loads[system >= 0][share] = max(load[bus].real, 0)
            for kind, shunt in (("P", -buses.shunt_mw[bus]), ("Q", buses.shunt_mvar[bus])):
                if shunt:
                    self._source(kind, system, bus, shunt)
        for unit in np.flatnonzero(generators.in_service & (generators.bus != root)):
            bus = generators.bus[unit]
            self._source("P", system, bus, generators.min_mw[unit], generators.max_mw[unit])
            self._source("Q", system, bus, generators.min_mvar[unit], generators.max_mvar[unit])
        for link in np.flatnonzero(links.in_service):
            sent = self._source(
                "P", system, links.to_bus[link], links.min_mw[link], links.max_mw[link]
            )
            self.balance["P", system, links.from_bus[link]][sent] = -1
        for branch in np.flatnonzero(case.branches.in_service):
            if (system, branch) not in out:
                self._add_branch(system, case, branch)

    def _add_feeder(self, system, feeder, settings):
        unit = feeder.case.generators
        self.bounds[self.columns["V", system, feeder.root]] = (unit.voltage_pu[0],) * 2
        for kind, most in (("P", unit.max_mw[0]), ("Q", unit.max_mvar[0])):
            drawn = self._source(kind, system, feeder.root, -most * settings.backfeed, most)
            self.balance[kind, -1, feeder.bus][drawn] = -1
        for bus in feeder.generator_buses:
            size = settings.generator_mw
            self._source("P", system, bus, size)
            self._source("Q", system, bus, -0.75 * size, 0.75 * size)

    def _add_branch(self, system, case, branch):
        table = case.branches
        start, end, rating = table.from_bus[branch], table.to_bus[branch], table.rating_mva[branch]
        p, q = (self._column(len(self.bounds), (-rating, rating)) for _ in "PQ")
        for kind, flow in (("P", p), ("Q", q)):
            self.balance[kind, system, start][flow] = -1
            self.balance[kind, system, end][flow] = 1
        if np.isfinite(rating):
            self.at_most += [({p: a, q: b}, 2**0.5 * rating) for a in (1, -1) for b in (1, -1)]
        for bus in (start, end) if table.charging_pu[branch] else ():
            self._source("Q", system, bus, table.charging_pu[branch] * case.base_mva / 2)
        impedance = complex(table.resistance_pu[branch], table.reactance_pu[branch]) / case.base_mva
        drop = {
            self.columns["V", system, start]: 1 / table.tap[branch],
            self.columns["V", system, end]: -1,
        }
        if system >= 0:
            terms = {column: case.generators.voltage_pu[0] * a for column, a in drop.items()}
            self.equal.append((terms | {p: -impedance.real, q: -impedance.imag}, 0))
            return
        turn = {self.columns["angle", start]: 1, self.columns["angle", end]: -1}
        g, b = (1 / impedance).real, (1 / impedance).imag
        for flow, by_drop, by_turn in ((p, g, -b), (q, -b, -g)):
            terms = {column: by_drop * a for column, a in drop.items()}
            terms |= {column: by_turn * a for column, a in turn.items()}
            self.equal.append((terms | {flow: -1}, by_turn * np.radians(table.shift_deg[branch])))

    def _most(self, gains, further):
        costs = np.zeros(len(self.bounds))
        costs[list(gains)] = [-gain for gain in gains.values()]
        at_most, equal = self._matrix(self.at_most + further), self._matrix(self.equal)
        found = linprog(costs, *at_most, *equal, self.bounds)
        assert found.success, found.message
        return -found.fun

    def _matrix(self, rows):
        if not rows:
            return None, None
        entries = [(at, *term) for at, (terms, _) in enumerate(rows) for term in terms.items()]
        row, column, values = zip(*entries, strict=True)
        matrix = coo_array((values, (row, column)), shape=(len(rows), len(self.bounds)))
        return matrix, [limit for _, limit in rows]


def fresh_opf(grid, variant, edges_out):
    """For a state in our own numbering."""
    edges = variant.network.edges
    out = {(edges.feeder[edge], edges.branch[edge]) for edge in edges_out}
    return FreshOpf(grid, variant.feeders, variant.settings, out)
