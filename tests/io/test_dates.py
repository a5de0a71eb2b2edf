import pytest

from hazardmap.io.dates import parse_times, read_time
from hazardmap.io.tables import read_table
from tests.io.samples import refusal, text_layer


@pytest.fixture
def times(tmp_path, context):
    def parse(*cells, order=None, header="date|other", **options):
        rows = "".join(f"{cell}\n" if "|" in cell else f"{cell}|x\n" for cell in cells)
        table = read_table(text_layer(tmp_path, f"{header}\n{rows}"), context)
        return [str(time) for time in parse_times(table, "date", order, **options)]

    return parse


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14", "2024/3/14", "2024.03.14.", "20240314", "14/03/2024", "3/14/2024"),
        *("14.03.2024", "14-Mar-24", "14MAR2024", "March 14th, 2024", "Thu, 14 Mar. 2024"),
        *("14. März 2024", "14 de marzo de 2024", "2024年3月14日", "2024-Mar-14", "45365"),
        *("2024-03-13 24:00", "3/14/2024 12:00 AM"),
    ],
)
def test_days(times, cell):
    assert times(cell) == ["2024-03-14T00:00:00"]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14T18:00:00Z", "2024-03-14 18:00:00.000", "2024-03-14T18:00+08:00"),
        *("2024031418", "202403141800", "20240314 1800", "20240314T180000Z", "45365.75"),
        *("3/14/2024 6:00 PM", "14 Mar 2024 6pm", "14/03/2024 18h00", "2024年3月14日18时00分"),
        *("2024-03-14 18:00 UTC", "14.03.2024 18.00", "14.03.2024, 18:00 Uhr"),
    ],
)
def test_times(times, cell):
    assert times(cell) == ["2024-03-14T18:00:00"]


def test_one_date_shows_the_order_of_all(times, context):
    found = times("01/02/2024", "13/02/2024", "2024-03-04", "5 May 2024")
    assert [time[:10] for time in found] == ["2024-02-01", "2024-02-13", "2024-03-04", "2024-05-05"]
    assert "day first, as '13/02/2024' shows" in context.notes.assumptions[0]


def test_an_ambiguous_order_is_asked_about(times):
    message = refusal(times, "2024-01-01", "01/02/2024")
    assert "line 3: '01/02/2024' in the column date could be 2024-01-02 or 2024-02-01" in message
    assert "`date_order`" in message
    assert "could be 2013-02-14 or 2014-02-13" in refusal(times, "13/02/14")


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_a_given_order(times, order, day):
    assert times("01/02/03", order=order) == [f"{day}T00:00:00"]


def test_orders_that_conflict(times):
    assert "line 4: '02/15/2024'" in refusal(times, "13/02/2024", "14/02/2024", "02/15/2024")
    assert "month first" in refusal(times, "13/02/2024", order="mdy")


@pytest.mark.parametrize(
    "cell", ["", "2024", "March 2024", "2023-02-29", "2024-03-14 25:00", "14 Jui 2024", "12:30"]
)
def test_what_is_no_date(times, cell):
    assert f"line 3: {cell!r} in the column date is not a date" in refusal(times, "45365", cell)


def test_several_offsets_come_onto_one_clock(times):
    found = times("2024-03-31 00:30+01:00", "2024-03-31 01:30+01:00", "2024-03-31 03:30+02:00")
    assert [time[11:16] for time in found] == ["00:30", "01:30", "02:30"]


@pytest.mark.parametrize(("short", "year"), [(68, 2068), (69, 1969)])
def test_two_digit_years_turn_between_68_and_69(short, year):
    assert read_time(f"14 Mar {short}").times["dmy"].year == year
