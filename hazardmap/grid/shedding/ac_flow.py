"""An AC power flow by Newton's method, and the linear model around its solution.

No bus holds its voltage. Generators answer a change in voltage with reactive power, within their
limits, and share an island's mismatch in active power by the room that they have. So a solution
keeps to the generators' limits by itself, and stiff ties between generators do no harm.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from hazardmap.grid.islands import best_of_each
from hazardmap.grid.shedding.ac_point import AcPoint, admittances
from hazardmap.grid.shedding.network import TOLERANCE, Complexes, Network
from hazardmap.readers.cases.case import Floats, Positions

# The change in voltage that takes a generator through its whole reactive range.
_DROOP = 0.1
_STIFFEST = 100.0
_MOST_STEPS, _MOST_FACTORISATIONS = 40, 7
_SPARSE = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}


def elimination_ranks(network: Network) -> Positions:
    """An order of the buses that keeps factors sparse, for this network and any part of it."""
    lines, buses = network.lines, np.arange(len(network))
    entries = np.concatenate([lines.from_bus, buses]), np.concatenate([lines.to_bus, buses])
    values = np.repeat([1.0, 2.0 * len(lines.closed) + 1], [len(lines.closed), len(buses)])
    return splu(csc_array((values, entries)), "MMD_AT_PLUS_A", 0, **_SPARSE).perm_c


class AcFlow:
    """The flow of a network whose lines and links are all closed.

    Arrays by line end hold all the from ends, then all the to ends. Each bus has two unknowns,
    angle and voltage; the last bus of an island has the island's mismatch in place of its angle.
    """

    def __init__(self, network: Network, ranks: Positions) -> None:
        self.network = network
        lines, nodes = network.lines, network.nodes
        self.near = np.concatenate([lines.from_bus, lines.to_bus])
        self._far = np.concatenate([lines.to_bus, lines.from_bus])
        self.rating = np.tile(lines.rating, 2)
        self._own, self._across = np.hstack(admittances(lines).conj())
        self._row = np.empty(len(network), dtype=np.int32)
        self._row[np.argsort(ranks)] = 2 * np.arange(len(network))
        self._slack = best_of_each(network.islands, ranks.astype(float))
        self._has_angle = np.ones(len(network))
        self._has_angle[self._slack] = 0
        self._full_gain = ((nodes.max_q - nodes.min_q) / _DROOP).clip(max=_STIFFEST)
        self._factors: Any = None
        self.count = 0

    def powers(self, point: AcPoint) -> Complexes:
        """The power into each line end."""
        return self._own * point.voltage[self.near] ** 2 + self._mutual(point)

    def mismatch(self, point: AcPoint) -> Complexes:
        """The power that leaves each bus, less what comes in."""
        network, nodes = self.network, self.network.nodes
        drawn = nodes.load * (1 - point.cut) + nodes.shunt * point.voltage**2
        supplied = point.p + network.link_injection(point.transfer) + 1j * point.q
        return self._by_bus(self.powers(point)) + drawn - supplied

    def settle(self, start: AcPoint) -> AcPoint | None:
        """The solution near `start`, or None if there seems to be none."""
        nodes, point = self.network.nodes, start
        share = self._shares(start)
        error, factorisations = np.inf, 0
        for step in range(_MOST_STEPS):
            mismatch = self.mismatch(point)
            before, error = error, abs(mismatch).max()
            if error < TOLERANCE / 10:
                return point
            # Old factors are kept for as long as they converge briskly.
            if step == 0 or not error < 0.4 * before:
                factorisations += 1
                if factorisations > _MOST_FACTORISATIONS or not self._factorise(point, share):
                    return None
            angle, voltage, slack = self._response(-mismatch.real, -mismatch.imag)
            largest = max(
                abs(voltage).max() / 0.2, abs(angle[self.near] - angle[self._far]).max(initial=0), 1
            )
            if not largest < 100:
                return None
            voltage = point.voltage + voltage / largest
            if voltage.min() < 0.3:
                return None
            q = start.q - self._full_gain * (voltage - start.voltage)
            point = replace(
                point,
                angle=point.angle + angle / largest,
                voltage=voltage,
                p=point.p + share * slack[self.network.islands] / largest,
                q=q.clip(nodes.min_q, nodes.max_q),
            )
        return None

    def linearise(self, point: AcPoint) -> bool:
        """Make `point` the one that `predict` and `sensitivities` refer to."""
        return self._factorise(point, self._shares(point))

    def predict(self, point: AcPoint, p: Floats, q: Floats) -> AcPoint:
        """To first order, the point after these changes to the generators' settings."""
        angle, voltage, _ = self._response(p, q)
        nodes = self.network.nodes
        return replace(
            point,
            angle=point.angle + angle,
            voltage=point.voltage + voltage,
            p=(point.p + p).clip(nodes.min_p, nodes.max_p),
            q=(point.q + q - self._gain * voltage).clip(nodes.min_q, nodes.max_q),
        )

    def sensitivities(
        self, point: AcPoint, buses: Positions, ends: Positions
    ) -> tuple[Floats, Floats]:
        """How these voltages, then these ends' loadings, change with the P and Q set at each bus."""
        gradients = np.zeros((2 * len(self.network), len(buses) + len(ends)), order="F")
        gradients[self._row[buses] + 1, np.arange(len(buses))] = 1
        powers = self.powers(point)[ends]
        along = powers.conj() / (abs(powers).clip(1e-12) * self.rating[ends])
        by_angle, by_near, by_far = ((along * slope[ends]).real for slope in self._slopes(point))
        columns = len(buses) + np.arange(len(ends))
        for bus, sign, by_voltage in ((self.near[ends], 1, by_near), (self._far[ends], -1, by_far)):
            gradients[self._row[bus], columns] += sign * by_angle * self._has_angle[bus]
            gradients[self._row[bus] + 1, columns] += by_voltage
        found = self._factors.solve(gradients, "T")
        return found[self._row].T, found[self._row + 1].T

    def _shares(self, point: AcPoint) -> Floats:
        nodes = self.network.nodes
        room = np.minimum(nodes.max_p - point.p, point.p - nodes.min_p).clip(0)
        return room + 1e-9 * (nodes.max_p - nodes.min_p)

    def _mutual(self, point: AcPoint) -> Complexes:
        phasor = point.voltage * np.exp(1j * point.angle)
        return self._across * phasor[self.near] * phasor.conj()[self._far]

    def _slopes(self, point: AcPoint) -> tuple[Complexes, Complexes, Complexes]:
        """Of each end's power, by the angle across the line and the near and far voltages."""
        mutual, near = self._mutual(point), point.voltage[self.near]
        return 1j * mutual, 2 * self._own * near + mutual / near, mutual / point.voltage[self._far]

    def _by_bus(self, by_end: Complexes) -> Complexes:
        count = len(self.network)
        return np.bincount(self.near, by_end.real, count) + 1j * np.bincount(
            self.near, by_end.imag, count
        )

    def _factorise(self, point: AcPoint, share: Floats) -> bool:
        self.count += 1
        nodes, row = self.network.nodes, self._row
        margin = np.minimum(nodes.max_q - point.q, point.q - nodes.min_q)
        self._gain = np.where(margin > 0, self._full_gain, 0)
        by_angle, by_near, by_far = self._slopes(point)
        by_voltage = self._by_bus(by_near) + 2 * nodes.shunt * point.voltage + 1j * self._gain
        near, far, sharing = row[self.near], row[self._far], np.flatnonzero(share)
        rows = np.concatenate([row, row, near, near])
        columns = np.concatenate([row, row + 1, far, far + 1])
        angles = self._by_bus(by_angle) * self._has_angle, -by_angle * self._has_angle[self._far]
        values = np.concatenate([angles[0], by_voltage, angles[1], by_far])
        slack = row[self._slack][self.network.islands[sharing]]
        entries = (
            np.concatenate([rows, rows + 1, row[sharing]]),
            np.concatenate([columns, columns, slack]),
        )
        jacobian = csc_array((np.concatenate([values.real, values.imag, -share[sharing]]), entries))
        try:
            self._factors = splu(jacobian, "NATURAL", 1e-4, **_SPARSE)
        except RuntimeError:
            return False
        return True

    def _response(self, p: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        """The change in angles, voltages and each island's mismatch for these injections."""
        injected = np.empty(2 * len(self.network))
        injected[self._row], injected[self._row + 1] = p, q
        found = self._factors.solve(injected)
        angle = found[self._row]
        return angle * self._has_angle, found[self._row + 1], angle[self._slack]
