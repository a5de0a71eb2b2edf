import numpy as np
import pytest
from pydantic import ValidationError

from hazardmap.errors import InputError
from tests.grid.assets.synthetic import BUSES, branches_by_line, megawatts

ONE, TWO, THREE = BUSES[1], BUSES[2], BUSES[3]


def carried(grid):
    return dict(zip(grid.assets.towers["id"], grid.assets.towers["lines"], strict=True))


def test_a_case_with_positions_gets_straight_lines_and_even_towers(study_anywhere):
    grid = study_anywhere.case().load(span_m=300)
    lines, towers = grid.assets.lines, grid.assets.towers
    assert megawatts(grid, lines) == {"1": 5, "2": 5, "3": 35, "5": 5}
    assert lines["length_km"].tolist() == pytest.approx([10, 10, 10, 1], abs=1e-4)
    assert towers["line"].value_counts().to_dict() == {"1": 34, "2": 34, "3": 34, "5": 4}
    last = towers[towers["line"] == "5"]
    assert last["id"].tolist() == ["5-T1", "5-T2", "5-T3", "5-T4"]
    expected = [(east, 0) for east in (20_125, 20_375, 20_625, 20_875)]
    np.testing.assert_allclose(study_anywhere.metres(last), expected, atol=0.01)
    assert lines["assumed"].all()
    assert towers["assumed"].all()
    assert towers.geometry.x.abs().max() <= 180


@pytest.mark.parametrize("span_m", [0.001, 1e-320])
def test_a_slip_in_the_spacing_is_refused(study, span_m):
    with pytest.raises(InputError, match=r"past the limit.*span_m"):
        study.case().load(span_m=span_m)


def test_a_shared_vertex_is_one_tower_that_loses_both_lines(study_anywhere):
    rows = [("a", [ONE, (3000, 4000), (6000, 0), TWO]), ("b", [ONE, (6000, 0), (8000, -500), TWO])]
    grid = study_anywhere.case().layer("lines", rows).load(towers="vertices")
    towers, line_towers = grid.assets.towers, grid.assets.line_towers
    assert megawatts(grid, towers) == {"a-T1": 65, "a-T2": 5, "a-T3": 65, "a-T4": 65, "b-T3": 5}
    assert towers["line"].tolist() == ["a; b", "a", "a; b", "a; b", "b"]
    assert not towers["assumed"].any()
    assert line_towers["tower"].tolist() == [0, 1, 2, 3, 0, 2, 4, 3]
    expected = [0, 5000, 10_000, 14_000, 0, 6000]
    assert line_towers["chainage_m"][:6].tolist() == pytest.approx(expected, abs=0.01)


def test_vertices_need_lines(study):
    with pytest.raises(ValidationError, match="needs routes"):
        study.case().load(towers="vertices")


def test_a_tower_with_no_line_named_carries_the_nearest(study_anywhere):
    norths = {"a": 0, "b": 6, "c": 60}
    study_anywhere.layer("lines", [(n, [(0, y), (9000, y)]) for n, y in norths.items()])
    places = {"T10": (100, 1), "T2": (7000, 55), "T3": (8000, 300), "T4": (8000, 320)}
    grid = study_anywhere.layer("towers", places.items()).load()
    assert carried(grid) == {"T2": ("c",), "T3": ("c",), "T4": (), "T10": ("a", "b")}
    assert grid.assets.line_towers["chainage_m"].tolist() == pytest.approx([100, 100, 7000, 8000])


def test_the_line_column_wins_and_may_list_several(study):
    study.layer("lines", [("A, north", [ONE, TWO]), ("B", [ONE, TWO]), ("C", [TWO, THREE])])
    cells = ["A, north", "A, north;B", "B, C", "", "b"]
    rows = [(str(at), (1000 * at, 0), {"on": cell}) for at, cell in enumerate(cells)]
    grid = study.layer("towers", rows, line="on").load()
    both = ("A, north", "B")
    assert list(carried(grid).values()) == [("A, north",), both, ("B", "C"), both, ("b",)]
    assert study.warned("nowhere near 1 tower: 2")
    assert study.warned("grid.lines lacks: b")


def test_towers_far_from_a_straight_line_are_ordered_along_it(study_anywhere):
    rows = [(name, (east, 900), {"on": 3}) for name, east in [("x", 18_000), ("y", 12_000)]]
    grid = study_anywhere.case().layer("towers", rows, line="on").load()
    assert megawatts(grid, grid.assets.towers) == {"x": 35, "y": 35}
    assert grid.assets.line_towers["tower"].tolist() == [1, 0]
    assert grid.assets.line_towers["chainage_m"].tolist() == pytest.approx([2000, 8000], abs=20)
    assert study_anywhere.warned("no tower stands on 3 lines")
    assert not study_anywhere.warned("nowhere near")


def test_lines_that_only_towers_name_are_drawn_through_them(study_anywhere):
    rows = [(f"t{7 * n % 11}", (10_000 + 1000 * n, 0), {"on": "East"}) for n in range(11)]
    rows.append(("alone", (0, 5000), {"on": "Spur"}))
    grid = study_anywhere.case().layer("towers", rows, line="on").load()
    new = grid.assets.lines.set_index("id").loc[["East", "Spur"]]
    assert new["length_km"].tolist() == pytest.approx([10, 0], abs=1e-4)
    assert new["assumed"].all()
    assert [branches_by_line(grid)[name] for name in new.index] == [[3], None]


def test_towers_may_name_branches_of_a_case_with_no_positions(study):
    rows = [("t", ONE, {"on": "1;2"}), ("u", TWO, {"on": "1"}), ("v", (0, 9000), {"on": "1;77"})]
    grid = study.case(positions=None).layer("towers", rows, line="on").load()
    assert megawatts(grid, grid.assets.towers) == {"t": 65, "u": 5, "v": "unlinked"}


def test_repeated_ids(study):
    rows = [("1", ONE, {"on": "a"}), ("1", ONE, {"on": "b"}), ("1", TWO, {"on": "b"})]
    towers = study.layer("towers", rows, line="on").load().assets.towers
    assert towers["id"].tolist() == ["1", "1"]
    assert sorted(towers["line"]) == ["a; b", "b"]
    assert study.warned("more than once")
    assert study.warned("different places share 1 id")


def test_lines_are_no_towers(study):
    with pytest.raises(InputError, match='towers = "vertices"'):
        study.layer("towers", [("a", [ONE, TWO])]).load()
