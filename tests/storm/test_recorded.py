"""Synthetic tracks in the forms that agencies publish."""

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import pytest

from hazardmap.app.pipeline import check, run_study
from hazardmap.errors import InputError
from hazardmap.storm.recorded import recorded_radius, recorded_wind
from hazardmap.storm.settings import WindTrack
from hazardmap.weather import archive
from hazardmap.weather.course import read_recording

KNOT = 1852 / 3600
ATCF = """\
SH, 05, 2029123118,   , BEST,   0, 170S, 1795E,  35,  980, TS,  34, NEQ,  60,  80,  0,  0, 1004, 200
SH, 05, 2030010100, 30, BEST,   0, 172S, 1795W,  60,  980, TS,  34, NEQ,  90,  70,  0,  0, 1004, 200
SH, 05, 2030010100, 30, BEST,   0, 172S, 1795W,  60,  980, TS,  50, NEQ,  30,  30,  0,  0, 1004, 200
SH, 05, 2030010106,   , BEST,   0, 174S, 1790W,   0
"""
FORECASTS = """\
AL, 09, 2030082700, 03, OFCL,   0, 200N,  800W,  40
AL, 09, 2030082700, 03, OFCL,  12, 210N,  810W,  60
AL, 09, 2030082706, 03, OFCL,   0, 204N,  804W,  45
AL, 09, 2030082706, 03, OFCL,  24, 230N,  830W,  90
"""
JMA = """\
66666 9901  002 0001 9901 0 6                ALPHA              20000101
99090100 002 2 100 1500 1004     000
99090106 002 2 101 1490 1004     000
66666 9902  003 0002 9902 0 6              BRA VO               20000101
99091000 002 2 284 1304 1000     000
99091006 002 5 288 1805  950     085     90060 0060 30250 0200         #
99091012 002 4 292 1810  975     055     00000 0000 90150 0150
"""
CMA = """\
66666 0000    2 0001 0000 0 6 (nameless)                         20110729
1983060100 1 100 1500 1004      12
1983060106 1 101 1490 1004      15
66666 0000    2 0002 8301 0 6 Sarah                              20110729
1983062500 2 150 1150  995      20
1983062506 4 155 1141  970      35   40
"""
BOM = """\
Synthetic best tracks

NAME,DISTURBANCE_ID,TM,TYPE,LAT,LON,MAX_WIND_SPD,MAX_WIND_GUST,MN_RADIUS_GF_WIND
Yara ,AU203031_14U,2031-02-02 06:00,T,-17,148,50,70,300
Yara ,AU203031_14U,2031-02-02 12:00,T,-17.5,147,56.5,79,320
noname,AU203031_15U,2031-02-02 12:00,T,-12,120,,,
"""


@pytest.fixture
def read(tmp_path, context):
    """Positions, hours with a wind, and those winds in knots."""

    def read(content, **keys):
        path = content
        if isinstance(content, str):
            (path := tmp_path / "track.txt").write_text(content, "utf-8")
        read.layer = WindTrack.of(path, **keys)
        read.recording = read_recording(read.layer, None, context)
        hours, winds = recorded_wind(read.layer, read.recording, context.notes)
        positions = read.recording.track.positions.round(4).tolist()
        return positions, hours.tolist(), (winds / KNOT).round(1).tolist()

    read.radii_km = lambda column: (
        recorded_radius(read.layer, column, read.recording, context.notes)[1] / 1000
    )
    return read


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_atcf_across_the_new_year_and_180_degrees(read, context, delimiter):
    places = [[179.5, -17], [-179.5, -17.2], [-179, -17.4]]
    assert read(ATCF.replace(",", delimiter), name="sh052030", year=2030) == (
        places,
        [0, 6.5],
        [35, 60],
    )
    assert read.radii_km("r34_nmi") == pytest.approx([80 * 1.852, 90 * 1.852])
    assert not context.notes.warnings


def test_of_atcf_forecasts_one_must_be_chosen(read):
    with pytest.raises(InputError, match=r"several forecasts.*issued = '2030082706'"):
        read(FORECASTS)
    chosen = read(FORECASTS, where="tech = 'OFCL' AND issued = '2030082706'")
    assert chosen == ([[-80.4, 20.4], [-83, 23]], [0, 24], [45, 90])
    assert read(FORECASTS.replace("OFCL", "CARQ"))[1:] == ([0, 6], [40, 45])


@pytest.mark.parametrize("name", ["Bra vo", "9902"])
def test_jma(read, name):
    places = [[130.4, 28.4], [180.5, 28.8], [181, 29.2]]
    assert read(JMA, name=name, year=1999) == (places, [6, 12], [85, 55])
    assert read.radii_km("r30_nmi") == pytest.approx([463, 277.8])


@pytest.mark.parametrize("name", ["sarah", "8301"])
def test_cma_is_in_metres_a_second(read, name):
    assert read(CMA, name=name) == ([[115, 15], [114.1, 15.5]], [0, 6], [38.9, 68])


def test_bom_states_no_units(read, context):
    assert read(BOM, name="Yara") == ([[148, -17], [147, -17.5]], [0, 6], [97.2, 109.8])
    assert read.radii_km("MN_RADIUS_GF_WIND").tolist() == [300, 320]
    read(BOM, name="Yara", wind_unit="kt")
    assert "is published in m/s" in context.notes.warnings[0]


def test_a_file_that_is_cut_short(read, context):
    with pytest.raises(InputError, match=r"line 7: .* JMA format"):
        read(JMA[:-48], name="9902")
    read(JMA.replace("9902  003", "9902  009"), name="9902")
    assert "6 of the lines" in context.notes.warnings[0]


def test_a_file_for_each_year(read, tmp_path):
    for year in ("1983", "1984"):
        (tmp_path / f"CH{year}BST.txt").write_text(CMA.replace("19830", f"{year}0"))
    read(tmp_path / "CH*.txt", name="Sarah", year=1984)
    assert str(read.recording.track.began).startswith("1984-06-25")


def test_ibtracs_as_netcdf_4(read, tmp_path):
    def letters(names):
        return np.array(names, "S16")[..., None].view("S1")

    def numbers(name, values, units):
        file[name] = values
        file[name].attrs.update(units=np.bytes_(units), _FillValue=[-9999])

    with h5py.File(path := tmp_path / "ibtracs.nc", "w") as file:
        file["name"], file["sid"] = letters(["ALPHA", "BRAVO"]), letters(["2020A", "2020B"])
        file["usa_atcf_id"] = letters([["WP012020"] * 3, ["", "WP022020", ""]])
        file["season"] = [2020, 2020]
        days = [[59000, 59001, 59002], [59093.00000004, 59093.12499996, -9999]]
        numbers("time", days, "days since 1858-11-17 00:00:00")
        numbers("lat", np.float32([[1, 2, 3], [28.4, 28.8, -9999]]), "degrees_north")
        numbers("lon", np.float32([[1, 2, 3], [130, 131, -9999]]), "degrees_east")
        numbers("usa_wind", [[9, 9, 9], [-9999, 80, -9999]], "kts")
        numbers("usa_r34", np.full((2, 3, 4), [50, -9999, 100, 0]), "nmile")
    assert read(path, name="WP022020") == ([[130, 28.4], [131, 28.8]], [3], [80])
    assert read.recording.track.labels(np.zeros(1)) == ["2020-09-01 00:00"]
    assert read.radii_km("usa_r34") == pytest.approx([185.2, 185.2])
    with pytest.raises(InputError, match="nearest is 'BRAVO'"):
        read(path, name="Brava")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_the_nhcs_points_in_any_crs_beat_their_rounded_columns(read, tmp_path):
    cells = {"STORMNAME": ["NINE", "IDA"], "DTG": [2030082700.0, 2030082706.0], "BASIN": "al"}
    cells |= {"STORMNUM": 9, "INTENSITY": [30, 45], "LAT": [20, 21], "LON": [-80, -81]}
    points = gpd.points_from_xy([-80.4, -80.6], [20.4, 20.6], crs=4326).to_crs(32617)
    gpd.GeoDataFrame(cells, geometry=points).to_file(path := tmp_path / "pts.shp")
    for keys in ({}, {"name": "Ida"}, {"name": "AL092030"}):
        assert read(path, **keys) == ([[-80.4, 20.4], [-80.6, 20.6]], [0, 6], [30, 45])
    assert read(path, x="LON", y="LAT")[0] == [[-80, 20], [-81, 21]]


@pytest.mark.parametrize(("unit", "knots"), [("m s-1", 38.9), ("km/h", 10.8), ("[kts]", 20)])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_row_of_units(read, tmp_path, unit, knots, suffix):
    rows = [["", "", "", unit, "nmile"], [0, 10, 20, 20, 100], [6, 11, 20, 20, 100]]
    table = pd.DataFrame(rows, columns=["time_h", "lon", "lat", "wind", "size"])
    (table.to_csv if suffix == ".csv" else table.to_excel)(tmp_path / f"t{suffix}", index=False)
    assert read(tmp_path / f"t{suffix}")[2] == [knots, knots]
    assert read.radii_km("size") == pytest.approx([185.2, 185.2])


@pytest.mark.parametrize("code", ["-999,-999", "999.9,99.9", "0,0", ",", "9999,9999"])
def test_a_code_is_no_position(read, context, code):
    rows = f"0,{code},30\n6,130,0,40\n12,{code},100\n18,132,0,60"
    found = read(f"time_h,lon,lat,wind_kt\n{rows}")
    assert found == ([[130, 0], [131, 0], [132, 0]], [0, 6, 12], [40, 100, 60])
    assert "lines 2, 4: the position is missing" in context.notes.warnings[-1]


@pytest.mark.parametrize("code", ["0", "-1", "-99", "999", "999.9", "32767"])
def test_a_code_is_no_wind(read, code):
    found = read(f"time_h,lon,lat,wind_kt\n0,1,1,80\n6,2,1,{code}\n12,3,1,90")
    assert found[1:] == ([0, 12], [80, 90])


def test_a_wind_is_not_held_while_another_column_goes_on(read, context):
    winds = ["60,50", "90,", "100,80", ",70", ",40"]
    rows = [f"{6 * at},130,{20 + at},{pair}" for at, pair in enumerate(winds)]
    text = "\n".join(["time_h,lon,lat,usa_wind_kt,wmo_wind_kt", *rows])
    assert read(text)[2] == [50, 80, 70, 40]
    assert read(text, wind="usa_wind_kt")[2] == [60, 90, 100, 70, 40]
    assert "lines 5, 6: usa_wind_kt has no wind, so that of wmo" in context.notes.warnings[0]
    read(text.replace("wmo_wind_kt", "other"))
    assert "held for up to 12 h" in context.notes.warnings[1]


@pytest.mark.parametrize("garbled", ["Katrnia", "", "K?TRINA", "Ã‘Ã‘"])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_a_garbled_name_is_never_dropped_in_silence(read, context, monkeypatch, garbled, at):
    monkeypatch.setattr(archive, "_LARGE_TEXT", 0)
    monkeypatch.setattr(archive, "_TOP_LINES", 1)
    rows = [f"{garbled if row == at else 'Katrina'},{row},1,1,50,S1" for row in range(5)]
    text = "\n".join(["name,time_h,lon,lat,wind_kt,other", *rows])
    assert len(read(text, name="Katrina")[1]) == 4
    assert f"line {at + 2}: {garbled!r}" in context.notes.warnings[0]
    assert len(read(text.replace("other", "sid"), name="Katrina")[1]) == 5


@pytest.mark.parametrize(
    "study",
    [
        *(f"track_formats/{name}" for name in ("atcf", "jma", "netcdf", "points")),
        *("ibtracs_atcf_id/study", "ibtracs_partial_wind/study"),
    ],
)
def test_the_shared_tracks_have_eight_fixes_and_100_knots(shared, study):
    notes = check(shared / f"cases/{study}.toml")
    assert (notes.errors, notes.warnings) == ([], [])
    assert notes.understood["storm.track"]["fixes"] == "8"
    assert notes.understood["storm.track"]["wind"].endswith("up to 51.4 m/s")


def test_a_size_unit_that_the_file_contradicts_stops_the_study(shared):
    (error,) = check(shared / "cases/ibtracs_size_unit/study.toml").errors
    assert "It is 'km', but ibtracs.csv has USA_ROCI in nmi" in str(error)


def test_the_geometry_decides_which_line_leads(shared, tmp_path):
    run_study(shared / "cases/track_geometry_ignored/study.toml", tmp_path / "o", workers=1)
    lines = pd.read_csv(tmp_path / "o/storm/lines.csv")
    assert lines["id"].tolist() == [1, 2]
    assert lines["unreliability"].tolist() == pytest.approx([0.055, 0.019], abs=0.0006)


@pytest.mark.parametrize(
    "table",
    [
        "年,月,日,時（UTC）,台風番号,台風名,緯度,経度,最大風速\n"
        "2030,8,31,18,3009,IRIS,28.4 ,130.4 ,35\n2030,9,1,0,3009,IRIS,29.2 ,130.0 ,60",
        "Best tracks\nTropical Cyclone Name/名稱,Year/年,Month/月,Day/日,Time (UTC)/時間 (UTC),"
        "Latitude (0.01 degree N)/北緯 (0.01 度),Longitude (0.01 degree E)/東經 (0.01 度),"
        "Estimated maximum surface winds (knot)/風速,HKO Code\n"
        "IRIS,2030,8,31,18,2840,13040,35,3009\nIRIS,2030,9,1,00,2920,13000,60,3009",
        "STORMNAME,LAT,LON,MAXWIND,VALIDTIME,FLDATELBL\n"
        "Iris,28.4,130.4,35,31/1800,2030-08-31 2:00 PM Sat EDT\n"
        "Iris,29.2,130,60,01/0000,2030-08-31 7:00 PM Sat CDT",
        "Name,Date(DD-MM-YYYY),Time (UTC),Lat,Lon,Wind (kt)\n"
        "Iris,31-08-2030,1800,28.4,130.4,35\nIris,01-09-2030,00:00 UTC,29.2,130,60",
        "Name,Date/Time (UTC),Lat,Lon,Wind (kt)\n"
        "Iris,2030-08-31 18:00,28.4,130.4,35\nIris,2030-09-01 00:00,29.2,130,60",
    ],
    ids=["JMA", "HKO", "NHC forecast", "date and time", "both in one"],
)
def test_tables_with_their_publishers_headers(read, tmp_path, table):
    (path := tmp_path / "track.csv").write_bytes(table.encode())
    assert read(path, name="Iris") == ([[130.4, 28.4], [130, 29.2]], [0, 6], [35, 60])
    assert read.recording.track.labels(np.zeros(1))[0] == "2030-08-31 18:00"


def test_a_header_that_gives_the_order_of_a_date(read):
    table = "Date (DD/MM/YYYY),hour,lat,lon,wind_kt\n01/09/2030,0,28,130,35\n02/09/2030,0,29,130,60"
    assert read(table)[1] == [0, 24]


def sized(header, size):
    return f"time_h,lat,lon,wind_kt,{header}\n0,28,130,35,{size}\n6,29,130,60,{size}"


@pytest.mark.parametrize("unit", ["naut. miles", "naut mi", "nautical mi"])
def test_nautical_miles_cut_short_are_no_statute_miles(read, unit):
    read(sized(f"radius ({unit})", 100))
    assert read.radii_km(f"radius ({unit})") == pytest.approx([185.2, 185.2])


def test_a_size_in_metres_does_not_pass_for_kilometres(read):
    read(sized("radius", 300_000), size_unit="km")
    with pytest.raises(InputError, match=r"lines 2, 3.*300,000 km"):
        read.radii_km("radius")


def test_a_where_that_leaves_nothing_of_a_deck_says_what_there_is(read):
    with pytest.raises(InputError, match=r"(?s)leaves nothing of 4 rows.*tech holds 'OFCL'"):
        read(FORECASTS, where="tech = 'ofcl'")
