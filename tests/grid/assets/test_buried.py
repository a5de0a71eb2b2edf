import numpy as np
import pytest

from hazardmap.weather.overhead_network import overhead_network
from tests.grid.assets.synthetic import BUSES, branches_by_line

ONE, TWO, THREE = BUSES[1], BUSES[2], BUSES[3]


def buried_km(study, first, second=None, **options):
    rows = [("a", [ONE, TWO], first), ("b", [TWO, THREE], second or {})]
    return study.layer("lines", rows, **options).load().assets.lines["buried_km"].round(2).tolist()


@pytest.mark.parametrize(
    "cells",
    [
        {"power": "cable"},
        {"power": "minor_cable"},
        {"power": "line", "location": "underwater"},
        {"tunnel": "yes"},
        {"TYPE": "AC; UNDERGROUND"},
        {"Line_Type": "UG"},
        {"Line_Type": "UG Primary"},
        {"OH_UG": "U"},
        {"kind": "132 kV cable"},
        {"type_ouvrage": "SOUTERRAIN"},
        {"Tipo": "Subterránea"},
        {"Leitungsart": "380-kV-Erdkabel"},
        {"種別": "地中線"},
        {"тип": "КЛ"},
        {"underground": True},
        {"is_submarine": 1},
    ],
    ids=str,
)
def test_a_cable_is_known_by_its_cells(study, cells):
    assert buried_km(study, cells) == [10, 0]


@pytest.mark.parametrize(
    "cells",
    [
        {"power": "line", "cables": 1},
        {"TYPE": "NOT AVAILABLE"},
        {"type": "aerial cable"},
        {"type": "U"},
        {"power": "cable", "location": "overhead"},
        {"type": "ACSR cable"},
        {"construction": "direct-buried pole"},
        {"location": "Tunnel Road"},
        {"underground": "f"},
        {"name": "Cable Street"},
        {"owner": "London Underground"},
        {"country": "UG"},
        {"earthing": "buried"},
    ],
    ids=str,
)
def test_other_cells_bury_nothing(study, cells):
    assert buried_km(study, cells) == [0, 0]


def test_any_column_that_sorts_the_rows_is_believed_and_a_lone_word_is_reported(study):
    assert buried_km(study, {"UTF": "Jordkabel"}, {"UTF": "Luftledning"}) == [10, 0]
    assert buried_km(study, {"overhead": "no"}, {"overhead": "yes"}) == [10, 0]
    assert not study.context.notes.warnings
    assert buried_km(study, {"remark": "underground"}) == [0, 0]
    assert study.warned("remark holds 'underground'", "`buried`")


@pytest.mark.parametrize("kind", ["OVERHEAD; UNDERGROUND", "partly underground", "mixte"])
def test_a_route_that_is_buried_somewhere_can_fail_anywhere(study, kind):
    assert buried_km(study, {"type": kind}) == [0, 0]
    assert study.warned("buried in part")


def test_the_study_may_say_what_is_buried(study):
    cells = {"power": "cable", "code": 1}, {"code": 2}
    assert buried_km(study, *cells, buried="code = 2") == [0, 10]
    assert buried_km(study, *cells, buried=False) == [0, 0]


PARTLY = [
    ("a", [TWO, (16_000, 0)], {"power": "cable"}),
    ("a", [(16_000, 0), (18_000, 0), THREE], {"power": "line"}),
    ("b", [THREE, BUSES[5]], {"power": "cable"}),
]


@pytest.mark.parametrize(
    ("towers", "east_km"), [(None, [17, 19]), ("vertices", [16, 18, 20]), ("layer", [17])]
)
def test_only_the_overhead_part_has_towers_and_weather(study_anywhere, towers, east_km):
    study = study_anywhere.case().layer("lines", PARTLY)
    if towers == "layer":
        study.layer("towers", [("t", (17_000, 5)), ("u", (12_000, 5)), ("v", (20_500, 5))])
    grid = study.load(span_m=2001, **{"towers": towers} if towers == "vertices" else {})
    assert branches_by_line(grid) == {"a": [3], "b": [5]}
    along = grid.assets.line_towers
    assert set(along["line"]) == {0}
    east = study.metres(grid.assets.towers)[along["tower"], 0]
    np.testing.assert_allclose(east, np.multiply(east_km, 1000), atol=1)
    np.testing.assert_allclose(along["chainage_m"], east - 10_000, atol=15)
    spans = overhead_network(grid, study.context.notes, "storm").spans
    assert np.bincount(spans.owner, spans.length_m)[:2] == pytest.approx([4000, 0], abs=1)
    assert not study.warned("no tower stands")
    assert study.warned("1 partly buried line (a)")


def weather_by_line(study):
    lines = overhead_network(study.load(), study.context.notes, "storm").lines
    state = np.select([lines.sheltered, lines.unplaced], ["sheltered", "unknown"], "open")
    return dict(zip(lines.ids, state.tolist(), strict=True))


def test_a_filtered_out_line_does_not_come_back(study):
    rows = [
        ("kept", [TWO, THREE], {"power": "line", "owner": "us"}),
        ("cable", [THREE, BUSES[5]], {"power": "cable", "owner": "us"}),
        ("theirs", [ONE, TWO], {"power": "line"}),
    ]
    study.case().layer("lines", rows, where="power = 'line' AND owner = 'us'")
    assert weather_by_line(study) == {
        "kept": "open",
        "branch 1": "unknown",
        "branch 2": "unknown",
        "branch 4": "sheltered",
        "branch 5": "sheltered",
    }
    assert study.warned("not assessed on 2 branches (1, 2)")


def test_a_line_still_finds_its_branch_through_a_piece_that_is_filtered_out(study):
    rows = [(f"w{number}", *row[1:]) for number, row in enumerate(PARTLY)]
    study.case().layer("lines", rows, where="power = 'line'")
    assert branches_by_line(study.load()) == {"w1": [3]}


@pytest.mark.parametrize("name", ["b", "its other name"])
def test_towers_do_not_bring_back_a_filtered_out_line(study, name):
    rows = [("a", [ONE, TWO], {"kv": 220}), ("b", [(0, 90), (9000, 90)], {"kv": 66})]
    towers = [(f"t{at}", (1000 * at, 90), {"on": name}) for at in (1, 2)]
    assets = study.layer("lines", rows, where="kv > 100").layer("towers", towers, line="on").load()
    assert assets.assets.lines["id"].tolist() == ["a"]
    assert assets.assets.towers["lines"].tolist() == [(), ()]


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [("Erdkabel", "ja", "nein"), ("souterrain", "Oui", "Non"), ("subterránea", "Sí", "No")],
)
def test_yes_and_no_in_other_languages(study, column, yes, no):
    assert buried_km(study, {column: yes}, {column: no}) == [10, 0]
