import io

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from hazardmap.errors import InputError
from hazardmap.io.cases.m_file import read_m_file
from hazardmap.io.cases.mat_file import read_mat_file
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


def test_a_real_file_agrees_with_scipy(shared):
    path = shared / "data/noto/hokuriku.mat"
    ours, theirs = read_mat_file(path, ""), loadmat(path)["mpc"][0, 0]
    for name in ("baseMVA", "bus", "gen", "branch"):
        np.testing.assert_array_equal(ours[name].values, theirs[name])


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
