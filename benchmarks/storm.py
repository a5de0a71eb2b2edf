"""Betweenness beside networkx, and a synthetic storm over the whole California test system."""

import json
from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.measure import HAZARDMAP, SHARED, WORK, Row, run_command, run_function
from hazardmap.readers.cases.read import read_case
from hazardmap.runtime.context import open_context
from hazardmap.storm.betweenness import shortest_paths
from hazardmap.storm.topology import flow_graph
from hazardmap.study.base import Layer

CASE = SHARED / "data/california/CaliforniaTestSystem.m"
BUSES = SHARED / "data/california/CATS_buses.csv"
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
        graph = flow_graph(read_case(Layer.of(CASE), context), context.notes)
        used = graph.flowing
        tail, head, weight = graph.tail[used], graph.head[used], graph.reactance_pu[used]

        def ours():
            return shortest_paths(graph.bus_count, tail, head, weight, context.workers)

        first_s = run_function(ours)
        ours_s, paths = min(run_function(ours) for _ in range(3)), ours()

    # networkx compares lengths exactly, so it gets whole numbers.
    pairs = list(zip(tail.tolist(), head.tolist(), strict=True))
    peer, found = nx.empty_graph(graph.bus_count, nx.DiGraph), {}
    peer.add_weighted_edges_from(
        (*pair, round(x * 1e14)) for pair, x in zip(pairs, weight.tolist(), strict=True)
    )
    options = {"normalized": False, "weight": "weight"}
    nodes_s = run_function(lambda: found.update(nx.betweenness_centrality(peer, **options)))
    edges_s = run_function(lambda: found.update(nx.edge_betweenness_centrality(peer, **options)))
    np.testing.assert_allclose(paths.through_node, [found[bus] for bus in range(graph.bus_count)])
    np.testing.assert_allclose(paths.through_edge, [found[pair] for pair in pairs])
    peer_s = nodes_s + edges_s
    return Row(
        f"Bus and line betweenness of {graph.bus_count:,} buses, beside networkx",
        f"{peer_s / first_s:,.1f}× ({first_s:.2f} s against {peer_s:.1f} s); "
        f"{peer_s / ours_s:,.0f}× once numba is loaded",
        "20×",
        peer_s / first_s >= 20,
        "The first run after installing also compiles, for a few seconds",
    )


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
