"""Utilities' formats against PowSyBl, which shares no code with the library that parses them."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import hazardmap as hm
from hazardmap.errors import InputError
from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource
from tests.io.cases.flows import voltages
from tests.io.cases.samples import RAW_33, read

powsybl = pytest.importorskip("pypowsybl")


def solved(network):
    """PowSyBl's power flow with one slack bus and no controls: kV and degrees by its bus ids."""
    options = powsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        voltage_init_mode=powsybl.loadflow.VoltageInitMode.DC_VALUES,
        twt_split_shunt_admittance=True,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "plausibleActivePowerLimit": "1e5",
        },
    )
    assert powsybl.loadflow.run_ac(network, options)[0].status.name == "CONVERGED"
    buses = network.get_bus_breaker_view_buses()
    return (buses["v_mag"] * np.exp(1j * np.radians(buses["v_angle"]))).dropna()


def assert_voltages(ours, theirs, tolerance):
    """Both by bus id. Angles count from the first bus."""
    first = next(iter(theirs))
    turn = np.exp(1j * np.angle(ours[first] / theirs[first]))
    assert {bus: ours[bus] / turn for bus in theirs} == pytest.approx(theirs, abs=tolerance)


def assert_same_flow(case, path, bus_id, tolerance=1e-5):
    network = powsybl.network.load(path)
    kv = dict(zip(case.bus_ids, case.buses.base_kv, strict=True))
    theirs = {
        bus_id(name): value / (kv[bus_id(name)] or 1) for name, value in solved(network).items()
    }
    assert len(theirs) > 2
    start = [
        abs(theirs.get(bus, own))
        for bus, own in zip(case.bus_ids, case.buses.voltage_pu, strict=True)
    ]
    assert_voltages(voltages(case, np.array(start)), theirs, tolerance)


def number(name):
    return name.removeprefix("B")


@pytest.mark.parametrize(
    "name",
    [
        "exchange/IEEE_14_bus.raw",
        "exchange/IEEE_14_bus_rev35.raw",
        "exchange/IEEE_14_bus_rev35.rawx",
        "exchange/case3_3w_v33.raw",
        "rts_gmlc/RTS-GMLC.RAW",
    ],
)
def test_psse_has_powsybl_s_power_flow(shared, context, name):
    path = shared / "data/grids" / name
    assert_same_flow(read_case(DataSource.of(path), context), path, number)


def test_every_kind_of_psse_record_has_powsybl_s_power_flow(tmp_path, context):
    assert_same_flow(read(RAW_33, tmp_path, context, "a.raw"), tmp_path / "a.raw", number, 1e-4)


def test_version_34_has_the_flow_of_powsybl_s_own_ieee_14(shared, context):
    """PowSyBl reads no version 34."""
    case = read_case(DataSource.of(shared / "data/grids/exchange/case14_v34.raw"), context)
    network = powsybl.network.create_ieee14()
    kv = network.get_voltage_levels()["nominal_v"]
    theirs = {number(bus): value / kv[f"VL{number(bus)}"] for bus, value in solved(network).items()}
    assert_voltages(voltages(case), theirs, 1e-5)


def test_the_case_with_vsc_lines_has_the_voltages_that_psse_wrote_in_it(shared, context):
    """PowSyBl refuses this file, so the power at each bus is balanced at the file's voltages."""
    path = shared / "data/grids/exchange/ieee14_v35_hvdc_3w_switched.raw"
    case = read_case(DataSource.of(path), context)
    buses, branches, sources = case.buses, case.branches, case.generators
    voltage = buses.voltage_pu * np.exp(1j * np.radians(buses.angle_deg))
    near = voltage[branches.from_bus] / (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))
    far = voltage[branches.to_bus]
    current = (near - far) / (branches.resistance_pu + 1j * branches.reactance_pu)
    left = buses.load_mw + 1j * buses.load_mvar
    left += (buses.shunt_mw - 1j * buses.shunt_mvar) * abs(voltage) ** 2
    for bus, own, sign in ((branches.from_bus, near, 1), (branches.to_bus, far, -1)):
        np.add.at(
            left, bus, 100 * own * (sign * current + 0.5j * branches.charging_pu * own).conj()
        )
    np.add.at(left, sources.bus, -(sources.output_mw + 1j * sources.output_mvar))
    np.add.at(left, case.dc_lines.from_bus, case.dc_lines.transfer_mw)
    np.add.at(left, case.dc_lines.to_bus, -case.dc_lines.transfer_mw)
    # Bus 9 bears the converters' losses. They give MVAr there and at bus 10. At bus 12 the file's
    # voltages need 200 MVAr of switched shunts, while its BINIT add up to 100.
    assert buses.id[abs(left.real) > 0.5].tolist() == ["9"]
    assert left.real[8] == pytest.approx(-6.8, abs=0.1)
    assert buses.id[abs(left.imag) > 0.5].tolist() == ["9", "10", "12"]


def test_cgmes_has_powsybl_s_power_flow(shared, context):
    path = shared / "data/grids/exchange/ieee14_cgmes.zip"
    case = read_case(DataSource.of(path), context)
    ids = {name: case.bus_ids[bus] for name, bus in case.labels.bus_names}
    assert_same_flow(case, path, ids.get)


def test_ucte_has_powsybl_s_branches(shared, context):
    """The file is several islands, most with no source, so each branch is compared by itself."""
    path = shared / "data/grids/exchange/small.uct"
    case, network = read_case(DataSource.of(path), context), powsybl.network.load(path)
    network.per_unit = True
    ours, checked = case.branches, 0
    for table in (network.get_lines(), network.get_2_windings_transformers(all_attributes=True)):
        for name, row in table.iterrows():
            at = case.branch_ids.index(f"{name[:8].strip()}-{name[9:17].strip()}-{name[18]}")
            impedance = row.get("r_at_current_tap", row["r"]), row.get("x_at_current_tap", row["x"])
            assert (ours.resistance_pu[at], ours.reactance_pu[at]) == pytest.approx(impedance)
            assert ours.tap[at] == pytest.approx(1 / row.get("rho", 1))
            assert np.radians(ours.shift_deg[at]) == pytest.approx(-row.get("alpha", 0))
            checked += 1
    assert checked == 8


def test_ucte_has_powsybl_s_power_flow(shared, tmp_path, context):
    """Of its one island with a slack node, which is here all of the file."""
    lines = (shared / "data/grids/exchange/small.uct").read_text().splitlines()
    text = "\n".join(line for line in lines if not re.match("[HZ0]|##Z(HR|PL|ME)", line))
    case = read(text + "\n", tmp_path, context, "one.uct")
    assert_same_flow(case, tmp_path / "one.uct", str.strip, 1e-4)


def exported(network, folder, version="16"):
    """The network as CGMES, and a synthetic boundary set with the voltages that it refers to."""
    model, boundary = folder / "model.zip", folder / "boundary.xml"
    network.save(model, "CGMES", {"iidm.export.cgmes.cim-version": version})
    with zipfile.ZipFile(model) as archive:
        text = "".join(archive.read(name).decode() for name in archive.namelist())
    kv, voltages = network.get_voltage_levels()["nominal_v"], {}
    levels = r'VoltageLevel rdf:ID="_([^"]+)".*?BaseVoltage rdf:resource="#([^"]+)"'
    for level, base in re.findall(levels, text, re.DOTALL):
        if f'rdf:ID="{base}"' not in text and level in kv:
            voltages[base] = kv[level]
    boundary.write_text(
        re.search("<rdf:RDF[^>]*>", text)[0]
        + '<md:FullModel rdf:about="urn:uuid:b"><md:Model.profile>'
        + "http://entsoe.eu/CIM/EquipmentBoundary/3/1</md:Model.profile></md:FullModel>"
        + "".join(
            f'<cim:BaseVoltage rdf:ID="{base}"><cim:BaseVoltage.nominalVoltage>{value}'
            "</cim:BaseVoltage.nominalVoltage></cim:BaseVoltage>"
            for base, value in voltages.items()
        )
        + "</rdf:RDF>"
    )
    return [model, boundary]


@pytest.mark.parametrize("version", ["16", "100"])
@pytest.mark.parametrize("name", ["micro_grid_be_network", "micro_grid_nl_network", "ieee57"])
def test_taps_and_borders_of_cgmes_have_powsybl_s_power_flow(tmp_path, context, name, version):
    network = getattr(powsybl.network, f"create_{name}")()
    # With the losses shared out beforehand, it does not matter which bus is the slack.
    powsybl.loadflow.run_ac(
        network,
        powsybl.loadflow.Parameters(
            use_reactive_limits=False, provider_parameters={"slackBusPMaxMismatch": "0.001"}
        ),
    )
    network.update_generators(-network.get_generators()[["p"]].rename(columns={"p": "target_p"}))
    theirs = solved(network)
    case = read_case(DataSource.of(*exported(network, tmp_path, version)), context)
    # Some generators hold another bus's voltage. Here each holds what PowSyBl found at its own.
    sources, buses = case.generators, case.buses
    case = replace(case, generators=replace(sources, voltage_pu=buses.voltage_pu[sources.bus]))
    buses.is_reference[:] = False
    buses.is_reference[sources.bus[sources.holds_voltage][0]] = True
    bus_of = dict(case.labels.bus_names)
    expected = {
        buses.id[bus_of[key]]: value / buses.base_kv[bus_of[key]]
        for key, value in theirs.items()
        if key in bus_of
    }
    assert len(expected) >= 4
    assert_voltages(voltages(case), expected, 1e-3)


def test_a_model_without_its_boundary_set_is_refused(tmp_path, context):
    model, _ = exported(powsybl.network.create_micro_grid_be_network(), tmp_path)
    with pytest.raises(InputError, match="boundary set"):
        read_case(DataSource.of(model), context)


def test_a_current_limit_counts_at_the_voltage_of_its_own_end(tmp_path, context):
    network = powsybl.network.create_ieee57()
    name = network.get_2_windings_transformers().index[0]
    level = network.get_2_windings_transformers()["voltage_level2_id"][name]
    network.update_voltage_levels(id=level, nominal_v=0.5)
    limit = {"name": "p", "side": "TWO", "type": "CURRENT", "acceptable_duration": -1}
    network.create_operational_limits(element_id=name, value=2000, **limit)
    case = read_case(DataSource.of(*exported(network, tmp_path)), context)
    rating = case.branches.rating_mva[dict(case.labels.branch_names)[name]]
    assert rating == pytest.approx(3**0.5 * 0.5 * 2)


@pytest.mark.parametrize("version", ["16", "100"])
def test_breakers_dc_links_and_compensators_of_cgmes(tmp_path, context, version):
    network = powsybl.network.create_four_substations_node_breaker_network()
    case = read_case(DataSource.of(*exported(network, tmp_path, version)), context)
    assert case.demand_mw == pytest.approx(network.get_loads()["p0"].sum())
    assert sorted(case.dc_lines.max_mw) == pytest.approx([10, 80], abs=0.2)  # with losses
    assert case.generators.max_mvar[case.generators.id == "SVC"] == pytest.approx(0.05 * 400**2)
    shed = hm.load_shed(case, "buses", "dc")
    assert shed["curtailed_mw"].max() >= 240
    assert set(shed["status"]) == {"ok"}
