"""Faults that show on Windows, caught on any system by playing its part."""

import errno
import io
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numba
import numpy as np
import psutil
import pytest
import rasterio.shutil
import typer.core

import hazardmap as hm
from hazardmap.app.cli import main, terminal
from hazardmap.app.pipeline import input_checksums
from hazardmap.app.publish.file import draft_of
from hazardmap.app.publish.folder import claim_folder
from hazardmap.errors import InputError
from hazardmap.io.files import find_files
from hazardmap.io.rasters import ascii_names, gdal
from hazardmap.raster.mosaic import open_raster
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.context import open_context
from hazardmap.runtime.folders import private_folder, remove_folder
from hazardmap.schema.base import DataSource
from tests.io.samples import write_zip
from tests.raster.ground import ORIGIN, UTM, heights_of, hills, surface_of, write


@pytest.fixture
def closed(tmp_path, monkeypatch):
    """A folder that refuses all that is new, though `os.access` calls it writable."""
    folder = tmp_path / "closed"
    (folder / "__pycache__").mkdir(parents=True)

    def refusing(make):
        def refuse(path, *args, **options):
            if Path(path).is_relative_to(folder):
                assert sys._getframe(1).f_globals["__name__"] != "tempfile", "this would hang"
                if not os.path.exists(path):
                    raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return make(path, *args, **options)

        return refuse

    monkeypatch.setattr(os, "open", refusing(os.open))
    monkeypatch.setattr(os, "mkdir", refusing(os.mkdir))
    return folder


@pytest.mark.parametrize(
    "write_to",
    [
        lambda folder: claim_folder(folder).__enter__(),
        lambda folder: draft_of(folder / "slope.tif", []).__enter__(),
        lambda folder: hm.Raster(hills(), ORIGIN, UTM).save(folder / "dem.tif"),
    ],
)
def test_a_closed_folder_is_refused_at_once(closed, write_to):
    with pytest.raises(InputError, match=r"cannot be written.*Access is denied"):
        write_to(closed)


def test_a_closed_cache_is_done_without(closed, monkeypatch):
    monkeypatch.setenv("HAZARDMAP_CACHE_DIR", str(closed))
    with open_context(workers=1) as context:
        assert context.cache.arrays("step", 1, lambda: {"a": np.ones(2)})["a"].sum() == 2
    assert "cannot be written" in context.notes.warnings[0]


@pytest.mark.parametrize("users_own", ["open", "closed"])
def test_loops_compile_in_an_administrators_install(closed, monkeypatch, users_own):
    place, source, names = closed.with_name(users_own), closed / "loops.py", {"__name__": __name__}
    source.write_text("def twice(x): return 2 * x")
    exec(compile(source.read_text(), source, "exec"), names)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: place)
    assert compiled(names["twice"])(21) == 42
    assert any(place.rglob("*.nbi")) == (users_own == "open")
    assert numba.config.CACHE_DIR == ""


def test_a_draft_is_as_open_to_others_as_its_place(tmp_path):
    (tmp_path / "plain").mkdir()
    with draft_of(tmp_path / "mw.csv", []) as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_the_locks_of_arcgis_are_no_inputs(tmp_path, context):
    (tmp_path / "grid.gdb").mkdir()
    for name in ("a00000001.gdbtable", "_gdb.PC7.4120.988.sr.lock"):
        (tmp_path / "grid.gdb" / name).touch()
    find_files(DataSource.of(tmp_path / "grid.gdb"), context)
    for inputs in (context.notes.input_files, [tmp_path.resolve() / "grid.gdb"]):
        assert list(input_checksums(inputs, tmp_path)) == ["grid.gdb/a00000001.gdbtable"]


def test_a_glob_reaches_the_command_whole(tmp_path, monkeypatch):
    for name in ("a.tif", "b.tif"):
        (tmp_path / name).touch()
    given, app = [], typer.Typer()

    @app.command()
    def slope(dem: str):
        given.append(dem)

    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["hazardmap", str(tmp_path / "*.tif")])
    monkeypatch.setattr(main, "app", app)
    for name in ("gc", "signal", "terminal"):  # leave this process as it is
        monkeypatch.setattr(main, name, Mock())
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with pytest.raises(SystemExit):
        main.main()
    assert given == [str(tmp_path / "*.tif")]


def test_piped_text_is_utf8_whatever_the_code_page(monkeypatch):
    pipe = io.BytesIO()
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(pipe, "cp1252"))
    terminal.set_encoding()
    terminal.show("Jörg")
    terminal.tell("能登")
    assert pipe.getvalue().decode().split() == ["Jörg", "能登"]


BUSY_WORKERS = """
import time
from hazardmap.runtime.workers import Workers
workers = Workers(2)
results = workers.on_processes(time.sleep, [0, 0, 100, 100])
next(results), next(results)
print(*workers._pool._processes, flush=True)
input()
workers.close()
"""


@pytest.mark.parametrize("is_killed", [False, True])
def test_busy_workers_end_with_their_parent(is_killed):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", BUSY_WORKERS], text=True, **pipes) as parent:
        workers = [psutil.Process(int(number)) for number in parent.stdout.readline().split()]
        if is_killed:
            parent.kill()
        _, said = parent.communicate(None if is_killed else "\n", timeout=60)
    _, left = psutil.wait_procs(workers, timeout=30 if os.name == "nt" else 0.2)
    assert len(workers) == 2
    assert [one for one in left if one.status() != "zombie"] == []
    assert is_killed or said == ""


@pytest.fixture
def opened(monkeypatch):
    """Every raster that was opened. Kept here, none is closed by the garbage collector."""
    datasets, reader = [], gdal.DatasetReader

    def record(*args, **options):
        datasets.append(reader(*args, **options))
        return datasets[-1]

    monkeypatch.setattr(gdal, "DatasetReader", record)
    return datasets


def test_no_tile_stays_open_after_a_run(tmp_path, opened):
    tile = write(tmp_path / "a.tif", hills())
    write_zip(tmp_path / "b.zip", {"b.tif": tile.read_bytes()})
    with open_context(workers=1, cache=False) as context:
        surfaces = [surface_of(context, path) for path in (tile, tmp_path / "b.zip")]
        for surface in surfaces:
            heights_of(surface)
        assert not all(dataset.closed for dataset in opened)
    assert all(dataset.closed for dataset in opened)
    assert not context.scratch.exists()


def test_removing_a_folder_closes_its_rasters_and_no_others(tmp_path, context, opened):
    folder = private_folder(tmp_path)
    tiles = [write(place / "a.tif", hills()) for place in (folder, tmp_path)]
    mosaics = [open_raster(DataSource.of(tile), context) for tile in tiles]
    for mosaic in mosaics:
        mosaic.read(mosaic.geobox.window)
    remove_folder(folder)
    assert {Path(dataset.name) for dataset in opened if not dataset.closed} == {tiles[1]}
    assert not folder.exists()


def test_threads_spread_over_the_handles_whatever_their_ids(tmp_path, monkeypatch):
    monkeypatch.setattr(gdal, "available_cores", lambda: 16)
    monkeypatch.setattr(threading, "get_native_id", lambda: 4 * threading.get_ident())
    handles, together = gdal.Handles(), threading.Barrier(8)
    name = str(write(tmp_path / "a.tif", hills()))

    def borrow(_):
        together.wait()
        with handles.borrowed(name, name) as dataset:
            return dataset

    with ThreadPoolExecutor(8) as pool:
        assert len(set(map(id, list(pool.map(borrow, range(8)))))) == 4


@pytest.mark.parametrize("bands", [1, 2])
def test_netcdf4_is_read_in_a_folder_with_a_chinese_name(
    tmp_path, context, monkeypatch, opened, bands
):
    monkeypatch.setattr(ascii_names, "_IS_NEEDED", True)
    source = write(tmp_path / "a.tif", np.stack([hills()] * bands))
    rasterio.shutil.copy(source, tmp_path / "a.nc", driver="netCDF", FORMAT="NC4")
    (tmp_path / "数据").mkdir()
    path = Path(shutil.copy(tmp_path / "a.nc", tmp_path / "数据/高程.nc"))
    surface = surface_of(context, path, layer={"layer": "Band2"} if bands == 2 else {})
    np.testing.assert_array_equal(heights_of(surface), hills())
    assert all(dataset.name.isascii() for dataset in opened)
    assert context.notes.input_files == {path.resolve()}
