import itertools

import pytest
import shapely

from hazardmap.errors import InputError
from tests.grid.assets.synthetic import BRANCHES, BUSES, KILOVOLTS, branches_by_line, megawatts

ONE, TWO, THREE = BUSES[1], BUSES[2], BUSES[3]
NORTH, SOUTH = [ONE, (5000, 900), TWO], [TWO, (5000, -900), ONE]


def linked(study, rows, **options):
    return branches_by_line(study.layer("lines", rows, **options).load())


def ways(*points, **attributes):
    pairs = enumerate(itertools.pairwise(points), 1)
    return [(f"w{number}", list(ends), attributes) for number, ends in pairs]


def two_levels(study):
    """Adds bus 6 at 110 kV beside bus 1, and branch 6 from there to bus 4; branch 2 goes away."""
    branches = [BRANCHES[0], (1, 6), *BRANCHES[2:], (6, 4)]
    return study.case(branches, KILOVOLTS | {6: 110}, BUSES | {6: (0, -50)})


def test_as_many_lines_as_branches_take_one_each(study_anywhere):
    assert linked(study_anywhere.case(), [("b", NORTH), ("a", SOUTH)]) == {"a": [1], "b": [2]}
    assert not study_anywhere.context.notes.warnings


@pytest.mark.parametrize("names", ["a", "abc"])
def test_any_other_number_of_lines_takes_all_with_a_warning(study, names):
    assert linked(study.case(), [(n, NORTH) for n in names]) == {n: [1, 2] for n in names}
    assert study.warned("Cannot be paired")


def test_listed_branches_come_first_and_leave_the_rest(study):
    rows = [("a", NORTH, {"c": "2"}), ("b", SOUTH), ("c", NORTH[:2], {"c": "3; 5.0"})]
    assert linked(study.case(), rows, branch="c") == {"a": [2], "b": [1], "c": [3, 5]}


def test_a_list_with_an_unknown_branch_links_nothing(study):
    assert linked(study.case(), [("a", NORTH, {"c": "1,99"})], branch="c") == {"a": None}
    assert study.warned("no branch 99 (listed by a)")


def test_ways_are_chained_keep_their_ids_and_share_the_consequence(study_anywhere):
    points = [(10_080, 0), (10_150, 0), (13_000, 700), (15_000, 0), (17_000, 300), (19_920, 0)]
    rows = ways(*points, voltage="220000;110000")
    rows[2][1].reverse()
    rows.append(("spur", [(15_000, 0), (15_000, 4000)]))
    grid = study_anywhere.case().layer("lines", rows).load()
    expected = {f"w{number}": 35 for number in range(1, 6)} | {"spur": "unlinked"}
    assert megawatts(grid, grid.assets.lines) == expected

    assert study_anywhere.warned("1 of 6 lines", "spur")
    assert study_anywhere.context.notes.understood["grid"]["unlinked lines"] == "spur"


def test_two_lines_that_meet_at_a_bus_are_not_one(study):
    study.case([*BRANCHES, (1, 3)])
    assert linked(study, ways(ONE, TWO, THREE)) == {"w1": [1, 2], "w2": [3]}


def test_a_chain_may_pass_a_bus_that_it_does_not_serve(study):
    study.case(BRANCHES, KILOVOLTS | {9: 220}, BUSES | {9: (15_000, 100)})
    assert linked(study, ways(TWO, (15_000, 0), THREE)) == {"w1": [3], "w2": [3]}


def test_ways_that_meet_near_a_bus_with_its_own_line_run_on(study):
    study.case([*BRANCHES, (2, 9)], KILOVOLTS | {9: 220}, BUSES | {9: (15_000, 100)})
    rows = [*ways(TWO, (15_000, 0), THREE), ("own", [TWO, (15_000, 100)])]
    assert linked(study, rows) == {"w1": [3], "w2": [3], "own": [6]}
    assert not study.context.notes.warnings


def test_lines_end_at_a_bus_that_is_placed_a_little_off(study):
    study.case([*BRANCHES, (1, 3)], positions=BUSES | {2: (10_000, 100)})
    rows = [*ways(ONE, TWO, THREE), ("direct", [(0, 90), (9000, 5000), THREE])]
    assert linked(study, rows) == {"w1": [1, 2], "w2": [3], "direct": [6]}
    assert study.warned("may only pass", "w1, w2")


@pytest.mark.parametrize(("gap_m", "branches"), [(200, [3]), (300, None)])
def test_a_gap_between_ways_is_crossed_up_to_snap_m(study, gap_m, branches):
    rows = [("a", [TWO, (15_000, 0)]), ("b", [(15_000 + gap_m, 0), THREE])]
    assert linked(study.case(), rows) == {"a": branches, "b": branches}


def test_a_way_that_two_routes_share_loses_both(study):
    study.case([*BRANCHES, (2, 9)], KILOVOLTS | {9: 220}, BUSES | {9: (15_000, 5000)})
    rows = [*ways(TWO, (15_000, 0), THREE), ("tee", [(15_000, 0), (15_000, 5000)])]
    assert linked(study, rows) == {"w1": [3, 6], "w2": [3], "tee": [6]}


def test_pieces_that_share_an_id_are_one_line(study_anywhere):
    pieces = [
        [TWO, (12_000, 0)],
        [(15_000, 0), (12_000, 0)],
        [(16_000, 0), THREE],
        [THREE, BUSES[5]],
    ]
    rows = [("007", piece) for piece in [*pieces, pieces[0][::-1]]]
    grid = study_anywhere.case().layer("lines", rows).load()
    assert branches_by_line(grid) == {"007": [3, 5]}
    assert grid.assets.lines["length_km"].tolist() == pytest.approx([10], abs=1e-4)
    assert study_anywhere.warned("more than once", "007")


@pytest.mark.parametrize(
    ("voltage", "branches"),
    [("220000", [1]), ("115 kV", [6]), ("220000;110000", [1, 6]), ("", [1, 6]), ("66000", None)],
)
def test_voltage_tells_the_levels_of_a_substation_apart(study, voltage, branches):
    rows = [
        ("a", [(80, 0), (9920, 0)], {"voltage": voltage}),
        ("b", [TWO, THREE], {"voltage": "220"}),
    ]
    assert linked(two_levels(study), rows)["a"] == branches


def test_lines_of_unknown_voltage_are_not_paired_across_levels(study):
    rows = [(name, [(80, -25), (9920, -25)]) for name in "ab"]
    assert linked(two_levels(study), rows) == {"a": [1, 6], "b": [1, 6]}


def test_a_line_that_ends_right_on_its_buses_is_not_taken_for_a_neighbour(study):
    assert linked(two_levels(study), [("a", [ONE, TWO])]) == {"a": [1]}


def test_a_line_may_end_at_the_fence_of_a_large_substation(study):
    study.case().layer("substations", [("big", shapely.box(9000, -1000, 11_000, 1000))])
    assert linked(study, [("a", [(11_100, 0), THREE])]) == {"a": [3]}


def test_substations_that_list_their_buses_stand_in_for_positions(study):
    rows = [("west", TWO, {"bus": "2 4"}), ("east", THREE, {"bus": "3"})]
    study.case(positions=None).layer("substations", rows, buses="bus")
    assert linked(study, [("a", [TWO, THREE])]) == {"a": [3]}


def test_a_line_that_runs_through_buses_loses_each_branch_along_it(study_anywhere):
    rows = [("a", [(80, 0), (10_000, 30), (15_000, 900), THREE, BUSES[5]])]
    assert linked(study_anywhere.case(), rows) == {"a": [1, 2, 3, 5]}
    assert study_anywhere.warned("Runs through a bus", ": a.")


def test_a_line_may_run_through_a_tee(study):
    branches = [*BRANCHES[:2], (2, 9), *BRANCHES[3:], (9, 3), (9, 8)]
    study.case(branches, KILOVOLTS | {8: 220, 9: 220}, BUSES | {8: (15e3, 5e3), 9: (15e3, 0)})
    rows = [("main", [TWO, THREE]), ("spur", [(15_000, 0), (15_000, 5000)])]
    assert linked(study, rows) == {"main": [3, 6], "spur": [7]}


def test_a_stranger_that_passes_two_buses_takes_no_branch(study):
    rows = [
        ("longer", [(10_000, 9000), TWO, THREE]),
        ("own", [THREE, BUSES[5]]),
        ("beside", [TWO, THREE, BUSES[5]]),
    ]
    assert linked(study.case(), rows) == {"longer": None, "own": [5], "beside": None}


def test_a_route_from_which_an_unlinked_way_goes_on_is_in_doubt(study):
    rows = ways(TWO, (20_000, 100), (25_000, 9000))
    assert linked(study.case(), rows) == {"w1": [3], "w2": None}
    assert study.warned("may only pass", "w1")


def test_a_ring_and_a_short_stub_link_to_nothing(study):
    rows = [("ring", [TWO, (12_000, 0), (12_000, 900), TWO]), ("stub", [TWO, BUSES[4]])]
    assert linked(study.case(), rows) == {"ring": None, "stub": None}


def test_one_file_may_hold_lines_and_their_towers(study):
    rows = [("t1", (12_000, 0)), ("a", [TWO, THREE]), ("t2", (13_000, 0))]
    grid = study.case().layer("lines", rows).layer("towers", rows).load()
    assert branches_by_line(grid) == {"a": [3]}
    assert megawatts(grid, grid.assets.towers) == {"t1": 35, "t2": 35}
    assert study.warned("only the lines", "2 other features")


def test_points_are_no_lines(study):
    with pytest.raises(InputError, match="Point 'a'"):
        linked(study, [("a", ONE)])


def test_a_branch_out_of_service_does_not_keep_parallel_lines_from_pairing(study):
    path = study.case([(1, 2), *BRANCHES]).folder / "case.m"
    path.write_text(path.read_text().replace("60 0 0 0 0 1", "60 0 0 0 0 0", 1))
    assert linked(study, [("a", NORTH), ("b", SOUTH)]) == {"a": [2], "b": [3]}
