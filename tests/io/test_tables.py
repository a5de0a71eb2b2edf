import subprocess
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hazardmap.io.tables import read_table
from hazardmap.schema.base import DataSource
from tests.io.samples import refusal, text_layer, write_towers, write_workbook


@pytest.fixture
def read(tmp_path, context):
    return lambda content, **options: read_table(text_layer(tmp_path, content, **options), context)


@pytest.mark.parametrize(
    "content",
    [
        "tag,mw,owner\n007,27.71,A\nT2,-0.5,B\n",
        "\ufeffTAG;MW;Owner\r\n007;27,71;A\r\nT2;-0,5;B",
        "tag\tmw\towner\n007\t27,71\tA\nT2\t−0,5\tB\n".encode("utf-16"),
        "tag | mw | owner\n007 | 27.71 | A\nT2 | -.5 | B\n",
        "sep=;\ntag;mw;owner\n007;27.71;A\nT2;-5e-1;B\n",
        "Loads, 2024\n\n tag , mw ,owner\n\n007, 27.71,A\n,,\nT2,-0.5,B\n\n",
        "Loads, east, 2024;;\n;;\ntag;mw;owner\n007;27,71;A\nT2;-0,5;B\n",
        "# made by a script, version 2, today\ntag,mw,owner\n007,27.71,A\nT2,-0.5,B\n",
        'tag,mw,owner\n"007" ,"27,71","A;1"\n"T2","-0,5","B;2"\n',
        'tag,mw,owner\n="007",27.71,"two\nlines"\nT2,-0.5,B,,\n',
        ",tag,mw,owner\n0,007,27.71,A\n1,T2,-0.5,B\n",
        "tag,mw,owner\n007,27.71,A\ntag,mw,owner\nT2,-0.5,B\n",
        "tag,mw,owner\n007,27.71\nT2,-0.5\n",
        "tag,mw,kv\n,MW,kV\n007,27.71,1\nT2,-0.5,2\n",
        "tag,mw,owner\n007,27.71,A\nT2,-0.5,B\nTotal,27.21,\n",
        "# tag,mw\n007,27.71\nT2,-0.5\n",
        "tag   mw  kv\n007 27.71   1\n T2  -0.5   2\n",
        "tag,mw,owner\n007,27.71,Mühle\nT2,-0.5,B\n".encode("cp1252"),
    ],
)
def test_ordinary_files_read_as_the_clean_one(read, content):
    table = read(content)
    assert table.text("tag") == ["007", "T2"]
    assert table.numbers("mw").tolist() == [27.71, -0.5]


def test_places_count_every_line_of_the_file(read):
    table = read('Title\n\nid,name\n1,"a\nb"\n\n2,c\n')
    assert [table.place(0), table.place(1)] == ["t.csv, line 4", "t.csv, line 7"]
    assert table.keep(np.array([False, True])).place(0) == "t.csv, line 7"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n1.234,x\n", [1.234]),
        ("a;b\n1,234;x\n12,5;y\n", [1.234, 12.5]),
        ("a;b\n0,234;x\n", [0.234]),
        ("a;b\n1.234,5;x\n1 234,5;y\n1\u202f000;z\n", [1234.5, 1234.5, 1000]),
        ('a,b\n"1,234.5",x\n"1,234,567",y\n"12,34,567",z\n', [1234.5, 1234567, 1234567]),
        ("a;b\n1'234.5;x\n１２;y\n", [1234.5, 12]),
    ],
)
def test_numbers_that_need_no_guess(read, context, content, expected):
    assert read(content).numbers("a").tolist() == expected
    assert not context.notes.assumptions


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a;b\n1.234;27,71\n", 1234),
        ("a;b\n1,234;27,71\n", 1.234),
        ("a;b\n1.234;27.71\n", 1.234),
        ('a,b\n"1,234",27.71\n', 1234),
        ("a;b\n1.234;x\n2,5;y\n", 1234),
    ],
)
def test_a_mark_taken_from_other_cells_is_noted(read, context, content, expected):
    assert read(content).numbers("a")[0] == expected
    assert f"is read as {expected}," in context.notes.assumptions[0]


@pytest.mark.parametrize(
    "content", ["a;b\n1.234;x\n", 'a,b\n"1,234",x\n', "a;b\n1,234;x\n1.5;y\n2,5;z\n"]
)
def test_an_ambiguous_number_is_asked_about(read, content):
    message = refusal(read(content).numbers, "a")
    assert "line 2" in message
    assert "could be 1.234 or 1234" in message


@pytest.mark.parametrize("cell", ["12 MW", "inf", "1e999", "1_000", "1,2,3", "10²", "5%", "1 2"])
def test_what_is_no_number(read, cell):
    message = refusal(read(f"a;b\n1;x\n{cell};y\n").numbers, "a", allow_empty=True)
    assert f"t.csv, line 3: {cell!r} in the column a" in message


def test_unknown_is_never_zero(read):
    table = read("a,b\n,x\nNA,y\n0,z\n")
    np.testing.assert_equal(table.numbers("a", allow_empty=True), [np.nan, np.nan, 0])
    assert "lines 2, 3: The column a has no value" in refusal(table.numbers, "a")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id,lat,lon\nT1,27,71,85,32\nT2,27,72,85,33\n", "lines 2, 3: A row has 5 cells"),
        ('id,name\n1,a\n2,"b\n3,c\n', "line 3: A quotation mark opens"),
        ('id,name\n1,"a\n2,"b"\n', "line 2: A quotation mark opens"),
        ('id,name\n1,"cut', "line 2: A quotation mark opens"),
        ("", "It is empty"),
        ("id,name\n", "It has no rows"),
        (b"\0\1\2\3\0\0\0\0\4", "not a text file"),
    ],
)
def test_broken_tables(read, content, expected):
    assert expected in refusal(read, content)


def test_columns_by_name(read):
    table = read("Bus ID,mw,mw,Name,NAME\n1,2,3,a,b\n")
    assert table.find("tag", "bus_id") == "Bus ID"
    assert table.find("tag") is None
    assert table.text("NAME") == ["b"]
    assert "the nearest is 'Bus ID'" in refusal(table.require, "bus_i")
    assert "More than one column" in refusal(table.find, "mw")
    assert "More than one column" in refusal(table.find, "name")


def test_only_our_own_apostrophe_is_removed(read):
    table = read("id\n'=1+1\n''@a\n'-x\n'Substation'\n-5\n9007199254740993\n")
    assert table.text("id") == ["=1+1", "'@a", "-x", "'Substation'", "-5", "9007199254740993"]


def test_a_code_page_matters_only_for_text_that_is_used(read):
    content = "id,name\n1,a\n2,Muğla\n".encode("cp1254")
    message = refusal(read(content).text, "name")
    assert "line 3" in message
    assert "`encoding`" in message
    assert read(content, encoding="cp1254").text("name") == ["a", "Muğla"]


def test_several_files_keep_their_own_style(tmp_path, context):
    text_layer(tmp_path, "id,mw\nA,1.234\n", "a.csv")
    text_layer(tmp_path, "MW;ID;note\n2,5;B;new\n", "b.csv")
    table = read_table(DataSource.of(tmp_path / "*.csv"), context)
    assert table.numbers("mw").tolist() == [1.234, 2.5]
    assert table.text("note") == ["", "new"]
    assert table.place(1).endswith("b.csv, line 2")


def test_a_workbook_reads_as_it_shows(tmp_path, context):
    rows = [["Trips"], [], ["id", "mw", "when"], [7, 1.234, datetime(2024, 1, 2, 3, 4)], [8.0, "2"]]
    path = write_workbook(tmp_path / "a.xlsx", log=rows)
    book = openpyxl.load_workbook(path)
    book["log"]["A4"].number_format = "000"
    book.save(path)
    table = read_table(DataSource.of(path), context)
    assert table.text("id") == ["007", "8"]
    assert table.numbers("mw").tolist() == [1.234, 2]
    assert table.text("when") == ["2024-01-02 03:04:00", ""]
    assert table.place(1).endswith("a.xlsx, row 5")


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path, context):
    rows = [["day", "line"], ["Monday", "A"], [None, "B"], [None, "C"]]
    path = write_workbook(tmp_path / "a.xlsx", log=rows)
    book = openpyxl.load_workbook(path)
    book["log"].merge_cells("A2:A3")
    book.save(path)
    assert read_table(DataSource.of(path), context).text("day") == ["Monday", "Monday", ""]


def test_several_sheets_are_asked_about(tmp_path, context):
    east, west = ([["id", "kv"], [name, 66]] for name in "EW")
    path = write_workbook(tmp_path / "a.xlsx", about=[["Synthetic"]], east=east)
    assert read_table(DataSource.of(path), context).text("id") == ["E"]
    write_workbook(path, east=east, west=west)
    assert "2 sheets: 'east', 'west'" in refusal(read_table, DataSource.of(path), context)
    assert read_table(DataSource.of(path, layer="West"), context).text("id") == ["W"]
    assert "no sheet 'north'" in refusal(read_table, DataSource.of(path, layer="north"), context)


@pytest.mark.parametrize(("name", "expected"), [("a.xlsx", "as a workbook"), ("a.mdb", ".xlsx")])
def test_what_is_no_workbook(read, name, expected):
    assert expected in refusal(read, "id\n1\n", name=name)


def test_the_attributes_of_a_vector_file_are_a_table(tmp_path, context):
    table = read_table(DataSource.of(write_towers(tmp_path, "gpkg")), context)
    assert table.numbers("kv").tolist() == [66, 220, 1000]


def test_a_csv_needs_neither_pandas_nor_gdal(tmp_path):
    script = (
        "import sys\n"
        "from hazardmap.io.vectors import read_features\n"
        "from hazardmap.runtime.context import open_context\n"
        "from hazardmap.schema.base import DataSource\n"
        "with open_context(workers=1, cache=False) as context:\n"
        "    print(len(read_features(DataSource.of(sys.argv[1]), context)))\n"
        "print({'pandas', 'pyogrio', 'rasterio', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write_towers(tmp_path, "csv")]
    assert subprocess.check_output(command, text=True).split() == ["3", "set()"]


def test_costs_as_excel_shows_them(read):
    assert read('id,cost\na,"$1,200.50"\nb,$80').numbers("cost").tolist() == [1200.5, 80]
    assert read("id;cost\na;1.200,50 €\nb;80 €").numbers("cost").tolist() == [1200.5, 80]
    assert "not a number" in refusal(read("id,cost\na,$5\nb,£5").numbers, "cost")
    assert "not a number" in refusal(read("id,cost\na,$5\nb,$ -").numbers, "cost", True)


@pytest.mark.parametrize(
    ("header", "unit", "expected"),
    [
        ("Ice (in)", "mm", 50.8),
        ("radial_ice_in", "mm", 50.8),
        ("design [in.]", "mm", 50.8),
        ("Wind (km/hr)", "m/s", 0.5556),
        ("wind_kmph", "m/s", 0.5556),
        ("Wind (knot)", "m/s", 1.0289),
        ("flow_in", "mw", 2),
    ],
)
def test_the_units_of_design_loads(read, header, unit, expected):
    table = read(f"id,{header}\na,2\n")
    assert table.numbers(header, unit=unit) == pytest.approx([expected], abs=1e-4)


@pytest.mark.parametrize(
    ("stored", "shown_as"), [(0.85, "0%"), (85, "General"), (85, '0"%"'), (85, r"0\%")]
)
def test_a_cell_that_shows_85_percent(tmp_path, context, stored, shown_as):
    book = openpyxl.Workbook()
    book.active.append(["hour", "Load (%)"])
    book.active.append([1, stored])
    book.active["B2"].number_format = shown_as
    book.save(tmp_path / "t.xlsx")
    table = read_table(DataSource.of(tmp_path / "t.xlsx"), context)
    assert table.numbers("Load (%)", unit="fraction") == pytest.approx([0.85])


@pytest.mark.parametrize(("top", "warns"), [(0.85, True), (85, False)])
def test_percentages_that_may_be_shares_are_named(read, top, warns):
    table = read(f"hour,Load (%)\n1,0.4\n2,{top}\n")
    assert table.numbers("Load (%)", unit="fraction") == pytest.approx([0.004, top / 100])
    assert any("take the % out of the header" in text for text in table.notes.warnings) == warns


def test_a_row_of_data_with_words_of_a_header_is_no_header(read):
    table = read("asset,class,critical,mw\nT1,tower,N,5\nL7,line,Y,120\nL8,line,N,40\n")
    assert table.numbers("mw").tolist() == [5, 120, 40]


def test_a_part_of_a_header_is_ignored_only_on_request(read):
    table = read("Load (kW),Demand\n1,2\n")
    assert table.find("load") is None
    assert table.find("load", ignoring=r"\(kW\)") == "Load (kW)"
    assert table.find("load", "demand", ignoring=r"\(kW\)") == "Demand"


def test_a_header_is_found_below_notes_as_wide_as_the_table(read):
    table = read("Project,Client,Sheet\nRidge,North,4\nid,lon,lat\nT1,85.3,27.7\n")
    assert table.text("id") == ["T1"]


@pytest.mark.parametrize("form", ["xlsx", "json", "frame"])
@pytest.mark.parametrize("third", [3, 2.5])
def test_a_stored_number_does_not_take_the_decimal_comma_of_a_text(tmp_path, context, form, third):
    frame = pd.DataFrame({"id": ["a", "b", "c"], "mw": [1.234, "1,5", third]})
    write_workbook(tmp_path / "a.xlsx", log=[list(frame), *frame.to_numpy().tolist()])
    frame.to_json(tmp_path / "a.json", orient="records")
    layer = DataSource(path=frame) if form == "frame" else DataSource.of(tmp_path / f"a.{form}")
    assert read_table(layer, context).numbers("mw").tolist() == [1.234, 1.5, third]
    assert not context.notes.assumptions
