"""Buses and branches by the names that people have for them."""

import pandas as pd
import pytest

import hazardmap as hm
from hazardmap.errors import InputError
from hazardmap.grid.grid import load_grid
from hazardmap.grid.names import branch_index, bus_index
from hazardmap.multihazard.line_list import LineList
from hazardmap.schema.tables import GridSettings
from tests.io.cases.samples import RAW_33, THREE_BUSES, read


@pytest.fixture
def raw(tmp_path, context):
    return read(RAW_33, tmp_path, context, "a.raw")


@pytest.mark.parametrize(
    ("name", "found"),
    [
        *((name, "1-2-B") for name in ("1-2-B", "2-1-b", "1 – 2 – 'B '", "1_2_B", "south-north-B")),
        *((name, "3-5-1") for name in ("5-3", "005-003-1", "T Quarry")),
        *((name, None) for name in ("1-2", "1-2-1", "1", "3 5", "")),
    ],
)
def test_a_branch_is_found_by_its_ends(raw, name, found):
    assert branch_index(raw).find(name) == (found and raw.branch_ids.index(found))


@pytest.mark.parametrize(
    ("name", "found"), [("4.0", 3), ("mill-end", 3), ("SOUTH 110", 2), ("SOUTH", None)]
)
def test_a_bus_is_found_by_its_name(raw, name, found):
    assert bus_index(raw).find(name) == found


def test_matpower_s_parallel_branches_count_in_the_order_of_the_file(tmp_path, context):
    text = THREE_BUSES.replace("  7 20 0 ", "  20 1 0 0.1 0 0 0 0 0 0 1;\n  7 20 0 ")
    index = branch_index(read(text, tmp_path, context))
    assert list(map(index.find, ["20-1-1", "1-20-2", "20-7", "1-20", "3"])) == [0, 1, 2, None, 2]
    assert index.find_all(["1-20-2, 7-20-1"]) == ({1, 2}, [])


def test_outages_may_be_listed_by_any_name(raw):
    asked = {"kind": ["branch", "bus", "branch"], "id": ["5-3-1", "Mill-End", "4-2-3-T1"]}
    shed = hm.load_shed(raw, pd.DataFrame(asked), "dc")
    assert shed["id"].tolist() == ["3-5-1", "4", "2-3-4-T1"]
    assert shed["curtailed_mw"].tolist() == pytest.approx([8, 20, 88])
    with pytest.raises(InputError, match="followed by its kV"):
        hm.load_shed(raw, pd.DataFrame({"kind": ["bus"], "id": ["SOUTH"]}), "dc")


def test_layers_tables_and_logs_take_the_same_names(raw, tmp_path, context):
    files = {
        "lines": 'id,branch,wkt\nL,1-2-a,"LINESTRING (9 45, 9.1 45)"',
        "substations": "id,buses,lon,lat\nS,SOUTH 220; 3,9.1,45",
        "curtailment": "kind,id,curtailed_mw\nbranch,NORTH-SOUTH-A,7",
    }
    keys = {"lines": {"branch": "branch", "crs": "EPSG:4326"}, "substations": {"buses": "buses"}}
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    layers = {name: {"path": str(tmp_path / f"{name}.csv"), **keys.get(name, {})} for name in files}
    grid = load_grid(GridSettings.model_validate({"case": raw, "model": "dc", **layers}), context)
    assert grid.assets.sites["outage"][0].buses >= {1, 2}
    assert grid.consequences(grid.assets.lines)[0].curtailed_mw == 7
    assert LineList.of(grid).positions("2-1-A") == {0}


@pytest.mark.parametrize(
    ("numbers", "first", "said"),
    [("1234", 0, "taken for the names"), ("0123", 0, ""), ("123", 1, "fit both")],
)
def test_numbers_are_names_where_they_fit_those_better(shared, context, numbers, first, said):
    case = hm.read_case(shared / "cases/pandapower_bus_names/net.json")
    index = bus_index(case).fitted(numbers, "buses.csv", context.notes)
    assert index.find(numbers[0]) == first
    told = " ".join(context.notes.warnings + context.notes.assumptions)
    assert said in told if said else not told


@pytest.mark.parametrize("layer", [True, False])
def test_the_buses_of_a_pandapower_network_find_their_places(shared, context, layer):
    folder = shared / "cases/pandapower_bus_names"
    buses = {"buses": {"path": str(folder / "buses.csv"), "id": "bus"}} if layer else {}
    grid = load_grid(
        GridSettings.model_validate({"case": str(folder / "net.json"), **buses}), context
    )
    assert grid.bus_positions[:, 0] == pytest.approx([130, 130.3, 130.6, 130.9])
    assert len(grid.assets.lines) == 3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "shed_mw"),
    [("dispatchable_load/net.m", [50, 20]), ("pandapower_zip_load/net.json", [55, 25, 5])],
)
def test_every_kind_of_load_is_lost_with_its_line(shared, name, shed_mw):
    shed = hm.load_shed(shared / "cases" / name, model="dc")
    assert shed["curtailed_mw"].tolist() == pytest.approx(shed_mw)
