"""A lower bound on the shed, from the program of a small region around the trouble.

The rest of the grid is replaced by ideal sources on the region's edge. Whatever is feasible in
the whole grid is feasible there too, so the region cannot shed more than the whole must.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hazardmap.grid.islands import bus_graph, label_islands
from hazardmap.grid.shedding.network import Network
from hazardmap.readers.cases.case import Flags, Positions

_MOST_IMPORT = 1e3


def region_around(network: Network, seeds: Positions, size: int) -> Flags:
    """The `size` buses nearest to the seeds, and the small parts of the grid that hang on them."""
    lines = network.lines
    length = abs(lines.impedance)
    graph = bus_graph(len(network), lines.from_bus, lines.to_bus, length + np.median(length))
    distance = dijkstra(graph, directed=False, indices=seeds, min_only=True)
    inside = np.zeros(len(network), dtype=bool)
    inside[np.argsort(distance, kind="stable")[: size + len(seeds)]] = True
    # Left outside, a spur would pass for a source.
    outside = ~inside[lines.from_bus] & ~inside[lines.to_bus]
    parts = label_islands(len(network), lines.from_bus[outside], lines.to_bus[outside])
    return inside | (np.bincount(parts)[parts] <= 2 * size)


def relaxation(network: Network, inside: Flags) -> tuple[Network, Flags]:
    """The region as a network of its own, and which of its buses are on its edge."""
    lines, links, nodes = network.lines, network.links, network.nodes
    reach = np.zeros(len(network))
    for table, most in ((lines, lines.rating), (links, np.maximum(links.max_p, -links.min_p))):
        crossing = inside[table.from_bus] != inside[table.to_bus]
        for end in (table.from_bus, table.to_bus):
            reach += np.bincount(end[crossing], most[crossing], len(network))
    reach[reach > _MOST_IMPORT] = np.inf
    fed = replace(
        nodes,
        min_p=nodes.min_p - reach,
        max_p=nodes.max_p + reach,
        min_q=nodes.min_q - reach,
        max_q=nodes.max_q + reach,
    )
    return replace(network, nodes=fed).part(inside), reach[inside] > 0
