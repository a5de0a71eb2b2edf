"""DC operating points: a lightly loaded one for the intact grid, and its rebalancing by island."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_array, diags_array, eye_array

from hazardmap.arrays import Floats, Indices, add_up
from hazardmap.grid.linear import incidence
from hazardmap.grid.power_flow import susceptance
from hazardmap.grid.shedding.network import Network
from hazardmap.grid.shedding.quadratic import minimise_squares

# A rating is used up in bands, each a share of it with a weight; shedding costs more than any.
_BANDS = ((0.4, 0.0), (0.4, 1.0), (0.2, 100.0))
_SHED_COST = 1e5


@dataclass(frozen=True, eq=False)
class DcDispatch:
    output: Floats
    """By bus, negative load included."""
    transfer: Floats
    """By DC line."""


def light_dispatch(network: Network) -> DcDispatch:
    """A dispatch that leaves room on the lines. It is only a start: nothing relies on it."""
    output, transfer = np.zeros(len(network)), np.zeros(len(network.links.closed))
    if network.live.any():
        found = _least_stress(network.part(network.live))
        if found is not None:
            output[network.live], transfer[network.links.within(network.live)] = found
    return DcDispatch(output, transfer)


def rebalanced(network: Network, start: DcDispatch) -> DcDispatch:
    """`start` within the limits of `network`, each island as near to balance as they allow."""
    links, live = network.links, network.live
    transfer = start.transfer.clip(links.min_p, links.max_p) * network.links.within(live)
    need = network.demand * live - network.link_injection(transfer)
    limits = network.nodes.min_p * live, network.supply * live
    return DcDispatch(share_out(start.output, *limits, need, network.islands), transfer)


def share_out(output: Floats, low: Floats, high: Floats, need: Floats, islands: Indices) -> Floats:
    """Move the outputs of each island towards its need, each by the same share of its room."""
    output = output.clip(low, high)
    lack = add_up(islands, need - output)
    room = np.where((lack > 0)[islands], high, low) - output
    total = add_up(islands, room)
    share = np.divide(lack, total, out=np.zeros_like(lack), where=total != 0)
    return output + room * share.clip(max=1)[islands]


def _least_stress(network: Network) -> tuple[Floats, Floats] | None:
    """The variables are outputs, transfers, shed, the flows in each band, and angles."""
    lines, links, count = network.lines, network.links, len(network)
    sources = np.flatnonzero(network.supply > network.nodes.min_p)
    loads = np.flatnonzero(network.demand)
    ends = incidence(lines.from_bus, lines.to_bus, count).T
    reactance = diags_array(1 / susceptance(lines.impedance.imag, lines.tap))
    at_bus = eye_array(count, format="csc")
    sent = incidence(links.from_bus, links.to_bus, count).T
    rows = block_array(
        [
            [at_bus[:, sources], -sent, at_bus[:, loads], *[-ends] * len(_BANDS), None],
            [None, None, None, *[-reactance] * len(_BANDS), ends.T],
        ]
    )
    rating, free = lines.rating, np.full(count, np.inf)
    low, high = network.nodes.min_p[sources], network.supply[sources]
    columns: list[Any] = [  # lower, upper, weight, cost
        (low, high, 0.01 / (high - low), 0),
        (links.min_p, links.max_p, 1e-6, 0),
        (0, network.demand[loads], 0, _SHED_COST),
        *((-s * rating, s * rating, 1e-6 + weight / (s * rating) ** 2, 0) for s, weight in _BANDS),
        (-free, free, 1e-6, 0),
    ]
    lower, upper, weights, costs = np.hstack([np.broadcast_arrays(*kind) for kind in columns])
    wanted = np.concatenate([network.demand, lines.shift])
    found = minimise_squares(weights, (lower, upper), rows, (wanted, wanted), costs, 1e-5)
    if found is None:
        return None
    output = add_up(sources, found[: len(sources)], count)
    return output, found[len(sources) :][: len(links.closed)]
