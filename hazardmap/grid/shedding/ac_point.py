"""An AC operating point."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Flags, Floats
from hazardmap.grid.shedding.network import TOLERANCE, Network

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
