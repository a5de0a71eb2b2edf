"""The AC load-shedding program by a predictor-corrector interior point method.

It has none of Ipopt's safeguards and may well not converge. But a step takes a tenth of the time,
and a point is returned only if it is feasible and either sheds nothing or meets the conditions
of an optimum.

The variables are the angles and the *bounded* ones: voltages, then controls (P, Q, cut and DC
transfer). The *limits*, each at most 0, are the lower bounds, the upper bounds, then each line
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
# would drown the rest of a stiff line's block in rounding error.
_STIFFEST = 1e12


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point on the way to the optimum, or a step from one."""

    angle: Floats
    bounded: Floats
    slack: Floats
    price: Complexes
    """Of P and Q at each bus."""
    dual: Floats
    """Of each limit."""


class Layout:
    """Where each variable stands, and all that stays the same between iterations."""

    def __init__(self, equations: AcEquations, ranks: Indices) -> None:
        self.equations = equations
        network = equations.network
        nodes, links, count = network.nodes, network.links, len(network)
        # Where there is one, its limits, and its term in the bus's balance.
        kinds: dict[str, Any] = {
            "voltage": (np.ones(count, dtype=bool), nodes.min_voltage, nodes.max_voltage, 0),
            "p": (nodes.max_p > nodes.min_p, nodes.min_p, nodes.max_p, -1),
            "q": ((nodes.min_q != 0) | (nodes.max_q != 0), nodes.min_q, nodes.max_q, -1j),
            "cut": (nodes.load != 0, 0, 1, -nodes.load),
            "transfer": (links.closed, links.min_p, links.max_p, 1),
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
        self.link_controls = np.arange(size - len(links.closed), size)
        self.control = np.r_[count:size, self.link_controls]
        self.term = np.r_[term[count:], -term[self.link_controls]]
        owners = (self._owners[name] for name in ("p", "q", "cut"))
        self.bus = np.concatenate([*owners, links.from_bus, links.to_bus])
        self.cost = self.gather(cut=network.demand)
        self.scale = np.r_[
            np.ones(count), abs(term[count:]) / (self.high - self.low)[count:].clip(max=10)
        ]
        steepness = abs(equations.own) / equations.rating
        self.softness = np.r_[np.zeros(2 * size), steepness**2 / _STIFFEST]
        self.references = first_of_each(network.islands, -ranks)
        self.solver = BlockSolver(
            ranks,
            np.r_[equations.near, links.from_bus, links.to_bus],
            np.r_[equations.far, links.to_bus, links.from_bus],
        )

    def gather(self, **by_owner: Floats) -> Floats:
        """A value for each bounded variable, from arrays by bus or link; 0 for kinds not given."""
        return np.concatenate(
            [
                by_owner[name][owners] if name in by_owner else np.zeros(len(owners))
                for name, owners in self._owners.items()
            ]
        )

    def point(self, iterate: Iterate) -> AcPoint:
        """The operating point of an iterate."""
        ends = np.cumsum([len(owners) for owners in self._owners.values()])
        *by_bus, transfer = np.split(iterate.bounded, ends[:-1])
        voltage, p, q, cut = (
            add_up(owners, values, len(iterate.angle))
            for owners, values in zip(self._owners.values(), by_bus, strict=False)
        )
        return AcPoint(iterate.angle, voltage, p, q, cut, transfer)


class Linearised:
    """The conditions around one iterate, for the objective cost · (x + fairness · x²)."""

    def __init__(self, layout: Layout, at: Iterate, fairness: float) -> None:
        self._layout, self._at, self._fairness = layout, at, fairness
        equations = layout.equations
        self.point = layout.point(at)
        self._flows = flows = equations.flows(at.angle, self.point.voltage)
        self.mismatch = equations.mismatch(self.point, flows)
        self._per_square = equations.rating**-2.0
        # The real part of this times a change in power is the change in squared loading.
        self._along = 2 * self._per_square * flows.power.conj()
        self._end_price = at.price.conj()[equations.near]
        loading = (flows.power.real**2 + flows.power.imag**2) * self._per_square
        self.limits = np.concatenate(
            [layout.low - at.bounded, at.bounded - layout.high, loading - 1]
        )
        self._give = np.empty(0)

    @cached_property
    def _padded_slack(self) -> Floats:
        return self._at.slack + self._layout.softness * self._at.dual

    def gradient(self, dual: Floats) -> tuple[Floats, Floats]:
        """Of the Lagrangian with these duals, by the angles and by the bounded variables."""
        layout, at, flows = self._layout, self._at, self._flows
        equations, count, size = layout.equations, len(at.angle), len(at.bounded)
        weight = self._end_price + self._along * dual[2 * size :]
        across = (weight * flows.by_angle).real
        by_angle = self._near_sum(across) - add_up(equations.far, across, count)
        by_bounded = layout.cost * (1 + 2 * self._fairness * at.bounded)
        by_bounded += dual[size : 2 * size] - dual[:size] + self._priced(at.price)
        by_bounded[:count] += (
            self._near_sum((weight * flows.by_near).real)
            + add_up(equations.far, (weight * flows.by_far).real, count)
            + self._shunt_curvature() * self.point.voltage
        )
        return by_angle, by_bounded

    def factorise(self, damping: float) -> None:
        """Prepare for `step`. Damping shortens steps where the objective is flat."""
        layout, at, flows = self._layout, self._at, self._flows
        equations, count, size = layout.equations, len(at.angle), len(at.bounded)
        barrier = at.dual / self._padded_slack
        curvature = barrier[:size] + barrier[size : 2 * size]
        curvature += damping * layout.scale + 2 * self._fairness * layout.cost
        self._give = 1 / curvature
        angles, angle_near, nears, near_far = self._line_curvatures(barrier[2 * size :])
        own_angle = equations.by_bus(flows.by_angle)
        own_voltage = equations.by_bus(flows.by_near)
        own_voltage += 2 * equations.network.nodes.shunt * self.point.voltage
        p, q, give = layout.term.real, layout.term.imag, self._give[layout.control]
        pp, pq, qq = (-add_up(layout.bus, give * t, count) for t in (p * p, p * q, q * q))
        aa, av, vv = map(self._near_sum, (angles, angle_near, nears))
        aa[layout.references] += 1  # the equations leave each island's common angle open
        vv += curvature[:count] + self._shunt_curvature()
        diagonal = [
            [aa, av, own_angle.real, own_angle.imag],
            [av, vv, own_voltage.real, own_voltage.imag],
            [own_angle.real, own_voltage.real, pp, pq],
            [own_angle.imag, own_voltage.imag, pq, qq],
        ]
        ends = len(angles)
        across = np.zeros((4, 4, ends + 2 * len(layout.link_controls)))
        lines = across[..., :ends]
        lines[:2, :2] = [[-angles, -_other_end(angle_near)], [-angle_near, near_far]]
        lines[2:, 0] = -flows.by_angle.real, -flows.by_angle.imag
        lines[2:, 1] = flows.by_far.real, flows.by_far.imag
        lines[:2, 2:] = _other_end(lines[2:, :2]).swapaxes(0, 1)
        across[2, 2, ends:] = np.tile(self._give[layout.link_controls], 2)
        layout.solver.factorise(np.array(diagonal), across)

    def step(self, aim: Floats, bend: Floats) -> tuple[Iterate, Floats]:
        """Newton's step towards slack · dual = `aim`, and how it bends the squared loadings.

        `bend` is that second-order change from a like step, to be allowed for in this one.
        """
        layout, at, flows = self._layout, self._at, self._flows
        near, far, count = layout.equations.near, layout.equations.far, len(at.angle)
        residual = self.limits + at.slack
        residual[2 * len(at.bounded) :] += bend
        dual = (aim + at.dual * (residual - at.slack)) / self._padded_slack
        by_angle, by_bounded = self.gradient(at.dual + dual)
        pull = layout.term * (by_bounded * self._give)[layout.control]
        balance = add_up_complex(layout.bus, pull, count) - self.mismatch
        right = np.array([-by_angle, -by_bounded[:count], balance.real, balance.imag])
        angle, voltage, p_price, q_price = layout.solver.solve(right)
        price = p_price + 1j * q_price
        bounded = -(by_bounded + self._priced(price)) * self._give
        bounded[:count] = voltage
        power = flows.by_angle * (angle[near] - angle[far])
        power += flows.by_near * voltage[near] + flows.by_far * voltage[far]
        change = np.concatenate([-bounded, bounded, (self._along * power).real])
        dual += at.dual * change / self._padded_slack
        slack = layout.softness * dual - residual - change
        bent = (power.real**2 + power.imag**2) * self._per_square
        return Iterate(angle, bounded, slack, price, dual), bent

    def _line_curvatures(self, barrier: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each line's second derivatives, as seen from either end.

        They are by angle twice, by angle and near voltage, by near voltage twice, and by both
        voltages.
        """
        equations, flows = self._layout.equations, self._flows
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
        layout = self._layout
        worth = (price.conj()[layout.bus] * layout.term).real
        return add_up(layout.control, worth, len(layout.low))

    def _shunt_curvature(self) -> Floats:
        return 2 * (self._at.price.conj() * self._layout.equations.network.nodes.shunt).real

    def _near_sum(self, by_end: Floats) -> Floats:
        return add_up(self._layout.equations.near, by_end, len(self._at.angle))


def _other_end(by_end: Floats) -> Floats:
    half = by_end.shape[-1] // 2
    return np.concatenate([by_end[..., half:], by_end[..., :half]], axis=-1)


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
