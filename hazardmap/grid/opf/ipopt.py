"""AC optimal power flow by Ipopt: the slower, safer solver.

casadi differentiates one branch and one shunt, once. A whole network is those two functions
mapped over its elements and summed by sparse matrices, which takes milliseconds to set up where
differentiating the whole would take seconds.
"""

import ctypes
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from scipy.sparse import coo_array

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.opf.ac_equations import FAIRNESS, AcPoint, admittances
from hazardmap.grid.opf.network import TOLERANCE, PerUnitNetwork

_UNUSED = -1
"""In place of a row, for an output that is not wanted."""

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
    "honor_original_bounds": "no",  # across a stiff branch, that last nudge would undo the balance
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
    """One kind of variable: the buses or DC lines that have one, and its limits there."""

    owners: Indices
    columns: Indices
    low: Floats
    high: Floats


@dataclass(frozen=True)
class _Element:
    """Functions of one element's variables and constants, and where their entries belong."""

    values: Any
    jacobian: Any
    hessian: Any
    """Of the outputs' weighted sum; the upper triangle."""
    jacobian_entries: Indices
    hessian_entries: Indices


@dataclass(frozen=True)
class _ElementGroup:
    """Many elements of one kind. Each array has a column for each of them."""

    element: _Element
    variables: Indices
    constants: Floats
    rows: Indices
    """The row that each output adds to."""


class IpoptSolver:
    """The AC OPF of a network whose branches and DC lines are all closed."""

    def __init__(self, network: PerUnitNetwork, shunts_may_switch: bool = False) -> None:
        self._network = network
        buses, dc_lines = network.buses, network.dc_lines
        everywhere, swing = np.ones(len(network), dtype=bool), np.full(len(network), np.inf)
        swing[np.unique(network.islands, return_index=True)[1]] = 0
        kinds: dict[str, Any] = {
            "angle": (everywhere, -swing, swing),
            "voltage": (everywhere, buses.min_voltage, buses.max_voltage),
            "p": (buses.max_p > buses.min_p, buses.min_p, buses.max_p),
            "q": ((buses.min_q != 0) | (buses.max_q != 0), buses.min_q, buses.max_q),
            "cut": (buses.load != 0, 0, 1),
            "transfer": (dc_lines.closed, dc_lines.min_p, dc_lines.max_p),
            "shunt": (buses.shunt != 0, 0 if shunts_may_switch else 1, 1),
        }
        self._kinds: dict[str, _Variables] = {}
        self._size = 0
        for name, (present, *limits) in kinds.items():
            owners = np.flatnonzero(present)
            low, high = (np.broadcast_to(limit, present.shape)[owners] for limit in limits)
            self._kinds[name] = _Variables(owners, self._size + np.arange(len(owners)), low, high)
            self._size += len(owners)
        self._rated = np.flatnonzero(np.isfinite(network.branches.rating))
        self._row_count = 2 * len(network) + 2 * len(self._rated)
        self._cost = self._vector(cut=_SHED_COST * network.demand)
        self._optima: dict[AcPoint, dict[str, Any]] = {}

    def least_shed(self, start: AcPoint, cautious: bool = False) -> AcPoint | None:
        """A local optimum, or None if Ipopt finds none from this start."""
        none, options = np.zeros(self._size), _CAUTIOUS if cautious else {}
        return self._solve(self._problem, [self._cost, none, none], options, x0=self._guess(start))

    def fairest(self, optimum: AcPoint) -> AcPoint | None:
        """The second stage, which goes on from an optimum that this or another solver found."""
        objective = [self._cost, FAIRNESS * self._cost, np.zeros(self._size)]
        warm = self._optima.get(optimum) or {"x0": self._guess(optimum)}
        return self._solve(self._problem, objective, _WARM, **warm) or self._solve(
            self._problem, objective, {"tol": _WARM["tol"]}, x0=warm["x0"]
        )

    def lightly_loaded(self, start: AcPoint) -> AcPoint | None:
        """A point that serves what load it can, far from the limits of branches and generators."""
        weight, aim = np.zeros((2, self._size))
        most = max(self._network.demand.sum(), 1.0)  # for aims between boundless limits
        for name, importance in (("voltage", 1.0), ("p", 0.1), ("q", 1.0), ("transfer", 0.1)):
            kind = self._kinds[name]
            span = (kind.high - kind.low).clip(1e-3, 1e3)
            weight[kind.columns] = importance / span ** (2 if name == "voltage" else 1)
            aim[kind.columns] = ((kind.low + kind.high) / 2).clip(-most, most)
        cost = 100 * self._cost + self._vector(cut=np.abs(self._network.buses.load))
        return self._solve(
            self._build(stressed=True), [cost, weight, aim], _CENTRED, x0=self._guess(start)
        )

    @cached_property
    def _problem(self) -> Any:
        return self._build(stressed=False)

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
        load, limits = self._network.buses.load, 2 * len(self._rated)
        settings = {**_CASADI, **problem[1], "ipopt": {**_IPOPT, **options}}
        with _ONE_AT_A_TIME:
            _load_plugin()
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
        point = self._point(found["x"].full().ravel())
        self._optima[point] = {f"{name}0": found[name] for name in ("x", "lam_x", "lam_g")}
        return point

    def _point(self, x: Floats) -> AcPoint:
        *by_bus, dc_lines, _ = self._kinds.values()
        count = len(self._network)
        angle, voltage, p, q, cut = (add_up(kind.owners, x[kind.columns], count) for kind in by_bus)
        return AcPoint(angle, voltage, p, q, cut, x[dc_lines.columns])

    def _build(self, stressed: bool) -> Any:
        stress_row = self._row_count if stressed else None
        groups = [self._branches(stress_row), self._shunts()]
        return _nlp_problem(self._linear_terms(), groups, stress_row)

    def _linear_terms(self) -> coo_array:
        """The rows are the P that leaves each bus, then the Q, then the squared loadings."""
        network, count = self._network, len(self._network)
        p, q, cut, sent = (self._kinds[name] for name in ("p", "q", "cut", "transfer"))
        load = network.buses.load[cut.owners]
        terms: list[Any] = [
            (p.owners, p.columns, -1.0),
            (count + q.owners, q.columns, -1.0),
            (cut.owners, cut.columns, -load.real),
            (count + cut.owners, cut.columns, -load.imag),
            (network.dc_lines.from_bus, sent.columns, 1.0),
            (network.dc_lines.to_bus, sent.columns, -1.0),
        ]
        rows, columns, values = np.hstack([np.broadcast_arrays(*term) for term in terms])
        entries = rows.astype(np.intp), columns.astype(np.intp)
        return coo_array((values, entries), shape=(self._row_count, self._size))

    def _branches(self, stress_row: int | None) -> _ElementGroup:
        branches, count = self._network.branches, len(self._network)
        start, end = branches.from_bus, branches.to_bus
        loadings = np.full((3, len(start)), _UNUSED)
        loadings[:2, self._rated] = np.arange(2 * count, self._row_count).reshape(2, -1)
        loadings[2] = _UNUSED if stress_row is None else stress_row
        parts = [part for y in admittances(branches).reshape(4, -1) for part in (y.real, y.imag)]
        return _ElementGroup(
            _branch_element(),
            variables=np.array([start, end, count + start, count + end]),
            constants=np.array([*parts, 1 / branches.rating]),
            rows=np.array([start, count + start, end, count + end, *loadings]),
        )

    def _shunts(self) -> _ElementGroup:
        kind, count = self._kinds["shunt"], len(self._network)
        drawn = self._network.buses.shunt[kind.owners]
        return _ElementGroup(
            _shunt_element(),
            variables=np.array([count + kind.owners, kind.columns]),
            constants=np.array([drawn.real, drawn.imag]),
            rows=np.array([kind.owners, count + kind.owners]),
        )


@cache
def _branch_element() -> _Element:
    """From both angles and voltages: P and Q into each end, and each end's squared loading."""
    variables, constants = casadi.SX.sym("x", 4), casadi.SX.sym("c", 9)
    from_angle, to_angle, from_v, to_v = casadi.vertsplit(variables)
    *admittances, per_rating = casadi.vertsplit(constants)
    cos, sin = casadi.cos(from_angle - to_angle), casadi.sin(from_angle - to_angle)
    powers, loadings = [], []
    for own_v, sine, (g_own, b_own, g, b) in (
        (from_v, sin, admittances[:4]),
        (to_v, -sin, admittances[4:]),
    ):
        p = g_own * own_v**2 + from_v * to_v * (g * cos + b * sine)
        q = -b_own * own_v**2 + from_v * to_v * (g * sine - b * cos)
        powers += [p, q]
        loadings.append((p**2 + q**2) * per_rating**2)
    return _element(variables, constants, [*powers, *loadings, loadings[0] ** 2])


@cache
def _shunt_element() -> _Element:
    """From the voltage and the share switched on: the P and Q drawn."""
    variables, constants = casadi.SX.sym("x", 2), casadi.SX.sym("c", 2)
    drawn = constants * variables[0] ** 2 * variables[1]
    return _element(variables, constants, casadi.vertsplit(drawn))


def _nlp_problem(
    linear: coo_array, groups: Sequence[_ElementGroup], stress_row: int | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A problem for `nlpsol`, and the options that hand it the derivatives.

    The constraints are `linear @ x` plus the groups. The objective is cost·x + weight·(x − aim)²,
    with those three vectors as parameters, plus what the groups add to `stress_row`, which must
    come after all other rows.
    """
    count, size = linear.shape
    x, parameters = casadi.MX.sym("x", size), casadi.MX.sym("p", 3 * size)
    scale, multipliers = casadi.MX.sym("scale"), casadi.MX.sym("multipliers", count)
    cost, weight, aim = casadi.vertsplit(parameters, size)
    # The 0 comes last, where UNUSED points.
    row_weights = casadi.vertcat(multipliers, scale, 0)
    diagonal = np.arange(size)
    values = [(linear.row, 0 * linear.row, casadi.DM(linear.data) * x[linear.col.tolist()])]
    slopes = [(linear.row, linear.col, casadi.MX(casadi.DM(linear.data)))]
    curves = [(diagonal, diagonal, 2 * scale * weight)]
    for group in groups:
        if not (many := group.variables.shape[1]):
            continue
        element, rows, columns = group.element, group.rows, group.variables
        inputs = _gather(x, columns), casadi.DM(group.constants)
        values.append((rows, 0 * rows, element.values.map(many)(*inputs)))
        row, column = element.jacobian_entries
        slopes.append((rows[row], columns[column], element.jacobian.map(many)(*inputs)))
        pairs = columns[element.hessian_entries]
        weights = _gather(row_weights, rows % (count + 2))
        curves.append((pairs.min(0), pairs.max(0), element.hessian.map(many)(*inputs, weights)))
    f = casadi.dot(cost, x) + casadi.dot(weight, (x - aim) ** 2)
    gradient = cost + 2 * weight * (x - aim)
    if stress_row is not None:
        f += _summed(values, stress_row, (1, 1))
        gradient += _summed(slopes, stress_row, (1, size)).T
    g = casadi.densify(_summed(values, 0, (count, 1)))
    given = [x, parameters]
    return {"x": x, "p": parameters, "f": f, "g": g}, {
        "grad_f": casadi.Function("grad_f", given, [f, gradient]),
        "jac_g": casadi.Function("jac_g", given, [g, _summed(slopes, 0, (count, size))]),
        "hess_lag": casadi.Function(
            "hess_lag", [*given, scale, multipliers], [_summed(curves, 0, (size, size))]
        ),
    }


def _element(variables: Any, constants: Any, outputs: list[Any]) -> _Element:
    values = casadi.vertcat(*outputs)
    weights = casadi.SX.sym("w", len(outputs))
    jacobian: Any = casadi.jacobian(values, variables)
    hessian: Any = casadi.triu(casadi.hessian(casadi.dot(weights, values), variables)[0])
    given, options = [variables, constants], {"cse": True}
    return _Element(
        casadi.Function("values", given, [values], options),
        casadi.Function("jacobian", given, [casadi.vertcat(*jacobian.nonzeros())], options),
        casadi.Function(
            "hessian", [*given, weights], [casadi.vertcat(*hessian.nonzeros())], options
        ),
        np.array(jacobian.sparsity().get_triplet()),
        np.array(hessian.sparsity().get_triplet()),
    )


@cache
def _load_plugin() -> None:
    """On Windows, casadi cannot load Ipopt by itself from a path that is not ASCII."""
    library = Path(casadi.__file__).with_name("libcasadi_nlpsol_ipopt.dll")
    if library.exists():
        ctypes.CDLL(str(library))


def _gather(vector: Any, positions: Indices) -> Any:
    return casadi.reshape(vector[positions.ravel("F").tolist()], *positions.shape)


def _summed(parts: list[Any], first_row: int, shape: tuple[int, int]) -> Any:
    """The sparse matrix, from `first_row` on, in which the (rows, columns, values) add up."""
    height, width = shape
    rows = np.concatenate([part[0].ravel("F") for part in parts]) - first_row
    columns = np.concatenate([part[1].ravel("F") for part in parts]).astype(np.int64)
    values = casadi.vertcat(*(casadi.vec(part[2]) for part in parts))
    wanted = (rows >= 0) & (rows < height)
    cells, cell_of = np.unique((columns * height + rows)[wanted], return_inverse=True)
    starts = np.searchsorted(cells, np.arange(width + 1) * height)
    pattern = casadi.Sparsity(height, width, starts.tolist(), (cells % height).tolist())
    adder = casadi.Sparsity(
        len(cells), len(rows), [0, *np.cumsum(wanted).tolist()], cell_of.tolist()
    )
    return casadi.MX(pattern, casadi.densify(casadi.mtimes(casadi.DM(adder, 1.0), values)))
