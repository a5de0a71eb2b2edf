"""Convex quadratic programs with a diagonal Hessian, solved by PIQP."""

from typing import Any

import numpy as np
import piqp
from scipy.sparse import csc_matrix, diags

from hazardmap.arrays import Floats

Range = tuple[Floats, Floats]


def minimise_squares(
    weights: Floats,
    bounds: Range,
    rows: Any,
    limits: Range,
    costs: Floats | None = None,
    accuracy: float = 1e-8,
) -> Floats | None:
    """The x within `bounds`, with `rows @ x` within `limits`, of least ½ weights·x² + costs·x."""
    rows, (low, high) = csc_matrix(rows), limits
    equal = low == high
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 10
    solver.settings.max_iter = 100
    solver.setup(
        csc_matrix(diags(weights)),
        np.zeros(len(weights)) if costs is None else costs,
        rows[equal],
        low[equal],
        rows[~equal],
        low[~equal],
        high[~equal],
        *bounds,
    )
    return solver.result.x.clip(*bounds) if solver.solve() == piqp.PIQP_SOLVED else None
