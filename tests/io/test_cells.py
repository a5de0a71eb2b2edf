"""The ways in which a table writes text, positions, attributes and units."""

import pytest
import rasterio
import shapely
from affine import Affine
from pyproj import CRS

from hazardmap.grid.ids import IdIndex
from hazardmap.io.crs import datum_doubt
from hazardmap.io.rasters.read import is_raster, read_tiles
from hazardmap.io.tables import read_table
from hazardmap.io.vectors import read_features
from hazardmap.io.voltages import kilovolts
from hazardmap.schema.base import DataSource
from tests.io.samples import refusal, text_layer, write_vectors

POINT = shapely.Point(85.32, 27.71)


@pytest.fixture
def read(tmp_path, context):
    return lambda content, **keys: read_features(text_layer(tmp_path, content, **keys), context)


def listing(names, encoding):
    return ("id;lon;lat\n" + "".join(f"{name};9,5;45,2\n" for name in names)).encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Pylône 1|Süd 2|Cañada 3"),
        ("cp1252", "Tromsø|Ålesund|Bærum"),
        ("cp1252", "Süd|Tempête"),
        ("cp1252", "São João|Conceição"),
        ("cp1252", "Nº 1|T1 – Nord"),
        ("cp1252", "Liège"),
        ("cp1252", "Château"),
        ("cp1252", "Cádiz"),
        ("cp1252", "Ísafjörður|Hveragerði"),
        ("cp950", "日本"),
        ("cp1250", "Łódź|Słup 2|Kraków"),
        ("cp1250", "Stožár 1|Třebíč|Plzeň"),
        ("cp1251", "Опора 1|Южная"),
        ("cp1253", "Πυλώνας 1|Αθήνα"),
        ("cp1254", "Şişli|Ağrı|İzmir"),
        ("cp1256", "برج 1|الرياض"),
        ("cp1257", "Šiauliai|Panevėžys"),
        ("cp874", "เสา 1|เชียงใหม่"),
        ("cp866", "Опора 1|Южная"),
        ("gb18030", "杆塔1|北京变电站"),
        ("cp932", "鉄塔1|能登変電所"),
        ("cp949", "철탑1|서울변전소"),
        ("cp950", "鐵塔1|台北變電所"),
    ],
)
def test_a_code_page_is_detected_and_reported(read, context, encoding, names):
    assert read(listing(names.split("|"), encoding)).ids() == names.split("|")
    assert f"read as {encoding}" in context.notes.assumptions[0]


@pytest.mark.parametrize(
    "content",
    [
        listing(["Muğla", "Tekirdağ"], "cp1254"),
        listing(["Almatı", "Paraná"], "cp1254"),
        listing(["Győr", "Pécs"], "cp1250"),
        listing(["Київ"], "cp1251"),
        listing(["Mühle", "Köln", "Süd"], "cp1252") + "Straße;9,5;45,2".encode(),
    ],
)
def test_a_code_page_in_doubt_is_asked_for(read, content):
    assert "`encoding`" in refusal(read(content).ids)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("'id','lon','lat'\n'a, \"b\"','85.32','27.71'", 'a, "b"'),
        ("id;lon;lat\n'O''Hara; 2';85,32;27,71", "O'Hara; 2"),
        ("id,lon,lat\n'O\\'Hara, 2',85.32,27.71\n'b',85,27", "O'Hara, 2"),
        ('id,lon,lat\n"a \\"b\\", c",85.32,27.71', 'a "b", c'),
        ("id,lon,lat\n\"007\",85.32,27.71\n'A',85,27", "007"),
        ('id,lon,lat\n"D:\\",85.32,27.71', "D:\\"),
        ('"id,lon,lat"\n"""a, b"",85.32,27.71"\n', "a, b"),
        ('"id,""lon"",lat"\n"""a, b"",85.32,27.71"\n', "a, b"),
        ("id,lon,lat\n's-Hertogenbosch,85°19.2',27°42.6'", "'s-Hertogenbosch"),
    ],
)
def test_ways_of_quoting(read, text, name):
    found = read(text, id="id")
    assert found.ids()[0] == name
    assert found.geometries[0].equals_exact(POINT, 1e-9)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("lat, lon", "27.71, 85.32"),
        ("LatLng", "(27.71,85.32)"),
        ("lonlat", "85,32 27,71"),
        ("lon/lat", "[(85.32, 27.71)]"),
        ("GPS", "27°42'36\"N 85°19'12\"E"),
        ("position", "E 85.32 N 27.71"),
        ("position", "274236N 0851912E"),
        ("location", "{'latitude': '27.71', 'longitude': '85.32'}"),
        ("geom", shapely.to_wkb(shapely.set_srid(POINT, 4326), hex=True, include_srid=True)),
        (".geo", shapely.to_geojson(POINT)),
    ],
)
def test_a_position_in_one_cell(read, context, header, cell):
    found = read(f"id\t{header}\nT0\t\nT1\t{cell}")
    assert found.geometries[0].equals_exact(POINT, 1e-9)
    assert len(context.notes.warnings) == 1


def test_an_open_order_is_said_and_can_be_set(read, context):
    text = "id;location\nT1;27.71, 85.32"
    assert read(text, y="location").geometries[0] == POINT
    assert read(text, x="location").geometries[0] == shapely.Point(27.71, 85.32)
    assert read("id;location\nT1;-120.5, 37").geometries[0].x == -120.5
    assert read("location;lon;lat\n1.5, 2;85.32;27.71").geometries[0] == POINT
    assert read("id;lonlat\nL1;[(0, 0), (3, 4)]").geometries[0].length == 5
    assert context.notes.warnings == []
    assert read(text).geometries[0] == POINT
    assert "latitude, then longitude" in context.notes.warnings[0]
    assert "line 4" in refusal(read, f"{text}\nT2;27, 85.1\nT3;by the road")


@pytest.mark.parametrize(
    "cell",
    [
        '"voltage"=>"220000;110000","name"=>"a \\"b\\"","id"=>"x"',
        '{"voltage": "220000;110000", "name": "a \\"b\\""}',
        "{'voltage': '220000;110000', 'name': 'a \"b\"'}",
        'voltage=220000;110000;name=a "b"',
        "<table><tr><td>voltage</td><td>220000;110000</td></tr>"
        "<tr><th>name</th><td>a &quot;b&quot;</td></tr></table>",
    ],
)
def test_attributes_in_one_cell(tmp_path, context, cell):
    columns = {"id": ["1", "2"], "other_tags": ["", cell]}
    path = write_vectors(tmp_path / "a.gpkg", [POINT, POINT], columns=columns)
    table = read_table(DataSource.of(path, where="voltage LIKE '220%'"), context)
    cells = [table.text(name) for name in ("id", "voltage", "name")]
    assert cells == [["2"], ["220000;110000"], ['a "b"']]


def test_a_row_of_units_counts(read, tmp_path, context):
    west = read("id,lon,lat\n,degrees_west,degrees_south\nT1,85.32,27.71")
    assert west.geometries[0].wkt == "POINT (-85.32 -27.71)"
    for text in ("id,x,y\n-,[km],[km]\nT1,500,1", "id,x (km),y (km)\nT1,500,1"):
        assert read(text, crs="EPSG:32632").geometries[0].wkt == "POINT (500000 1000)"
    assert read("id,x,y\n,ft,ft\nT1,6e6,2e6", crs="EPSG:2227").geometries[0].x == 6e6
    table = read_table(text_layer(tmp_path, "id,load\n,kW\na,1500"), context)
    assert table.numbers("load", unit="mw").tolist() == [1.5]
    assert "cannot be turned into m" in refusal(table.numbers, "load", unit="m")
    assert len(read_table(text_layer(tmp_path, "id,load\n,-\na,1"), context)) == 1
    assert len(read_table(text_layer(tmp_path, "id,unit\n,kW\na,MW"), context)) == 2


def test_a_geometry_beats_rounded_columns(read, tmp_path, context):
    path = write_vectors(tmp_path / "a.shp", [POINT], columns={"lon": [85.3], "lat": [27.7]})
    assert read_features(DataSource.of(path, x="lon", y="lat"), context).geometries[0] == POINT
    assert read(f"lon,lat,wkt\n85.3,27.7,{POINT}").geometries[0] == POINT


@pytest.mark.parametrize(
    "place", ["-999,-999", "-9999,27.7", "0,0", "999.9,99.9", "-99,-99", "-1,-1", "TBD,?"]
)
def test_codes_for_an_unknown_position(read, context, place):
    assert read(f"id,lon,lat\na,85.3,27.7\nb,{place}\nc,85.4,27.8").ids() == ["a", "c"]
    assert "line 3" in context.notes.warnings[0]


def test_codes_on_a_map_and_true_places_like_them(read, tmp_path, context):
    path = write_vectors(
        tmp_path / "a.gpkg", ["POINT (5e5 5e6)", "POINT (-9999 -9999)"], "EPSG:32632"
    )
    assert len(read_features(DataSource.of(path), context)) == 1
    assert len(read("x,y\n9999,9999\n12000,8000\n0,0", crs="EPSG:27700")) == 3
    assert len(read("lon,lat\n-99,19\n-80,25\n9,9\n8.5,9.2")) == 4


def test_a_datum_with_no_known_shift(tmp_path, context):
    local = "+proj=utm +zone=48 +ellps=evrst30"
    known = ["EPSG:32632", "EPSG:27700", "EPSG:4490", "+proj=utm +zone=9 +ellps=GRS80"]
    assert [datum_doubt(CRS(one)) for one in known] == [None] * 4
    assert datum_doubt(CRS("EPSG:4230"), 2, 48) is None
    path = write_vectors(tmp_path / "a.gpkg", ["POINT (5e5 2e6)"], CRS(local).to_wkt())
    mended = read_features(DataSource.of(path, crs=f"{local} +towgs84=198,881,317"), context)
    assert context.notes.warnings == []
    plain = read_features(DataSource.of(path), context)
    assert "no datum shift" in context.notes.warnings[0]
    assert abs(mended.lonlat()[0].x - plain.lonlat()[0].x) > 0.003


def test_a_raster_on_such_a_datum(tmp_path, context):
    place = {
        "crs": "+proj=utm +zone=48 +ellps=evrst30",
        "transform": Affine(30, 0, 5e5, 0, -30, 2e6),
    }
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 2, 2, 1, dtype="uint8", **place):
        pass
    read_tiles(DataSource.of(tmp_path / "a.tif"), context)
    assert "a.tif: no datum shift" in context.notes.warnings[0]


def test_other_ids_are_found_however_their_accents_and_spaces_are_encoded():
    assert IdIndex(["a", "Süd 2"]).find("Su\u0308d\xa02") == 1


@pytest.mark.parametrize(
    "text", ["id;coordinates\nT1;85.32,27.71,0", "id;geo_point_2d\nT1;[27.71, 85.32]"]
)
def test_an_order_that_a_format_implies(read, text):
    assert read(text).geometries[0] == POINT


def test_a_page_of_records_says_how_many_lack(tmp_path, context):
    page = '{"result": {"records": [{"id": "a"}, {"id": "b"}], "total": 500}}'
    read_table(text_layer(tmp_path, page, "page.json"), context)
    assert "2 of the 500 records" in context.notes.warnings[0]


@pytest.mark.parametrize("cell", ["9.1,45.1,0 9.2,45.3,0", "45.1, 9.1; 45.3, 9.2"])
def test_a_route_as_a_bare_list_of_positions(read, cell):
    (route,) = read(f"id\tcoordinates\nL1\t{cell}").geometries
    assert route == shapely.LineString([(9.1, 45.1), (9.2, 45.3)])


def test_a_header_of_two_rows(read):
    found = read(
        "Mast,Position,,Type\n,Latitude,Longitude,\nT1,27.71,85.32,A\nT2,27,85,B", id="Mast"
    )
    assert (found.ids(), found.geometries[0]) == (["T1", "T2"], POINT)


def test_a_dat_file_is_a_raster_if_envi_wrote_it(tmp_path, context):
    place = {"crs": 32632, "transform": Affine(30, 0, 5e5, 0, -30, 2e6)}
    with rasterio.open(tmp_path / "a.dat", "w", "ENVI", 2, 2, 1, dtype="uint8", **place):
        pass
    assert is_raster(DataSource.of(tmp_path / "a.dat"), context)
    assert not is_raster(text_layer(tmp_path, "lon,lat\n1,2", "b.dat"), context)


def test_the_voltages_of_one_cell_share_a_unit():
    assert kilovolts(["33000;415", "220;110", "-999999"]) == {33, 0.415, 220, 110}
