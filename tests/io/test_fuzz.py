"""Any input gives a result or an InputError, and what was written is read back."""

import csv
import io
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from hazardmap.errors import InputError
from hazardmap.io.coordinates import parse_degrees
from hazardmap.io.dates import parse_times, read_time
from hazardmap.io.delimited import parse_delimited
from hazardmap.io.numbers import NumberStyle, parse_numbers
from hazardmap.io.tables import read_table
from hazardmap.io.vectors import read_features
from hazardmap.runtime.notes import Notes
from tests.io.samples import text_layer, write_towers


def jumble(*pieces, most=12):
    piece = st.sampled_from(pieces)
    return st.lists(piece | piece | st.text(max_size=2), max_size=most).map("".join)


CELLS = jumble(*"0123456789.,-+ e°'\"NSEW:/T٣²", "2024", "12", "Mar", "pm", "nan", "1e999", most=9)
TABLES = jumble(
    *",;\t|\n\n\r\" '#", "lon", "lat", "wkt", "1", "2.5", "POINT (1 2)", "sep=", most=40
)
WKT = jumble(
    *("POINT", "LINESTRING", "POLYGON", "MULTI", "GEOMETRYCOLLECTION", " EMPTY", " Z", "SRID=1;"),
    *("(", ")", ",", "0 0", "1 1", "nan 1", "1e308 0", "(0 0,1 1,1 0,0 1)", "((0 0,1 1,0 0))"),
)
CONDITIONS = jumble(
    *[
        "a",
        "b",
        '"a"',
        "'x'",
        "1",
        "(",
        ")",
        "=",
        "<",
        ",",
        "AND",
        "NOT",
        "IN",
        "LIKE",
        "NULL",
        "END",
        "abs",
        "?",
        "'",
        '"',
    ],
    " ",
)


@given(content=TABLES | st.binary(max_size=60), header=st.sampled_from([b"", b"lon,lat\n"]))
def test_any_file(tmp_path, context, content, header):
    content = content if isinstance(content, bytes) else content.encode()
    layer = text_layer(tmp_path, header + content)
    try:
        features = read_features(layer, context)
        assert len(features.ids()) == len(features.table) == len(features.geometries)
    except InputError as error:
        str(error).encode()  # It must be printable.


@given(shape=WKT)
def test_any_wkt(tmp_path, context, shape):
    with suppress(InputError):
        features = read_features(text_layer(tmp_path, f'wkt\nPOINT (1 2)\n"{shape}"\n'), context)
        assert shapely.is_valid(features.geometries).all()
        assert np.isfinite(features.points()).all()


@given(where=CONDITIONS)
def test_any_condition(tmp_path, context, where):
    with suppress(InputError):
        table = read_table(text_layer(tmp_path, "a,b\n1,x\n2,\n", where=where), context)
        assert table.text("a") in (["1"], ["2"], ["1", "2"])


@given(cells=st.lists(CELLS.map(str.strip), max_size=4), dot=st.booleans())
def test_any_cells(cells, dot):
    numbers = parse_numbers(cells, NumberStyle(dot))
    assert not np.isinf(numbers.values).any()
    assert np.isnan(numbers.values[numbers.unreadable + numbers.ambiguous]).all()
    for cell in cells:
        assert np.isfinite(parse_degrees(cell, "NS") or 0)
        assert all(time.year >= 1000 for time in read_time(f"{cells[0]} {cell}").times.values())


@given(cells=st.lists(CELLS, min_size=1, max_size=3), order=st.sampled_from([None, "dmy", "ymd"]))
def test_any_dates(tmp_path, context, cells, order):
    with suppress(InputError):
        table = read_table(text_layer(tmp_path, "date|id\n" + "|a\n".join(cells)), context)
        assert len(parse_times(table, "date", order)) == len(table)


@pytest.mark.parametrize("form", ["geojson", "kml", "kmz", "xlsx", "shp"])
@given(place=st.floats(0, 1), patch=st.binary(min_size=1, max_size=3))
def test_any_damage(tmp_path, context, form, place, patch):
    path = tmp_path / f"towers.{form}"
    whole = (path if path.exists() else write_towers(tmp_path, form)).read_bytes()
    at = int(place * len(whole))
    layer = text_layer(tmp_path, whole[:at] + patch + whole[at + len(patch) :], path.name)
    try:
        assert shapely.is_valid(read_features(layer, context).geometries).all()
    except InputError as error:
        assert context.scratch.name not in str(error)  # noqa: PT017
    finally:
        path.write_bytes(whole)


@given(
    names=st.lists(st.text('ab7 ,;\t|"\n鉄', max_size=6).map(str.strip), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t|"),
)
def test_text_is_read_back(names, delimiter):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerows([("id", "name"), *enumerate(names)])
    assert parse_delimited(file.getvalue(), "t.csv", Notes()).text("name") == names


@given(cents=st.integers(-(10**12), 10**12), marks=st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_are_read_back(cents, marks):
    cell = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_numbers([cell], NumberStyle(False)).values[0] == cents / 100


@given(seconds=st.integers(0, 90 * 3600), letter=st.sampled_from("NS"))
def test_angles_are_read_back(seconds, letter):
    cell = f"{seconds // 3600}°{seconds // 60 % 60:02}'{seconds % 60:02}\"{letter}"
    assert parse_degrees(cell, "NS") * 3600 == pytest.approx(seconds if letter == "N" else -seconds)


@given(
    time=st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    form=st.sampled_from(["%Y-%m-%dT%H:%M", "%d/%m/%Y %I:%M %p", "%d %b %Y %H:%M", "%Y%m%d%H%M"]),
)
def test_times_are_read_back(time, form):
    assert read_time(time.strftime(form)).times["dmy"] == time.replace(second=0, microsecond=0)
