"""The AC balances and limits of a network whose lines and links are all closed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hazardmap.arrays import Complexes, Flags, Floats, Indices, add_up
from hazardmap.grid.opf.network import TOLERANCE, Lines, Network

FAIRNESS = 0.01
"""The weight of Σ shed² / load beside the total shed, in the second stage."""


@dataclass(frozen=True, eq=False)
class AcPoint:
    """All by bus, but for the transfers on DC lines."""

    angle: Floats
    voltage: Floats
    p: Floats
    q: Floats
    cut: Floats
    """The share of the load that is not served."""
    transfer: Floats

    def part(self, network: Network, buses: Flags) -> "AcPoint":
        """The point for `network.part(buses)`."""
        by_bus = (values[buses] for values in (self.angle, self.voltage, self.p, self.q, self.cut))
        angle, voltage, p, q, cut = by_bus
        return AcPoint(angle, voltage, p, q, cut, self.transfer[network.links.within(buses)])

    def shed(self, network: Network) -> Floats:
        """By bus, without the trace that an interior point method leaves everywhere."""
        shed = self.cut.clip(0, 1) * network.demand
        return np.where(shed > TOLERANCE / 5, shed, 0.0)


def flat_point(network: Network, cut: float) -> AcPoint:
    """A start that knows nothing of the solution."""
    nodes = network.nodes
    angle, q = np.zeros((2, len(network)))
    voltage = np.ones(len(network)).clip(nodes.min_voltage, nodes.max_voltage)
    share = (1 - cut) * network.demand.sum() / max(nodes.max_p.sum(), network.demand.sum(), 1e-9)
    cuts, transfer = np.full(len(network), float(cut)), np.zeros(len(network.links.closed))
    return AcPoint(angle, voltage, share * nodes.max_p, q, cuts, transfer)


_LEAST_IMPEDANCE = 1e-7


class EndFlows(NamedTuple):
    """The power into each line end, and its derivatives."""

    power: Complexes
    by_angle: Complexes
    """By the near angle less the far one."""
    by_near: Complexes
    """By the voltage at this end."""
    by_far: Complexes


def admittances(lines: Lines) -> Complexes:
    """The current into each end (from, to) per volt at that end and at the other: (2, 2, lines)."""
    size = abs(lines.impedance)
    series = 1 / np.where(size < _LEAST_IMPEDANCE, 1j * _LEAST_IMPEDANCE, lines.impedance)
    own = series + 0.5j * lines.charging
    ratio = lines.tap * np.exp(1j * lines.shift)
    return np.array([[own / lines.tap**2, -series / ratio.conj()], [own, -series / ratio]])


def add_up_complex(bus: Indices, values: Complexes, count: int) -> Complexes:
    """The sum of the values at each bus."""
    return add_up(bus, values.real, count) + 1j * add_up(bus, values.imag, count)


class AcEquations:
    """Arrays by line end hold all the from ends, then all the to ends."""

    def __init__(self, network: Network) -> None:
        self.network = network
        lines = network.lines
        self.near = np.concatenate([lines.from_bus, lines.to_bus])
        self.far = np.concatenate([lines.to_bus, lines.from_bus])
        self.rating = np.tile(lines.rating, 2)
        self.own, self._across = np.hstack(tuple(admittances(lines).conj()))

    def flows(self, angle: Floats, voltage: Floats) -> EndFlows:
        """The flows at these angles and voltages."""
        turn = np.exp(1j * angle)
        near, far = voltage[self.near], voltage[self.far]
        coupling = self._across * turn[self.near] * turn.conj()[self.far]
        own, by_far = self.own * near, coupling * near
        mutual = by_far * far
        return EndFlows(own * near + mutual, 1j * mutual, 2 * own + coupling * far, by_far)

    def by_bus(self, by_end: Complexes) -> Complexes:
        """The sum over each bus's line ends."""
        return add_up_complex(self.near, by_end, len(self.network))

    def mismatch(self, point: AcPoint, flows: EndFlows) -> Complexes:
        """The power that leaves each bus, less what comes in."""
        network, nodes = self.network, self.network.nodes
        drawn = nodes.load * (1 - point.cut) + nodes.shunt * point.voltage**2
        supplied = point.p + network.link_injection(point.transfer) + 1j * point.q
        return self.by_bus(flows.power) + drawn - supplied

    def is_feasible(self, point: AcPoint) -> bool:
        """Whether every balance and every limit holds."""
        nodes, links = self.network.nodes, self.network.links
        flows = self.flows(point.angle, point.voltage)
        ranges = (
            (0, abs(self.mismatch(point, flows)), 0),
            (0, abs(flows.power), self.rating),
            (nodes.min_voltage, point.voltage, nodes.max_voltage),
            (nodes.min_p, point.p, nodes.max_p),
            (nodes.min_q, point.q, nodes.max_q),
            (links.min_p, point.transfer, links.max_p),
            (0, point.cut, 1),
        )
        return all(
            ((low - TOLERANCE <= x) & (x <= high + TOLERANCE)).all() for low, x, high in ranges
        )
