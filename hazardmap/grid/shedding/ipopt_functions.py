"""The AC network equations with their exact derivatives, in the form that Ipopt takes.

casadi differentiates one branch and one shunt, once. A whole network is those two functions
mapped over its elements and summed by sparse matrices, which takes milliseconds to set up where
differentiating the whole would take seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np
from scipy.sparse import coo_array

from hazardmap.arrays import Floats, Indices

UNUSED = -1
"""In place of a row, for an output that is not wanted."""


@dataclass(frozen=True)
class Element:
    """Functions of one element's variables and constants, and where their entries belong."""

    values: Any
    jacobian: Any
    hessian: Any
    """Of the outputs' weighted sum; the upper triangle."""
    jacobian_entries: Indices
    hessian_entries: Indices


@dataclass(frozen=True)
class Block:
    """Many elements of one kind. Each array has a column for each of them."""

    element: Element
    variables: Indices
    constants: Floats
    rows: Indices
    """The row that each output adds to."""


@cache
def branch() -> Element:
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
def shunt() -> Element:
    """From the voltage and the share switched on: the P and Q drawn."""
    variables, constants = casadi.SX.sym("x", 2), casadi.SX.sym("c", 2)
    drawn = constants * variables[0] ** 2 * variables[1]
    return _element(variables, constants, casadi.vertsplit(drawn))


def ipopt_problem(
    linear: coo_array, blocks: Sequence[Block], stress_row: int | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A problem for `nlpsol`, and the options that hand it the derivatives.

    The constraints are `linear @ x` plus the blocks. The objective is cost·x + weight·(x − aim)²,
    with those three vectors as parameters, plus what the blocks add to `stress_row`, which must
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
    for block in blocks:
        if not (many := block.variables.shape[1]):
            continue
        element, rows, columns = block.element, block.rows, block.variables
        inputs = _gather(x, columns), casadi.DM(block.constants)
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


def _element(variables: Any, constants: Any, outputs: list[Any]) -> Element:
    values = casadi.vertcat(*outputs)
    weights = casadi.SX.sym("w", len(outputs))
    jacobian: Any = casadi.jacobian(values, variables)
    hessian: Any = casadi.triu(casadi.hessian(casadi.dot(weights, values), variables)[0])
    given, options = [variables, constants], {"cse": True}
    return Element(
        casadi.Function("values", given, [values], options),
        casadi.Function("jacobian", given, [casadi.vertcat(*jacobian.nonzeros())], options),
        casadi.Function(
            "hessian", [*given, weights], [casadi.vertcat(*hessian.nonzeros())], options
        ),
        np.array(jacobian.sparsity().get_triplet()),
        np.array(hessian.sparsity().get_triplet()),
    )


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
