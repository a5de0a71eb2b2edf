"""AC optimal power flow by a predictor-corrector interior point method.

It is written here because it is 2 to 5 times as fast as Ipopt on a grid's equations.

It has few of Ipopt's safeguards and may well not converge, in which case Ipopt takes over.
A point is returned only if it is feasible and either sheds nothing or meets the conditions
of an optimum.

The variables are the angles and the *bounded* ones: voltages, then controls (P, Q, cut and DC
transfer). The *limits*, each at most 0, are the lower bounds, the upper bounds, then each branch
end's squared loading less 1. Limits and controls are eliminated from Newton's step, which leaves
four unknowns for each bus: angle, voltage, and the prices of P and Q.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hazardmap.arrays import Complexes, Floats, Indices, add_up, first_of_each
from hazardmap.grid.opf.ac_equations import FAIRNESS, AcEquations, AcPoint, add_up_complex
from hazardmap.grid.opf.block_ldl import BlockSolver
from hazardmap.grid.opf.network import TOLERANCE

# A step may overstep a rating a little, so that the barrier's curvature stays below this. More
# would drown the rest of a stiff branch's block in rounding error.
_STIFFEST = 1e12

# Large grids need more steps, and lose more by falling back on Ipopt.
_MOST_STEPS, _BUSES_PER_FURTHER_STEP = 80, 100
# The gap is the mean of slack · dual, which the method takes towards 0.
_FIRST_GAP, _SECOND_STAGE_GAP, _LAST_GAP = 1e-3, 1e-6, 1e-8
_GRADIENT_TOLERANCE = 1e-4
# Once damping is at its most, a large grid may creep on for hundreds of steps and gain a few kW.
# Its tolerance then grows by this share for each bus, much as with Ipopt's "acceptable level".
_LENIENCE_PER_BUS = 1e-3
_TO_THE_BOUNDARY = 0.995
_FIRST_DAMPING, _MOST_DAMPING = 1e-6, 1e-1
_LEAST_CORRECTION, _MOST_CORRECTION = 1e-5, 1e3


@dataclass(frozen=True, eq=False)
class _Iterate:
    """A point on the way to the optimum, or a step from one."""

    angle: Floats
    bounded: Floats
    slack: Floats
    price: Complexes
    """Of P and Q at each bus."""
    dual: Floats
    """Of each limit."""


class InteriorPointSolver:
    """The AC OPF of one network, with shunts as they are."""

    def __init__(self, equations: AcEquations, ranks: Indices) -> None:
        self._index = _VariableIndex(equations, ranks)
        self._optima: dict[AcPoint, _Iterate] = {}

    def least_shed(self, start: AcPoint, gap: float = _FIRST_GAP) -> AcPoint | None:
        """A local optimum, or None if none is found from this start."""
        index = self._index
        bounded, none = index.gather(**vars(start)), np.empty(0)
        first = _Iterate(start.angle, bounded, none, np.zeros(len(start.angle), complex), none)
        limits = _Linearised(index, first, 0).limits
        spans = np.r_[np.tile(index.high - index.low, 2), np.ones(len(index.equations.near))]
        slack = np.maximum(abs(limits), spans.clip(max=10) / 100)
        return self._converge(replace(first, slack=slack, dual=gap / slack), 0)

    def fairest(self, optimum: AcPoint) -> AcPoint | None:
        """The second stage, which goes on from a point that `least_shed` found."""
        last = self._optima[optimum]
        # Backing away from the binding limits leaves room to move along them.
        slack = np.where(last.slack < last.dual, _SECOND_STAGE_GAP / last.dual, last.slack)
        return self._converge(replace(last, slack=slack, dual=_SECOND_STAGE_GAP / slack), FAIRNESS)

    def _converge(self, at: _Iterate, fairness: float) -> AcPoint | None:
        damping, correction = _FIRST_DAMPING, 0.0
        with np.errstate(all="ignore"):  # divergence shows as a mismatch that is not finite
            for _ in range(_MOST_STEPS + len(at.angle) // _BUSES_PER_FURTHER_STEP):
                local, gap = _Linearised(self._index, at, fairness), _gap(at)
                if not np.isfinite(local.mismatch).all():
                    break
                if gap < 2 * _LAST_GAP:
                    lenience = _LENIENCE_PER_BUS * len(at.angle) if damping == _MOST_DAMPING else 1
                    if self._is_optimal(local, at, _GRADIENT_TOLERANCE * max(lenience, 1)):
                        self._optima[local.point] = at
                        return local.point
                    # What is left is a drift among equally good points, which spoils the balance.
                    damping = min(3 * damping, _MOST_DAMPING)
                correction = _factorise_convex(local, damping, correction)
                at = _advanced(local, at, gap)
        return None

    def _is_optimal(self, local: "_Linearised", at: _Iterate, tolerance: float) -> bool:
        equations = self._index.equations
        if abs(local.mismatch).max() > TOLERANCE or not equations.is_feasible(local.point):
            return False
        if not local.point.shed(equations.network).any():
            return True
        by_angle, by_bounded = local.gradient(at.dual)
        # A bus's admittance magnifies the rounding of its prices.
        noise = 1 + equations.by_bus(abs(equations.own) + 0j).real / 10
        by_bounded[: len(noise)] /= noise
        stationary = max(abs(by_angle / noise).max(), abs(by_bounded).max()) < tolerance
        return bool(stationary and abs(at.dual * local.limits).mean() < 4 * _LAST_GAP)


class _VariableIndex:
    """Where each variable stands, and all that stays the same between iterations."""

    def __init__(self, equations: AcEquations, ranks: Indices) -> None:
        self.equations = equations
        network = equations.network
        buses, dc_lines, count = network.buses, network.dc_lines, len(network)
        # Where there is one, its limits, and its term in the bus's balance.
        kinds: dict[str, Any] = {
            "voltage": (np.ones(count, dtype=bool), buses.min_voltage, buses.max_voltage, 0),
            "p": (buses.max_p > buses.min_p, buses.min_p, buses.max_p, -1),
            "q": ((buses.min_q != 0) | (buses.max_q != 0), buses.min_q, buses.max_q, -1j),
            "cut": (buses.load != 0, 0, 1, -buses.load),
            "transfer": (dc_lines.closed, dc_lines.min_p, dc_lines.max_p, 1),
        }
        self._owners = {name: np.flatnonzero(kind[0]) for name, kind in kinds.items()}
        low, high, term = np.hstack(
            [np.array(np.broadcast_arrays(*kind)[1:])[:, kind[0]] for kind in kinds.values()]
        )
        # A fixed variable still needs room between its bounds.
        room = TOLERANCE / 4 * (high.real - low.real < TOLERANCE)
        self.low, self.high = low.real - room, high.real + room
        size = len(low)
        # Each control has a term at its bus, and a DC line a second one at its far end.
        self.dc_line_controls = np.arange(size - len(dc_lines.closed), size)
        self.control = np.r_[count:size, self.dc_line_controls]
        self.term = np.r_[term[count:], -term[self.dc_line_controls]]
        owners = (self._owners[name] for name in ("p", "q", "cut"))
        self.bus = np.concatenate([*owners, dc_lines.from_bus, dc_lines.to_bus])
        self.cost = self.gather(cut=network.demand)
        self.scale = np.r_[
            np.ones(count), abs(term[count:]) / (self.high - self.low)[count:].clip(max=10)
        ]
        steepness = abs(equations.own) / equations.rating
        self.softness = np.r_[np.zeros(2 * size), steepness**2 / _STIFFEST]
        self.references = first_of_each(network.islands, -ranks)
        self.solver = BlockSolver(
            ranks,
            np.r_[equations.near, dc_lines.from_bus, dc_lines.to_bus],
            np.r_[equations.far, dc_lines.to_bus, dc_lines.from_bus],
        )

    def gather(self, **by_owner: Floats) -> Floats:
        """A value for each bounded variable, from arrays by bus or DC line; 0 if not given."""
        return np.concatenate(
            [
                by_owner[name][owners] if name in by_owner else np.zeros(len(owners))
                for name, owners in self._owners.items()
            ]
        )

    def point(self, iterate: _Iterate) -> AcPoint:
        """The operating point of an iterate."""
        ends = np.cumsum([len(owners) for owners in self._owners.values()])
        *by_bus, transfer = np.split(iterate.bounded, ends[:-1])
        voltage, p, q, cut = (
            add_up(owners, values, len(iterate.angle))
            for owners, values in zip(self._owners.values(), by_bus, strict=False)
        )
        return AcPoint(iterate.angle, voltage, p, q, cut, transfer)


class _Linearised:
    """The conditions around one iterate, for the objective cost · (x + fairness · x²)."""

    def __init__(self, index: _VariableIndex, at: _Iterate, fairness: float) -> None:
        self._index, self._at, self._fairness = index, at, fairness
        equations = index.equations
        self.point = index.point(at)
        self._flows = flows = equations.flows(at.angle, self.point.voltage)
        self.mismatch = equations.mismatch(self.point, flows)
        self._per_square = equations.rating**-2.0
        # The real part of this times a change in power is the change in squared loading.
        self._along = 2 * self._per_square * flows.power.conj()
        self._end_price = at.price.conj()[equations.near]
        loading = (flows.power.real**2 + flows.power.imag**2) * self._per_square
        self.limits = np.concatenate([index.low - at.bounded, at.bounded - index.high, loading - 1])
        self._give = np.empty(0)

    @cached_property
    def _padded_slack(self) -> Floats:
        return self._at.slack + self._index.softness * self._at.dual

    def gradient(self, dual: Floats) -> tuple[Floats, Floats]:
        """Of the Lagrangian with these duals, by the angles and by the bounded variables."""
        index, at, flows = self._index, self._at, self._flows
        equations, count, size = index.equations, len(at.angle), len(at.bounded)
        weight = self._end_price + self._along * dual[2 * size :]
        across = (weight * flows.by_angle).real
        by_angle = self._near_sum(across) - add_up(equations.far, across, count)
        by_bounded = index.cost * (1 + 2 * self._fairness * at.bounded)
        by_bounded += dual[size : 2 * size] - dual[:size] + self._priced(at.price)
        by_bounded[:count] += (
            self._near_sum((weight * flows.by_near).real)
            + add_up(equations.far, (weight * flows.by_far).real, count)
            + self._shunt_curvature() * self.point.voltage
        )
        return by_angle, by_bounded

    def factorise(self, damping: float) -> bool:
        """Prepare for `step`, and say whether that heads for a minimum.

        Damping shortens steps where the objective is flat.
        """
        index, at, flows = self._index, self._at, self._flows
        equations, count, size = index.equations, len(at.angle), len(at.bounded)
        barrier = at.dual / self._padded_slack
        curvature = barrier[:size] + barrier[size : 2 * size]
        curvature += damping * index.scale + 2 * self._fairness * index.cost
        self._give = 1 / curvature
        angles, angle_near, nears, near_far = self._line_curvatures(barrier[2 * size :])
        own_angle = equations.by_bus(flows.by_angle)
        own_voltage = equations.by_bus(flows.by_near)
        own_voltage += 2 * equations.network.buses.shunt * self.point.voltage
        p, q, give = index.term.real, index.term.imag, self._give[index.control]
        pp, pq, qq = (-add_up(index.bus, give * t, count) for t in (p * p, p * q, q * q))
        aa, av, vv = map(self._near_sum, (angles, angle_near, nears))
        aa[index.references] += 1  # the equations leave each island's common angle open
        vv += curvature[:count] + self._shunt_curvature()
        diagonal = [
            [aa, av, own_angle.real, own_angle.imag],
            [av, vv, own_voltage.real, own_voltage.imag],
            [own_angle.real, own_voltage.real, pp, pq],
            [own_angle.imag, own_voltage.imag, pq, qq],
        ]
        ends = len(angles)
        across = np.zeros((4, 4, ends + 2 * len(index.dc_line_controls)))
        branches = across[..., :ends]
        branches[:2, :2] = [[-angles, -_other_end(angle_near)], [-angle_near, near_far]]
        branches[2:, 0] = -flows.by_angle.real, -flows.by_angle.imag
        branches[2:, 1] = flows.by_far.real, flows.by_far.imag
        branches[:2, 2:] = _other_end(branches[2:, :2]).swapaxes(0, 1)
        across[2, 2, ends:] = np.tile(self._give[index.dc_line_controls], 2)
        # Each price brings one negative eigenvalue. Any more are directions that curve down.
        return index.solver.factorise(np.array(diagonal), across) <= 2 * count

    def step(self, aim: Floats, bend: Floats) -> tuple[_Iterate, Floats]:
        """Newton's step towards slack · dual = `aim`, and how it bends the squared loadings.

        `bend` is that second-order change from a like step, to be allowed for in this one.
        """
        index, at, flows = self._index, self._at, self._flows
        near, far, count = index.equations.near, index.equations.far, len(at.angle)
        residual = self.limits + at.slack
        residual[2 * len(at.bounded) :] += bend
        dual = (aim + at.dual * (residual - at.slack)) / self._padded_slack
        by_angle, by_bounded = self.gradient(at.dual + dual)
        pull = index.term * (by_bounded * self._give)[index.control]
        balance = add_up_complex(index.bus, pull, count) - self.mismatch
        right = np.array([-by_angle, -by_bounded[:count], balance.real, balance.imag])
        angle, voltage, p_price, q_price = index.solver.solve(right)
        price = p_price + 1j * q_price
        bounded = -(by_bounded + self._priced(price)) * self._give
        bounded[:count] = voltage
        power = flows.by_angle * (angle[near] - angle[far])
        power += flows.by_near * voltage[near] + flows.by_far * voltage[far]
        change = np.concatenate([-bounded, bounded, (self._along * power).real])
        dual += at.dual * change / self._padded_slack
        slack = index.softness * dual - residual - change
        bent = (power.real**2 + power.imag**2) * self._per_square
        return _Iterate(angle, bounded, slack, price, dual), bent

    def _line_curvatures(self, barrier: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each branch's second derivatives, as seen from either end.

        They are by angle twice, by angle and near voltage, by near voltage twice, and by both
        voltages.
        """
        equations, flows = self._index.equations, self._flows
        dual = self._at.dual[2 * len(self._at.bounded) :]
        weight, spread = self._end_price + self._along * dual, 2 * self._per_square * dual
        slopes = [(s.real, s.imag, (self._along * s).real) for s in flows[1:]]

        def product(first: int, second: int) -> Floats:
            (p, q, loading), (p2, q2, loading2) = slopes[first], slopes[second]
            return spread * (p * p2 + q * q2) + barrier * loading * loading2

        near, far = self.point.voltage[equations.near], self.point.voltage[equations.far]
        turned = weight * flows.by_angle
        angles = product(0, 0) - turned.imag
        angle_far = product(0, 2) + turned.real / far
        near_far = product(1, 2) + turned.imag / (near * far)
        return (
            angles + _other_end(angles),
            product(0, 1) + turned.real / near - _other_end(angle_far),
            product(1, 1) + 2 * (weight * equations.own).real + _other_end(product(2, 2)),
            near_far + _other_end(near_far),
        )

    def _priced(self, price: Complexes) -> Floats:
        index = self._index
        worth = (price.conj()[index.bus] * index.term).real
        return add_up(index.control, worth, len(index.low))

    def _shunt_curvature(self) -> Floats:
        return 2 * (self._at.price.conj() * self._index.equations.network.buses.shunt).real

    def _near_sum(self, by_end: Floats) -> Floats:
        return add_up(self._index.equations.near, by_end, len(self._at.angle))


def _other_end(by_end: Floats) -> Floats:
    half = by_end.shape[-1] // 2
    return np.concatenate([by_end[..., half:], by_end[..., :half]], axis=-1)


def _factorise_convex(local: _Linearised, damping: float, last: float) -> float:
    """Add damping until no direction curves down, or Newton's step may head for a saddle point.

    This is Ipopt's inertia correction. Returns the amount to begin from next time.
    """
    if local.factorise(damping):
        return last / 3
    correction = max(last / 3, _LEAST_CORRECTION)
    while not local.factorise(damping + correction) and correction < _MOST_CORRECTION:
        correction *= 6
    return correction


def _advanced(local: _Linearised, at: _Iterate, gap: float) -> _Iterate:
    """Mehrotra's step: a bold trial shows how far the gap can fall, and what it gets wrong."""
    trial, bend = local.step(np.zeros_like(at.slack), np.zeros(len(at.slack) - 2 * len(at.bounded)))
    primal, dual = _length(at.slack, trial.slack), _length(at.dual, trial.dual)
    reached = ((at.slack + primal * trial.slack) * (at.dual + dual * trial.dual)).mean()
    aim = max(_LAST_GAP, gap * min(reached / gap, 1) ** 2)
    step, _ = local.step(aim - primal * dual * trial.slack * trial.dual, primal**2 * bend)
    primal, dual = _length(at.slack, step.slack), _length(at.dual, step.dual)
    return _Iterate(
        at.angle + primal * step.angle,
        at.bounded + primal * step.bounded,
        at.slack + primal * step.slack,
        at.price + dual * step.price,
        at.dual + dual * step.dual,
    )


def _gap(at: _Iterate) -> float:
    return float((at.slack * at.dual).mean())


def _length(values: Floats, change: Floats) -> float:
    """The longest step, up to 1, that keeps the values positive."""
    return _TO_THE_BOUNDARY / max(-(change / values).min(), _TO_THE_BOUNDARY)
