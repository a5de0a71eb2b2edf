"""The AC load-shedding program, solved by Ipopt."""

import threading
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy.sparse import coo_array

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.shedding import ipopt_functions
from hazardmap.grid.shedding.ac_equations import admittances
from hazardmap.grid.shedding.ac_point import FAIRNESS, AcPoint
from hazardmap.grid.shedding.ipopt_functions import UNUSED, Block
from hazardmap.grid.shedding.network import TOLERANCE, Network

_SHED_COST = 100.0
_ONE_AT_A_TIME = threading.Lock()  # MUMPS crashes in parallel threads
_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
# No time limit: a result must not depend on the machine's load.
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": 200,
    "tol": 1e-6,
    "compl_inf_tol": 1e-6,
    "constr_viol_tol": TOLERANCE,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 5,
    "acceptable_compl_inf_tol": 1e-5,
    "acceptable_constr_viol_tol": TOLERANCE,
    "nlp_scaling_method": "none",
    "honor_original_bounds": "no",  # across a stiff line, that last nudge would undo the balance
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 50,
}
_CAUTIOUS = {"mu_strategy": "adaptive", "nlp_scaling_method": "gradient-based", "max_iter": 400}
# Stopping with the barrier still up keeps the point clear of every limit.
_CENTRED = {"mu_target": 0.01, "tol": 1e-3, "compl_inf_tol": 1e-3}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "tol": 1e-8,
    "warm_start_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
}


@dataclass(frozen=True, eq=False)
class _Variables:
    """One kind of variable: the buses or links that have one, and its limits there."""

    owners: Indices
    columns: Indices
    low: Floats
    high: Floats


class IpoptProgram:
    """The program of a network whose lines and links are all closed."""

    def __init__(self, network: Network, shunts_may_switch: bool = False) -> None:
        self._network = network
        nodes, links = network.nodes, network.links
        everywhere, swing = np.ones(len(network), dtype=bool), np.full(len(network), np.inf)
        swing[np.unique(network.islands, return_index=True)[1]] = 0
        kinds: dict[str, Any] = {
            "angle": (everywhere, -swing, swing),
            "voltage": (everywhere, nodes.min_voltage, nodes.max_voltage),
            "p": (nodes.max_p > nodes.min_p, nodes.min_p, nodes.max_p),
            "q": ((nodes.min_q != 0) | (nodes.max_q != 0), nodes.min_q, nodes.max_q),
            "cut": (nodes.load != 0, 0, 1),
            "transfer": (links.closed, links.min_p, links.max_p),
            "shunt": (nodes.shunt != 0, 0 if shunts_may_switch else 1, 1),
        }
        self._kinds: dict[str, _Variables] = {}
        self._size = 0
        for name, (present, *limits) in kinds.items():
            owners = np.flatnonzero(present)
            low, high = (np.broadcast_to(limit, present.shape)[owners] for limit in limits)
            self._kinds[name] = _Variables(owners, self._size + np.arange(len(owners)), low, high)
            self._size += len(owners)
        self._rated = np.flatnonzero(np.isfinite(network.lines.rating))
        self._row_count = 2 * len(network) + 2 * len(self._rated)
        self._cost = self._vector(cut=_SHED_COST * network.demand)
        self._problem: Any = None
        self._last: dict[str, Any] = {}

    def least_shed(self, start: AcPoint, cautious: bool = False) -> AcPoint | None:
        """A local optimum, or None if Ipopt finds none from this start."""
        self._problem = self._problem or self._build(stressed=False)
        none, options = np.zeros(self._size), _CAUTIOUS if cautious else {}
        return self._solve(self._problem, [self._cost, none, none], options, x0=self._guess(start))

    def fairest(self) -> AcPoint | None:
        """The second stage, which goes on from the point that `least_shed` found."""
        objective = [self._cost, FAIRNESS * self._cost, np.zeros(self._size)]
        warm = {f"{name}0": self._last[name] for name in ("x", "lam_x", "lam_g")}
        return self._solve(self._problem, objective, _WARM, **warm) or self._solve(
            self._problem, objective, {"tol": _WARM["tol"]}, x0=warm["x0"]
        )

    def lightly_loaded(self, start: AcPoint) -> AcPoint | None:
        """A point that serves what load it can, far from the limits of lines and generators."""
        weight, aim = np.zeros((2, self._size))
        most = max(self._network.demand.sum(), 1.0)  # for aims between boundless limits
        for name, importance in (("voltage", 1.0), ("p", 0.1), ("q", 1.0), ("transfer", 0.1)):
            kind = self._kinds[name]
            span = (kind.high - kind.low).clip(1e-3, 1e3)
            weight[kind.columns] = importance / span ** (2 if name == "voltage" else 1)
            aim[kind.columns] = ((kind.low + kind.high) / 2).clip(-most, most)
        cost = 100 * self._cost + self._vector(cut=np.abs(self._network.nodes.load))
        return self._solve(
            self._build(stressed=True), [cost, weight, aim], _CENTRED, x0=self._guess(start)
        )

    def _vector(self, **by_owner: Floats) -> Floats:
        vector = np.zeros(self._size)
        for name, values in by_owner.items():
            vector[self._kinds[name].columns] = values[self._kinds[name].owners]
        return vector

    def _guess(self, start: AcPoint) -> Floats:
        islands = self._network.islands
        angle = start.angle - start.angle[np.unique(islands, return_index=True)[1]][islands]
        return self._vector(**{**vars(start), "angle": angle, "shunt": np.ones(len(angle))})

    def _solve(
        self, problem: Any, objective: list[Floats], options: dict[str, Any], **start: Any
    ) -> AcPoint | None:
        load, limits = self._network.nodes.load, 2 * len(self._rated)
        settings = {**_CASADI, **problem[1], "ipopt": {**_IPOPT, **options}}
        with _ONE_AT_A_TIME:
            solver = casadi.nlpsol("shedding", "ipopt", problem[0], settings)
            found = solver(
                p=np.concatenate(objective),
                lbx=np.concatenate([kind.low for kind in self._kinds.values()]),
                ubx=np.concatenate([kind.high for kind in self._kinds.values()]),
                lbg=np.concatenate([-load.real, -load.imag, np.full(limits, -np.inf)]),
                ubg=np.concatenate([-load.real, -load.imag, np.ones(limits)]),
                **start,
            )
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how casadi passes on Ctrl-C
            raise KeyboardInterrupt
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            return None
        self._last = found
        return self._point(found["x"].full().ravel())

    def _point(self, x: Floats) -> AcPoint:
        *by_bus, links, _ = self._kinds.values()
        count = len(self._network)
        angle, voltage, p, q, cut = (add_up(kind.owners, x[kind.columns], count) for kind in by_bus)
        return AcPoint(angle, voltage, p, q, cut, x[links.columns])

    def _build(self, stressed: bool) -> Any:
        stress_row = self._row_count if stressed else None
        blocks = [self._branches(stress_row), self._shunts()]
        return ipopt_functions.ipopt_problem(self._linear_terms(), blocks, stress_row)

    def _linear_terms(self) -> coo_array:
        """The rows are the P that leaves each bus, then the Q, then the squared loadings."""
        network, count = self._network, len(self._network)
        p, q, cut, sent = (self._kinds[name] for name in ("p", "q", "cut", "transfer"))
        load = network.nodes.load[cut.owners]
        terms: list[Any] = [
            (p.owners, p.columns, -1.0),
            (count + q.owners, q.columns, -1.0),
            (cut.owners, cut.columns, -load.real),
            (count + cut.owners, cut.columns, -load.imag),
            (network.links.from_bus, sent.columns, 1.0),
            (network.links.to_bus, sent.columns, -1.0),
        ]
        rows, columns, values = np.hstack([np.broadcast_arrays(*term) for term in terms])
        entries = rows.astype(np.intp), columns.astype(np.intp)
        return coo_array((values, entries), shape=(self._row_count, self._size))

    def _branches(self, stress_row: int | None) -> Block:
        lines, count = self._network.lines, len(self._network)
        start, end = lines.from_bus, lines.to_bus
        loadings = np.full((3, len(start)), UNUSED)
        loadings[:2, self._rated] = np.arange(2 * count, self._row_count).reshape(2, -1)
        loadings[2] = UNUSED if stress_row is None else stress_row
        parts = [part for y in admittances(lines).reshape(4, -1) for part in (y.real, y.imag)]
        return Block(
            ipopt_functions.branch(),
            variables=np.array([start, end, count + start, count + end]),
            constants=np.array([*parts, 1 / lines.rating]),
            rows=np.array([start, count + start, end, count + end, *loadings]),
        )

    def _shunts(self) -> Block:
        kind, count = self._kinds["shunt"], len(self._network)
        drawn = self._network.nodes.shunt[kind.owners]
        return Block(
            ipopt_functions.shunt(),
            variables=np.array([count + kind.owners, kind.columns]),
            constants=np.array([drawn.real, drawn.imag]),
            rows=np.array([kind.owners, count + kind.owners]),
        )
