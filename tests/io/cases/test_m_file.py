import subprocess
import sys

import numpy as np
import pytest

from hazardmap.errors import InputError
from hazardmap.io.cases.matlab import number
from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource
from tests.io.cases.samples import THREE_BUSES, assert_same, read

AFTER_THE_TABLES = THREE_BUSES.count("\n") + 1


def test_columns_mean_what_matpower_defines(tmp_path, context):
    case = read(THREE_BUSES, tmp_path, context)
    buses, generators, branches = case.buses, case.generators, case.branches
    assert buses.id.tolist() == ["1", "20", "7"]
    assert buses.is_reference.tolist() == [True, False, False]
    assert buses.load_mw.tolist() == [0, 50, -5]
    assert (buses.shunt_mw[1], buses.shunt_mvar[1]) == (1, -2)
    assert (buses.min_voltage_pu[1], buses.max_voltage_pu[1]) == (0.95, 1.05)
    assert generators.min_mvar.tolist() == [-np.inf, -2]
    assert (generators.min_mw[0], generators.max_mw[0]) == (10, 200)
    assert generators.holds_voltage.tolist() == [True, False]
    assert branches.id.tolist() == ["1", "2"]
    assert branches.rating_mva.tolist() == [np.inf, 60]
    assert branches.reactance_pu.tolist() == [0.1, -0.2]
    assert branches.is_transformer.tolist() == [False, True]


def test_a_tap_on_the_low_side_stays_at_the_from_end(tmp_path, context):
    branches = read(THREE_BUSES, tmp_path, context).branches
    assert (branches.from_bus.tolist(), branches.to_bus.tolist()) == ([0, 2], [1, 1])
    assert (branches.tap.tolist(), branches.shift_deg.tolist()) == ([1, 0.95], [0, 30])


def test_an_isolated_bus_takes_out_all_that_it_touches(tmp_path, context):
    link = "mpc.dcline = [1 20 1 5 5 0 0 1 1 -10 30; 1 7 1 5 5 0 0 1 1 -10 30];"
    case = read(THREE_BUSES.replace("20 1 50", "20 4 50") + link, tmp_path, context)
    assert case.buses.in_service.tolist() == [True, False, True]
    assert case.generators.in_service.tolist() == [True, False]
    assert not case.branches.in_service.any()
    assert case.dc_lines.in_service.tolist() == [False, True]
    assert (case.dc_lines.min_mw[1], case.dc_lines.max_mw[1]) == (-10, 30)


def test_status_zero_and_no_base_voltage(tmp_path, context):
    text = THREE_BUSES.replace("30 1;", "30 0;").replace("100 1 8", "100 0 8")
    case = read(text + "mpc.bus(:, 10) = 0;", tmp_path, context)
    assert case.branches.in_service.tolist() == case.generators.in_service.tolist() == [True, False]
    assert not case.branches.is_transformer.any()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("function", "\ufefffunction"),
        (";\n  ", "\n\t"),
        (";\n  ", "; "),
        ("1 3 0 0", "1, 3,0 ,0"),
        ("0.9;", "0.9; % it's [not] a 'row'; 1 2 3"),
        ("0.9;", "0.9; # Octave"),
        ("1 3 0 0", "1 3 ... more to come; ]\n 0 0"),
        ("mpc.gen =", "%{\nmpc.bus = [];\n%{\n%}\ndisp(1)\n%}\nmpc.gen ="),
        ("mpc.gen =", "mpc.bus_name = {'100%'; 'it''s ]'; \"a;b\"};\nmpc.gen ="),
        ("mpc.gen =", "mpc.gencost = [1 2; 3]'; mpc.gencost(:, 2) = f(1); mpc.gen ="),
        ("mpc.gen =", "fixed = 0;\nif fixed\n for k = 1:2\n f(k)\n end\nend\nmpc.gen ="),
        (" 1;\n", " 1 -360 360 NaN;\n"),
        ("mpc", "grid"),
        ("function mpc = three\n", ""),
        ("function mpc = three\n", "function [mpc] = three()\nmpc = struct();"),
        ("30 1;\n];", "30 1;\n];\nend\nfunction other\ndisp(1)"),
        ("30 1;\n];", "30 1;\n];\nreturn;\nmpc.baseMVA = 1;"),
        ("20 1 50 10", "2e1 1 100/2 1d1"),
    ],
)
def test_other_spellings_give_the_same_case(tmp_path, context, old, new):
    assert old in THREE_BUSES
    changed = read(THREE_BUSES.replace(old, new), tmp_path, context)
    assert_same(changed, read(THREE_BUSES, tmp_path, context))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_comments_may_be_in_any_encoding(tmp_path, context, encoding):
    assert len(read(f"% Réseau\n{THREE_BUSES}".encode(encoding), tmp_path, context).buses) == 3


def test_version_one_has_loose_tables(tmp_path, context):
    text = THREE_BUSES.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]")
    assert_same(read(text, tmp_path, context), read(THREE_BUSES, tmp_path, context))


def test_ohms_and_kilowatts_are_converted(tmp_path, context):
    conversion = """
    mpc.baseMVA = 50/3;
    [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV] = idx_bus;
    [~, ~, R, X] = idx_brch;
    volts = mpc.bus(1, BASE_KV) * 1e3;
    mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (volts^2 / (mpc.baseMVA * 1e6));
    mpc.bus(:, PD:QD) = mpc.bus(:, [PD, QD]) ./ 1e3;
    mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(0.8));
    define_constants; mpc.gen(2, PMAX) = 9;
    """
    case = read(THREE_BUSES + conversion, tmp_path, context)
    assert case.branches.reactance_pu[0] == pytest.approx(0.1 / 726)  # 110² kV² / (50/3) MVA
    assert (case.buses.load_mw[1], case.buses.load_mvar[1]) == pytest.approx((0.05, 0.03))
    assert case.generators.max_mw.tolist() == [200, 9]
    assert "'23, 24, 25, 26'" in str(context.notes.understood)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2^3^2", 64), ("2^-1", 0.5), ("8/2/2", 2), ("1-2*-3", 7), ("2.^2", 4)],
)
def test_operators_bind_as_in_matlab(text, value):
    assert number(text, {}) == value


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * unknown;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) /= 1000;",
        "mpc.bus(:, 3) = [1 2 3];",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 1;",
        "mpc.branch(2, :) = [];",
        "mpc.branch = [mpc.branch; mpc.branch];",
        "mpc.bus = mpc.bus';",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "if 0, x = 1; else mpc.baseMVA = 1; end",
        "if 1, x = 1; else mpc.baseMVA = 1; end",
        "eval('mpc.baseMVA = 1');",
        "mpc.dcline = 'none';",
        "mpc.baseMVA = " + "(" * 100 + "1" + ")" * 100,
        "my_script;",
        "load other.mat",
        "x = evalc('mpc.baseMVA = 1');",
        "[mpc, success] = runpf(mpc);",
        "x = 2; x = rand(1); mpc.baseMVA = x;",
        "x = 2; for k = 1:3, x = x * 2; end, mpc.baseMVA = x;",
        "x = 2; for x = 1:3, disp(x); end, mpc.baseMVA = x;",
        "if nargout > 0, return; end, mpc.baseMVA = 1;",
        "if nargin > 0, mpc.bus(:, 3) = 0; end",
        "mpc.dcline = [1 20",
    ],
)
def test_other_statements_are_refused_by_line(tmp_path, context, statement):
    with pytest.raises(InputError, match=rf"case\.m, line {AFTER_THE_TABLES}: "):
        read(THREE_BUSES + statement, tmp_path, context)


@pytest.mark.parametrize(
    "code",
    [
        "savecase('out.m', mpc);",
        "save case.mat mpc -v7",
        "save(fullfile(pwd, 'case.mat'), 'mpc'); clear all; close all; clc",
        "mpc",
        "fprintf('%d buses = %g MW\\n', size(mpc.bus, 1), sum(mpc.bus(:, 3)));",
        "total = sum(mpc.bus(mpc.bus(:, 2) == 1, 3)); disp(['Load: ' num2str(total)]); total",
        "options = mpoption('verbose', 0); [results, ok] = runpf(mpc, options); printpf(results)",
        "if nargout == 0\n  case_info(mpc);\nelse\n  disp('done');\nend",
        "file = fopen('a.txt', 'w');\nfor k = 1:size(mpc.bus, 1)\n  fprintf(file, '%d', k);\nend",
        "try, savecase('a', mpc); catch problem, disp(problem.message); end",
        "copy = mpc; copy.bus(:, 3) = 0; writematrix(copy.bus, 'a.csv', Delimiter=';')",
    ],
)
def test_code_that_only_saves_or_prints_is_passed_over(tmp_path, context, code):
    assert_same(read(THREE_BUSES + code, tmp_path, context), read(THREE_BUSES, tmp_path, context))


def test_bus_names_are_kept(tmp_path, context):
    names = "mpc.x = 'a';\nmpc.bus_name = {\n'O''Hare 50%'; % it's first\n\"B\";\n'';\n};"
    case = read(THREE_BUSES + names, tmp_path, context)
    assert case.labels.bus_names == [("O'Hare 50%", 0), ("B", 1)]


@pytest.mark.parametrize(
    ("limits", "load", "in_service"),
    [("0 -6", 70 + 16j, False), ("6 0", 70 + 4j, False), ("6 -6", 70 + 10j, True)],
)
def test_a_dispatchable_load_is_a_load(tmp_path, context, limits, load, in_service):
    text = THREE_BUSES.replace("5 1 3 -2 1 100 1 8 0", f"-5 0 {limits} 1 100 1 0 -20")
    case = read(text, tmp_path, context)
    assert complex(case.buses.load_mw[1], case.buses.load_mvar[1]) == load
    assert (case.generators.in_service[1], case.generators.min_mw[1]) == (in_service, 0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20 1 50", "20 1 fifty", "line 6: 'fifty' is not a number"),
        ("20 1 50", "20 1 5_0", "line 6: '5_0' is not a number"),
        ("20 1 50", "20 1 50,5", "line 6: This row has 14 values"),
        ("20 1 50", "20 1 60 - 10", "line 6: '-' is not a number"),
        ("20 1 50", "20 1 NaN", "line 6: Row 2 of bus has Pd = nan"),
        ("20 1 50", "20 5 50", "line 6: Row 2 of bus has type = 5"),
        ("  7 1 -5", "  1 1 -5", "line 7: Row 3 of bus has bus_i = 1. An earlier row"),
        ("1.05 0.95", "0.95 1.05", "line 6: Row 2 of bus has Vmax = 0.95"),
        ("1 3 -2", "1 -2 3", "line 11: Row 2 of gen has Qmax = -2"),
        ("7 20 0", "8 20 0", "line 15: Row 2 of branch has fbus = 8. No bus"),
        (" 60 ", " -60 ", "line 15: Row 2 of branch has rateA = -60"),
        (" 1;\n", ";\n", "line 14: The table branch has 10 columns"),
        ("= 100", "= 0", "baseMVA = 0"),
        ("mpc.gen", "mpc.gens", "no mpc.gen"),
    ],
)
def test_faulty_tables_are_refused_by_line(tmp_path, context, old, new, message):
    with pytest.raises(InputError, match=message):
        read(THREE_BUSES.replace(old, new), tmp_path, context)


def test_missing_limits_and_impedance_are_assumed_aloud(tmp_path, context):
    text = THREE_BUSES.replace("1.05 0.95", "0 0").replace("-0.2", "0")
    case = read(text, tmp_path, context)
    assert (case.buses.max_voltage_pu[1], case.branches.reactance_pu[1]) == (1.1, 1e-6)
    assert len(context.notes.assumptions) == 2


def test_other_formats_are_refused_unread(tmp_path, context):
    with pytest.raises(InputError, match=r"\.p file is not read"):
        read(b"\x80\x04.", tmp_path, context, "net.p")


@pytest.mark.parametrize(
    ("name", "buses", "branches", "load_mw"),
    [
        ("grids/pglib_opf_case118_ieee.m", 118, 186, 4242),
        ("grids/rts_gmlc/RTS_GMLC.m", 73, 120, 8550),
        ("grids/feeder33.m", 33, 37, 3.715),
    ],
)
def test_published_cases_have_their_published_size(shared, context, name, buses, branches, load_mw):
    case = read_case(DataSource.of(shared / "data" / name), context)
    assert (len(case.buses), len(case.branches)) == (buses, branches)
    assert case.buses.load_mw.sum() == pytest.approx(load_mw)


def test_reading_cases_needs_no_heavy_library():
    code = "import sys, hazardmap.io.cases.read; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy", "pandapower", "pyproj"} & set(loaded)


@pytest.mark.parametrize(
    "code",
    [
        "for i = 1:3 mpc.bus(i, 3) = 2 * mpc.bus(i, 3); end",
        "if 1 mpc.bus(2, 3) = 60; end",
        "if isempty(x)\nelseif (y) mpc.bus(max(1, 2), 3) = 60; end",
        "k = 1; while (k <= 2) k = k + 1; end; mpc.baseMVA = k;",
        "if exist('x') return; end; mpc.baseMVA = 10;",
    ],
)
def test_a_body_on_the_line_of_its_loop_or_condition_is_not_overlooked(tmp_path, context, code):
    with pytest.raises(InputError, match="cannot be applied"):
        read(THREE_BUSES + code, tmp_path, context)


def test_a_negative_load_that_hides_a_dispatchable_one_is_named(tmp_path, context):
    text = THREE_BUSES.replace("20 5 1 3 -2 1 100 1 8 0", "7 -5 0 0 0 1 100 1 0 -20")
    read(text, tmp_path, context)
    assert any("negative load at 1 bus (7)" in text for text in context.notes.warnings)
