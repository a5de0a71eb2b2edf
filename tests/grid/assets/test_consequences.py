import pytest

from hazardmap.errors import InputError
from tests.grid.assets.synthetic import BUSES, megawatts

HEADER = "kind,id,curtailed_mw\n"


@pytest.fixture
def without_case(study):
    study.layer("lines", [(name, [(0, 0), (900, 0)]) for name in ("007", "b", "c", "d")])
    study.layer("substations", [("S", (0, 0))])
    return study.layer("plants", [("S", (0, 0))])


def test_the_table_stands_in_for_a_case(without_case):
    table = HEADER + "Line,7,12.5\nline,b,0\nline,c,\nsubstation,S,40\nplant,S,3\nline,typo,1"
    grid = without_case.text("curtailment", table).load()
    assert megawatts(grid, grid.assets.lines) == {"007": 12.5, "b": 0} | dict.fromkeys(
        "cd", "unlinked"
    )
    assert [shed.curtailed_mw for shed in grid.consequences(grid.assets.sites)] == [40, 3]
    assert without_case.warned("matches 1 row: line typo")


def test_lines_lost_together_get_a_marked_lower_bound_and_never_zero(without_case):
    grid = without_case.text("curtailment", HEADER + "line,b,0\nline,c,0\nline,d,9").load()
    bound, unknown, nothing = grid.joint_consequences([{"b", "d"}, {"b", "c"}, set()])
    assert (bound.curtailed_mw, bound.status) == (9, "relaxed")
    assert (unknown.status, nothing.curtailed_mw) == ("unlinked", 0)
    assert without_case.warned("true loss may be greater")


def test_the_table_wins_and_the_case_gives_the_rest(study):
    grid = study.case().text("curtailment", HEADER + "line,1,8\nsubstation,4,70").load()
    assert megawatts(grid, grid.assets.lines) == {"1": 8, "2": 5, "3": 35, "5": 5}
    assert megawatts(grid, grid.assets.sites)["2; 4"] == 70
    (both,) = grid.joint_consequences([{"1", "2"}])
    assert (both.curtailed_mw, both.status) == (pytest.approx(65), "ok")


def test_the_output_of_curtail_is_used_beside_a_case(study):
    rows = "branch,3,31,relaxed\nbranch,5,,failed\nbus,3,32,ok\nbus,2,1,ok"
    study.case().text("curtailment", "kind,id,curtailed_mw,status\n" + rows)
    study.layer("lines", [("east", [BUSES[2], BUSES[3]]), ("end", [BUSES[3], BUSES[5]])])
    grid = study.layer("substations", [("two buses", BUSES[2]), ("one bus", BUSES[3])]).load()
    assert megawatts(grid, grid.assets.lines) == {"end": "failed", "east": 31}
    assert grid.consequences(grid.assets.lines)[0].status == "relaxed"
    assert megawatts(grid, grid.assets.sites) == {"one bus": 32, "two buses": 85}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("line,b,1\ncable,b,1", "line 3: The kind 'cable' is unknown"),
        ("branch,1,1", "line 2: .* the study has none"),
        ("line,b,-1", "line 2: curtailed_mw is -1"),
        ("line,b,1\nline,b,1\nline,b,2", "line 4: The line 'b' has 2 MW here and 1 above"),
        ("line,b,much", "line 2.*much"),
    ],
)
def test_faulty_rows_are_refused(without_case, rows, message):
    with pytest.raises(InputError, match=message):
        without_case.text("curtailment", HEADER + rows).load()


@pytest.mark.parametrize(
    ("rows", "is_told"),
    [(["4"], True), (["2", "4"], False), (["2; 4"], False), (["3"], False)],
)
def test_a_row_that_speaks_for_a_whole_site_is_pointed_out(study, rows, is_told):
    table = HEADER + "".join(f"substation,{name},0\n" for name in rows)
    study.case().text("curtailment", table).load()
    assert study.warned("only some of the substations of 1 site ([2; 4])") == is_told


@pytest.mark.parametrize(("value", "is_told"), [(85, False), (35_000, True)])
def test_more_mw_than_the_case_has_are_pointed_out(study, value, is_told):
    study.case().text("curtailment", f"{HEADER}line,3,{value}").load()
    assert study.warned("1 outage (line 3)", "whole load of the case, 85 MW") == is_told


def test_a_line_that_the_case_has_switched_off_is_named(study):
    case = study.case().folder / "case.m"
    case.write_text(case.read_text().replace("0 0 0 0 1;", "0 0 0 0 0;", 1))
    study.load()
    assert any("1 line (1) out of service" in text for text in study.context.notes.assumptions)


@pytest.mark.parametrize(("norths", "is_alarm"), [((0, 900, 900), True), ((0, 0, 900), False)])
def test_it_is_an_alarm_if_most_towers_find_no_line(study, norths, is_alarm):
    towers = [(f"t{at}", (12_000 + 300 * at, north)) for at, north in enumerate(norths)]
    study.case().layer("towers", towers).load()
    assert study.warned("of 3 towers is unknown")
    assert bool(study.context.notes.alarms) == is_alarm
