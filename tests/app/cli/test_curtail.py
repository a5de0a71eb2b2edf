import subprocess
import sys

import pytest

from hazardmap.app.cli.curtail import write_curtailments
from hazardmap.errors import InputError
from hazardmap.schema.base import DataSource

# Synthetic: two circuits of 60 MVA to 100 MW at bus 20, and a spur to 5 MW at bus 35.
CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
20 1 100 0 0 0 1 1 0 110 1 1.1 0.9;
35 1 5 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [10 0 0 100 -100 1 100 1 200 0];
mpc.branch = [
10 20 0 0.1 0 60 0 0 0 0 1 -360 360;
10 20 0 0.1 0 60 0 0 0 0 1 -360 360;
10 35 0 0.1 0 0 0 0 0 0 1 -360 360;
20 35 0 0.1 0 0 0 0 0 0 0 -360 360;
];
"""


@pytest.fixture
def curtail(tmp_path, context):
    def run(outages, case=CASE):
        (tmp_path / "small.m").write_text(case)
        if "\n" in outages:
            (tmp_path / "outages.csv").write_text(outages)
            outages = str(tmp_path / "outages.csv")
        out = tmp_path / "out.csv"
        write_curtailments(DataSource.of(tmp_path / "small.m"), outages, "dc", out, context)
        header, *rows = out.read_text().splitlines()
        assert header == "kind,id,curtailed_mw,status,solved_by"
        return [row.removesuffix(",ok,dc") for row in rows]

    return run


def test_every_branch_by_row(curtail):
    assert curtail("branches") == ["branch,1,40", "branch,2,40", "branch,3,5", "branch,4,0"]


def test_every_bus_by_number(curtail):
    assert curtail("buses") == ["bus,10,105", "bus,20,100", "bus,35,5"]


def test_a_file_of_outages_keeps_its_order_and_repeats(curtail):
    rows = curtail("ID;Kind\n35;Bus \n2.0;branch\n35;bus\n")
    assert rows == ["bus,35,5", "branch,2,40", "bus,35,5"]


def test_a_failed_outage_is_empty_and_warned_of(curtail, context):
    shifted = CASE.replace("0.1 0 60 0 0 0 0 1", "0.1 0 60 0 0 1 60 1", 1)
    assert curtail("kind,id\nbranch,3\n", shifted) == ["branch,3,,failed,"]
    assert "left empty: branch 3" in context.notes.warnings[-1]


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ("kind,id\nbranch,1\nbus,2\n", r"line 3.*no bus '2'.*10, 20, 35"),
        ("kind,id\nbranch,0\n", r"line 2.*no branch '0'"),
        ("kind,id\nbranch,1.5\n", r"no branch '1.5'"),
        ("kind,id\nline,1\nbus,\n", r"(?s)2 problems.*'line' is unknown.*no bus ''"),
        ("type,id\nbranch,1\n", "kind"),
        ("branch", "not 'branches', 'buses' or a file"),
        ("", "not 'branches', 'buses' or a file"),
    ],
)
def test_bad_outages_are_named(curtail, outages, message):
    with pytest.raises(InputError, match=message):
        curtail(outages)


def test_the_command_imports_no_geodata_library_or_ac_solver():
    heavy = {"pandas", "rasterio", "pyogrio", "casadi", "numba"}
    code = f"import sys, hazardmap.app.cli.curtail; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
