"""Formats beyond the usual ones, and that none of them leads GDAL elsewhere."""

import csv
import json
import socket
import sqlite3
from contextlib import closing

import numpy as np
import pyogrio
import pytest
from arro3.core import Array, DataType, Field, Table, struct_array
from arro3.io import write_parquet

from hazardmap.app.cli.commands import sample
from hazardmap.app.pipeline import check, run_study
from hazardmap.io.dates import parse_times
from hazardmap.io.tables import read_table
from hazardmap.io.vectors import read_features
from hazardmap.schema.base import DataSource
from tests.io.samples import refusal, text_layer, write_vectors, write_workbook

GML = """<a:All xmlns:a="urn:a" xmlns:gml="http://www.opengis.net/gml" {root}
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xlink="http://www.w3.org/1999/xlink">
<gml:featureMember><a:towers><a:tag>1.10</a:tag>{more}<a:geom>
<gml:Point srsName="{crs}"><gml:pos>27.71 85.32</gml:pos></gml:Point>
</a:geom></a:towers></gml:featureMember></a:All>"""
URN = "urn:ogc:def:crs:EPSG::4326"


@pytest.fixture
def read(tmp_path, context):
    def read(content, name, **keys):
        return read_features(text_layer(tmp_path, content, name, **keys), context)

    return read


def sampled(folder, name, out, **options):
    sample(str(folder / "column.tif"), str(folder / name), out / "o.csv", 0, workers=1, **options)
    with (out / "o.csv").open(encoding="utf-8-sig") as file:
        return {row["id"]: float(row["mean"]) for row in csv.DictReader(file)}


@pytest.mark.parametrize("suffix", ["tab", "mif", "gml", "sqlite", "dxf", "xls", "parquet"])
def test_the_case_of_vector_formats(shared, tmp_path, suffix):
    means = sampled(shared / "cases/vector_formats", f"towers.{suffix}", tmp_path, crs="EPSG:32632")
    assert list(means.values()) == [5, 10, 20]
    assert suffix == "dxf" or list(means) == ["T1", "T2", "T3"]


@pytest.mark.parametrize("name", ["map.osm", "overpass.json", "lonlat.csv"])
def test_the_case_of_openstreetmap(shared, tmp_path, name):
    assert sampled(shared / "cases/osm_native", name, tmp_path) == {"1": 5, "2": 10, "3": 20}


def test_the_case_of_excels_code_page(shared, tmp_path, capsys):
    means = sampled(shared / "cases/excel_cp1252", "towers.csv", tmp_path)
    assert means == {"Pylône 1": 5, "Süd 2": 10, "Cañada 3": 20}
    assert "read as cp1252" in capsys.readouterr().err


def test_the_case_of_an_unknown_datum(shared, tmp_path, capsys):
    folder = shared / "cases/unknown_datum"
    sampled(folder, "local.shp", tmp_path)
    assert "no datum shift" in capsys.readouterr().err


def test_the_case_of_single_quotes(shared):
    notes = check(shared / "cases/single_quoted_csv/study.toml")
    assert notes.errors == []
    assert notes.understood["grid.lines"]["features"] == "2 lines"


def test_the_case_of_a_trip_log_in_json(shared, tmp_path):
    files = run_study(shared / "cases/json_trip_log/study.toml", tmp_path / "out", workers=1).files
    with files["multihazard/hazards.csv"].open(encoding="utf-8-sig") as file:
        (lightning,) = csv.DictReader(file)
    assert float(lightning["probability"]) == 0.5


def test_the_flags_of_sample_are_not_mixed_with_a_studys_keys(shared, tmp_path):
    (tmp_path / "t.csv").write_bytes("id,lon,lat\nMuğla,9.002101,45.204652".encode("cp1254"))
    write_workbook(tmp_path / "t.xlsx", a=[["lon", "lat"], [1, 2]], b=[["lon", "lat"], [1, 2]])
    for name, flag in (("t.csv", "--encoding"), ("t.xlsx", "--layer")):
        message = refusal(sampled, shared / "cases/excel_cp1252", tmp_path / name, tmp_path)
        assert flag in message
        assert "path =" not in message


def test_gml_follows_no_address(read, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        schema = f"{url}/wfs?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a:towers"
        (tmp_path / "t.xsd").write_text(
            '<schema xmlns="http://www.w3.org/2001/XMLSchema">'
            f'<include schemaLocation="/vsicurl/{url}/a.xsd"/></schema>'
        )
        root, more = f'xsi:schemaLocation="urn:a {schema}"', f'<a:b xlink:href="{url}/b.gml#b"/>'
        towers = read(GML.format(root=root, more=more, crs=URN), "t.gml", id="tag")
        assert (towers.ids(), towers.geometries[0].wkt) == (["1.10"], "POINT (85.32 27.71)")
        assert "no CRS" in refusal(read, GML.format(root="", more="", crs=f"{url}/crs"), "t.gml")
        entity = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{url}/e">]>'
        text = entity + GML.format(root="", more="<a:b>&e;</a:b>", crs=URN)
        assert "not plain GML" in refusal(read, text, "t.gml")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["t.gml", "t.xsd"]
    assert pyogrio.get_gdal_config_option("GML_FIELDTYPES") is None


def test_downloads_that_are_not_whole(read, context):
    assert "cut short" in refusal(read, GML.format(root="", more="", crs=URN)[:-8], "t.gml")
    read(GML.format(root='numberMatched="9" numberReturned="1"', more="", crs=URN), "t.xml")
    assert "1 of the 9 features" in context.notes.warnings[0]
    point = {"attributes": {"id": "a"}, "geometry": {"x": 1, "y": 2}}
    esri = {"geometryType": "esriGeometryPoint", "spatialReference": {"wkid": 4326}}
    esri["features"] = [point]
    assert read(json.dumps(esri), "t.json").geometries[0].wkt == "POINT (1 2)"
    cut = json.dumps(esri | {"exceededTransferLimit": True})
    assert "incomplete" in refusal(read, cut, "t.json")


@pytest.mark.parametrize("suffix", [".sqlite", ".gpkg"])
@pytest.mark.parametrize(
    "definition",
    [
        "CREATE VIRTUAL TABLE far USING VirtualOGR('other.shp')",
        "CREATE VIRTUAL TABLE far USING VirtualText('a USING rtree')",
        "CREATE VIEW far AS SELECT BlobFromFile('other.shp')",
    ],
)
def test_a_database_that_refers_elsewhere(tmp_path, context, suffix, definition):
    path = write_vectors(tmp_path / f"a b#%{suffix}", ["POINT (1 2)"])
    assert len(read_features(DataSource.of(path), context)) == 1
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        row = ["view" if "VIEW" in definition else "table", definition]
        database.execute("INSERT INTO sqlite_master VALUES (?, 'far', 'far', 0, ?)", row)
    assert "'far' refers to other data" in refusal(read_features, DataSource.of(path), context)


@pytest.mark.parametrize("charset", ["Neutral", "WindowsLatin1"])
def test_mapinfo_text_and_parts(read, tmp_path, charset):
    mif = f'Version 300\nCharset "{charset}"\nCoordSys Earth Projection 1, 104\nColumns 1\n'
    mif += "  name Char(9)\nData\nPoint 85.32 27.71\n"
    assert ".mid is missing" in refusal(read, mif, "t.mif")
    (tmp_path / "t.mid").write_bytes('"Mühle"\n'.encode("cp1252"))
    assert read(mif, "t.mif").ids() == ["Mühle"]
    assert "cannot be read" in refusal(read, mif + "Point 85 27\n", "t.mif")
    (tmp_path / "t.mid").write_text('"a"\n"b"\n')
    assert "1 of its 2 features" in refusal(read, mif, "t.mif")


def test_other_things_called_tab_or_xls(read):
    for name in ("t.tab", "t.xls"):
        assert read("id\tlon\tlat\nT1\t1\t2\n", name).ids() == ["T1"]
    assert "not followed" in refusal(read, '!table\nOpen Table "a" Hide\nCreate View b', "t.tab")
    assert "web page" in refusal(read, "<html><table></table></html>", "t.xls")
    assert "as a workbook" in refusal(read, b"\xd0\xcf\x11\xe0 and no more", "t.xls")


def test_an_opendocument_sheet(tmp_path, context):
    columns = {"id": ["007", "Süd"], "lon": [85.32, 85.0], "lat": [27.71, 27.0]}
    path = write_vectors(tmp_path / "t.ods", [None, None], None, columns=columns, driver="ODS")
    towers = read_features(DataSource.of(path), context)
    assert (towers.ids(), towers.geometries[0].wkt) == (["007", "Süd"], "POINT (85.32 27.71)")


def dxf(*entities):
    block = "0|BLOCK|2|MAST|10|0|20|0|0|CIRCLE|10|0|20|0|40|3|0|ENDBLK"
    parts = [
        "0|SECTION|2|HEADER|0|ENDSEC|0|SECTION|2|BLOCKS",
        block,
        "0|ENDSEC|0|SECTION|2|ENTITIES",
        *entities,
    ]
    return "|".join([*parts, "0|ENDSEC|0|EOF|"]).replace("|", "\n")


def test_a_drawings_blocks_are_points_and_its_labels_are_not(read):
    drawing = dxf(
        "0|INSERT|8|Towers|66|1|2|MAST|10|500000|20|100",
        "0|ATTRIB|8|Towers|10|500004|20|104|1|Süd 1|2|TAG|0|SEQEND",
        "0|TEXT|8|Towers|10|500009|20|109|1|a label",
        "0|POINT|8|Towers|67|1|10|5|20|5",
        "0|LWPOLYLINE|8|Slides|90|3|70|1|10|0|20|0|10|4|20|0|10|0|20|3",
    )
    keys = {"name": "t.dxf", "crs": "EPSG:32632"}
    assert "'Towers', 'Slides'" in refusal(read, drawing, **keys)
    towers = read(drawing, layer="towers", **keys)
    assert (towers.ids(), towers.geometries[0].wkt) == (["Süd 1"], "POINT (500000 100)")
    assert read(drawing, layer="Slides", **keys).geometries[0].area == 6
    assert "cut short" in refusal(read, drawing[:-20], **keys)


def test_geoparquet_with_lists_of_points_and_with_no_crs(tmp_path, context):
    xy = [Array(np.array([85.32])), Array(np.array([27.71]))]
    point = struct_array(xy, fields=[Field(name, DataType.float64()) for name in "xy"])
    kv = Array(np.array([220.0])).cast(DataType.decimal128(9, 3))
    numbers = {"id": Array(np.array([2**60 + 1])), "kv": kv, "mw": Array(np.float32([0.1]))}
    table = Table.from_pydict(numbers | {"geom": point})

    def read(**about):
        geo = {"primary_column": "geom", "columns": {"geom": {"encoding": "point", **about}}}
        schema = table.schema.with_metadata({"geo": json.dumps(geo)})
        write_parquet(table.with_schema(schema), tmp_path / "t.parquet")
        return read_features(DataSource.of(tmp_path / "t.parquet"), context)

    assert (read().ids(), read().lonlat()[0].wkt) == ([str(2**60 + 1)], "POINT (85.32 27.71)")
    assert read().table.text("kv") + read().table.text("mw") == ["220", "0.1"]
    assert "no CRS" in refusal(read, crs=None)
    assert "as Parquet" in refusal(
        read_table, text_layer(tmp_path, "PAR1 and no more", "t.parquet"), context
    )


RECORDS = [{"id": "007", "mw": 1.234}, {"id": "b", "mw": None}]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"help": "x", "result": {"fields": [{"id": "mw"}], "records": RECORDS}}),
        '{"columns": ["id", "mw"], "index": [0, 1], "data": [["007", 1.234], ["b", null]]}',
        '{"id": {"0": "007", "1": "b"}, "mw": {"0": 1.234, "1": null}}',
        '{"id": ["007", "b"], "mw": [1.234, null]}',
        '{"007": {"mw": 1.234}, "b": {}}',
        '[["id", "mw"], ["007", 1.234], ["b", null]]',
    ],
)
def test_tables_in_json(tmp_path, context, text):
    table = read_table(text_layer(tmp_path, text, "t.json"), context)
    assert table.text("id") == ["007", "b"]
    np.testing.assert_equal(table.numbers("mw", allow_empty=True), [1.234, np.nan])


def test_nested_records_and_several_tables(read):
    tower = {"at": 1709251200000, "site": {"lat": 27.71, "lon": 85.32}}
    text = json.dumps({"towers": [tower], "trips": RECORDS})
    assert "'towers', 'trips'" in refusal(read, text, "t.json")
    towers = read(text, "t.json", layer="towers")
    assert towers.geometries[0].wkt == "POINT (85.32 27.71)"
    assert str(parse_times(towers.table, "at")[0]) == "2024-03-01T00:00:00"


def test_a_folder_with_one_layer_in_two_formats(tmp_path, context):
    write_vectors(tmp_path / "a.sqlite", ["POINT (1 2)"])
    (tmp_path / "readme.txt").write_text("Synthetic")
    assert len(read_features(DataSource.of(tmp_path), context)) == 1
    write_vectors(tmp_path / "a.gpkg", ["POINT (1 2)"])
    assert len(read_features(DataSource.of(tmp_path), context)) == 1
    assert "a.sqlite, readme.txt not read" in context.notes.assumptions[-1]


def test_a_file_that_is_passed_over_is_named_unless_it_is_a_side_car(tmp_path, context):
    write_vectors(tmp_path / "east.shp", ["POINT (1 2)"], kind="Point")
    (tmp_path / "west.json").write_text('{"type": "Point", "coordinates": [3, 4]}')
    assert len(read_features(DataSource.of(tmp_path), context)) == 1
    assert ": west.json not read" in context.notes.assumptions[0]
