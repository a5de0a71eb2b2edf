import copy

import numpy as np
import pandas as pd
import pytest

from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.outage import Outage
from tests.io.cases.flows import voltages
from tests.io.cases.samples import read

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def synthetic_net():
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    levels = {90: 110, 11: 110, 12: 110, 13: 110, 21: 20, 22: 20, 23: 20, 31: 10, 50: 20, 51: 20}
    for index, kv in levels.items():
        pp.create_bus(net, kv, index=index)
    for index, ends in {8: (90, 11), 3: (90, 12), 5: (11, 13), 70: (12, 13)}.items():
        pp.create_line_from_parameters(net, *ends, 20, 0.1, 0.4, 10, 1, index=index, g_us_per_km=1)
    pp.create_line(net, 21, 22, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2, index=71)
    pp.create_line(net, 50, 51, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", index=72)
    for _ in range(2):
        pp.create_transformer(net, 11, 21, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_transformer3w(net, 13, 23, 31, "63/25/38 MVA 110/20/10 kV", tap_pos=-3)
    net.trafo3w[["vk_mv_percent", "vk_lv_percent", "tap_step_degree"]] = [7.0, 15.0, 0.0]
    net.trafo3w[["shift_lv_degree", "vn_mv_kv", "vn_hv_kv", "i0_percent"]] = [
        150.0,
        21.0,
        115.0,
        2.0,
    ]
    net.trafo[["vn_lv_kv", "i0_percent"]] = [21.0, 2.0]
    pp.create_switch(net, 11, 12, "b", closed=False)
    pp.create_switch(net, 13, 70, "l")
    pp.create_switch(net, 21, 0, "t")
    pp.create_switch(net, 11, 0, "t")
    pp.create_switch(net, 31, 0, "t3")
    pp.create_ext_grid(net, 90, 1.02, 5)
    pp.create_gen(net, 12, 10, 1.015, scaling=0.5, max_p_mw=10)
    for bus, mw in {22: 12, 23: 9, 31: 14, 13: 20, 51: 2}.items():
        pp.create_load(net, bus, mw, mw / 4)
    pp.create_sgen(net, 22, 4, -1, scaling=0.8)
    pp.create_shunt(net, 23, -1, 0.01, vn_kv=22, step=2, max_step=2)
    return net


def setting(table, row, **values):
    def change(net):
        for column, value in values.items():
            if column not in net[table]:
                net[table][column] = None if isinstance(value, str) else 0.5
            net[table].loc[row, column] = value

    return change


def second_tap(net):
    columns = ["tap2_pos", "tap2_neutral", "tap2_step_percent", "tap2_side", "tap2_changer_type"]
    net.trafo[columns] = [1, 0, 2.0, "lv", "Ratio"]


def tap_table(name, row, **own):
    def change(net):
        net[name].loc[0, ["tap_dependency_table", "id_characteristic_table"]] = [True, 4]
        sides = ("", "_hv", "_mv", "_lv")
        values = {f"vk{s}_percent": 9.0 + len(s) for s in sides} | {
            f"vkr{s}_percent": 0.3 for s in sides
        }
        steps = {
            "id_characteristic": 4,
            "step": [2, -3],
            "voltage_ratio": [1.04, 0.97],
            "angle_deg": 1.0,
        }
        net["trafo_characteristic_table"] = pd.DataFrame(steps | values)
        setting(name, row, **own)(net)

    return change


def step_table(net):
    net.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = [True, 1]
    steps = {"id_characteristic": 1, "step": [1, 2], "q_mvar": [-1.0, -3.5], "p_mw": 0.02}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)


def unshifted(create, *values, **options):
    """With a FACTS device pandapower starts flat, and finds no solution behind a shift of 150°."""

    def change(net):
        net.trafo["shift_degree"] = net.trafo3w["shift_lv_degree"] = 0.0
        create(net, *values, **options)

    return change


CHANGES = {
    "as built": lambda net: None,
    "closed coupler": setting("switch", 0, closed=True, element=13),
    "coupler with impedance": setting("switch", 0, closed=True, z_ohm=2.0),
    "line open at one end": setting("switch", 1, closed=False),
    "transformer open below": setting("switch", 2, closed=False),
    "transformer open above": setting("switch", 3, closed=False),
    "tertiary open": setting("switch", 4, closed=False),
    "three windings open above": setting("switch", 4, closed=False, bus=13),
    "line out": setting("line", 5, in_service=False),
    "bus out": setting("bus", 22, in_service=False),
    "tertiary bus out": setting("bus", 31, in_service=False),
    "bus of three windings out": setting("bus", 13, in_service=False),
    "tap below": setting("trafo", 0, tap_side="lv", tap_step_degree=20.0, parallel=2),
    "ideal shifter": setting("trafo", 0, tap_changer_type="Ideal", tap_side="lv"),
    "symmetrical": setting("trafo", 0, tap_changer_type="Symmetrical", tap_step_degree=90.0),
    "no changer": setting("trafo", 0, tap_changer_type=None),
    "second tap": second_tap,
    "uneven leakage": setting("trafo", 0, leakage_reactance_ratio_hv=0.9),
    "tap on mv": setting("trafo3w", 0, tap_side="mv", loss_side="lv"),
    "tap at star": setting("trafo3w", 0, tap_at_star_point=True, tap_step_degree=10.0),
    "lv tap at star": setting("trafo3w", 0, tap_at_star_point=True, tap_side="lv"),
    "idle tap at star": setting("trafo3w", 0, tap_at_star_point=True, tap_step_degree=np.nan),
    "island on a slack": lambda net: pp.create_gen(net, 50, 0, 1.01, slack=True),
    "storage": lambda net: pp.create_storage(net, 22, 2, 10, q_mvar=1),
    "motor": lambda net: pp.create_motor(net, 22, 2, 0.8, 90, loading_percent=70),
    "phases": lambda net: pp.create_asymmetric_load(net, 22, 1, 2, 0.5, q_b_mvar=1),
    "ward": lambda net: pp.create_ward(net, 22, 1, 2, 0.5, -1),
    "extended ward": lambda net: pp.create_xward(net, 22, 1, 2, 0.5, -1, 1, 5, 1.02),
    "impedance": lambda net: pp.create_impedance(net, 11, 12, 0.01, 0.1, 50, gf_pu=0.01, bt_pu=0.1),
    "tap table": tap_table("trafo", 0),
    "tap table below": tap_table("trafo", 0, tap_side="lv"),
    "tap table of three": tap_table("trafo3w", 0, tap_side="mv"),
    "tap table at star": tap_table("trafo3w", 0, tap_at_star_point=True),
    "step table": step_table,
    "svc": unshifted(pp.create_svc, 13, 100, -200, 1.01, 140),
    "fixed svc": unshifted(pp.create_svc, 13, 100, -200, 1.01, 120, controllable=False),
    "ssc": unshifted(pp.create_ssc, 13, 0, 5, 1.01),
    "tcsc": unshifted(pp.create_tcsc, 11, 12, 1, -10, 5, 100, controllable=False),
    "dc line": lambda net: pp.create_dcline(net, 11, 13, 8, 2, 0.1, 1.01, 1.0),
    "dc line back": lambda net: pp.create_dcline(net, 11, 13, -8, 2, 0.1, 1.01, 1.0),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_power_flow_agrees_with_pandapower(synthetic_net, tmp_path, context, change):
    net = copy.deepcopy(synthetic_net)
    CHANGES[change](net)
    ours = voltages(read(pp.to_json(net), tmp_path, context, "net.json"))
    pp.runpp(net, numba=False)
    theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    tolerance = 1e-5 if change == "closed coupler" else 1e-7
    np.testing.assert_allclose([ours[str(bus)] for bus in theirs.index], theirs, atol=tolerance)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_outages_are_solved_behind_couplers_and_shifts(synthetic_net, tmp_path, context, model):
    net = copy.deepcopy(synthetic_net)
    CHANGES["closed coupler"](net)
    net.load.loc[net.load.bus == 51, "in_service"] = False
    case = read(pp.to_json(net), tmp_path, context, "net.json")
    names = ["70", "switch 0", "trafo 0", "trafo3w 0 hv", "trafo3w 0 lv"]
    outages = [Outage(frozenset({case.branches.id.tolist().index(name)})) for name in names]
    sheds = ContingencyAnalysis(case, model, context).solve(outages)
    assert [shed.curtailed_mw for shed in sheds] == pytest.approx([0, 0, 0, 23, 14], abs=0.01)
    assert {shed.status for shed in sheds} == {"ok"}
