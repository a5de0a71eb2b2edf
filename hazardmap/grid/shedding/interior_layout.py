"""The variables of the AC program, as the interior point method lays them out.

They are the angles and the *bounded* ones: voltages, then controls (P, Q, cut and DC transfer).
The *limits*, each at most 0, are the lower bounds, the upper bounds, then each line end's squared
loading less 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hazardmap.arrays import Complexes, Floats, Indices, add_up, first_of_each
from hazardmap.grid.shedding.ac_equations import AcEquations
from hazardmap.grid.shedding.ac_point import AcPoint
from hazardmap.grid.shedding.blocks import BlockSolver
from hazardmap.grid.shedding.network import TOLERANCE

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
