import json

import osmium
import pyogrio
import pytest
import shapely

from hazardmap.io.vectors import read_features
from hazardmap.schema.base import DataSource
from tests.io.samples import refusal, text_layer

PLACES = {1: (0, 0), 2: (4, 0), 3: (4, 4), 4: (0, 4), 5: (1, 1), 6: (2, 1), 7: (1, 2)}
WAYS = {
    1: ([1, 2, 3], {"power": "line", "voltage": "220000;110000"}),
    20: ([5, 6, 7, 5], {"power": "substation", "barrier": "fence"}),
    21: ([1, 2, 3, 1], {"power": "line"}),
    22: ([3, 4, 1], {}),
}
AREA = {"type": "multipolygon", "power": "plant"}
MEMBERS = {1: "outer", 22: "outer", 20: "inner"}


def xml():
    def tags(own):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in own.items())

    parts = [
        f'<node id="{n}" lon="{x}" lat="{y}">{tags({"power": "tower"}) * (n == 1)}</node>'
        for n, (x, y) in PLACES.items()
    ]
    for n, (nodes, own) in WAYS.items():
        parts += [f'<way id="{n}">', *(f'<nd ref="{ref}"/>' for ref in nodes), tags(own), "</way>"]
    members = (f'<member type="way" ref="{n}" role="{role}"/>' for n, role in MEMBERS.items())
    parts += ['<relation id="30">', *members, tags(AREA), "</relation>"]
    return f'<osm version="0.6">{"".join(parts)}</osm>'


def overpass(with_geometry):
    points = {n: {"lon": x, "lat": y} for n, (x, y) in PLACES.items()}

    def shape(way):
        nodes = WAYS[way][0]
        return {"geometry": [points[n] for n in nodes]} if with_geometry else {"nodes": nodes}

    elements = [{"type": "node", "id": 1, "tags": {"power": "tower"}, **points[1]}]
    elements += [{"type": "way", "id": n, "tags": WAYS[n][1], **shape(n)} for n in WAYS]
    members = [{"type": "way", "ref": n, **(shape(n) if with_geometry else {})} for n in MEMBERS]
    elements.append({"type": "relation", "id": 30, "tags": AREA, "members": members})
    if not with_geometry:
        elements += [{"type": "node", "id": n, **point} for n, point in points.items()]
    return json.dumps({"elements": elements})


@pytest.fixture(params=["osm", "pbf", "out geom", "out skel"])
def read(request, tmp_path, context):
    path = tmp_path / "a.osm"
    path.write_text(xml())
    if request.param == "pbf":
        with osmium.SimpleWriter(tmp_path / "a.osm.pbf") as writer:
            osmium.apply(path, writer)
        path = tmp_path / "a.osm.pbf"
    elif request.param != "osm":
        path = tmp_path / "a.json"
        path.write_text(overpass(request.param == "out geom"))
    return lambda **keys: read_features(DataSource.of(path, **keys), context)


def test_every_form_gives_the_same_features(read, context):
    found = read()
    assert found.ids() == ["node/1", "way/1", "20", "21", "30"]
    assert shapely.get_dimensions(found.geometries).tolist() == [0, 1, 2, 1, 2]
    assert shapely.area(found.geometries).tolist() == [0, 0, 0.5, 0, 15.5]
    assert found.table.text("voltage")[1] == "220000;110000"
    (warning,) = context.notes.warnings
    assert "line (2), tower (1)" in warning


def test_tags_and_layers_choose(read, context):
    lines = read(where="power = 'line' AND location IS NULL")
    assert shapely.length(lines.geometries).tolist() == pytest.approx([8, 8 + 32**0.5])
    assert read(where="power = 'plant'").geometries[0].area == 15.5
    assert len(read(where="voltage IS NULL")) == 4
    assert context.notes.warnings == []
    assert read(layer="polygons").ids() == ["20", "30"]
    assert "leaves nothing" in refusal(read, where="power = 'pole'")


def test_a_missing_node_is_named_and_not_bridged(tmp_path, context):
    text = xml().replace('<node id="2"', '<node id="99"')
    found = read_features(text_layer(tmp_path, text, "a.osm", where="id = '21'"), context)
    assert found.geometries[0].wkt == "LINESTRING (4 4, 0 0)"
    assert "way/21: some nodes or members are not in the file" in context.notes.warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.json", '{"elements": [], "remark": "runtime error: Query timed out"}', "incomplete"),
        ("a.osm", "<osm><remark>runtime error</remark></osm>", "incomplete"),
        ("a.osm", xml()[:-30], "cannot be read"),
        ("a.osm", '<!DOCTYPE a [<!ENTITY e "x">]><osm/>', "not plain OSM"),
        ("a.pbf", "not this", "cannot be read"),
        ("a.json", '{"elements": [{"type": "node"}]}', "An element lacks"),
        ("a.json", '{"elements": []}', "no rows"),
    ],
)
def test_faulty_downloads(tmp_path, context, name, text, words):
    assert words in refusal(read_features, text_layer(tmp_path, text, name), context)


@pytest.mark.parametrize("name", ["andorra_power.osm.pbf", "bayreuth_power.osm"])
@pytest.mark.parametrize(("layer", "kind"), [("points", "tower"), ("lines", "line")])
def test_real_extracts_agree_with_gdal(shared, context, name, layer, kind):
    path = shared / "data/open" / name
    theirs = pyogrio.read_dataframe(path, layer=layer)
    theirs = theirs[theirs.other_tags.str.contains(f'"power"=>"{kind}"', na=False)]
    ours = read_features(DataSource.of(path, where=f"power = '{kind}'"), context)
    assert ours.table.text("osm_id") == theirs.osm_id.tolist()
    assert shapely.equals_exact(ours.geometries, theirs.geometry.to_numpy(), 1e-7).all()


def test_a_recorded_reply_of_overpass(shared, context):
    path = shared / "data/open/overpass_power_kallakurichi.json"
    lines = read_features(DataSource.of(path, where="power = 'line'"), context)
    assert (len(lines), sum(map(bool, lines.table.text("voltage")))) == (63, 61)
