import itertools
import math
import random

import pytest

from hazardmap.multihazard.line_list import LineList
from tests.grid.assets.synthetic import BUSES, branches_by_line, megawatts

ONE, TWO, THREE = BUSES[1], BUSES[2], BUSES[3]


def hairpin(gap_m, stagger_m=0):
    out = [(400 * at, 0) for at in range(10)]
    return out + [(east - stagger_m, gap_m) for east, _ in out[:1:-1]]


def length_km(study, rows):
    rows = [(name, at, {"on": "L", **dict(*more)}) for name, at, *more in rows]
    (length,) = study.layer("towers", rows, line="on").load().assets.lines["length_km"]
    return pytest.approx(length, abs=1e-3)


def along_km(points):
    return sum(itertools.starmap(math.dist, itertools.pairwise(points))) / 1000


@pytest.mark.parametrize("points", [hairpin(220), hairpin(40), hairpin(150, 200)])
@pytest.mark.parametrize("order", ["id", "row", "Seq_No", "structure number"])
def test_whatever_gives_the_order_is_followed_round_a_hairpin(study_anywhere, points, order):
    shuffled = random.Random(1).sample(range(len(points)), len(points))
    numbers = [f"S-{at}" if " " in order else 10 * at for at in range(len(points))]
    rows = [
        (f"T{at if order == 'id' else shuffled[at]}", point, {order: numbers[at]})
        for at, point in enumerate(points)
    ]
    if order != "row":
        random.Random(2).shuffle(rows)
    assert length_km(study_anywhere, rows) == along_km(points)


def test_a_wrong_order_is_not_followed(study):
    easts = [0, 400, 1200, 800, 1600, 2000]
    rows = [(f"T{at}", (east, 0), {"seq": at}) for at, east in enumerate(easts)]
    assert length_km(study, rows) == 2


def test_a_spur_that_is_numbered_on_from_its_line_stays_a_spur(study):
    points = [(400 * at, 0) for at in range(8)] + [(1200, 400), (1200, 800)]
    assert length_km(study, [(f"T{at}", point) for at, point in enumerate(points)]) == 3.6


@pytest.mark.parametrize("short_m", [0, 400])
def test_a_line_through_towers_replaces_its_straight_branch(study, short_m):
    easts = [10_000 + short_m, 13_000, 17_000, 20_000]
    rows = [(f"t{east}", (east, 0), {"on": "East"}) for east in easts]
    rows.append(("x", (20_500, 0), {"on": "5"}))
    grid = study.case().layer("towers", rows, line="on").load()
    assert branches_by_line(grid) == {"1": [1], "2": [2], "5": [5], "East": [3]}
    assert megawatts(grid, grid.assets.towers) == {f"t{east}": 35 for east in easts} | {"x": 5}
    assert study.warned("up to a span", "East") == bool(short_m)
    listed = LineList.of(grid)
    assert (listed.position("3"), listed.ids) == (3, ["1", "2", "5", "East"])


def test_towers_may_call_a_line_of_the_layer_by_another_name(study):
    towers = [(f"t{at}", (11_000 + 1000 * at, 4), {"on": "Vale line"}) for at in range(4)]
    study.case().layer("lines", [("349", [TWO, THREE])]).layer("towers", towers, line="on")
    grid = study.load()
    assert branches_by_line(grid) == {"349": [3]}
    assert set(grid.assets.towers["line"]) == {"349"}


def test_pieces_of_a_line_that_overlap_count_once(study):
    bend = (3000, 4000)
    rows = [("a", [ONE, bend, (6000, 0)]), ("a", [bend, ONE])]
    lines = study.layer("lines", rows).load().assets.lines
    assert lines["length_km"].tolist() == pytest.approx([10], abs=1e-4)


def test_a_line_typed_in_two_cases_is_one(study):
    rows = [(f"T{at}", (400 * at, 0), {"on": "Ll"[at % 2]}) for at in range(6)]
    assert length_km(study, rows) == 2
