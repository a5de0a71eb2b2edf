"""Small synthetic cases, built from a few figures or at random."""

import numpy as np

from hazardmap.grid.outage import Outage
from hazardmap.io.cases.case import Branches, Buses, Case, DcLines, Generators
from hazardmap.io.cases.read import read_case
from hazardmap.schema.base import DataSource

_BUS = {
    "load_mw": 0.0,
    "load_mvar": 0.0,
    "shunt_mw": 0.0,
    "shunt_mvar": 0.0,
    "base_kv": 110.0,
    "voltage_pu": 1.0,
    "angle_deg": 0.0,
    "min_voltage_pu": 0.9,
    "max_voltage_pu": 1.1,
    "in_service": True,
    "is_reference": False,
}
_GENERATOR = {
    "bus": 0,
    "max_mw": 0.0,
    "min_mw": 0.0,
    "min_mvar": -500.0,
    "max_mvar": 500.0,
    "output_mw": 0.0,
    "output_mvar": 0.0,
    "voltage_pu": 1.0,
    "in_service": True,
    "holds_voltage": True,
}
_BRANCH = {
    "from_bus": 0,
    "to_bus": 0,
    "rating_mva": np.inf,
    "reactance_pu": 0.01,
    "resistance_pu": 0.0,
    "charging_pu": 0.0,
    "tap": 1.0,
    "shift_deg": 0.0,
    "in_service": True,
    "is_transformer": False,
    "is_switch": False,
}
_LINK = {
    "from_bus": 0,
    "to_bus": 0,
    "min_mw": 0.0,
    "max_mw": 0.0,
    "transfer_mw": 0.0,
    "in_service": True,
}


def make_case(buses, generators, branches=(), links=()):
    """Each row is a value or a tuple for the first columns above; it may end with a dict."""

    def table(rows, defaults):
        filled = []
        for row in rows:
            row = row if isinstance(row, tuple) else (row,)
            named = row[-1] if isinstance(row[-1], dict) else {}
            placed = dict(zip(defaults, row[:-1] if named else row, strict=False))
            filled.append(defaults | placed | named)
        return {k: np.array([row[k] for row in filled], type(v)) for k, v in defaults.items()}

    def ids(rows):
        return np.arange(1, len(rows) + 1).astype(str)

    return Case(
        100.0,
        Buses(ids(buses), **table(buses, _BUS)),
        Generators(ids(generators), **table(generators, _GENERATOR)),
        Branches(ids(branches), **table(branches, _BRANCH)),
        DcLines(**table(links, _LINK)),
    )


def random_case(seed, count=12):
    """A tight grid with spurs, taps, phase shifts, a pump, a negative load and a DC line."""
    draw = np.random.default_rng(seed)
    loads = draw.uniform(5, 40, count) * (draw.random(count) < 0.8)
    loads[-1] = -10
    buses = [(load, 0.2 * load, 0.0, draw.choice([0, 0, 3])) for load in loads]
    places = draw.choice(count, 5)
    generators = [
        (bus, draw.uniform(40, 140), draw.choice([-15, 0, 20]), -60, 60) for bus in places
    ]
    pairs = [(draw.integers(bus), bus) for bus in range(1, count)]
    pairs += [tuple(draw.choice(count, 2, replace=False)) for _ in range(count // 2)]
    branches = [
        (
            *(*pair, draw.choice([35, 60, 90, np.inf]), draw.uniform(0.03, 0.2)),
            *(
                draw.uniform(0.002, 0.03),
                0.01,
                draw.choice([1, 1, 0.98]),
                draw.choice([0, 0, 0, 1]),
            ),
        )
        for pair in pairs
    ]
    return make_case(buses, generators, branches, [(*places[:2], -10, 15)] * (seed % 2))


def random_outages(case, seed, count):
    draw = np.random.default_rng(seed)

    def some(table, most):
        return draw.choice(len(table), draw.integers(most + 1), replace=False).tolist()

    return [
        lose(some(case.branches, 4), some(case.buses, 1), some(case.generators, 1))
        for _ in range(count)
    ]


def lose(branches=(), buses=(), generators=()):
    return Outage(frozenset(branches), frozenset(buses), frozenset(generators))


def single_branches(case):
    return [lose([branch]) for branch in range(len(case.branches))]


def shared_case(shared, name, context):
    return read_case(DataSource.of(next(shared.glob(f"data/**/{name}.m"))), context)
