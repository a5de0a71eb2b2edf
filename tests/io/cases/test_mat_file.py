import io
import shutil

import h5py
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


def as_version_7_3(path, tables, names):
    """Laid out as MATLAB does: HDF5 after a header, tables transposed, cells by reference."""
    with h5py.File(path, "w", userblock_size=512) as file:
        mpc = file.create_group("mpc")
        for name, values in tables.items():
            mpc[name] = values if isinstance(values, h5py.ExternalLink) else values.T
        mpc["dcline"] = np.zeros(2, np.uint64)
        mpc["dcline"].attrs["MATLAB_empty"] = 1
        cells = mpc.create_dataset("bus_name", (1, len(names)), h5py.ref_dtype)
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
        for at, name in enumerate(names):
            text = file.create_dataset(f"#refs#/{at}", data=np.uint16([[ord(c)] for c in name]))
            text.attrs["MATLAB_class"] = np.bytes_("char")
            cells[0, at] = text.ref
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + path.read_bytes()[128:]


@pytest.mark.parametrize("version", [7, 7.3])
def test_names_and_version_7_3(tmp_path, context, version):
    names = ["Süd", "B", "Mill 2"]
    content = as_version_7_3(tmp_path / "a.h5", TABLES, names)
    if version == 7:
        content = saved({"mpc": TABLES | {"bus_name": np.array(names, object)}})
    case = read(content, tmp_path, context, "case.mat")
    assert_same(case, read(THREE_BUSES, tmp_path, context))
    assert case.labels.bus_names == [("Süd", 0), ("B", 1), ("Mill 2", 2)]


def test_a_link_to_another_file_is_not_followed(tmp_path, context):
    as_version_7_3(tmp_path / "other.h5", TABLES, ["a"])
    link = h5py.ExternalLink(str(tmp_path / "other.h5"), "mpc/gen")
    content = as_version_7_3(tmp_path / "a.h5", TABLES | {"gen": link}, ["a"])
    with pytest.raises(InputError, match=r"no mpc\.gen"):
        read(content, tmp_path, context, "case.mat")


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
        (b"MATLAB 7.3".ljust(124) + b"\x00\x02IM", "damaged"),
    ],
    ids=["several", "text", "complex", "no case", "cut", "HDF5"],
)
def test_other_content_is_refused(tmp_path, context, content, message):
    with pytest.raises(InputError, match=message):
        read(content, tmp_path, context, "case.mat")
