"""Small studies from files, and the same model worked out plainly, with none of the product."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.optimize import linprog

import hazardmap

# Lines 1 and 2 run side by side to 100 MW, and line 3 alone to 10 MW.
HAND_GRID = {"loads": [0, 100, 10], "generators": {0: 200}, "branches": [(0, 1), (0, 1), (0, 2)]}
HAND_TOWERS = [("A1", 1, 0.05), ("A2", 1, 0.05), ("B", 2, 0.02), ("C", 3, 0.02)]
HAND_LOSS = {
    "tower_rate": "rate",
    "events_per_year": 0.1,
    "crews": 1,
    "repair_h": 100,
    "load": [[1, 0.8]],
}
KM = 180 / math.pi / 6371.0088


def write_case(path, loads, generators, branches):
    """A branch is its two buses from 0, and then optionally its reactance and rating."""
    buses = [
        f"{at + 1} {1 if at else 3} {mw} 0 0 0 1 1 0 110 1 1.1 0.9" for at, mw in enumerate(loads)
    ]
    units = [f"{bus + 1} 0 0 999 -999 1 100 1 {mw} 0" for bus, mw in generators.items()]
    full = [(*branch, 0.01, 0)[:4] for branch in branches]
    lines = [f"{a + 1} {b + 1} 0 {x} 0 {rating} 0 0 0 0 1" for a, b, x, rating in full]
    parts = {"bus": buses, "gen": units, "branch": lines}
    text = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in parts.items())
    path.write_text(f"mpc.baseMVA = 100;\n{text}")


def write_study(folder, grid=HAND_GRID, towers=HAND_TOWERS, km=None, **loss):
    """Towers stand on the equator, `km` from longitude 0."""
    write_case(folder / "case.m", **grid)
    places = km or [0.3 * at for at in range(len(towers))]
    rows = [
        f"{tag},{line},{rate},{x * KM},0\n"
        for (tag, line, rate), x in zip(towers, places, strict=True)
    ]
    (folder / "towers.csv").write_text("tag,line,rate,lon,lat\n" + "".join(rows))
    layer = {"path": str(folder / "towers.csv"), "id": "tag", "line": "line", "crs": 4326}
    settings = {key: value for key, value in (HAND_LOSS | loss).items() if value is not None}
    return {
        "grid": {"case": str(folder / "case.m"), "model": "dc", "towers": layer},
        "loss": settings,
    }


def run(study, folder, **options):
    return hazardmap.run(study, folder / "out", **{"workers": 1, **options})


def random_grid(random, buses=5, extra=3):
    """A tree with a few more branches, whose ratings often bind."""
    ends = [(int(random.integers(bus)), bus) for bus in range(1, buses)]
    ends += [tuple(random.choice(buses, 2, replace=False).tolist()) for _ in range(extra)]
    return {
        "loads": [0, *random.integers(5, 40, buses - 1).tolist()],
        "generators": {0: 40 * buses, buses - 1: int(random.integers(10, 60))},
        "branches": [
            (*pair, int(random.integers(5, 30)) / 100, int(random.integers(30, 120)))
            for pair in ends
        ],
    }


def plain_shed(grid, out, level, dead=()):
    """The least MW shed without the branches `out` and the buses `dead`, as one plain program."""
    count, loads = len(grid["loads"]), np.multiply(grid["loads"], level)
    flows, balance, ratings = [], np.zeros((count, count)), []
    for at, branch in enumerate(grid["branches"]):
        a, b, x, rating = (*branch, 0.01, 0)[:4]
        if at not in out and a not in dead and b not in dead:
            across = np.eye(count)[a] - np.eye(count)[b]
            balance += np.outer(across, across) / x
            flows += [across / x, -across / x]
            ratings += [rating or 1e6] * 2
    supply = [(0, 0 if bus in dead else grid["generators"].get(bus, 0)) for bus in range(count)]
    return linprog(
        np.repeat([0, 0, 1], count),
        np.hstack([np.reshape(flows, (-1, count)), np.zeros((len(flows), 2 * count))]),
        ratings,
        np.hstack([-balance, np.eye(count), np.eye(count)]),
        loads,
        [(None, None)] * count + supply + [(0, mw) for mw in loads],
    ).fun


def plain_energy(grid, load, crews, repair_h):
    """A function from the fallen towers of each branch, as sorted pairs, to the MWh."""

    @cache
    def shed(out):
        beyond = (plain_shed(grid, out, level) - plain_shed(grid, (), level) for _, level in load)
        return sum(hours * max(mw, 0) for (hours, _), mw in zip(load, beyond, strict=True))

    @cache
    def energy(damage):
        left, done, now, mwh = dict(damage), 0, 0, 0
        while left and (mw := shed(out := frozenset(left))) > 1e-6:
            order = [(round((shed(out - {b}) - mw) / left[b], 4), left[b], b) for b in left]
            done += left.pop(min(order)[2])
            then, now = now, repair_h * math.ceil(done / crews)
            mwh += mw * (now - then)
        return mwh

    return energy


def enumerated(energy, branches, rates, per_year, reaches=None):
    """The yearly loss over every set of fallen towers.

    `reaches` pairs each set of towers that an event can reach with how often that happens.
    """
    total = 0
    for often, reached in reaches or [(per_year, range(len(rates)))]:
        for falls in itertools.product((0, 1), repeat=len(reached)):
            fates = list(zip(reached, falls, strict=True))
            chance = math.prod(abs(1 - fell - rates[at] / per_year) for at, fell in fates)
            fallen = [branches[at] for at, fell in fates if fell]
            total += (
                often * chance * energy(tuple((b, fallen.count(b)) for b in sorted(set(fallen))))
            )
    return total
