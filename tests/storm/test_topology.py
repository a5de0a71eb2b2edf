import numpy as np
import pytest

from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource
from hazardmap.storm.checks import check_flows
from hazardmap.storm.topology import flow_graph, measure_topology, share_at_least
from tests.weather.samples import CHAIN_BUSES, write_case


@pytest.fixture
def topology_of(tmp_path, context):
    def measure(buses, branches):
        write_case(tmp_path, buses, branches)
        case = read_case(DataSource.of(tmp_path / "case.m"), context)
        graph = flow_graph(case)
        check_flows(case, graph, context.notes)
        return measure_topology(case, graph, context)

    return measure


def test_a_chain_by_hand(topology_of):
    topology = topology_of(CHAIN_BUSES, [(2, 1, 0.2), (1, 2, 0.2), (3, 2, 0.3), (1, 3, 0.1, 0)])
    graph = topology.graph
    assert topology.roles.tolist() == ["source", "sink", "sink"]
    assert (graph.in_degree.tolist(), graph.out_degree.tolist()) == ([0, 1, 1], [1, 1, 0])
    assert graph.degree.tolist() == [1, 2, 1]
    assert graph.shared_out(topology.edge_betweenness).tolist() == [1, 1, 2, 0]
    assert topology.bus_betweenness.tolist() == [0 + 2 / 2, 1 + 1 / 2, 0 + 1 / 2]
    assert topology.mean_distance_pu == pytest.approx((0.1 + 0.3 + 0.4) / 3)
    assert (topology.connected_share, topology.mean_degree) == pytest.approx((3 / 6, 4 / 3))
    chances = graph.unreliability_of_buses(np.array([0.1, 0.3, 0.5, 0.9]))
    assert chances == pytest.approx([1 - 0.8**2, 1 - 0.8 * 0.5, 1 - 0.5**2])


def test_a_branch_with_no_flow_is_on_no_path_but_still_a_neighbour(topology_of, context):
    topology = topology_of([(0, 10, 220), (10, 0, 220), (0, 0, 220)], [(1, 2, 0.1), (2, 3, 0.1)])
    assert topology.edge_betweenness.tolist() == [1, 0]
    assert topology.graph.degree.tolist() == [1, 2, 1]
    chances = topology.graph.unreliability_of_buses(np.array([0.2, 0.4]))
    assert chances[1:] == pytest.approx([1 - 0.7 * 0.6, 1 - 0.6**2])
    assert "sends no power: 1 branch (2)" in context.notes.assumptions[-1]


def test_a_series_capacitor_weighs_its_size(topology_of, context):
    topology = topology_of(CHAIN_BUSES, [(1, 2, 0.3), (2, 3, -0.1)])
    assert topology.mean_distance_pu == pytest.approx((0.3 + 0.1 + 0.4) / 3)
    assert "negative reactance" in context.notes.assumptions[-1]


def test_a_dispatch_far_from_the_load_is_doubted(topology_of, context):
    topology_of([(0, 5, 220), (100, 0, 220), (0, 5, 220)], [(1, 2, 0.1), (2, 3, 0.1)])
    assert "dispatches 10 MW for a load of 100 MW" in context.notes.warnings[-1]


def test_cumulative_distribution():
    levels, shares = share_at_least(np.array([3, 1, 1, 2]))
    assert (levels.tolist(), shares.tolist()) == ([1, 2, 3], [1, 0.5, 0.25])
