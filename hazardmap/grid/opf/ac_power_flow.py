"""An AC power flow by Newton's method, to find a point that proves an outage harmless.

No bus holds its voltage. Generators answer a change in voltage with reactive power, within their
limits, and share an island's mismatch in active power by the room that they have. So a solution
tends to keep to the generators' limits, and stiff ties between generators do no harm.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from hazardmap.arrays import Floats, Indices, first_of_each
from hazardmap.grid.opf.ac_equations import AcEquations, AcPoint, EndFlows
from hazardmap.grid.opf.network import TOLERANCE, PerUnitNetwork, share_out
from hazardmap.grid.power_flow import SingularGridError, factorise

# The change in voltage that takes a generator through its whole reactive range.
_DROOP = 0.1
_STIFFEST = 100.0
_MOST_STEPS, _MOST_FACTORISATIONS = 40, 5
_WILD_VOLTAGE_STEP = 0.3


def elimination_ranks(network: PerUnitNetwork) -> Indices:
    """An order of the buses that keeps factors sparse, for this network and any part of it."""
    branches, buses = network.branches, np.arange(len(network))
    entries = np.concatenate([branches.from_bus, buses]), np.concatenate([branches.to_bus, buses])
    values = np.repeat([1.0, 2.0 * len(branches.closed) + 1], [len(branches.closed), len(buses)])
    return factorise(csc_array((values, entries))).perm_c.astype(np.intp)


class AcPowerFlow:
    """Each bus has two unknowns, angle and voltage.

    The last bus of an island has the island's mismatch in place of its angle.
    """

    def __init__(self, equations: AcEquations, ranks: Indices) -> None:
        self._equations = equations
        network, buses = equations.network, equations.network.buses
        self._row = 2 * np.argsort(np.argsort(ranks))
        self._slack = first_of_each(network.islands, -ranks)
        self._has_angle = np.ones(len(network))
        self._has_angle[self._slack] = 0
        self._gain = ((buses.max_q - buses.min_q) / _DROOP).clip(max=_STIFFEST)

    def solve(self, start: AcPoint) -> AcPoint | None:
        """A balanced point with the `cut` of `start`, or None. It may break limits."""
        try:
            return self._newton(self._rebalanced(start))
        except SingularGridError:
            return None

    def _rebalanced(self, point: AcPoint) -> AcPoint:
        equations = self._equations
        network, buses = equations.network, equations.network.buses
        need = point.p + equations.mismatch(point, equations.flows(point.angle, point.voltage)).real
        p = share_out(point.p, buses.min_p, buses.max_p, need, network.islands)
        return replace(point, p=p, q=point.q.clip(buses.min_q, buses.max_q))

    def _newton(self, start: AcPoint) -> AcPoint | None:
        equations, row, point = self._equations, self._row, start
        buses, islands = equations.network.buses, equations.network.islands
        share = np.minimum(buses.max_p - start.p, start.p - buses.min_p).clip(0)
        error, factorisations, wanted = 0.0, 0, np.empty(2 * len(row))
        for _ in range(_MOST_STEPS):
            flows = equations.flows(point.angle, point.voltage)
            mismatch = equations.mismatch(point, flows)
            before, error = error, abs(mismatch).max()
            if error < TOLERANCE / 2:
                return point
            # Old factors are kept for as long as they converge briskly.
            if error > 0.5 * before:
                if (factorisations := factorisations + 1) > _MOST_FACTORISATIONS:
                    return None
                factors = self._factorise(point, flows, share)
            wanted[row], wanted[row + 1] = -mismatch.real, -mismatch.imag
            step = factors.solve(wanted)
            if not abs(step[1::2]).max() < _WILD_VOLTAGE_STEP:
                return None
            voltage = point.voltage + step[row + 1]
            point = replace(
                point,
                angle=point.angle + step[row] * self._has_angle,
                voltage=voltage,
                p=point.p + share * step[row[self._slack]][islands],
                q=(start.q - self._gain * (voltage - start.voltage)).clip(buses.min_q, buses.max_q),
            )
        return None

    def _factorise(self, point: AcPoint, flows: EndFlows, share: Floats) -> Any:
        equations, row, has_angle = self._equations, self._row, self._has_angle
        buses, near, far = equations.network.buses, row[equations.near], row[equations.far]
        gain = self._gain * ((buses.min_q < point.q) & (point.q < buses.max_q))
        own_voltage = equations.by_bus(flows.by_near) + 2 * buses.shunt * point.voltage + 1j * gain
        terms = [
            (row, row, equations.by_bus(flows.by_angle) * has_angle),
            (row, row + 1, own_voltage),
            (near, far, -flows.by_angle * has_angle[equations.far]),
            (near, far + 1, flows.by_far),
        ]
        rows, columns, values = map(np.concatenate, zip(*terms, strict=True))
        sharing = np.flatnonzero(share)
        slack = row[self._slack][equations.network.islands[sharing]]
        entries = np.r_[rows, rows + 1, row[sharing]], np.r_[columns, columns, slack]
        jacobian = csc_array((np.r_[values.real, values.imag, -share[sharing]], entries))
        return factorise(jacobian, is_ordered=True)
