import json
import socket
from urllib.parse import quote

import pytest

from hazardmap.addresses import is_database, split_passwords
from hazardmap.api.fetch import _area_of
from hazardmap.app.pipeline import check, run_study
from hazardmap.io.tables import read_table
from hazardmap.io.vectors import read_features
from hazardmap.schema.base import DataSource
from tests.io.samples import refusal

PASSWORD = "s3cr@t/w:rd"
SCHEMA = """
CREATE SCHEMA grid;
CREATE TABLE grid.towers (
    gid int PRIMARY KEY, tag text, kv numeric(6, 2), built date, geom geometry(PointZ, 32632));
INSERT INTO grid.towers VALUES
    (10, 'Süd 2', 220, '2001-02-03', 'SRID=32632;POINT(500000 0 7)'),
    (9, '007', 66.5, NULL, 'SRID=32632;POINT(500165 5005685 7)'),
    (11, 'lost', NULL, NULL, NULL);
CREATE VIEW grid.places AS SELECT tag, ST_Transform(geom, 4326)::geography AS g FROM grid.towers;
CREATE TABLE public.places AS SELECT 1 AS id, 9.5::float8 AS lon, 45.25::float8 AS lat;
CREATE TABLE "a""; DROP TABLE places; --" AS SELECT 1 AS "50%",
    'SRID=4326;POINT(1 2)'::geometry AS here,
    'SRID=4326;CIRCULARSTRING(0 0, 1 1, 2 0)'::geometry AS there;
CREATE TABLE mixed AS VALUES ('SRID=4326;POINT(1 2)'::geometry), ('SRID=3857;POINT(1 2)');
CREATE TABLE bare AS SELECT 'POINT(500000 0)'::geometry AS geom;
CREATE FUNCTION wipe() RETURNS int AS 'DELETE FROM grid.towers RETURNING 1' LANGUAGE sql;
CREATE VIEW wiping AS SELECT wipe();
"""


@pytest.fixture(scope="module")
def url(postgis):
    """The address for a role that may write, so that only the reader keeps it from that."""
    role = f"{postgis.info.dbname}_user"
    postgis.execute(f"CREATE ROLE {role} LOGIN SUPERUSER PASSWORD '{PASSWORD}'")
    postgis.execute(SCHEMA)
    where = f"127.0.0.1:{postgis.info.port}/{postgis.info.dbname}"
    yield f"postgresql://{role}:{quote(PASSWORD, safe='')}@{where}"
    postgis.execute(f"DROP ROLE {role}")


@pytest.fixture
def read(url, context):
    return lambda layer, **keys: read_features(DataSource.of(url, layer=layer, **keys), context)


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_a_table_comes_in_the_order_of_its_key(read):
    towers = read("towers", id="tag")
    assert towers.ids() == ["007", "Süd 2"]
    assert towers.table.text("kv") == ["66.5", "220"]
    assert towers.table.text("built") == ["", "2001-02-03"]
    assert towers.lonlat()[1].coords[0] == pytest.approx((9, 0))
    assert read("grid.towers", id="tag", where="kv > 100").ids() == ["Süd 2"]


def test_a_fetch_around_a_table_says_that_its_study_lacks_the_password(url, context):
    _, own = _area_of({"path": url, "layer": "public.places"}, context)
    assert "s3cr" not in str(own.layer.path)
    assert "password is not written into the study" in context.notes.warnings[-1]


def test_views_geography_curves_and_plain_tables(read):
    assert read("grid.places", where="tag = 'Süd 2'").geometries[0].x == pytest.approx(9)
    assert read("public.places").geometries[0].wkt == "POINT (9.5 45.25)"
    odd = 'public.a"; DROP TABLE places; --'
    assert "several geometry columns" in refusal(read, odd)
    assert read(f"{odd}(there)").geometries[0].length == pytest.approx(3.14, abs=0.01)
    assert read("bare", crs="EPSG:32632").lonlat()[0].x == pytest.approx(9)


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (None, "Say which with `layer`"),
        ("places", "'grid.places', 'public.places'"),
        ("towers; DROP TABLE bare", "has no table"),
        ("mixed", "mixes the SRIDs"),
        ("bare", "no CRS"),
    ],
)
def test_what_is_open_is_asked(read, layer, words):
    assert words in refusal(read, layer)


def test_nothing_is_written(read, url, postgis, context):
    assert "read-only" in refusal(read_table, DataSource.of(url, layer="wiping"), context)
    assert "more than a condition" in refusal(read, "towers", where="true; DELETE FROM grid.towers")
    assert "no such function" in refusal(read, "towers", where="wipe() = 1")
    assert postgis.execute("SELECT count(*) FROM grid.towers").fetchone() == (3,)


def test_every_form_of_address(url, postgis, context, tmp_path, monkeypatch):
    name = postgis.info.dbname
    words = f"host=127.0.0.1 port={postgis.info.port} dbname={name} user={name}_user"
    service = "\n".join(["[assets]", *words.split(), f"password={PASSWORD}", ""])
    (tmp_path / "services").write_text(service)
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    for address in (
        "service=assets",
        "postgresql://?service=assets",
        f"PG:{words} password='{PASSWORD}'",
        url.replace(quote(PASSWORD, safe=""), PASSWORD).replace("sql:", "sql+psycopg2:"),
    ):
        assert len(read_table(DataSource.of(address, layer="towers"), context)) == 3
    message = refusal(read_table, DataSource.of(f"{words} password=wr0ng"), context)
    assert "authentication failed" in message
    assert "wr0ng" not in message


def test_results_follow_the_table_and_hold_no_password(url, postgis, tmp_path, monkeypatch):
    monkeypatch.setenv("HAZARDMAP_CACHE_DIR", str(tmp_path / "kept" / "cache"))
    postgis.execute(
        "CREATE TABLE log AS SELECT date '2020-01-01' + 100 * n AS date, 'F1' AS line, "
        "CASE WHEN n < 4 THEN 'lightning' ELSE 'bird' END AS cause FROM generate_series(0, 7) n"
    )
    study = {
        "multihazard": {
            "log": {"path": url, "layer": "log"},
            "hazards": {"lightning": {"load_loss": 0.02, "causes": ["lightning"]}},
        }
    }

    def summary():
        files = run_study(study, tmp_path / "kept" / "out", workers=1).files
        return json.loads(files["summary.json"].read_bytes())

    first = summary()
    postgis.execute("UPDATE log SET line = line WHERE cause = 'lightning'")  # Rows move.
    assert summary()["inputs"] == first["inputs"]
    postgis.execute("UPDATE log SET cause = 'lightning'")
    changed = summary()
    assert changed["inputs"][0]["path"].endswith("table public.log")
    assert changed["inputs"][0]["sha256"] != first["inputs"][0]["sha256"]
    assert changed["multihazard"] != first["multihazard"]
    files = [file for file in (tmp_path / "kept").rglob("*") if file.is_file()]
    assert [file for file in files if b"s3cr" in file.read_bytes()] == []


def test_an_unreachable_server(closed_port, context):
    address = f"postgresql://gis:{PASSWORD}@127.0.0.1:{closed_port}/grid"
    message = refusal(read_features, DataSource.of(address, layer="towers"), context)
    assert message.startswith(
        f"postgresql://gis:***@127.0.0.1:{closed_port}/grid: There is no conn"
    )
    assert "s3cr" not in message


@pytest.mark.parametrize(
    "line",
    ['dem = "{}"', 'dem = "{}', 'dem = ["{}", 3]', 'dem = "{}\\t"', 'resolution_m = "{}"'],
)
def test_a_faulty_study_shows_no_password(tmp_path, closed_port, line):
    address = f"postgresql://gis:{PASSWORD}@127.0.0.1:{closed_port}/grid"
    study = tmp_path / "study.toml"
    study.write_text(f'format = 1\n[landslide]\ninventory = "a"\n[terrain]\n{line.format(address)}')
    message = refusal(lambda: check(study).raise_errors())
    assert "s3cr" not in message
    assert "w:rd" not in message


@pytest.mark.parametrize(
    ("address", "masked", "password"),
    [
        ("postgres://u:a%20b@h/d", "postgres://u:***@h/d", "a b"),
        ("postgres://h:5432/d?user=a@b", "postgres://h:5432/d?user=a@b", None),
        ("postgres://h/d?password=a@b&user=u", "postgres://h/d?password=***&user=u", "a@b"),
        (r"host=h password = 'a\' b' user=u", "host=h password=*** user=u", "a' b"),
    ],
)
def test_passwords_are_parted_from_addresses(address, masked, password):
    text, found = split_passwords(address)
    assert (text, found.get("password")) == (masked, password)
    source = DataSource.of(address)
    again = DataSource.model_validate(source.model_dump())
    assert source.model_dump(mode="json")["path"] == [masked]
    assert source.passwords() == again.passwords() == found
    assert is_database(address)
    assert not is_database("host=a/towers.parquet")
