import pytest

from hazardmap.io.tables import read_table
from tests.io.samples import refusal, text_layer

TABLE = """id;kv;Owner name;voltage;hour;live;osm;end;built
007;66;Énergie Süd;66000;06;true;9007199254740993;a;2019-03-14
7;220,5;O'Neil;"220000;110000";12;false;9007199254740992;b;2021-01-25
8;1000;north;400000;03;true;1;c;2022-07-08
9;;;;;;;;
"""


@pytest.fixture
def kept(tmp_path, context):
    return lambda where: read_table(text_layer(tmp_path, TABLE, where=where), context).text("id")


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("kv > 100", ["7", "8"]),
        ('100 < "KV" AND kv * 2 < 442', ["7"]),
        ("kv BETWEEN 66 AND 220.5", ["007", "7"]),
        ("kv = '66.0'", ["007"]),
        ("kv NOT IN (66, 1000)", ["7"]),
        ("kv IS NULL", ["9"]),
        ("kv LIKE '6%'", ["007"]),
        ("id = '007'", ["007"]),
        ("id IN ('7', '8')", ["7", "8"]),
        ("hour / 4 = 1.5", ["007"]),
        ("hour > 5", ["007", "7"]),
        ("osm = 9007199254740993", ["007"]),
        ("\"Owner name\" = 'O''Neil'", ["7"]),
        ("\"owner name\" ILIKE 'én_rgie%'", ["007"]),
        ("upper(\"Owner name\") = 'ÉNERGIE SÜD'", ["007"]),
        ("voltage LIKE '%;%' or end = 'c'", ["7", "8"]),
        ("live = true", ["007", "8"]),
        ("live = 'false'", ["7"]),
        ("NOT live", ["7"]),
        ("built >= '2021-01-01'", ["7", "8"]),
        ("CAST(kv AS integer) = 220", ["7"]),
        ("CASE WHEN kv > 500 THEN 1 ELSE 0 END = 1", ["8"]),
    ],
)
def test_conditions(kept, where, expected):
    assert kept(where) == expected


def test_text_is_not_larger_than_every_number(tmp_path, context):
    layer = text_layer(tmp_path, "id,voltage\n7,400000\n8,high\n", where="voltage > 300000")
    assert read_table(layer, context).text("id") == ["7"]
    assert "line 3" in context.notes.warnings[0]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("kv > 1; DROP TABLE layer", "more than a condition"),
        ("kv IN (SELECT 66)", "more than a condition"),
        ("kv > 1 -- note", "more than a condition"),
        ("kv > 1) OR (1", "bracket or quote"),
        ("id = '7", "bracket or quote"),
        ("\"kvv\" <> 'x'", "Did you mean 'kv'?"),
        ('id = "north"', "single quotes"),
        ("kv kv", 'near "kv"'),
        ("area(kv) > 1", "no such function: area"),
        ("\"Owner name\" = 'North'", "leaves nothing of 4 rows"),
        ("\"Owner name\" = 'North'", "'north'"),
    ],
)
def test_refusals(kept, where, expected):
    assert expected in refusal(kept, where)


VOLTAGES = "id,Voltage,n\na,380;110,1\nb,20,2;5\nc,220/66 kV,3\nd,-999999,4\ne,9999,5\nf,,6\n"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("voltage >= 110", "ac"),
        ("voltage >= '110'", "ac"),
        ("voltage < 100", "bc"),
        ("voltage > 110 AND voltage < 380", "c"),
        ("voltage IN (110, 66) OR n = 5", "abce"),
        ("voltage = 110 AND voltage LIKE '380;%'", "a"),
        ("voltage = -999999", "d"),
    ],
)
def test_a_cell_may_list_voltages_or_a_code_for_none(tmp_path, context, where, expected):
    table = read_table(text_layer(tmp_path, VOLTAGES, where=where), context)
    assert "".join(table.text("id")) == expected
    assert any("unknown voltage" in text for text in context.notes.warnings) == ("-" not in where)


@pytest.mark.parametrize("cell", ["25/04/2009", "2015/03/14", "20150314", "Mar 14, 2009"])
@pytest.mark.parametrize(
    "where", ["day >= '2015-06-01'", "'2015-06-01' > day", "day BETWEEN '2015-06-01' AND '3'"]
)
def test_dates_that_do_not_sort_as_text_are_refused(tmp_path, context, where, cell):
    layer = text_layer(tmp_path, f"id;day\na;2016-01-01\nb;{cell}\nc;2014-01-01\n", where=where)
    message = refusal(read_table, layer, context)
    assert "t.csv, line 3" in message
    assert repr(cell) in message


@pytest.mark.parametrize("bound", ["2030-08-21 12:00", "2030-08-21T12:00"])
@pytest.mark.parametrize("between", " T")
def test_a_time_compares_alike_with_a_space_or_a_t(tmp_path, context, bound, between):
    rows = f"id,at\na,2030-08-21{between}06:00\nb,2030-08-21{between}18:00\nc,\nd,2031\n"
    layer = text_layer(tmp_path, rows, where=f"at >= '{bound}'")
    assert read_table(layer, context).text("id") == ["b", "d"]
