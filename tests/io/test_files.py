import gzip
import io
import tarfile

import pytest

from hazardmap import limits
from hazardmap.io.archives import display_name
from hazardmap.io.crs import parse_crs
from hazardmap.io.files import find_files, single_file
from hazardmap.io.text import read_text
from hazardmap.schema.base import DataSource
from tests.io.samples import refusal, write_zip


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "étude [2024] one"
    for name in ("d/b.tif", "d/A.TIF", "d/b.tif.aux.xml", "d/.x.tif", "d/in [1]/c.tif", "t[1].tif"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return folder


def found(folder, paths, context, suffixes=(".tif",)):
    layer = DataSource.model_validate(paths, context={"folder": folder})
    return [display_name(path, folder) for path in find_files(layer, context, suffixes)]


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("d/*.tif", ["d/A.TIF", "d/b.tif"]),
        ("d", ["d/A.TIF", "d/b.tif", "d/in [1]/c.tif"]),
        ("**/c.tif", ["d/in [1]/c.tif"]),
        ("d/in [1]/*", ["d/in [1]/c.tif"]),
        ("t[1].tif", ["t[1].tif"]),
        ("t[1]*", ["t[1].tif"]),
        ("d\\b.tif", ["d/b.tif"]),
        ("d/b.tif.aux.xml", ["d/b.tif.aux.xml"]),
        (["d/b.tif", "d/?.tif"], ["d/A.TIF", "d/b.tif"]),
    ],
)
def test_paths_globs_and_folders(home, context, paths, expected):
    assert found(home, paths, context) == expected


def test_side_cars_are_inputs(home, context):
    found(home, "d/b.tif", context)
    assert {path.name for path in context.notes.input_files} == {"b.tif", "b.tif.aux.xml"}


def test_all_missing_files_are_listed_with_a_near_name(home, context):
    message = refusal(found, home, ["d/bb.tif", "e/*.tif"], context)
    assert "d/bb.tif: There is no such file" in message
    assert "'b.tif'" in message
    assert "e/*.tif: No file matches" in message


def test_a_folder_with_nothing_suitable(home, context):
    assert "ends in .hgt" in refusal(found, home, "d", context, (".hgt",))


def test_several_files_where_one_is_needed(home, context):
    assert "3 files" in refusal(single_file, DataSource.of(home / "d"), context, (".tif",))


@pytest.mark.parametrize("path", ["http://127.0.0.1/a.tif", "/vsizip/a.zip/a.tif"])
def test_addresses_are_refused(home, context, path):
    assert "Download the file" in refusal(found, home, path, context)


def test_members_are_named_by_their_archive(tmp_path, context):
    inner = write_zip(tmp_path / "inner.zip", {"b.tif": "B"}).read_bytes()
    members = {"x\\a.tif": "A", "inner.zip": inner, "c.tif.gz": gzip.compress(b"C")}
    outer = write_zip(tmp_path / "all.zip", {**members, "__MACOSX/._a.tif": ""})
    paths = find_files(DataSource.of(outer), context, (".tif",))
    assert {display_name(path): path.read_text() for path in paths} == {
        "all.zip/x/a.tif": "A",
        "all.zip/inner.zip/b.tif": "B",
        "all.zip/c.tif.gz/c.tif": "C",
    }
    assert context.notes.input_files == {outer.resolve()}
    assert found(tmp_path, "all.zip/x/*.tif", context) == ["all.zip/x/a.tif"]


@pytest.mark.parametrize("name", ["../a.tif", "x/../../a.tif", "..\\a.tif", "C:a.tif", "{}/a.tif"])
def test_no_member_is_written_outside(tmp_path, context, name):
    write_zip(tmp_path / "a.zip", {name.format(tmp_path.as_posix()): "A"})
    assert "outside" in refusal(found, tmp_path, "a.zip", context)
    assert not [*context.scratch.rglob("a.tif"), *tmp_path.rglob("a.tif")]


def test_links_in_a_tar_file_are_not_made(tmp_path, context):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as tar:
        link, file = tarfile.TarInfo("link.tif"), tarfile.TarInfo("./a.tif")
        link.type, link.linkname = tarfile.SYMTYPE, "a.tif"
        tar.addfile(link)
        tar.addfile(file, io.BytesIO())
    assert found(tmp_path, "a.tar.gz", context) == ["a.tar.gz/a.tif"]


@pytest.mark.parametrize(
    ("limit", "most"), [("ARCHIVE_BYTES", 1500), ("ARCHIVE_MEMBERS", 3), ("NESTING", 1)]
)
def test_limits_count_inner_archives_too(tmp_path, context, monkeypatch, limit, most):
    monkeypatch.setattr(limits, limit, limits.Limit(most, "things"))
    write_zip(tmp_path / "a.zip", {f"{n}.tif.gz": gzip.compress(bytes(1000)) for n in "ab"})
    assert "past the limit" in refusal(found, tmp_path, "a.zip", context)


def test_a_damaged_archive_is_refused_each_time(tmp_path, context):
    path = write_zip(tmp_path / "a.zip", {"a.tif": "A" * 99})
    path.write_bytes(path.read_bytes()[:-30])
    for _ in range(2):
        assert "a.zip: The archive cannot be unpacked" in refusal(found, tmp_path, "a.zip", context)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_needs_no_setting(tmp_path, encoding):
    (tmp_path / "a").write_bytes("Mühle\r\n鉄塔 12\rend".encode(encoding))
    assert read_text(tmp_path / "a") == "Mühle\n鉄塔 12\nend"


def test_a_code_page_is_never_guessed(tmp_path):
    path = tmp_path / "a"
    path.write_bytes("one\nMühle".encode("cp1252"))
    message = refusal(read_text, path)
    assert "line 2" in message
    assert "'Mühle' in cp1252" in message
    assert read_text(path, "cp1252") == "one\nMühle"
    assert "'klingon' is unknown" in refusal(read_text, path, "klingon")


@pytest.mark.parametrize(
    "text", ["EPSG:32643", "32643", "epsg 32643", "WGS 84 / UTM zone 43N", "EPSG:32643+5773"]
)
def test_ways_to_name_a_crs(text):
    assert parse_crs(text, "study").to_epsg() == 32643


@pytest.mark.parametrize("text", ["UTM", "foo", "EPSG:1", "EPSG:4978", "EPSG:5773", ""])
def test_what_is_no_map_crs(text):
    assert "Set `crs`" in refusal(parse_crs, text, "study")
