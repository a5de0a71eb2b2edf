import http.server
import json
import pickle
import threading
import tomllib

import numpy as np
import pyogrio
import pytest
import shapely

from hazardmap import limits
from hazardmap.io.vectors import read_features
from hazardmap.runtime.context import open_context
from hazardmap.schema.base import DataSource
from tests.io.samples import (
    KV,
    LONLAT,
    NAMES,
    kml,
    placemark,
    refusal,
    text_layer,
    write_towers,
    write_vectors,
    write_zip,
)

FORMS = [
    *("gpkg", "shp", "shp.zip", "geojson", "geojsonl", "fgb", "kml", "kmz", "gdb", "gdb.zip"),
    *("csv", "wkt.csv", "xlsx"),
]
POINT = ["POINT (85 27)"]


@pytest.fixture
def read(context):
    return lambda *paths, **options: read_features(DataSource.of(*paths, **options), context)


def geojson(*features, **members):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [85, 27]}}
    listed = [{**point, "properties": {}, **feature} for feature in features]
    content = {"type": "FeatureCollection", **members, "features": listed}
    return json.dumps(content, ensure_ascii=False)


@pytest.mark.parametrize("form", FORMS)
def test_every_format_is_read_whole_and_filtered(tmp_path, read, context, form):
    (tmp_path / "plain").mkdir()
    name = write_towers(tmp_path / "plain", form).name
    path = (tmp_path / "plain").rename(tmp_path / "été [1]; new!") / name
    features = read(path, id="NAME")
    assert features.ids() == NAMES
    assert features.table.numbers("kv").tolist() == KV
    np.testing.assert_allclose(np.transpose(features.points()), LONLAT, atol=1e-8)
    assert read(path, id="name", where="kv >= 220 AND name <> 'Mühle'").ids() == ["鉄塔 3"]
    assert not context.notes.warnings
    assert context.scratch.name not in str(context.notes.understood)


def test_scratch_may_have_any_path(tmp_path):
    (tmp_path / "new!").mkdir()
    with open_context(workers=1, cache=False, scratch_in=tmp_path / "new!") as context:
        assert read_features(DataSource.of(write_towers(tmp_path, "kmz")), context).ids() == NAMES


def test_what_was_understood(tmp_path, context):
    layer = text_layer(tmp_path, "tag,Lon,Lat\nA,85,27\nB,86,28.5\n")
    layer.locate("study.toml", "grid.towers")
    features = pickle.loads(pickle.dumps(read_features(layer, context)))
    assert features.ids() == ["A", "B"]
    assert context.notes.understood["grid.towers"] == {
        "file": "t.csv",
        "features": "2 points",
        "coordinates": "Lon, Lat",
        "CRS": "WGS 84 (EPSG:4326)",
        "extent": "longitude 85.0000 to 86.0000, latitude 27.0000 to 28.5000",
    }


def test_several_layers_are_asked_about(tmp_path, read):
    path = write_vectors(tmp_path / "a.gpkg", POINT, layer="towers")
    write_vectors(path, [], layer="empty")
    pyogrio.raw.write(path, None, [np.array([1])], ["n"], layer="notes")
    assert len(read(path)) == 1
    write_vectors(path, POINT * 2, layer="poles")
    assert "2 layers: 'towers', 'poles'" in refusal(read, path)
    assert len(read(path, layer="Poles")) == 2
    assert "such as 'poles'" in refusal(read, path, layer="pole")


def test_several_shapefiles_in_a_zip_are_asked_about(tmp_path, read):
    write_vectors(tmp_path / "a.shp", POINT, kind="Point")
    write_vectors(tmp_path / "b.shp", POINT * 2, kind="Point")
    members = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    path = write_zip(tmp_path / "all.zip", members)
    assert refusal(read, path).startswith("all.zip: It has 2 layers: 'a', 'b'")
    assert read(path, layer="b").source == "all.zip/b.shp"
    assert len(read(path / "*.shp")) == 3


def test_one_folder_of_a_kml_file(tmp_path, read):
    folders = (f"<Folder><name>{n}</name>{placemark(n * 2, 1, 2, 3)}</Folder>" for n in "ab")
    (tmp_path / "a.kml").write_text(kml("".join(folders)))
    assert read(tmp_path / "a.kml", layer="b").ids() == ["bb"]


def test_kml_pictures_and_made_up_ids_are_no_data(tmp_path, context):
    box = "<north>2</north><south>1</south><east>2</east><west>1</west>"
    picture = f"<GroundOverlay><name>map</name><LatLonBox>{box}</LatLonBox></GroundOverlay>"
    tower = placemark("T1", 66, 85, 27).replace("<Placemark>", '<Placemark id="towers.1">')
    layer = text_layer(tmp_path, kml(picture + tower), "a.kml")
    assert read_features(layer, context).ids() == ["T1"]


def test_files_in_different_crss_are_one_layer(tmp_path, read):
    write_vectors(tmp_path / "a.gpkg", ["POINT (500000 0)"], "EPSG:32645", columns={"ID": ["a"]})
    write_vectors(tmp_path / "b.fgb", ["POINT (500000 0)"], "EPSG:32643", columns={"id": ["b"]})
    features = read(tmp_path)
    assert features.ids() == ["a", "b"]
    np.testing.assert_allclose(features.points(), [[87, 75], [0, 0]], atol=1e-9)


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.fgb", "a.geojson"])
def test_a_file_with_no_crs(tmp_path, read, name):
    path = write_vectors(tmp_path / name, ["POINT (500000 0)"], None, "Point")
    assert "`crs`" in refusal(read, path)
    assert read(path, crs="EPSG:32645").points()[0] == pytest.approx([87])


def test_the_files_own_crs_wins_with_a_warning(tmp_path, read, context):
    path = write_vectors(tmp_path / "a.gpkg", ["POINT (500000 0)"], "EPSG:32645")
    assert read(path, crs="EPSG:32643").points()[0] == pytest.approx([87])
    assert "the file declares WGS 84 / UTM zone 45N" in context.notes.warnings[0]


@pytest.mark.parametrize(
    ("encoding", "name"), [("gbk", "青川县红石河滑坡"), ("cp1252", "Côte d’Œuf")]
)
def test_a_shapefiles_code_page(tmp_path, read, encoding, name):
    columns = {"name": [name]}
    path = write_vectors(
        tmp_path / "a.shp", POINT, kind="Point", columns=columns, encoding=encoding
    )
    assert read(path, id="name").ids() == [name]
    path.with_suffix(".cpg").unlink()
    assert read(path, id="name").ids() == [name]
    assert read(path, id="name", encoding="cp866").ids() != [name]
    assert read(path, id="name", encoding=encoding).ids() == [name]


def test_a_prj_with_an_accent(tmp_path, read):
    path = write_vectors(tmp_path / "a.shp", ["POINT (500000 0)"], "EPSG:32645", "Point")
    prj = path.with_suffix(".prj")
    prj.write_bytes(prj.read_text().replace("UTM_Zone", "Gauß").encode("cp1252"))
    assert read(path).points()[0] == pytest.approx([87])


def test_utf8_with_no_cpg(tmp_path, read):
    path = write_towers(tmp_path, "shp")
    path.with_suffix(".cpg").unlink()
    assert read(path, id="name").ids() == NAMES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_other_encodings(tmp_path, context, encoding):
    content = geojson({"properties": {"name": "Mühle"}}).encode(encoding)
    stated = encoding if encoding == "cp1252" else None
    layer = text_layer(tmp_path, content, "a.geojson", encoding=stated)
    assert read_features(layer, context).ids() == ["Mühle"]


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.fgb", "a.shp"])
def test_integers_beside_nulls_stay_exact(tmp_path, read, name):
    columns = {"osm": np.ma.array([2**53 + 1, 0, 7], mask=[0, 1, 0]), "real": [7.0, 0.1, np.nan]}
    path = write_vectors(tmp_path / name, POINT * 3, kind="Point", columns=columns)
    table = read(path).table
    assert set(zip(table.text("osm"), table.text("real"), strict=True)) == {
        ("9007199254740993", "7"),
        ("", "0.1"),
        ("7", ""),
    }


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        ([{"id": 30}, {"id": 10}], ["30", "10"]),
        ([{"id": 5}, {"id": 5}], ["5", "5"]),
        ([{"id": "way/1"}, {"id": 2}], ["way/1", "2"]),
        ([{"properties": {"id": 5}}, {"properties": {"id": 5}}], ["5", "5"]),
        ([{"properties": {"id": 7}}, {"properties": {"id": "007"}}], ["7", "007"]),
        ([{"properties": {"id": "2024/01/02"}}], ["2024/01/02"]),
        ([{"properties": {"id": 2**64 + 1}}], ["18446744073709551617"]),
        ([{"properties": {"id": "A"}}, {}], ["A", "unnamed 2"]),
    ],
)
def test_geojson_ids(tmp_path, context, features, expected):
    layer = text_layer(tmp_path, geojson(*features), "a.geojson", id="id")
    assert read_features(layer, context).ids() == expected


def test_the_key_of_a_geopackage_is_a_column(tmp_path, read):
    path = write_vectors(tmp_path / "a.gpkg", POINT * 2, columns={"fid": [4, 9]})
    assert read(path, id="fid", where="fid > 5").ids() == ["9"]


def test_a_guessed_id_must_tell_features_apart(tmp_path, context):
    layer = text_layer(tmp_path, "Id,name,lon,lat\n0,a,1,2\n0,a,3,4\n")
    assert read_features(layer, context).ids() == ["1", "2"]


def test_shapes_are_made_plain_and_counted(tmp_path, read, context):
    shapes = [
        "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))",
        None,
        "POLYGON EMPTY",
        "LINESTRING Z (0 0 5, 4 0 6)",
        "MULTIPOLYGON (((0 0, 2 0, 2 1, 0 1, 0 0)), ((1 0, 3 0, 3 1, 1 1, 1 0)))",
        "GEOMETRYCOLLECTION (POINT (9 9), POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0)))",
        "POLYGON ((0 0, 1 0, 2 0, 0 0))",
    ]
    path = write_vectors(tmp_path / "a.gpkg", shapes, columns={"id": list("abcdefg")})
    features = read(path)
    assert features.ids() == list("adefg")
    assert shapely.area(features.geometries).tolist() == [2, 0, 3, 1, 0]
    assert features.geometries[1].wkt == "LINESTRING (0 0, 4 0)"
    assert shapely.is_valid(features.geometries).all()
    assert shapely.intersects_xy(features.geometries, *features.points()).all()
    counts = context.notes.understood[str(path)]["shapes"]
    assert counts == "1 flattened to 2D, 1 multi-part, 3 repaired, 2 with no position"


def test_measures_are_dropped(tmp_path, context):
    layer = text_layer(tmp_path, "wkt\nPOINT M (1 2 3)\nPOINT ZM (4 5 6 7)\n")
    shapes = read_features(layer, context).geometries
    assert [shape.wkt for shape in shapes] == ["POINT (1 2)", "POINT (4 5)"]


@pytest.mark.parametrize("part", ["shp", "shx", "dbf", "gpkg", "fgb", "geojson", "geojsonl", "kml"])
def test_a_file_that_is_cut_short(tmp_path, read, part):
    path = write_towers(tmp_path, "shp" if part in ("shx", "dbf") else part)
    cut = path.with_suffix(f".{part}")
    cut.write_bytes(cut.read_bytes()[: -20_000 if part == "gpkg" else -20])
    assert path.name in refusal(read, path)


def test_too_many_features(tmp_path, read, monkeypatch):
    monkeypatch.setattr(limits, "FEATURES", limits.Limit(2, "features"))
    for form in ("gpkg", "geojson", "csv"):
        assert "past the limit" in refusal(read, write_towers(tmp_path, form))


@pytest.fixture
def server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            opened.requests.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as opened:
        opened.requests = []
        threading.Thread(target=opened.serve_forever, args=(0.01,), daemon=True).start()
        yield opened
        opened.shutdown()


def test_files_that_point_elsewhere_are_not_followed(tmp_path, context, server):
    url = f"http://127.0.0.1:{server.server_port}/a.geojson"
    vrt = (
        f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{url}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    linked = geojson({}, crs={"properties": {"href": url, "pad": "x" * 9000}, "type": "link"})
    for name, content, expected in [
        ("a.vrt", vrt, "not read"),
        ("a.geojson", vrt, "not followed"),
        ("a.gpkg", vrt, "not followed"),
        ("a.kml", kml(f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"), url),
        ("b.geojson", linked, "not followed"),
        ("c.geojson", linked.replace('"crs"', '"\\u0063rs"'), "not followed"),
    ]:
        assert expected in refusal(read_features, text_layer(tmp_path, content, name), context)
    remote = f'<styleUrl>{url}#a</styleUrl><ExtendedData><SchemaData schemaUrl="{url}#b"/>'
    styled = kml(placemark("T1", 66, 85, 27).replace("<ExtendedData>", remote))
    assert read_features(text_layer(tmp_path, styled, "b.kml"), context).ids() == ["T1"]
    assert not server.requests


def test_a_kmz_may_link_to_its_own_members(tmp_path, read):
    link = "<NetworkLink><Link><href>layers/a.kml</href></Link></NetworkLink>"
    members = {"doc.kml": kml(link), "layers/a.kml": kml(placemark("T1", 66, 85, 27))}
    assert read(write_zip(tmp_path / "a.kmz", members)).ids() == ["T1"]


@pytest.mark.parametrize(
    "pattern",
    ["balakot/[lGC]*[sy].shp", "noto/inventory/*.geojson", "noto/mapped_area/*.fgb", "noto/h*json"],
)
@pytest.mark.filterwarnings("ignore")  # Those of the peer.
def test_real_layers_agree_with_geopandas(shared, read, pattern):
    paths = sorted((shared / "data").glob(pattern))
    expected = np.concatenate([pyogrio.read_dataframe(p).to_crs(4326).geometry for p in paths])
    found = read(*paths).lonlat()
    np.testing.assert_allclose(shapely.area(found), shapely.area(expected), atol=2e-8)
    assert shapely.equals_exact(found, expected, 1e-9)[shapely.is_valid(expected)].all()


def test_a_real_filter_agrees_with_pandas(shared, context):
    import pandas as pd

    study = tomllib.loads((shared / "studies/california.toml").read_text())
    written = study["landslide"]["inventory"]
    layer = DataSource.model_validate(written, context={"folder": shared / "studies"})
    rows = pd.read_csv(shared / "studies" / written["path"])
    rows = rows[rows.location_accuracy.isin(["exact", "1km"])]
    np.testing.assert_allclose(
        read_features(layer, context).points(), [rows.longitude, rows.latitude]
    )
