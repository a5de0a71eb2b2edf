import json
import sys

import numpy as np
import pytest

from hazardmap.errors import InputError
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.outage import Outage
from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource
from tests.io.cases.samples import frame, read, two_bus_net


def test_ids_are_the_users_own_and_units_are_converted(tmp_path, context):
    case = read(two_bus_net(), tmp_path, context, "net.json")
    assert case.buses.id.tolist() == ["40", "5"]
    assert case.branches.id.tolist() == ["17"]
    assert case.generators.id.tolist() == ["ext_grid 0", "sgen 3"]
    assert case.buses.load_mw.tolist() == [0, 100]
    assert case.generators.max_mw.tolist() == [np.inf, 30]
    assert case.branches.reactance_pu[0] == pytest.approx(4 * case.base_mva / 100**2)
    assert case.branches.rating_mva[0] == pytest.approx(86.60254)


def test_an_island_runs_on_its_static_generator(tmp_path, context):
    case = read(two_bus_net(), tmp_path, context, "net.json")
    (shed,) = ContingencyAnalysis(case, "dc", context).solve([Outage(branches=frozenset({0}))])
    assert shed.curtailed_mw == pytest.approx(70)


def test_a_generator_with_no_rating_is_not_boundless(tmp_path, context):
    gen = frame([4, 9], bus=[5, 5], p_mw=[10, 10], max_p_mw=[None, 25])
    case = read(two_bus_net(gen=gen), tmp_path, context, "net.json")
    assert case.generators.max_mw[:2].tolist() == [10, 25]
    assert any("gen 4" in text for text in context.notes.assumptions)


def test_a_module_that_the_file_names_is_not_imported(tmp_path, context, monkeypatch):
    (tmp_path / "named_in_the_file.py").write_text("class Thing: ...")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    thing = {"_module": "named_in_the_file", "_class": "Thing", "_object": "{}"}
    text = two_bus_net(extra=thing, controller=frame([0], object=[thing], in_service=[True]))
    assert len(read(text, tmp_path, context, "net.json").buses) == 2
    assert "named_in_the_file" not in sys.modules


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"vsc": frame([2], bus=[5], in_service=[True])}, r"vsc is not supported \(vsc 2\)"),
        ({"load": frame([0], bus=[5], p_kw=[1])}, "load 0 has no p_mw"),
        ({"load": frame([0], bus=[6], p_mw=[1])}, "load 0 has bus = 6"),
        ({"load": frame([0], bus=[5], p_mw=["much"])}, "load 0 has p_mw = 'much'"),
        ({"trafo": frame([1], hv_bus=[40], lv_bus=[5], tap_dependency_table=[True])}, "trafo 1"),
        ({"bus": frame([40, 5, 5], vn_kv=[1, 1, 1])}, "an index twice"),
        ({"line": {"_class": "DataFrame", "_object": "lines.json"}}, "JSON cannot be read"),
        ({"bus": frame([])}, "no pandapower network"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, context, entries, message):
    with pytest.raises(InputError, match=message):
        read(two_bus_net(**entries), tmp_path, context, "net.json")


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ({"load": frame([0], bus=[5], p_mw=[100], const_z_p_percent=[30])}, "vary with voltage"),
        ({"user_pf_options": {"trafo_model": "pi"}}, "trafo_model = 'pi'"),
        ({"line_dc": frame([2], from_bus_dc=[0], in_service=[True])}, ""),
    ],
)
def test_a_small_detail_is_named_and_not_refused(tmp_path, context, entries, said):
    assert read(two_bus_net(**entries), tmp_path, context, "net.json").demand_mw == 100
    assert said in " ".join(context.notes.warnings + context.notes.assumptions)


def placed(*points):
    geo = [json.dumps({"type": "Point", "coordinates": point}) for point in points]
    return {"bus": frame([40, 5], vn_kv=[100, 100], geo=geo)}


@pytest.mark.parametrize(
    ("entries", "crs", "second"),
    [
        (placed([9, 45], [9.1, 45]), None, [9.1, 45]),
        ({"bus_geodata": frame([5, 40], x=[9.1, 9], y=[45, 45])}, None, [9.1, 45]),
        (placed([1, 2], [3, 2]), None, None),  # 220 km for a line of 10: a diagram
        (placed([1, 2], [1.3, 2]), None, None),  # 33 km, as in CIGRE's high-voltage diagram
        (placed([490_000, 1], [500_000, 1]), None, None),
        (placed([490_000, 1], [500_000, 1]), "EPSG:32632", [9, 0]),
    ],
)
def test_positions_count_if_they_are_on_a_map(tmp_path, context, entries, crs, second):
    (tmp_path / "net.json").write_text(two_bus_net(**entries))
    positions = read_case(DataSource.of(tmp_path / "net.json", crs=crs), context).labels.positions
    if second is None:
        assert positions is None
    else:
        assert positions[1] == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize(("bus", "is_told"), [(40, True), (5, False)])
def test_a_negative_load_that_hides_another_is_named(tmp_path, context, bus, is_told):
    (tmp_path / "net.json").write_text(two_bus_net(load=frame([0, 7], bus=[40, bus], p_mw=[3, -1])))
    read_case(DataSource.of(tmp_path / "net.json"), context)
    assert any("seems smaller: load 7." in text for text in context.notes.warnings) == is_told


def test_a_ward_that_hides_a_load_is_named(tmp_path, context):
    ward = frame([2], bus=[5], ps_mw=[-80], qs_mvar=[0], pz_mw=[0], qz_mvar=[0])
    assert read(two_bus_net(ward=ward), tmp_path, context, "net.json").demand_mw == 100 - 80
    assert any("seems smaller: ward 2." in text for text in context.notes.warnings)


def test_the_current_that_stands_for_no_rating_is_a_placeholder(tmp_path, context):
    """pandapower writes 99,999 kA where a case that it converts has none."""
    text = two_bus_net().replace("0.4, 0.5]", "0.4, 99999]")
    read(text, tmp_path, context, "net.json")
    assert any("placeholder, in 1 branch (17)" in text for text in context.notes.warnings)
