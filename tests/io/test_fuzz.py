"""Any input gives a result or an InputError, and what was written is read back."""

import csv
import io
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
from tests.io.samples import refusal, text_layer, write_towers


def jumble(*pieces, most=12):
    piece = st.sampled_from(pieces)
    return st.lists(piece | piece | st.text(max_size=2), max_size=most).map("".join)


CELLS = jumble(*"0123456789.,-+ e°'\"NSEW:/T٣²", "2024", "12", "Mar", "pm", "nan", "1e999", most=9)
JUNK = jumble(*",;\t|\n\r\" '#", "lon", "wkt", "2.5", "POINT (1 2)", "sep=", "(", "NOT", most=4)


@st.composite
def mostly(draw, valid, junk=JUNK):
    """Valid text, with junk put in one time in five. Junk alone would test only the refusals."""
    text = draw(valid)
    if draw(st.integers(0, 4)) != 3:
        return text
    at = draw(st.integers(0, len(text)))
    return text[:at] + draw(junk) + text[at:]


def formatted(form, *parts):
    return st.builds(form.format, *parts)


def joined(part, least, most, by=","):
    return st.lists(part, min_size=least, max_size=most).map(by.join)


ANGLES = st.sampled_from(["1", "-2.5", "27.71", "0", "1e1", " 3 ", "12°30'"])
ROWS = joined(formatted("{},{},{}", st.sampled_from(["a", "007", ""]), ANGLES, ANGLES), 1, 5, "\n")
TABLES = st.builds(
    str.replace, formatted("id,lon,lat\n{}", ROWS), st.just(","), st.sampled_from(",;\t|")
)
VERTEX = formatted("{} {}", st.integers(0, 3), st.sampled_from([0, 1, 2, 3] * 4 + ["nan", "1e308"]))
RING = formatted("({0},{1},{0})", VERTEX, joined(VERTEX, 2, 5))
SHAPE = st.one_of(
    formatted("POINT ({})", VERTEX),
    formatted("LINESTRING ({})", joined(VERTEX, 2, 4)),
    formatted("POLYGON ({})", joined(RING, 1, 2)),
    formatted("MULTIPOLYGON (({}),({}))", RING, RING),
    st.sampled_from(["POINT EMPTY", "POINT Z (1 2 3)"]),
)
WKT = SHAPE | formatted("GEOMETRYCOLLECTION ({})", joined(SHAPE, 1, 3))
# Each with the rows that it keeps of (1, x), (2, null) and (3, y), worked out by hand.
COMPARISONS = {
    "a < 3": {1, 2},
    '"A" IN (1, 3)': {1, 3},
    "b IS NULL": {2},
    "b LIKE 'X%'": {1},
    "b <> 'x'": {3},
    "a / 2 > 0.6": {2, 3},
    "abs(a - 2) = 1": {1, 3},
    "NOT a BETWEEN 2 AND 3": {1},
}
DATES = st.builds(
    datetime.strftime,
    st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%Y-%m-%dT%H:%M+02:00", "%d %b %Y", "%Y%m%d%H", "%d-%b-%y %I%p"]),
)


def mostly_accepted(check, *strategies):
    """Try `check` on many inputs. It may be refused, but must reach its end on most."""
    reached = []

    @given(st.tuples(*strategies))
    def attempt(arguments):
        try:
            check(*arguments)
        except InputError as error:
            str(error).encode()  # It must be printable.
            reached.append(False)
        else:
            reached.append(True)

    attempt()
    assert sum(reached) > len(reached) / 2


def test_any_file(tmp_path, context):
    def check(text, encoding):
        features = read_features(text_layer(tmp_path, text.encode(encoding)), context)
        assert len(features.ids()) == len(features.table) == len(features.geometries)
        assert (np.abs(features.points()) <= 360).all()

    mostly_accepted(check, mostly(TABLES), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))


@given(content=st.binary(max_size=60), header=st.sampled_from([b"", b"lon,lat\n"]))
def test_bytes_without_a_digit_are_refused(tmp_path, context, content, header):
    source = text_layer(tmp_path, header + bytes(b for b in content if not 48 <= b < 58))
    assert refusal(read_features, source, context).encode().startswith(b"t.csv")


def test_any_wkt(tmp_path, context):
    def check(shape):
        features = read_features(text_layer(tmp_path, f'wkt\nPOINT (1 2)\n"{shape}"\n'), context)
        assert shapely.is_valid(features.geometries).all()
        assert np.isfinite(features.points()).all()

    mostly_accepted(check, mostly(WKT))


def test_any_condition(tmp_path, context):
    def kept(where):
        table = read_table(text_layer(tmp_path, "a,b\n1,x\n2,\n3,y\n", where=where), context)
        return set(map(int, table.text("a")))

    def check(first, link, second):
        rows = kept(f"({first}) {link} ({second})")
        if first in COMPARISONS and second in COMPARISONS:
            combine = set.union if link == "OR" else set.intersection
            assert rows == combine(COMPARISONS[first], COMPARISONS[second])
        assert set() < rows <= {1, 2, 3}

    comparison = st.sampled_from(list(COMPARISONS))
    mostly_accepted(check, comparison, st.sampled_from(["OR", "OR", "AND"]), mostly(comparison))


@given(cells=st.lists(CELLS.map(str.strip), max_size=4), dot=st.booleans())
def test_any_cells(cells, dot):
    numbers = parse_numbers(cells, NumberStyle(dot))
    assert not np.isinf(numbers.values).any()
    assert np.isnan(numbers.values[numbers.unreadable + numbers.ambiguous]).all()
    for cell in cells:
        assert np.isfinite(parse_degrees(cell, "NS") or 0)
        assert all(time.year >= 1000 for time in read_time(f"{cells[0]} {cell}").times.values())


def test_any_dates(tmp_path, context):
    def check(cells, order):
        rows = "".join(f"{cell}|a\n" for cell in cells.split("\n"))
        table = read_table(text_layer(tmp_path, f"date|id\n{rows}"), context)
        times = parse_times(table, "date", order)
        assert len(times) == len(table)
        assert (times >= np.datetime64("1000")).all()

    cells = mostly(joined(DATES, 1, 3, "\n"), CELLS)
    mostly_accepted(check, cells, st.sampled_from([None, "dmy", "ymd"]))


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
