import io
import shutil

import numpy as np
import pytest
from scipy.io import savemat

from hazardmap.errors import InputError
from hazardmap.io.cases import mat_file
from hazardmap.io.cases.m_file import read_m_file
from hazardmap.runtime.notes import Notes
from tests.io.cases.samples import THREE_BUSES, assert_same, read

TABLES = {name: table.values for name, table in read_m_file(THREE_BUSES, "", Notes()).items()}
EXTRAS = {"version": "2", "bus_name": np.array(["a", "b"], object), "order": {"state": "e"}}


def saved(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"mpc": EXTRAS | TABLES, "results": TABLES | {"baseMVA": 1}},
        {"note": "text", "winter": TABLES | {"baseMVA": np.uint8(100), "dcline": np.empty((0, 0))}},
        EXTRAS | TABLES,
    ],
)
def test_a_mat_file_gives_the_same_case_as_text(tmp_path, context, variables, compressed):
    case = read(saved(variables, do_compression=compressed), tmp_path, context, "case.mat")
    assert_same(case, read(THREE_BUSES, tmp_path, context))


def test_a_file_that_crashes_scipy_is_refused(tmp_path, context):
    content = bytearray(saved({"baseMVA": 100.0}))
    content[-16] = 0xF0  # The type of the numbers, which SciPy looks up unchecked.
    with pytest.raises(InputError, match="damaged"):
        read(bytes(content), tmp_path, context, "case.mat")


@pytest.mark.parametrize("python", [None, "missing", shutil.which("false")])
def test_it_is_read_where_no_python_starts(tmp_path, context, monkeypatch, python):
    monkeypatch.setattr(mat_file, "find_python", lambda: python)
    case = read(saved({"mpc": TABLES}), tmp_path, context, "case.mat")
    assert_same(case, read(THREE_BUSES, tmp_path, context))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved({"a": TABLES, "b": TABLES}), "several cases: a, b"),
        (saved({"mpc": TABLES | {"gen": "text"}}), "gen is not a full table"),
        (saved({"mpc": TABLES | {"baseMVA": 1j}}), "baseMVA is not a full table"),
        (saved({"x": 1}), "no mpc.baseMVA"),
        (saved({"mpc": TABLES})[:-20], "cut short"),
        (b"MATLAB 7.3".ljust(124) + b"\x00\x02IM", "7.3 is not read"),
    ],
    ids=["several", "text", "complex", "no case", "cut", "HDF5"],
)
def test_other_content_is_refused(tmp_path, context, content, message):
    with pytest.raises(InputError, match=message):
        read(content, tmp_path, context, "case.mat")
