"""Whatever a file holds, it gives a sound case or our own error."""

import io
import json
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from hazardmap.errors import InputError
from hazardmap.io.cases.m_file import read_m_file
from hazardmap.runtime.notes import Notes
from tests.io.cases.samples import RAW_33, THREE_BUSES, frame, read, two_bus_net

SCRIPT = THREE_BUSES + "define_constants;\nk = 2^3;\nmpc.bus(:, [PD QD]) = mpc.bus(:, 3:4) / k;\n"
WORDS = st.sampled_from(
    [
        *"[](){};,'\"%=:*/^-.\n ",
        *("...", "%{\n", "if ", "end", "function ", "mpc", "mpc.bus", "sqrt(", "[]", "k"),
        *("0", "-1", "4", "0.5", "1e308", "1e-320", "Inf", "-Inf", "NaN", "٣"),
    ]
) | st.text(max_size=3)
NUMBERS = st.sampled_from([0, -1, 1, 5, 40, 1e14, 1e-14, -100, 10**400]) | st.floats()
VALUES = NUMBERS | st.sampled_from([None, True, "", "hv", "l", "t", "Ideal", "{}", [], [[]], {}])
WINDINGS = {"sn_{}_mva": 9, "vn_{}_kv": 100, "vk_{}_percent": 9, "vkr_{}_percent": 1, "{}_bus": 5}
TAP = {"tap_side": "hv", "tap_pos": 1, "tap_neutral": 0, "tap_step_percent": 1, "pfe_kw": 1}
ROWS = {
    "trafo": TAP
    | {"hv_bus": 40, "lv_bus": 5, "sn_mva": 9, "vn_hv_kv": 100, "vn_lv_kv": 100}
    | {"vk_percent": 9, "vkr_percent": 1, "tap_changer_type": "Ratio"},
    "trafo3w": TAP | {k.format(s): v for k, v in WINDINGS.items() for s in ("hv", "mv", "lv")},
    "switch": {"bus": 40, "element": 5, "et": "b", "closed": False, "z_ohm": 0},
    "gen": {"bus": 5, "p_mw": 1, "vm_pu": 1, "max_p_mw": 2, "min_q_mvar": 0, "max_q_mvar": 1},
    "shunt": {"bus": 5, "q_mvar": 1, "vn_kv": 100},
    "dcline": {"from_bus": 40, "to_bus": 5, "p_mw": 1, "max_p_mw": 2},
}
NET = two_bus_net(**{t: frame([0], **{k: [v] for k, v in row.items()}) for t, row in ROWS.items()})


@pytest.fixture
def check(tmp_path, context):
    def read_or_refuse(content, name):
        with suppress(InputError):
            case = read(content, tmp_path, context, name)
            buses, branches = case.buses, case.branches
            assert len(set(buses.id)) == len(buses)
            assert np.isfinite([buses.load_mw, buses.shunt_mvar, buses.angle_deg]).all()
            assert np.isfinite(1 / (branches.resistance_pu + 1j * branches.reactance_pu)).all()
            assert (branches.tap > 0).all()
            assert (branches.rating_mva > 0).all()
            assert not np.isnan(case.generators.max_mw).any()

    return read_or_refuse


def test_the_undamaged_samples_are_read(tmp_path, context):
    assert read(SCRIPT, tmp_path, context).buses.load_mw[1] == 6.25
    assert len(read(NET, tmp_path, context, "net.json").branches) == 6


@given(st.data())
def test_damaged_text(check, data):
    words = re.findall(r"[\w.]+|.|\n", SCRIPT)
    places = st.integers(0, len(words) - 1)
    for at, word in data.draw(st.lists(st.tuples(places, WORDS), min_size=1, max_size=4)):
        words[at] = word
    check("".join(words), "case.m")


@given(st.lists(WORDS, max_size=12), st.sampled_from(["", "x = ", "mpc.bus(", "mpc.gen = "]))
def test_any_statement(check, words, start):
    check(SCRIPT + start + "".join(words), "case.m")


@given(
    st.binary(max_size=200), st.sampled_from(["case.m", "case.mat", "net.json", "a.rawx", "a.uct"])
)
def test_any_bytes(check, content, name):
    check(content, name)


@settings(max_examples=settings().max_examples // 5)  # Each starts a process.
@given(st.data(), st.booleans())
def test_damaged_mat_file(check, data, compressed):
    file, tables = io.BytesIO(), read_m_file(THREE_BUSES, "", Notes())
    savemat(file, {"mpc": {k: v.values for k, v in tables.items()}}, do_compression=compressed)
    content = bytearray(file.getvalue())
    edits = st.tuples(st.integers(124, len(content) - 1), st.integers(0, 255))
    for at, byte in data.draw(st.lists(edits, min_size=1, max_size=3)):
        content[at] = byte
    check(bytes(content), "case.mat")


def test_a_signalling_nan_raises_no_warning(tmp_path, context):
    file, tables = io.BytesIO(), read_m_file(THREE_BUSES, "", Notes())
    tables["bus"].values.view(np.uint64)[0, 2] = 0x7FF0_0000_0000_0001
    savemat(file, {name: table.values for name, table in tables.items()})
    with pytest.raises(InputError, match="Pd = nan"):
        read(file.getvalue(), tmp_path, context, "case.mat")


@given(st.data())
def test_damaged_network(check, data):
    net = json.loads(NET)["_object"]
    for name in data.draw(st.lists(st.sampled_from(sorted(net)), max_size=3, unique=True)):
        part = data.draw(st.sampled_from(["cell"] * 5 + ["entry", "index", "columns", "data"]))
        if part == "entry" or name == "f_hz":
            net[name] = data.draw(VALUES)
            continue
        split = json.loads(net[name]["_object"])
        cells = split["data"][0] if part == "cell" else split[part]
        cells[data.draw(st.integers(0, len(cells) - 1))] = data.draw(VALUES)
        net[name]["_object"] = json.dumps(split)
    check(json.dumps({"_object": net}), "net.json")


@pytest.mark.parametrize("piece", ["[", "(", "'", "x = -", "a.", "%{\n", "1 ", '{"a":', "[a ", " "])
@pytest.mark.parametrize("name", ["case.m", "net.json"])
def test_long_repeats_are_refused(tmp_path, context, piece, name):
    with pytest.raises(InputError):
        read("x = " * (name == "case.m") + piece * 100_000, tmp_path, context, name)


@given(st.data())
def test_damaged_raw_file(check, data):
    fields = RAW_33.split(",")
    words = st.sampled_from(["", "0", "-1", "4", "1e308", "x", "'", "\n", "\n0\n", "/", "\nQ\n"])
    for at in data.draw(st.lists(st.integers(0, len(fields) - 1), min_size=1, max_size=3)):
        fields[at] = data.draw(words)
    check(",".join(fields), "case.raw")
