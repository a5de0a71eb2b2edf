import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hazardmap.app.export.csv import write_csv


def written(folder, values):
    write_csv(folder / "a.csv", {"row": range(len(values)), "value": values})
    with (folder / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        return [row["value"] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([None, np.nan, 0.0, -0.0, -1.5], ["", "", "0", "0", "-1.5"]),
        ([-0.0], ["0"]),
        ([0.1 + 0.2, 137.12345678, 2_000_000_001.0], ["0.3", "137.123457", "2000000001"]),
        (np.array([0.1, np.nan], "float32"), ["0.1", ""]),
        (pd.Series([1, None], dtype="Int64"), ["1", ""]),
        (pd.Series([True, None], dtype="boolean"), ["true", ""]),
        (pd.Series(["007", None]), ["007", ""]),
        (pd.Series(["a", None], dtype="category"), ["a", ""]),
        ([np.False_, np.int64(2**60)], ["false", "1152921504606846976"]),
        (["=1+1", "+A1", "-A1", "@x", "\t=1"], ["'=1+1", "'+A1", "'-A1", "'@x", "'\t=1"]),
        (["-5", "-1e3", "-5+1", "'=1", "'s"], ["-5", "-1e3", "'-5+1", "''=1", "'s"]),
        (['a,"b"\nc'], ['a,"b"\nc']),
    ],
)
def test_cells(tmp_path, values, cells):
    assert written(tmp_path, values) == cells


def test_a_byte_order_mark_only_where_excel_needs_it(tmp_path):
    write_csv(tmp_path / "a.csv", {"id": ["能登"]})
    write_csv(tmp_path / "b.csv", {"=id": ["a"]})
    assert (tmp_path / "a.csv").read_bytes() == b"\xef\xbb\xbfid\r\n" + "能登\r\n".encode()
    assert (tmp_path / "b.csv").read_bytes() == b"'=id\r\na\r\n"


@given(st.lists(st.text("'=+-@a1 ,\"\n\r能"), max_size=5))
def test_no_text_is_a_formula_and_none_is_lost(tmp_path, texts):
    for text, cell in zip(texts, written(tmp_path, texts), strict=True):
        assert cell in (text, f"'{text}")
        assert not cell.startswith(("=", "+", "@", "\r"))
        assert not cell.startswith("-") or float(cell) < 0


def test_pandas_is_not_imported():
    code = "import sys, hazardmap.app.export.csv; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
