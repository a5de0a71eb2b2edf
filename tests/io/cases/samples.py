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


RAW_33 = """0, 100.0, 33, 0, 0, 50.0 / synthetic
Each kind of record, with windings in kV and impedances on their own base

1,'NORTH', 220.0, 3, 1, 1, 1, 1.02, 0.0, 1.1, 0.9, 1.1, 0.9
2,'SOUTH', 220.0, 1, 1, 1, 1, 1.0, 0.0, 1.1, 0.9, 1.1, 0.9
3,'SOUTH', 110.0, 1, 1, 1, 1, 1.0, 0.0, 1.1, 0.9, 1.1, 0.9
4,'MILL-END', 20.0, 1, 1, 1, 1, 1.0, 0.0, 1.1, 0.9, 1.1, 0.9
5,'QUARRY', 33.0, 1, 1, 1, 1, 1.0, 0.0, 1.1, 0.9, 1.1, 0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
3,'1 ', 1, 1, 1, 60.0, 10.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0
4,'1 ', 1, 1, 1, 20.0, 5.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0
5,'1 ', 1, 1, 1, 12.0, 3.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0
5,'2 ', 1, 1, 1, -4.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0
5,'3 ', 0, 1, 1, 99.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
3,'1 ', 1, 0.5, 8.0
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'G1', 90.0, 0.0, 200.0, -200.0, 1.02, 0, 100.0, 0, 1, 0, 0, 1, 1, 100.0, 300.0, 0.0, 1, 1.0
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1, 2,'B ', 0.001, 0.03, 0.04, 70.0, 95.0, 0.0, 0.0, -0.02, 0.0, 0.0, 1, 1, 0.0, 1, 1.0
2, 1,'A ', 0.001, 0.03, 0.04, 70.0, 95.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1, 0.0, 1, 1.0
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
2, 3, 4,'T1', 2, 2, 1, 0.0, 0.0, 2,'MAIN', 1, 1, 1.0
0.002, 0.12, 150.0, 0.003, 0.08, 50.0, 0.003, 0.14, 50.0, 1.0, 0.0
225.0, 0.0, 0.0, 150.0, 0.0, 0.0, 0, 0, 240.0, 200.0, 1.1, 0.9, 33, 0, 0.0, 0.0, 0.0
115.0, 0.0, 0.0, 150.0, 0.0, 0.0, 0, 0, 120.0, 100.0, 1.1, 0.9, 33, 0, 0.0, 0.0, 0.0
21.0, 0.0, 30.0, 50.0, 0.0, 0.0, 0, 0, 22.0, 18.0, 1.1, 0.9, 33, 0, 0.0, 0.0, 0.0
3, 5, 0,'1 ', 2, 2, 1, 0.0001, -0.0004, 2,'T QUARRY', 1, 1, 1.0
0.004, 0.1, 25.0
112.0, 0.0, -5.0, 25.0, 0.0, 0.0, 0, 0, 120.0, 100.0, 1.1, 0.9, 33, 0, 0.0, 0.0, 0.0
35.0, 0.0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
0 / END OF TWO-TERMINAL DC DATA, BEGIN VSC DC LINE DATA
0 / END OF VSC DC LINE DATA, BEGIN IMPEDANCE CORRECTION DATA
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA
0 / END OF FACTS DEVICE DATA, BEGIN SWITCHED SHUNT DATA
4, 1, 0, 1, 1.05, 0.95, 0, 100.0,' ', 4.0, 3, 2.0
0 / END OF SWITCHED SHUNT DATA, BEGIN GNE DEVICE DATA
0 / END OF GNE DEVICE DATA, BEGIN INDUCTION MACHINE DATA
0 / END OF INDUCTION MACHINE DATA
Q
"""
