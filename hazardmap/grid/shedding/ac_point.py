"""An AC operating point, and the flows that go with it."""

from dataclasses import dataclass

import numpy as np

from hazardmap.grid.shedding.network import Complexes, Lines, Network
from hazardmap.readers.cases.case import Flags, Floats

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

    def part(self, network: Network, buses: Flags) -> "AcPoint":
        """The point for `network.part(buses)`."""
        by_bus = (values[buses] for values in (self.angle, self.voltage, self.p, self.q, self.cut))
        angle, voltage, p, q, cut = by_bus
        return AcPoint(angle, voltage, p, q, cut, self.transfer[network.links_within(buses)])


def flat_point(network: Network, cut: float) -> AcPoint:
    """A start that knows nothing of the solution."""
    nodes, zeros = network.nodes, np.zeros(len(network))
    voltage = np.ones(len(network)).clip(nodes.min_voltage, nodes.max_voltage)
    share = (1 - cut) * network.demand.sum() / max(nodes.max_p.sum(), network.demand.sum(), 1e-9)
    transfer = np.zeros(len(network.links.closed))
    return AcPoint(zeros, voltage, share * nodes.max_p, zeros, zeros + cut, transfer)


def admittances(lines: Lines) -> Complexes:
    """The current into each end (from, to) per volt at that end and at the other: (2, 2, lines)."""
    size = abs(lines.impedance)
    series = 1 / np.where(size < _LEAST_IMPEDANCE, 1j * _LEAST_IMPEDANCE, lines.impedance)
    own = series + 0.5j * lines.charging
    ratio = lines.tap * np.exp(1j * lines.shift)
    return np.array([[own / lines.tap**2, -series / ratio.conj()], [own, -series / ratio]])
