"""PSS/E, CGMES and UCTE as people have them."""

import json
import re
import zipfile

import numpy as np
import pytest

import hazardmap as hm
from hazardmap.errors import InputError
from hazardmap.grid.names import bus_index
from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource
from tests.io.cases.samples import RAW_33, THREE_BUSES, assert_same, read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def exchange(shared):
    return shared / "data/grids/exchange"


def said(context):
    return " ".join(context.notes.warnings + context.notes.assumptions)


def test_raw_keeps_its_own_names(tmp_path, context):
    case = read(RAW_33, tmp_path, context, "a.raw")
    assert case.bus_ids == ["1", "2", "3", "4", "5", "2-3-4-T1"]
    assert case.branch_ids == ["1-2-B", "2-1-A", "3-5-1", *(f"2-3-4-T1 w{n}" for n in "123")]
    assert case.branches.is_line.tolist() == [True] * 2 + [False] * 4
    assert case.generators.id.tolist() == ["1-G1", "load 5"]
    assert case.demand_mw == 92
    assert "1 switched shunt is held" in said(context)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"(?m)^0 /.*", "0", text),
        lambda text: re.sub(r"(?m)^0 /.*", "0,", text),
        lambda text: re.sub(r"(?m)^0 /.*", "0 End of data", text),
        lambda text: text.replace("BEGIN LOAD DATA", "BEGIN LOAD DATA\n/ winter peak"),
        lambda text: re.sub(r"\n", "\n@", text, count=1),
        lambda text: text.replace("0.9\n5,", "0.9 / the miller's, from the '90s and '00s\n5,"),
        lambda text: re.sub(r", BEGIN.*", "", text).replace("END OF", "end of"),
        lambda text: text.replace("BEGIN BRANCH", "Begin Nontransformer Branch"),
        lambda text: text.replace("1, 2,'B '", "1, -2,'B '"),
        lambda text: text.replace("\n", "\r\n").replace("QUARRY", "Süd").encode("cp1252"),
        lambda text: text.partition("0 / END OF SWITCHED")[0] + "Q",
    ],
    ids=[
        *("bare zeros", "commas", "no slash", "a comment", "@ in the title", "quotes after /"),
        *("only ends", "other labels", "metered end", "Windows", "early Q"),
    ],
)
def test_raw_as_other_programs_write_it(tmp_path, context, change):
    assert_same(
        read(change(RAW_33), tmp_path, context, "b.RAW"), read(RAW_33, tmp_path, context, "a.raw")
    )


@pytest.mark.parametrize("name", ["IEEE_14_bus_rev35.raw", "ieee14_v35_hvdc_3w_switched.raw"])
def test_version_35_needs_no_comments_either(exchange, tmp_path, context, name):
    text = (exchange / name).read_text()
    bare = re.sub(r"(?m)^ *0 */.*", "0", text)
    assert_same(read(bare, tmp_path, context, "b.raw"), read(text, tmp_path, context, "a.raw"))


def test_a_short_branch_record_keeps_its_rating(exchange, tmp_path, context):
    text = (exchange / "case14_v34.raw").read_text()
    text = re.sub(r"(?m)^1, 2, '1'.*", "1, 2, '1', 0.02, 0.06, 0.05, ' ', 120.0", text)
    assert read(text, tmp_path, context, "a.raw").branches.rating_mva[0] == 120


@pytest.mark.parametrize(("running", "given_mw"), [(1, [100]), (0, [])])
def test_distributed_generation_hides_no_load(exchange, tmp_path, context, running, given_mw):
    record = "94.2, 19.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0, "
    text = (exchange / "case14_v34.raw").read_text()
    text = text.replace(f"{record}0.0, 0.0, 0", f"{record}100.0, 5.0, {running}")
    case = read(text, tmp_path, context, "a.raw")
    assert (case.buses.load_mw[2], case.buses.load_mvar[2]) == pytest.approx((94.2, 19))
    assert case.generators.max_mw[5:].tolist() == given_mw
    assert "vary with voltage" not in said(context)


def test_a_case_with_no_load_says_so(tmp_path, context):
    read(RAW_33, tmp_path, context, "a.raw")
    assert "no load" not in said(context)
    read(RAW_33.partition("0 / END OF BUS")[0] + "Q", tmp_path, context, "b.raw")
    (alarm,) = context.notes.alarms
    assert "b.raw has no load in service" in alarm


@pytest.mark.parametrize("name", ["'O'HARE'", "'L'ÎLE'", '"O\'HARE"'])
def test_an_apostrophe_in_a_name_does_not_swallow_the_record(tmp_path, context, name):
    text = RAW_33.replace("'QUARRY'", name).replace("'T QUARRY', 1", f"{name}, 0")
    case = read(text, tmp_path, context, "a.raw")
    assert (case.buses.base_kv[4], case.branches.in_service[2]) == (33, False)
    assert bus_index(case).find(name[1:-1]) == 4


def test_a_quote_that_is_not_closed_is_refused(tmp_path, context):
    with pytest.raises(InputError, match=r"quote is not closed in .*S-GRAVE"):
        read(RAW_33.replace("'QUARRY'", "''S-GRAVE'"), tmp_path, context, "a.raw")


def test_one_winding_may_be_out(tmp_path, context):
    case = read(RAW_33.replace("'MAIN', 1", "'MAIN', 3"), tmp_path, context, "a.raw")
    assert case.branches.in_service[3:].tolist() == [True, True, False]


def test_a_table_corrects_a_phase_shifter_s_impedance(tmp_path, context):
    text = RAW_33.replace("33, 0, 0.0, 0.0, 0.0\n35.0", "33, 7, 0.0, 0.0, 0.0\n35.0")
    text = text.replace("CORRECTION DATA\n", "CORRECTION DATA\n7, -10, 2.0, 0, 1.0, 10, 2.0\n", 1)
    corrected, plain = (read(own, tmp_path, context, "a.raw").branches for own in (text, RAW_33))
    assert corrected.reactance_pu[2] == pytest.approx(1.5 * plain.reactance_pu[2])  # at -5°


def test_a_dc_line_carries_its_schedule_and_a_facts_device_is_named(tmp_path, context):
    converter = "{}, 1, 20, 5, 0, 10, 220, 1, 1, 1.5, 0.5, 0.00625, 0, 0, 0, '1', 0\n"
    link = "'LINK', 1, 0.0, 30.0, 250.0\n" + converter.format(1) + converter.format(3)
    text = RAW_33.replace("BEGIN TWO-TERMINAL DC DATA\n", f"BEGIN TWO-TERMINAL DC DATA\n{link}")
    text = text.replace("BEGIN FACTS DEVICE DATA\n", "BEGIN FACTS DEVICE DATA\n'SVC', 3, 0, 1\n")
    case = read(text, tmp_path, context, "a.raw")
    assert hm.load_shed(case, "buses", "dc")["curtailed_mw"][1] == pytest.approx(92 - 30 - 4)
    assert "its FACTS devices are left out" in said(context)


@pytest.mark.parametrize(("rating", "shed_mw"), [(None, 18), ("A", 18), ("b", 0), (2, 0)])
def test_the_set_of_ratings_is_chosen_and_shown(tmp_path, context, rating, shed_mw):
    """One line of 70 or 95 MVA is left for 92 MW, less 4 MW made beyond it."""
    (tmp_path / "a.raw").write_text(RAW_33)
    case = read_case(DataSource.of(tmp_path / "a.raw"), context, rating)
    assert hm.load_shed(case, model="dc")["curtailed_mw"][0] == pytest.approx(shed_mw)
    assert case.branches.rating_mva[2] == 25
    assert f"set {'A' if shed_mw else 'B'}, on 6 of 6" in str(context.notes.understood)


@pytest.mark.parametrize(("rating", "message"), [("C", "one of A, B"), ("D", "no set of ratings")])
def test_a_set_that_the_case_lacks_is_refused(tmp_path, rating, message):
    (tmp_path / "a.raw").write_text(RAW_33)
    with pytest.raises(InputError, match=message):
        hm.read_case(tmp_path / "a.raw", rating=rating)


def test_all_twelve_sets_and_matpower_s_three(exchange, tmp_path):
    assert (
        hm.read_case(exchange / "ieee14_v35_hvdc_3w_switched.raw", 12).branches.rating_mva[0]
        == 1700
    )
    (tmp_path / "a.m").write_text(THREE_BUSES.replace("60 0 0", "60 70 80"))
    assert hm.read_case(tmp_path / "a.m", "C").branches.rating_mva.tolist() == [np.inf, 80]


def test_placeholders_are_named(tmp_path, context):
    read(RAW_33, tmp_path, context, "a.raw")
    assert not context.notes.warnings
    text = RAW_33.replace("70.0, 95.0", "9999.0, 0.0", 1).replace("70.0, 95.0", "0.0, 0.0")
    case = read(text.replace("300.0, 0.0", "9999.0, -9999.0"), tmp_path, context, "a.raw")
    assert case.generators.min_mw[0] == 0
    for words in (
        "placeholder, in 1 branch (1-2-B)",
        "placeholder, in 1 generator (1-G1)",
        "(2-1-A)",
    ):
        assert words in said(context)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"\0\1", "a.pwb", "PowerWorld.*Save Case As.*RAW"),
        (b"\0\1", "a.pfd", "PowerFactory.*Export.*CGMES"),
        (b"$$General;ID(a:40)", "a.dgs", "PowerFactory"),
        (b"\0\1", "a.sav", "save it as PSS/E RAW"),
        (RAW_33.replace(" 33,", " 30,", 1), "a.raw", "version 30"),
        ("0, 100.0 / PSS/E-29\n\n\n1,'A', 1", "a.raw", "names no version"),
        (RAW_33.partition("2, 1,'A '")[0], "a.raw", "ends in the middle of its branch data"),
        (RAW_33.replace("0.001, 0.03", "0.001, x"), "a.raw", "not a finite number"),
        (RAW_33.replace("1, 2,'B '", "1, 9,'B '"), "a.raw", "9"),
        ("", "a.raw", "names no version"),
        ("{}", "a.rawx", "RAW"),
        ("##C\nnothing", "a.uct", "UCTE"),
        ("<network/>", "a.xml", "not read"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_cannot_be_read_is_refused_with_the_way_out(tmp_path, context, content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, tmp_path, context, name)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("kind", ["branches", "buses"])
def test_rts_gives_the_outages_of_its_matpower_twin(shared, model, kind):
    folder = shared / "data/grids/rts_gmlc"
    ours = hm.load_shed(folder / "RTS-GMLC.RAW", kind, model)
    twin = hm.load_shed(folder / "RTS_GMLC_like_raw.m", ours[["kind", "id"]], model)
    assert twin["id"].is_unique
    assert len(twin) == {"branches": 120, "buses": 73}[kind]
    assert ours["curtailed_mw"].tolist() == pytest.approx(twin["curtailed_mw"].tolist(), abs=0.02)


@pytest.mark.parametrize("name", ["IEEE_14_bus_rev35.raw", "IEEE_14_bus_rev35.rawx"])
def test_the_three_ieee_14_files_are_one_case(exchange, name):
    assert_same(hm.read_case(exchange / name), hm.read_case(exchange / "IEEE_14_bus.raw"))


def test_rawx_gives_positions_and_vsc_lines(exchange, tmp_path, context):
    whole = json.loads((exchange / "IEEE_14_bus_rev35.rawx").read_text())
    tables = {
        "sub": {"isub": 1, "name": "WEST", "lati": 42.5, "long": -83.0, "srg": 0.1},
        "subnode": {"isub": 1, "inode": 1, "name": "N", "ibus": 2, "stat": 1, "vm": 1, "va": 0},
        "vscdc": {
            "mdc": 1,
            "ibus1": 4,
            "type1": 2,
            "dcset1": -30,
            "smax1": 50,
            "ibus2": 14,
            "type2": 1,
        },
    }
    for name, row in tables.items():
        whole["network"][name] = {"fields": list(row), "data": [list(row.values())]}
    case = read(json.dumps(whole), tmp_path, context, "a.rawx")
    assert case.labels.positions[1].tolist() == [-83, 42.5]
    assert np.isnan(case.labels.positions[0]).all()
    links = case.dc_lines
    assert (*links.transfer_mw, *links.min_mw, *links.max_mw) == (30, -50, 50)


@pytest.fixture
def profiles(exchange):
    with zipfile.ZipFile(exchange / "ieee14_cgmes.zip") as archive:
        return {name.split("_")[1]: archive.read(name).decode() for name in archive.namelist()}


def read_profiles(profiles, folder, context):
    for name, text in profiles.items():
        with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
            archive.writestr(f"{name}.xml", text)
    return read_case(DataSource.of(folder), context)


def with_objects(text, **objects):
    """By id: a class and its properties. One that starts with # refers to another object."""
    added = ""
    for key, (kind, properties) in objects.items():
        added += f'<cim:{kind} rdf:ID="_{key}">'
        for name, value in properties.items():
            refers = str(value).startswith("#")
            added += (
                f'<cim:{name} rdf:resource="{value}"/>'
                if refers
                else f"<cim:{name}>{value}</cim:{name}>"
            )
        added += f"</cim:{kind}>"
    return text.replace("</rdf:RDF>", f"{added}</rdf:RDF>")


def terminal(equipment, node, connected="true", number=1):
    return "Terminal", {
        "Terminal.ConductingEquipment": f"#_{equipment}",
        "Terminal.TopologicalNode": f"#_{node}",
        "ACDCTerminal.sequenceNumber": number,
        "ACDCTerminal.connected": connected,
    }


BUS_1 = "9da79086-43df-0254-f9f1-db9b75c0b817"


def test_cgmes_is_read_from_a_folder_of_zips_with_its_positions(profiles, tmp_path, context):
    substation = "10fc40bd-238b-0a73-0397-271f7f5de94f"
    point = {
        "PositionPoint.Location": "#_a",
        "PositionPoint.xPosition": 4.5,
        "PositionPoint.yPosition": 50,
    }
    profiles["GL"] = with_objects(
        re.search("<rdf:RDF[^>]*>", profiles["EQ"])[0] + "</rdf:RDF>",
        a=("Location", {"Location.PowerSystemResources": f"#_{substation}"}),
        b=("PositionPoint", point),
    )
    case = read_profiles(profiles, tmp_path, context)
    placed = ~np.isnan(case.labels.positions[:, 0])
    assert case.buses.id[placed].tolist() == ["BUS 5", "BUS 6"]
    assert case.labels.positions[placed].tolist() == [[4.5, 50]] * 2
    assert case.demand_mw == pytest.approx(259)


def test_motors_count_and_disconnected_loads_do_not(profiles, tmp_path, context):
    profiles["EQ"] = with_objects(
        profiles["EQ"],
        motor=("AsynchronousMachine", {"RotatingMachine.p": 7, "RotatingMachine.q": 1}),
        idle=("EnergyConsumer", {"EnergyConsumer.p": 100, "Equipment.inService": "true"}),
        a=terminal("motor", BUS_1),
        b=terminal("idle", BUS_1, "false"),
    )
    assert read_profiles(profiles, tmp_path, context).demand_mw == pytest.approx(259 + 7)


@pytest.mark.parametrize("lost", [[], ["SSH"]])
def test_a_load_that_no_file_gives_its_mw_is_named(profiles, tmp_path, context, lost):
    """As where the SSH file of one of several operators is missing."""
    profiles["EQ"] = with_objects(
        profiles["EQ"],
        town=("EnergyConsumer", {"IdentifiedObject.name": "TOWN"}),
        idle=("EnergyConsumer", {"EnergyConsumer.p": 0}),
        solved=("EnergyConsumer", {}),
        a=terminal("town", BUS_1),
        b=terminal("idle", BUS_1),
        c=terminal("solved", BUS_1),
    )
    flow = {"SvPowerFlow.Terminal": "#_c", "SvPowerFlow.p": 0, "SvPowerFlow.q": 0}
    profiles["SV"] = with_objects(profiles["SV"], flow=("SvPowerFlow", flow))
    read_profiles({k: v for k, v in profiles.items() if k not in lost}, tmp_path, context)
    assert "no MW are given for 1 load (TOWN)" in said(context)


@pytest.mark.parametrize(("powers", "demand_mw"), [([40], 299), ([-40], 259), ([40, -40], 259)])
def test_an_export_is_load_unless_the_neighbour_is_here(
    profiles, tmp_path, context, powers, demand_mw
):
    base = re.search(r'BaseVoltage rdf:resource="([^"]+)"', profiles["TP"])[1]
    objects = {
        "border": (
            "TopologicalNode",
            {
                "TopologicalNode.BaseVoltage": base,
                "TopologicalNode.ConnectivityNodeContainer": "#_corridor",
            },
        ),
        "corridor": ("Line", {"IdentifiedObject.name": "X"}),
        "tie": ("ACLineSegment", {"ACLineSegment.x": 10}),
        "a": terminal("tie", BUS_1),
        "b": terminal("tie", "border", number=2),
    }
    for at, mw in enumerate(powers):
        objects[f"e{at}"] = (
            "EquivalentInjection",
            {"EquivalentInjection.p": mw, "EquivalentInjection.q": 0},
        )
        objects[f"t{at}"] = terminal(f"e{at}", "border")
    profiles["EQ"] = with_objects(profiles["EQ"], **objects)
    case = read_profiles(profiles, tmp_path, context)
    assert case.demand_mw == pytest.approx(demand_mw)
    assert len(case.generators) == 5 + (powers == [-40])


@pytest.mark.parametrize(
    ("lost", "message"), [(["SSH", "SV"], "SSH file is missing"), (["EQ"], "EQ")]
)
def test_half_a_model_is_refused(profiles, tmp_path, context, lost, message):
    with pytest.raises(InputError, match=message):
        read_profiles({k: v for k, v in profiles.items() if k not in lost}, tmp_path, context)


def test_xml_with_entities_is_refused(profiles, tmp_path, context):
    (tmp_path / "other.txt").write_text("7")
    entity = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]><rdf:RDF'
    profiles["EQ"] = profiles["EQ"].replace("<rdf:RDF", entity, 1)
    with pytest.raises(InputError, match="DTD"):
        read_profiles(profiles, tmp_path, context)


def test_a_name_that_buses_share_is_the_id_of_none(profiles, tmp_path, context):
    profiles["TP"] = profiles["TP"].replace(">BUS 2<", ">BUS 1<")
    assert sorted(read_profiles(profiles, tmp_path, context).bus_ids)[:2] == [
        "BUS 1 138",
        "BUS 1 138 (2)",
    ]


def test_ucte_keeps_its_columns_in_a_windows_code_page(exchange, tmp_path, context):
    text = (exchange / "small.uct").read_text()
    case = read(
        text.replace("Belgium Nod1", "Liège Süd  1").encode("cp1252"), tmp_path, context, "b.uct"
    )
    assert_same(case, read(text, tmp_path, context, "a.uct"))
    assert case.labels.bus_names[0] == ("Liège Süd  1", 0)


def test_a_negative_load_by_itself_is_no_generator(tmp_path, context):
    """As in MATPOWER, it cannot keep an island alive."""
    case = read(RAW_33.replace("12.0, 3.0", "0.0, 0.0"), tmp_path, context, "a.raw")
    assert (case.buses.load_mw[4], len(case.generators)) == (-4, 1)
