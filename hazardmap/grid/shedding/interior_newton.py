"""The AC program's optimality conditions, and Newton's step on them.

Limits and controls are eliminated from the step's equations, which leaves four unknowns for each
bus: angle, voltage, and the prices of P and Q.
"""

from functools import cached_property

import numpy as np

from hazardmap.arrays import Complexes, Floats, add_up
from hazardmap.grid.shedding.ac_equations import add_up_complex
from hazardmap.grid.shedding.interior_layout import Iterate, Layout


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
