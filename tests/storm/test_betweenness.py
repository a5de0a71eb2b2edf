import numpy as np
import pytest

from hazardmap.runtime.workers import Workers
from hazardmap.storm import betweenness
from hazardmap.storm.betweenness import shortest_paths


def lattice(seed, side):
    """Mostly one way, with cycles, gaps, and weights of 1 to 3 that tie often."""
    random, node = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    right, down = (node[:, :-1], node[:, 1:]), (node[:-1], node[1:])
    edges = np.column_stack([np.append(*ends) for ends in zip(right, down, strict=True)])
    edges = random.permutation(edges)[: len(edges) * 9 // 10]
    edges = np.where(random.random((len(edges), 1)) < 0.2, edges[:, ::-1], edges)
    return *edges.T, random.integers(1, 4, len(edges))


@pytest.mark.parametrize(("seed", "side"), [*((seed, 9) for seed in range(10)), (12, 20)])
def test_tenths_tie_as_whole_numbers_do_in_networkx(seed, side, monkeypatch):
    import networkx as nx

    monkeypatch.setattr(betweenness, "_SOURCES_PER_TASK", 30)
    tail, head, weight = lattice(seed, side)
    graph = nx.empty_graph(side * side, nx.DiGraph)
    graph.add_weighted_edges_from(zip(tail.tolist(), head.tolist(), weight.tolist(), strict=True))
    nodes = nx.betweenness_centrality(graph, normalized=False, weight="weight")
    edges = nx.edge_betweenness_centrality(graph, normalized=False, weight="weight")
    lengths = [d for _, to in nx.all_pairs_dijkstra_path_length(graph) for d in to.values() if d]
    assert any(value % 1 for value in edges.values()), "the sample must have ties"

    paths = shortest_paths(side * side, tail, head, weight / 10, Workers(1 + seed % 3))
    assert paths.through_node == pytest.approx([nodes[node] for node in range(side * side)])
    assert paths.through_edge == pytest.approx([edges[e] for e in zip(tail, head, strict=True)])
    assert paths.connected_pairs == len(lengths)
    assert paths.total_length == pytest.approx(sum(lengths) / 10)


@pytest.mark.parametrize(("direct", "share"), [(0.3, 0.5), (0.3000001, 0), (0.2999999, 1)])
def test_rounding_ties_but_a_real_difference_does_not(direct, share):
    tail, head = np.array([0, 1, 0]), np.array([1, 2, 2])
    paths = shortest_paths(3, tail, head, np.array([0.1, 0.2, direct]), Workers(1))
    assert paths.through_edge.tolist() == [2 - share, 2 - share, share]
