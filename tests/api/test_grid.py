import copy

import numpy as np
import pandas as pd
import pytest

from hazardmap.api.grid import load_shed, read_case
from hazardmap.app.cli.curtail import write_curtailments
from hazardmap.errors import InputError
from hazardmap.grid.grid import load_grid
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import GridSettings
from tests.app.cli.test_curtail import CASE


@pytest.fixture
def path(tmp_path):
    (tmp_path / "small.m").write_text(CASE)
    return tmp_path / "small.m"


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def net(pp):
    """Synthetic: 7 MW at the end of a spur, beyond 3 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=50, min_q_mvar=-50, max_q_mvar=50)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0.1, 0.4, 0, 1)
    pp.create_loads(net, [1, 2], [3, 7])
    return net


def test_a_case_says_what_it_holds(path):
    case = read_case(path)
    assert repr(case) == "<Case buses=3 branches=4 generators=1 demand_mw=105>"
    assert (case.bus_ids, case.branch_ids) == (["10", "20", "35"], ["1", "2", "3", "4"])
    assert read_case(case) is case


def test_the_table_is_the_csv_of_the_command(path, tmp_path, context):
    write_curtailments(DataSource.of(path), "branches", "dc", tmp_path / "mw.csv", context)
    written = pd.read_csv(tmp_path / "mw.csv", dtype={"id": str, "curtailed_mw": float})
    pd.testing.assert_frame_equal(load_shed(read_case(path), model="dc"), written)
    assert written["curtailed_mw"].tolist() == [40, 40, 5, 0]


def test_the_model_is_ac_unless_given(path):
    shed = load_shed(path, "buses")
    assert shed["curtailed_mw"].tolist() == [105, 100, 5]
    assert set(shed["solved_by"]) == {"ac"}


@pytest.mark.parametrize("as_file", [True, False], ids=["file", "DataFrame"])
def test_outages_from_a_table(path, tmp_path, as_file):
    outages = pd.DataFrame({"kind": ["bus", "branch"], "id": [35, 2]}, index=[9, 4])
    outages.to_csv(tmp_path / "outages.csv", index=False)
    shed = load_shed(path, tmp_path / "outages.csv" if as_file else outages, "dc")
    assert shed[["id", "curtailed_mw"]].to_numpy().tolist() == [["35", 5], ["2", 40]]


def test_a_failed_outage_is_nan_with_a_warning(path):
    path.write_text(CASE.replace("0.1 0 60 0 0 0 0 1", "0.1 0 60 0 0 1 60 1", 1))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        shed = load_shed(path, model="dc")
    assert np.isnan(shed["curtailed_mw"][2])
    assert "no DC solution" in str(caught[0].message)
    assert "load shed is unknown" in str(caught[-1].message)


def test_a_live_network_is_read_and_left_as_it_was(net, pp):
    before = copy.deepcopy(net)
    assert load_shed(net, model="dc")["curtailed_mw"].tolist() == [10, 7]
    assert pp.toolbox.nets_equal(net, before)
    assert net.keys() == before.keys()


def test_a_live_network_gets_the_checks_of_its_file(net):
    faulty = copy.deepcopy(net)
    faulty.load.loc[1, "bus"] = 99
    with pytest.raises(InputError, match="in memory: load 1 has bus = 99"):
        read_case(faulty)


def test_a_study_takes_a_case_from_memory(net, context):
    for case in (net, read_case(net)):
        assert load_grid(GridSettings(case=case), context).case.demand_mw == 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"case": None}, "case"),
        ({"case": 7}, "case"),
        ({"case": np.eye(2)}, "no power flow case"),
        ({"case": "missing.m"}, "missing.m"),
        ({"model": "DC"}, "model"),
        ({"outages": "lines"}, "^outages: 'lines' is not 'branches'"),
        ({"outages": [1, 2]}, "outages"),
        ({"outages": np.arange(2)}, "in memory"),
    ],
)
def test_bad_arguments_are_named(path, arguments, message):
    with pytest.raises(InputError, match=message):
        load_shed(**{"case": path, "model": "dc"} | arguments)
