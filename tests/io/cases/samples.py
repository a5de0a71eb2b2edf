"""Small synthetic cases."""

import json
from dataclasses import fields

import numpy as np

from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource

THREE_BUSES = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
  20 1 50 10 1 -2 1 1 0 110 1 1.05 0.95;
  7 1 -5 0 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
  1 45 0 Inf -Inf 1.02 100 1 200 10;
  20 5 1 3 -2 1 100 1 8 0;
];
mpc.branch = [
  1 20 0.01 0.1 0.02 0 0 0 0 0 1;
  7 20 0 -0.2 0 60 0 0 0.95 30 1;
];
"""


def frame(index, **columns):
    """A table as pandapower writes it."""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    split = {"columns": list(columns), "index": index, "data": rows}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(split)}


def two_bus_net(**entries):
    """The text of a pandapower file: 10 km of line from bus 40 to a load at bus 5."""
    line = {"length_km": [10], "r_ohm_per_km": [0.1], "x_ohm_per_km": [0.4], "max_i_ka": [0.5]}
    net = {
        "f_hz": 50,
        "bus": frame([40, 5], vn_kv=[100, 100], in_service=[True, True]),
        "line": frame([17], from_bus=[40], to_bus=[5], **line),
        "load": frame([0], bus=[5], p_mw=[200], q_mvar=[20], scaling=[0.5]),
        "sgen": frame([3], bus=[5], p_mw=[30], q_mvar=[0]),
        "ext_grid": frame([0], bus=[40], vm_pu=[1.02]),
    }
    return json.dumps({"_class": "pandapowerNet", "_object": net | entries})


def read(content, folder, context, name="case.m"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_case(DataSource.of(folder / name), context)


def assert_same(case, other):
    assert case.base_mva == other.base_mva
    for part in ("buses", "generators", "branches", "dc_lines"):
        ours, theirs = getattr(case, part), getattr(other, part)
        for field in fields(ours):
            np.testing.assert_array_equal(getattr(ours, field.name), getattr(theirs, field.name))
