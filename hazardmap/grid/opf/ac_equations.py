"""The AC balances and limits of a network whose branches and DC lines are all closed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hazardmap.arrays import Complexes, Flags, Floats, Indices, add_up
from hazardmap.grid.opf.network import TOLERANCE, PerUnitBranches, PerUnitNetwork

FAIRNESS = 0.01
"""The weight of Σ shed² / load beside the total shed, in the second stage."""

_LEAST_IMPEDANCE = 1e-7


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

    def part(self, network: PerUnitNetwork, buses: Flags) -> "AcPoint":
        """The point for `network.part(buses)`."""
        by_bus = (values[buses] for values in (self.angle, self.voltage, self.p, self.q, self.cut))
        angle, voltage, p, q, cut = by_bus
        return AcPoint(angle, voltage, p, q, cut, self.transfer[network.dc_lines.within(buses)])

    def shed(self, network: PerUnitNetwork) -> Floats:
        """By bus, without the trace that an interior point method leaves everywhere."""
        shed = self.cut.clip(0, 1) * network.demand
        return np.where(shed > TOLERANCE / 5, shed, 0.0)


def flat_point(network: PerUnitNetwork, cut: float) -> AcPoint:
    """A start that knows nothing of the solution."""
    buses = network.buses
    angle, q = np.zeros((2, len(network)))
    voltage = np.ones(len(network)).clip(buses.min_voltage, buses.max_voltage)
    share = (1 - cut) * network.demand.sum() / max(buses.max_p.sum(), network.demand.sum(), 1e-9)
    cuts, transfer = np.full(len(network), float(cut)), np.zeros(len(network.dc_lines.closed))
    return AcPoint(angle, voltage, share * buses.max_p, q, cuts, transfer)


class EndFlows(NamedTuple):
    """The power into each branch end, and its derivatives."""

    power: Complexes
    by_angle: Complexes
    """By the near angle less the far one."""
    by_near: Complexes
    """By the voltage at this end."""
    by_far: Complexes


def admittances(branches: PerUnitBranches) -> Complexes:
    """The current into each end (from, to) per volt at that end and at the other: (2, 2, n)."""
    size = abs(branches.impedance)
    series = 1 / np.where(size < _LEAST_IMPEDANCE, 1j * _LEAST_IMPEDANCE, branches.impedance)
    own = series + 0.5j * branches.charging
    ratio = branches.tap * np.exp(1j * branches.shift)
    return np.array([[own / branches.tap**2, -series / ratio.conj()], [own, -series / ratio]])


def add_up_complex(bus: Indices, values: Complexes, count: int) -> Complexes:
    """The sum of the values at each bus."""
    return add_up(bus, values.real, count) + 1j * add_up(bus, values.imag, count)


class AcEquations:
    """Arrays by branch end hold all the from ends, then all the to ends."""

    def __init__(self, network: PerUnitNetwork) -> None:
        self.network = network
        branches = network.branches
        self.near = np.concatenate([branches.from_bus, branches.to_bus])
        self.far = np.concatenate([branches.to_bus, branches.from_bus])
        self.rating = np.tile(branches.rating, 2)
        self.own, self._across = np.hstack(tuple(admittances(branches).conj()))

    def flows(self, angle: Floats, voltage: Floats) -> EndFlows:
        """The flows at these angles and voltages."""
        turn = np.exp(1j * angle)
        near, far = voltage[self.near], voltage[self.far]
        coupling = self._across * turn[self.near] * turn.conj()[self.far]
        own, by_far = self.own * near, coupling * near
        mutual = by_far * far
        return EndFlows(own * near + mutual, 1j * mutual, 2 * own + coupling * far, by_far)

    def by_bus(self, by_end: Complexes) -> Complexes:
        """The sum over each bus's branch ends."""
        return add_up_complex(self.near, by_end, len(self.network))

    def mismatch(self, point: AcPoint, flows: EndFlows) -> Complexes:
        """The power that leaves each bus, less what comes in."""
        network, buses = self.network, self.network.buses
        drawn = buses.load * (1 - point.cut) + buses.shunt * point.voltage**2
        supplied = point.p + network.dc_line_injection(point.transfer) + 1j * point.q
        return self.by_bus(flows.power) + drawn - supplied

    def is_feasible(self, point: AcPoint) -> bool:
        """Whether every balance and every limit holds."""
        buses, dc_lines = self.network.buses, self.network.dc_lines
        flows = self.flows(point.angle, point.voltage)
        ranges = (
            (0, abs(self.mismatch(point, flows)), 0),
            (0, abs(flows.power), self.rating),
            (buses.min_voltage, point.voltage, buses.max_voltage),
            (buses.min_p, point.p, buses.max_p),
            (buses.min_q, point.q, buses.max_q),
            (dc_lines.min_p, point.transfer, dc_lines.max_p),
            (0, point.cut, 1),
        )
        return all(
            ((low - TOLERANCE <= x) & (x <= high + TOLERANCE)).all() for low, x, high in ranges
        )
