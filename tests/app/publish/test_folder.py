import errno
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import pytest

from hazardmap.app.publish import swap
from hazardmap.app.publish.file import draft_of
from hazardmap.app.publish.folder import claim_folder
from hazardmap.errors import InputError

OLD = {"report.html": "old", "project.qgz": "old", "landslide/towers.csv": "old"}
NEW = {"report.html": "new", "project.qgz": "new", "storm/lines.csv": "new"}


def stage(folder, files):
    summary = json.dumps({"versions": {"hazardmap": "1"}})
    for name, text in {**files, "summary.json": summary}.items():
        (folder.staging / name).parent.mkdir(exist_ok=True)
        (folder.staging / name).write_text(text)


def publish(out, files, inputs=()):
    said = []
    with claim_folder(out) as folder:
        stage(folder, files)
        folder.publish(inputs, said.append)
    return said


def visible(out):
    names = (path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file())
    shown = (name for name in names if not name.startswith(".") and name != "summary.json")
    return {name: (out / name).read_text() for name in shown}


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_new_results_replace_all_the_old_and_nothing_else(out):
    (out / "landslide/my notes.txt").write_text("mine")
    (out / "landslide/towers.csv.aux.xml").write_text("statistics of the old file")
    (out / "landslide/towers.csv.ovr").write_text("overviews of the old file")
    publish(out, NEW)
    assert visible(out) == {**NEW, "landslide/my notes.txt": "mine"}


def test_a_run_that_fails_leaves_the_old_results(out):
    def fail():
        with claim_folder(out) as folder:
            stage(folder, NEW)
            raise RuntimeError

    with pytest.raises(RuntimeError):
        fail()
    assert visible(out) == OLD
    assert not (out / ".hazardmap-work").exists()


@pytest.mark.parametrize("moves", range(8))
def test_a_power_cut_at_any_move_mixes_nothing_and_is_undone(out, moves, monkeypatch):
    move, made = swap._move, []

    def move_until_the_cut(source, target):
        if len(made) == moves:
            raise SystemExit
        made.append(move(source, target))

    class Unplugged:
        def __init__(self, command, **options):
            swap.carry_out(Path(command[-2]), Path(command[-1]))

    with monkeypatch.context() as patch:
        patch.setattr(swap, "_move", move_until_the_cut)
        patch.setattr(swap.subprocess, "Popen", Unplugged)
        with pytest.raises(SystemExit):
            publish(out, NEW)
    assert len(set(visible(out).values())) <= 1
    assert (out / "summary.json").exists() == (moves == 0)
    with claim_folder(out):
        assert visible(out) == OLD


def test_a_move_that_fails_is_undone(out):
    (out / "storm").write_text("a file where a folder should go")
    with claim_folder(out) as folder, pytest.raises(InputError, match="a file has the name"):
        folder.check_subfolder("storm")
    with pytest.raises(OSError, match="storm"):
        publish(out, NEW)
    assert visible(out) == {**OLD, "storm": "a file where a folder should go"}


@pytest.mark.parametrize("name", ["report.html", "summary.json", "storm/lines.csv"])
def test_a_file_of_the_user_with_one_of_our_names_is_not_replaced(tmp_path, name):
    (tmp_path / "storm").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="hazardmap did not write"):
        publish(tmp_path, NEW)
    assert (tmp_path / name).read_text() == "mine"


def test_an_earlier_result_that_is_now_an_input_is_not_replaced(out):
    with pytest.raises(InputError, match="This is an input"):
        publish(out, NEW, inputs=[out / "landslide/../landslide/towers.csv"])
    assert visible(out) == OLD


def test_a_summary_cannot_claim_files_outside_its_folder(out):
    outside = out.parent / "thesis.txt"
    outside.write_text("mine")
    summary = json.loads((out / "summary.json").read_text())
    summary["files"] |= {"../thesis.txt": "", str(outside): ""}
    (out / "summary.json").write_text(json.dumps(summary))
    publish(out, NEW)
    assert outside.read_text() == "mine"


def test_a_result_that_the_user_edited_is_kept(out):
    (out / "project.qgz").write_text("an afternoon's work")
    (said,) = publish(out, NEW)
    assert visible(out) == {**NEW, "project-edited-1.qgz": "an afternoon's work"}
    assert "project-edited-1.qgz" in said


def test_a_second_run_into_one_folder_is_refused_and_harms_nothing(out):
    with claim_folder(out) as first:
        stage(first, NEW)
        with pytest.raises(InputError, match="Another run"):
            publish(out, OLD)
        first.publish([], print)
    assert visible(out) == NEW


def test_a_geopackage_that_is_open_is_found_before_the_work(out):
    publish(out, {"results.gpkg": ""})
    with closing(sqlite3.connect(out / "results.gpkg")) as qgis:
        qgis.executescript("PRAGMA journal_mode = WAL; CREATE TABLE towers (id)")
        with claim_folder(out) as folder, pytest.raises(InputError, match="open in another"):
            folder.check_replaceable([])
    assert "results-edited-1.gpkg" in publish(out, NEW)[0]


@pytest.mark.skipif(os.name != "posix", reason="modes do not close a folder on Windows")
def test_a_read_only_folder_is_refused():
    # Root may write anywhere, so the claim is made as an ordinary user.
    script = (
        "import os, sys; from pathlib import Path\n"
        "from hazardmap.app.publish.folder import claim_folder\n"
        "sys.excepthook = lambda kind, error, trace: print(kind.__name__, error)\n"
        "if os.geteuid() == 0: os.setuid(65534)\n"
        "claim_folder(Path(sys.argv[1])).__enter__()"
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o555)
        done = subprocess.run(
            [sys.executable, "-c", script, folder], capture_output=True, text=True
        )
    assert done.stdout.startswith(f"InputError {folder}: Results cannot be written here")


def test_one_file_is_replaced_only_by_a_finished_one(tmp_path):
    target = tmp_path / "slope.tif"
    target.write_text("old")
    with pytest.raises(ZeroDivisionError), draft_of(target, []) as draft:
        draft.write_text("half") / 0
    assert visible(tmp_path) == {"slope.tif": "old"}
    with draft_of(target, []) as draft:
        draft.write_text("new")
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "new"


@pytest.mark.skipif(os.name != "posix", reason="Only POSIX flushes a raster while it is written")
def test_a_write_that_fails_while_a_raster_grows_is_not_forgotten(tmp_path, monkeypatch):
    target, failed = tmp_path / "slope.tif", threading.Event()
    target.write_text("old")

    def failing_once(_):
        if not failed.is_set():
            failed.set()
            raise OSError(errno.EIO, "The disk failed")

    def write():
        with draft_of(target, []) as draft:
            draft.write_text("new")
            assert failed.wait(30)

    monkeypatch.setattr(os, "fsync", failing_once)
    with pytest.raises(OSError, match="The disk failed"):
        write()
    assert visible(tmp_path) == {"slope.tif": "old"}


def test_one_file_never_replaces_an_input_that_a_glob_found(tmp_path):
    target, inputs = tmp_path / "dem.tif", []
    target.write_text("heights")

    def write():
        with draft_of(target, inputs) as draft:
            inputs.append(target)
            draft.write_text("slope")

    with pytest.raises(InputError, match="This is an input"):
        write()
    assert target.read_text() == "heights"
