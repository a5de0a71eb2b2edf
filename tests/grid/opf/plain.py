"""The DC program in its textbook form, with no shortcut and none of the package's code."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components


class PlainDc:
    """The variables are shed, outputs, transfers, flows and angles, in MW."""

    def __init__(self, case, outage):
        buses, branches, units, links = case.buses, case.branches, case.generators, case.dc_lines
        count, load = len(buses), buses.load_mw
        standing = ~np.isin(np.arange(count), list(outage.buses))
        closed = standing[branches.from_bus] & standing[branches.to_bus]
        closed[list(outage.branches)] = False
        linked = standing[links.from_bus] & standing[links.to_bus]
        running = standing[units.bus]
        running[list(outage.generators)] = False
        graph = np.zeros((count, count))
        for table, kept in ((branches, closed), (links, linked)):
            graph[table.from_bus[kept], table.to_bus[kept]] = 1
        _, islands = connected_components(graph, directed=False)
        fed = np.isin(islands, islands[units.bus[running]])
        closed &= fed[branches.from_bus]
        at = np.eye(count)
        ends = (at[:, branches.from_bus] - at[:, branches.to_bus])[:, closed]
        sent = (at[:, links.from_bus] - at[:, links.to_bus])[:, linked]
        balance = np.hstack([at, at[:, units.bus[running]], -sent, -ends, 0 * at])
        ohm = np.hstack([-np.diag((branches.reactance_pu * branches.tap)[closed]), ends.T])
        self.rows = np.vstack(
            [balance, np.pad(ohm, [(0, 0), (balance.shape[1] - ohm.shape[1], 0)])]
        )
        self.wanted = np.r_[load, 100 * np.radians(branches.shift_deg[closed])]
        self.bounds = [
            *np.where(fed, [load.clip(max=0), load.clip(0)], load).T,
            *np.c_[units.min_mw.clip(max=0), units.max_mw][running],
            *np.c_[links.min_mw, links.max_mw][linked],
            *np.c_[-branches.rating_mva, branches.rating_mva][closed],
            *[(-np.inf, np.inf)] * count,
        ]
        self.counted = load > 0

    def least(self, costs=None, at_most=None):
        """The least of `costs` · shed, by default the total, with the total `at_most` a value."""
        total = np.pad(self.counted * 1.0, (0, len(self.bounds) - len(self.counted)))
        costs = total if costs is None else np.pad(costs, (0, len(total) - len(costs)))
        cap = (None, None) if at_most is None else ([total], [at_most])
        return linprog(costs, *cap, self.rows, self.wanted, self.bounds).fun

    def allows(self, shed, leeway):
        """Whether some dispatch serves all but this shed by bus."""
        bounds = list(self.bounds)
        for bus in np.flatnonzero(self.counted):
            bounds[bus] = max(shed[bus] - leeway, 0), shed[bus] + leeway
        return linprog(np.zeros(len(bounds)), None, None, self.rows, self.wanted, bounds).success
