"""The AC load-shedding program by a predictor-corrector interior point method.

It has none of Ipopt's safeguards and may well not converge. But a step takes a tenth of the time,
and a point is returned only if it is feasible and either sheds nothing or meets the conditions
of an optimum.
"""

from dataclasses import replace

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.shedding.ac_equations import AcEquations
from hazardmap.grid.shedding.ac_point import FAIRNESS, AcPoint
from hazardmap.grid.shedding.interior_layout import Iterate, Layout
from hazardmap.grid.shedding.interior_newton import Linearised
from hazardmap.grid.shedding.network import TOLERANCE

# Large grids need more steps, and lose more by falling back on Ipopt.
_MOST_STEPS, _BUSES_PER_FURTHER_STEP = 80, 100
# The gap is the mean of slack · dual, which the method takes towards 0.
_FIRST_GAP, _SECOND_STAGE_GAP, _LAST_GAP = 1e-3, 1e-6, 1e-8
_GRADIENT_TOLERANCE = 1e-4
_TO_THE_BOUNDARY = 0.995
_FIRST_DAMPING, _MOST_DAMPING = 1e-6, 1e-1


class InteriorProgram:
    """The program of one network, with shunts as they are."""

    def __init__(self, equations: AcEquations, ranks: Indices) -> None:
        self._layout = Layout(equations, ranks)
        self._last: Iterate | None = None

    def least_shed(self, start: AcPoint, gap: float = _FIRST_GAP) -> AcPoint | None:
        """A local optimum, or None if none is found from this start."""
        layout = self._layout
        bounded, none = layout.gather(**vars(start)), np.empty(0)
        first = Iterate(start.angle, bounded, none, np.zeros(len(start.angle), complex), none)
        limits = Linearised(layout, first, 0).limits
        spans = np.r_[np.tile(layout.high - layout.low, 2), np.ones(len(layout.equations.near))]
        slack = np.maximum(abs(limits), spans.clip(max=10) / 100)
        return self._converge(replace(first, slack=slack, dual=gap / slack), 0)

    def fairest(self) -> AcPoint | None:
        """The second stage, which goes on from the point that `least_shed` found."""
        if (last := self._last) is None:
            return None
        # Backing away from the binding limits leaves room to move along them.
        slack = np.where(last.slack < last.dual, _SECOND_STAGE_GAP / last.dual, last.slack)
        return self._converge(replace(last, slack=slack, dual=_SECOND_STAGE_GAP / slack), FAIRNESS)

    def _converge(self, at: Iterate, fairness: float) -> AcPoint | None:
        damping = _FIRST_DAMPING
        with np.errstate(all="ignore"):  # divergence shows as a mismatch that is not finite
            for _ in range(_MOST_STEPS + len(at.angle) // _BUSES_PER_FURTHER_STEP):
                local, gap = Linearised(self._layout, at, fairness), _gap(at)
                if not np.isfinite(local.mismatch).all():
                    break
                if gap < 2 * _LAST_GAP:
                    if self._is_optimal(local, at):
                        self._last = at
                        return local.point
                    # What is left is a drift among equally good points, which spoils the balance.
                    damping = min(3 * damping, _MOST_DAMPING)
                local.factorise(damping)
                at = _advanced(local, at, gap)
        return None

    def _is_optimal(self, local: Linearised, at: Iterate) -> bool:
        equations = self._layout.equations
        if abs(local.mismatch).max() > TOLERANCE or not equations.is_feasible(local.point):
            return False
        if not local.point.shed(equations.network).any():
            return True
        by_angle, by_bounded = local.gradient(at.dual)
        # A bus's admittance magnifies the rounding of its prices.
        noise = 1 + equations.by_bus(abs(equations.own) + 0j).real / 10
        by_bounded[: len(noise)] /= noise
        stationary = max(abs(by_angle / noise).max(), abs(by_bounded).max()) < _GRADIENT_TOLERANCE
        return bool(stationary and abs(at.dual * local.limits).mean() < 4 * _LAST_GAP)


def _advanced(local: Linearised, at: Iterate, gap: float) -> Iterate:
    """Mehrotra's step: a bold trial shows how far the gap can fall, and what it gets wrong."""
    trial, bend = local.step(np.zeros_like(at.slack), np.zeros(len(at.slack) - 2 * len(at.bounded)))
    primal, dual = _length(at.slack, trial.slack), _length(at.dual, trial.dual)
    reached = ((at.slack + primal * trial.slack) * (at.dual + dual * trial.dual)).mean()
    aim = max(_LAST_GAP, gap * min(reached / gap, 1) ** 2)
    step, _ = local.step(aim - primal * dual * trial.slack * trial.dual, primal**2 * bend)
    primal, dual = _length(at.slack, step.slack), _length(at.dual, step.dual)
    return Iterate(
        at.angle + primal * step.angle,
        at.bounded + primal * step.bounded,
        at.slack + primal * step.slack,
        at.price + dual * step.price,
        at.dual + dual * step.dual,
    )


def _gap(at: Iterate) -> float:
    return float((at.slack * at.dual).mean())


def _length(values: Floats, change: Floats) -> float:
    """The longest step, up to 1, that keeps the values positive."""
    return _TO_THE_BOUNDARY / max(-(change / values).min(), _TO_THE_BOUNDARY)
