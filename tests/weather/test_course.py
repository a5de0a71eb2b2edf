import numpy as np
import pytest

from hazardmap.errors import InputError
from hazardmap.weather import archive
from hazardmap.weather.course import read_recording
from hazardmap.weather.settings import TrackSource
from tests.weather.samples import HURDAT2, IBTRACS


@pytest.fixture
def read(tmp_path, context):
    def read(text, duration_h=None, **keys):
        path = tmp_path / "track.txt"
        path.write_text(text)
        return read_recording(TrackSource.of(path, **keys), duration_h, context)

    return read


@pytest.mark.parametrize("name", ["bravo", "AL022030"])
def test_hurdat2_as_published(read, name):
    recording = read(HURDAT2, name=name)
    assert recording.track.hours.tolist() == [0, 6, 9.5, 12]
    assert recording.track.positions.tolist() == [[10, -1], [10.2, -0.5], [10.4, 0], [10.6, 0.5]]
    assert recording.values("wind_kt") == pytest.approx([60, np.nan, 90, 70], nan_ok=True)
    assert recording.track.labels(np.array([9.5])) == ["2030-08-21 09:30"]
    assert recording.table.place(1).endswith("line 6")


def test_ibtracs_with_its_units_a_spur_and_a_season_that_starts_in_december(read):
    recording = read(IBTRACS, name="Coral", year=2030)
    assert recording.track.hours.tolist() == [0, 3, 6]
    assert recording.track.speeds_kmh() == pytest.approx([28.4, 28.4], abs=0.1)
    assert recording.unit_cell("usa_wind") == "kts"


def test_a_large_file_is_cut_down_before_it_is_parsed(read, monkeypatch):
    monkeypatch.setattr(archive, "_LARGE_TEXT", 0)
    monkeypatch.setattr(archive, "_TOP_LINES", 2)
    monkeypatch.setattr(archive, "_NEIGHBOURS", 0)
    recording = read(IBTRACS + "a,row,of,another,storm" + ",x" * 20, name="2030050s10150")
    assert recording.table.places([0, 1]).endswith("lines 9, 10")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "3 storms fit"),
        ({"name": "unnamed"}, "2030040S10160 2030, 2030050S10150 2030"),
        ({"name": "Carol"}, "the nearest is 'CORAL'"),
        ({"name": "Coral", "year": 2031}, "No storm here is of the year 2031"),
    ],
)
def test_an_unclear_choice_lists_the_storms(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(IBTRACS, **keys)


def test_where_chooses_rows(read):
    assert read(IBTRACS, where="NUMBER = 3").track.positions[0].tolist() == [160, -10]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2030-08-21T23:30Z", "2030-08-22T01:00Z"),
        ("Date,Time", "20300821,2330", "20300822,100"),
        ("date,time", "2030-08-21,23:30", "2030-08-22,01:00"),
        ("Date,Time", "20300821,30", "20300821,200"),
        ("year,month,day,hour,minute", "2030,8,21,23,30", "2030,8,22,1,0"),
        ("time_h", "-0.5", "1"),
    ],
)
def test_times_in_their_usual_forms(read, header, first, second):
    assert read(f"{header},lon,lat\n{first},1,2\n{second},1,2.5\n").track.hours.tolist() == [0, 1.5]


def test_unsorted_rows_are_sorted_and_repeated_times_averaged(read, context):
    recording = read("hour,lon,lat,wind\n6,179.9,1,30\n0,179,0,20\n6,-179.9,1.2,50\n")
    assert recording.track.positions == pytest.approx(np.array([[179, 0], [180, 1.1]]))
    assert recording.values("wind").tolist() == [20, 40]
    assert "lines 2, 4: 1 time given more than once" in context.notes.warnings[0]
    assert "sorted" in context.notes.assumptions[0]


def test_a_leap_is_doubted(read, context):
    read("hour,lon,lat\n0,-80,25\n6,80,25\n")
    assert "lines 2, 3: the centre moves at" in context.notes.warnings[0]


def test_duration_cuts_the_track_short(read):
    track = read("hour,lon,lat\n0,0,0\n10,1,0\n", duration_h=4).track
    assert track.positions == pytest.approx(np.array([[0, 0], [0.4, 0]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,lon,lat\n0,0,0\n6,1,0\n6,5,0\n", "lines 3, 4: At one time .* 445 km apart"),
        ("hour,lon,lat\n0,0,0\n", "two times or more"),
        ("hour,lon,lat\n0,0,0\n6,400,95\n", "line 3: .* no place on Earth"),
        ("hour,lon,lat\n0,0,0\n6,,\n", "line 3: The position is missing"),
        ("lon,lat\n0,0\n1,0\n", "No times were found"),
        ("year,month,day,hour,lon,lat\n2030,2,30,0,0,0\n", "line 2: .* day 30 is no date"),
        ("year,month,day,hour,lon,lat\n2030,2,3,25,0,0\n", "line 2: '25' .* not a time of day"),
        ("time,lon,lat\n01/02/2030 00:00,0,0\n02/02/2030 00:00,1,0\n", "date_order"),
    ],
)
def test_faulty_tracks_are_refused_by_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_real_storms_by_name_and_year(shared, context):
    def ends(name, year):
        layer = TrackSource.of(shared / "data/weather/storms.csv", name=name, year=year)
        track = read_recording(layer, None, context).track
        return track.labels(track.hours[[0, -1]])

    assert ends("katrina", 2005) == ["2005-08-23 18:00", "2005-08-31 06:00"]
    assert ends("Zeta", 2005)[1].startswith("2006-01")
    with pytest.raises(InputError, match="Katrina 1981, Katrina 1999, Katrina 2005"):
        ends("Katrina", None)


def test_a_misspelt_name_within_a_track_is_pointed_out(read, context):
    names = ["Ida", "Idq", "Ida", "Jon", "Ida", "Jon"]
    rows = [f"{name},{hour},10,{hour / 10}" for hour, name in enumerate(names)]
    track = read("\n".join(["name,time_h,lon,lat", *rows]), name="Ida").track
    assert track.hours.tolist() == [0, 2, 4]
    (warning,) = context.notes.warnings
    assert "line 3: 'Idq' stands among the rows of Ida" in warning


def test_degrees_stay_degrees_beside_a_projected_crs(read, context):
    text = "hour,lon,lat\n0,87.5,20\n3,-999,-999\n6,87,21\n"
    track = read(text, crs="EPSG:32645").track
    assert track.positions[[0, -1]].tolist() == [[87.5, 20], [87, 21]]
    assert any("hold degrees" in text for text in context.notes.warnings)


def test_metres_under_the_headers_of_degrees_are_projected(read):
    # The false easting of UTM zone 45 is on 87° E.
    track = read("hour,lon,lat\n0,500000,0\n6,500000,110530\n", crs="EPSG:32645").track
    assert track.positions.ravel() == pytest.approx([87, 0, 87, 1], abs=1e-4)
