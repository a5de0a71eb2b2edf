"""Betweenness beside networkx, and a synthetic storm over the whole California test system."""

import json
from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.measure import HAZARDMAP, SHARED, WORK, Row, run_command, run_function, speed_row
from hazardmap.io.cases.read import read_case
from hazardmap.runtime.context import open_context
from hazardmap.runtime.workers import Workers
from hazardmap.schema.base import DataSource
from hazardmap.storm.betweenness import shortest_paths
from hazardmap.storm.topology import flow_graph

CASE = SHARED / "data/california/CaliforniaTestSystem.m"
BUSES = SHARED / "data/california/CATS_buses.csv"
SAMPLE, REGION = 200, 1200
STUDY = """\
format = 1
[grid]
case = {case}
buses = {{ path = {buses}, id = "bus_i" }}
[storm]
start = {{ lon = -124.8, lat = 43.0 }}
heading_deg = 143
speed_kmh = 50
duration_h = 30
solve_outages = false
wind = {{ peak_ms = 35, radius_km = 500, design_ms = 25 }}
ice = {{ rate_mm_h = 6, radius_km = 400, design_mm = 30 }}
"""


def measure() -> Iterator[Row]:
    yield _betweenness()
    yield _whole_storm()


def _betweenness() -> Row:
    with open_context(cache=False) as context:
        graph = flow_graph(read_case(DataSource.of(CASE), context))
    used, count = graph.flowing, graph.bus_count
    edges = graph.tail[used], graph.head[used], graph.reactance_pu[used]
    first_s, *later_s = (
        run_function(lambda: shortest_paths(count, *edges, Workers())) for _ in range(4)
    )

    # networkx compares lengths exactly, so it gets whole numbers.
    peer = nx.empty_graph(count, nx.DiGraph)
    tail, head, weight = edges
    whole = np.rint(weight * 1e14).astype(np.int64)
    peer.add_weighted_edges_from(zip(tail.tolist(), head.tolist(), whole.tolist(), strict=True))
    peer_s = sum(
        run_function(partial(function, peer, k=SAMPLE, weight="weight", seed=0)) * count / SAMPLE
        for function in (nx.betweenness_centrality, nx.edge_betweenness_centrality)
    )
    _check_a_region(peer)
    return speed_row(
        f"Bus and line betweenness of {count:,} buses",
        "networkx",
        peer_s,
        first_s,
        min(later_s),
        20,
        f"networkx is timed from {SAMPLE} buses and scaled. Start-up is loading numba",
    )


def _check_a_region(peer: nx.DiGraph) -> None:
    """Compare every value on the buses around the busiest one."""
    busiest = max(peer, key=peer.degree)
    around = list(nx.bfs_tree(peer.to_undirected(), busiest))[:REGION]
    region = nx.convert_node_labels_to_integers(peer.subgraph(around))
    tail, head, weight = np.array(list(region.edges(data="weight"))).T
    paths = shortest_paths(len(region), tail, head, weight / 1e14, Workers())
    nodes = nx.betweenness_centrality(region, normalized=False, weight="weight")
    edges = nx.edge_betweenness_centrality(region, normalized=False, weight="weight")
    np.testing.assert_allclose(paths.through_node, [nodes[bus] for bus in range(len(region))])
    np.testing.assert_allclose(paths.through_edge, [edges[edge] for edge in region.edges])


def _whole_storm() -> Row:
    folder = WORK / "storm"
    folder.mkdir(parents=True, exist_ok=True)
    study = folder / "study.toml"
    study.write_text(STUDY.format(case=json.dumps(str(CASE)), buses=json.dumps(str(BUSES))))
    usage = run_command([*HAZARDMAP, "run", study, "--out", folder / "out"])
    lines = pd.read_csv(folder / "out/storm/lines.csv")
    # The ice under the centre's path is A₃ σ √(2π) / speed.
    np.testing.assert_allclose(lines["ice_mm"].max(), 6 * 160 * np.sqrt(2 * np.pi) / 50, rtol=1e-3)
    assert lines["vulnerability"].notna().all()
    return Row(
        f"A 30-hour storm over {len(lines):,} branches, {lines['length_km'].sum():,.0f} km",
        f"{usage.seconds:.0f} s, {usage.peak_mb:,.0f} MB",
        "60 s, 2,000 MB",
        usage.seconds <= 60 and usage.peak_mb <= 2000,
        "The whole command with all its files, without the outage sweep",
    )
