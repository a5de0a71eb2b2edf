import numpy as np
import pytest

from hazardmap.errors import InputError
from hazardmap.io.coordinates import parse_degrees
from hazardmap.io.extents import require_overlap
from hazardmap.io.vectors import read_features
from tests.io.samples import refusal, text_layer

# The central meridian of UTM zone 45 is 87° E.
UTM = "EPSG:32645"


@pytest.fixture
def read(tmp_path, context):
    return lambda text, **options: read_features(text_layer(tmp_path, text, **options), context)


@pytest.mark.parametrize(
    "cell",
    [
        *("0°30'00\"S", "S 0° 30′ 00″", "-0°30'", "0 30 0 s", "0:30:00S", "0º30'0''S", "0d30m00S"),
        *("0,5 S", "−0.5", "0.5°S", "0-30-00S", "-5e-1", "0°29'60,0\"S", "-0.5S", "－０．５"),
    ],
)
def test_half_a_degree_south(cell):
    assert parse_degrees(cell, "NS") == pytest.approx(-0.5, abs=1e-12)


@pytest.mark.parametrize("cell", ["27E", "N27S", "-27N", "27°75'", "27.5°30'", "1.2.3", "north"])
def test_what_is_no_latitude(cell):
    assert parse_degrees(cell, "NS") is None


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffID;Lat;Lon\nT1;27,71;85,32\n",
        "id;lat;lon\nT1;27,710;85,320\n",
        "id;lat;lon\nT1;27.710;85.320\n",
        "id,Latitude (°N),LONGITUDE [deg]\nT1,27.71,85.32\n",
        "id,lat_dd,long_dd,length\nT1,27.71,85.32,4\n",
        "id,decimalLatitude,decimalLongitude\nT1,27.71,85.32\n",
        "id,tower_lat,tower_lon\nT1,27.71,85.32\n",
        "id,纬度,经度\nT1,27.71,85.32\n",
        "id,POINT_Y,POINT_X\nT1,27.71,85.32\n",
        "id,x,y,lat,lng\nT1,334000,3066000,27.71,85.32\n",
        "id,lat,lon\nT1,27°42'36\"N,85°19'12\"E\n",
        "id,lat,lon\nT1,27°42'36\"N,85°19'12\"E\n".encode("cp1252"),
        "id,lat,lon\nT1,27d42m36s,85d19m12sE\n",
        "id,lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec\nT1,27,42,36,85,19,12\n",
        "id,LatD,LatM,LonD,LonM\nT1,27,42.6,85,19.2\n",
        "id,lat,lat_min,lon,lon_min\nT1,27.71,27,85.32,85\n",
        "id,long_span,lat_load,x,y\nT1,80,20,85.32,27.71\n",
        "id,outline\nT1,SRID=4326;POINT Z (85.32 27.71 5)\n",
    ],
)
def test_usual_headers_and_forms(read, content):
    features = read(content)
    np.testing.assert_allclose(features.points(), [[85.32], [27.71]], atol=1e-12)
    assert features.ids() == ["T1"]


@pytest.mark.parametrize(
    "content",
    [
        "lat,N/S,lon,E/W\n0.5,S,70.25,W\n",
        "lat,lat_hemisphere,lon,lon_dir\n-0.5,South,70.25,west\n",
        "Latitude (°S),Longitude (°W)\n0.5,70.25\n",
        "Latitude (°S),Longitude (°W)\n-0.5,-70.25\n",
        "Latitude (N/S),Longitude (E/W)\n0.5S,70.25W\n",
        "lat deg,lat min,lon deg,lon min\n-0,30,-70,15\n",
    ],
)
def test_the_hemisphere_may_stand_apart(read, content):
    assert read(content).points() == ([-70.25], [-0.5])


def test_e_and_n_are_coordinates_in_a_projected_crs(read):
    np.testing.assert_allclose(read("E,N\n500000,0\n", crs=UTM).points(), [[87], [0]], atol=1e-9)


@pytest.mark.parametrize(("zones", "warned"), [(("45N", "44R"), 1), ((45, 45), 0), ((2, 4), 0)])
def test_rows_in_another_utm_zone_are_warned_of(read, context, zones, warned):
    read("zone,x,y\n{},500000,0\n{},500000,0\n".format(*zones), crs=UTM)
    assert sum("line 3: the column zone" in text for text in context.notes.warnings) == warned


def test_projected_columns_need_a_crs(read):
    content = "Easting;Northing\n500 000,0;0\n"
    assert "Set `crs`" in refusal(read, content)
    np.testing.assert_allclose(read(content, crs=UTM).points(), [[87], [0]], atol=1e-9)


def test_a_projected_crs_does_not_turn_degrees_into_metres(read, context):
    assert read("lon,lat\n85.32,27.71\n", crs=UTM).points() == ([85.32], [27.71])
    assert "hold degrees" in context.notes.warnings[0]
    assert read("lon,lat\n500000,0\n", crs=UTM).points()[0] == pytest.approx([87])


def test_named_columns_win(read):
    assert read("lon,lat,a,b\n1,2,3,4\n", x="A", y="b").geometries[0].wkt == "POINT (3 4)"


def test_x_and_y_as_degrees_is_an_assumption(read, context):
    read("x,y\n85,27\n")
    assert context.notes.assumptions == ["t.csv: x, y taken as degrees of WGS 84."]


def test_longitudes_up_to_360(read):
    assert read("lon,lat\n238,37\n170,37\n").points()[0].tolist() == [-122, 170]


def test_rows_with_no_position_are_counted(read, context):
    features = read("kv,lon,lat\n1,,\n2,85,27\n3,85,NA\n")
    assert features.ids() == ["2"]
    assert features.table.place(0) == "t.csv, line 3"
    assert context.notes.warnings == ["t.csv, lines 2, 4: 2 rows with no usable position left out."]


def test_zero_zero_within_a_wide_layer_is_kept_but_doubted(read, context):
    assert len(read("lon,lat\n85,27\n0,0\n-70,-33\n")) == 3
    assert "t.csv, line 3: at 0, 0" in context.notes.warnings[0]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("lon,lat\n85,27\n85,abc\n85,x\n", "lines 3, 4: 'abc' in the column lat is not a latitude"),
        ("lon,lat\n37,-122\n", "swapped"),
        ("lon,lat\n27N,85E\n", "swapped"),
        ("lon,lat\n85,27\n500000,3000000\n", "line 3: x = 500000, y = 3000000 is no place"),
        ("a,b\n1,2\n", "`x` and `y`"),
        ("from_lon,from_lat,to_lon,to_lat\n1,2,3,4\n", "Several columns"),
        ('wkt\nPOINT (1 2)\n"LINESTRING (1 2, 3"\n', "line 3"),
        ("id,lon,lat\nT1,,\n", "No row has a position"),
    ],
)
def test_refusals(read, content, expected):
    assert expected in refusal(read, content)


@pytest.mark.parametrize(
    ("position", "crs", "cause"),
    [
        ("27.7,86.5", None, "swapped"),
        ("-86.5,27.7", None, "longitudes seem to have the wrong sign"),
        ("86.5,-27.7", None, "latitudes seem to have the wrong sign"),
        ("3065000,450000", UTM, "swapped"),
        ("86.5,27.7", UTM, "degrees"),
        ("450000,3065000", "EPSG:32644", "EPSG:32645"),
        ("10,50", None, "the right file"),
    ],
)
def test_a_layer_that_misses_the_dem(read, position, crs, cause):
    features, bounds = read(f"x,y\n{position}\n", crs=crs), (86, 27, 87, 28)
    message = refusal(require_overlap, features, bounds, "towers")
    assert "DEM covers longitude 86.0000 to 87.0000, latitude 27.0000 to 28.0000" in message
    assert "it covers longitude" in message
    assert cause in message


def test_overlap_by_crossing_and_across_180(read):
    line = read('wkt\n"LINESTRING (-179.9 0, -179.9 9)"\n')
    for bounds in ((179, 4, -179, 5), (179, 4, 181, 5), (179, -1, -179, 1)):
        require_overlap(line, bounds, "lines")
    assert "misses" in refusal(require_overlap, line, (-179, 4, 179, 5), "lines")


def test_columns_that_are_named_the_wrong_way_round(read):
    with pytest.raises(InputError, match="look like latitude, then longitude"):
        read("latitude,longitude\n38.1,-122.5\n", x="latitude", y="longitude")
    with pytest.raises(InputError, match="CRS of a, b is not known"):
        read("a,b\n85.1,28.1\n85.3,283\n", x="a", y="b")


@pytest.mark.parametrize(
    "header", ["Lat (south is negative),Lon (west is negative)", "Lat (-ve for S),Lon (minus = W)"]
)
def test_a_header_that_explains_the_sign_does_not_change_it(read, header):
    assert read(f"{header}\n27.5,85.25\n").points() == ([85.25], [27.5])
