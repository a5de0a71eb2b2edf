"""Runs that are killed, run out of room, or ask for far too much."""

import os
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest

import hazardmap
from hazardmap.app.cli.example import write_example
from tests.app.cli.running import COMMAND, contents, hazardmap_command, quick_example

resource = pytest.importorskip("resource", reason="Windows lacks these limits and signals")

RERUN = ["run", "study.toml", "--only", "storm"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A study with earlier results, of which a rerun would change or remove every file."""
    folder = tmp_path_factory.mktemp("study")
    hazardmap.run(quick_example(folder), folder / "outputs", only="landslide")
    (folder / "outputs/notes.txt").write_text("mine")
    return folder


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, "the command ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.002)


def limit(kind, most):
    return lambda: resource.setrlimit(kind, (most, most))


@pytest.mark.parametrize("sign", ["new", "new/storm/lines.csv", "new/results.gpkg"])
def test_a_killed_run_leaves_the_earlier_results_whole(folder, sign):
    before, work = contents(folder / "outputs"), folder / "outputs/.hazardmap-work"
    with subprocess.Popen([*COMMAND, *RERUN], cwd=folder, start_new_session=True) as process:
        wait_until((work / sign).exists, process)
        os.killpg(process.pid, signal.SIGKILL)
    assert contents(folder / "outputs") == before
    # The next run takes the folder over, and clears away what the killed one left.
    assert hazardmap_command(*RERUN[:3], "nothing", cwd=folder).returncode == 2
    assert not work.exists()


@pytest.mark.parametrize("only", ["landslide", "storm"])
def test_a_full_disk_is_named_and_leaves_the_earlier_results_whole(folder, only):
    before = contents(folder / "outputs")
    full = limit(resource.RLIMIT_FSIZE, 100_000)
    done = hazardmap_command(*RERUN[:3], only, "--no-cache", cwd=folder, preexec_fn=full)
    assert done.returncode == 1
    assert "The disk is full" in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(folder / "outputs") == before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_the_command(shared, tmp_path, stop):
    case = shared / "data/grids/pglib_opf_case1354_pegase.m"
    options = ["--outages", "buses", "--out", tmp_path / "mw.csv", "--workers", "2", "--no-cache"]
    process = psutil.Popen([*COMMAND, "curtail", case, *options], stderr=subprocess.PIPE, text=True)

    def busy():
        return [child for child in process.children() if child.cpu_times().user > 1]

    try:
        wait_until(lambda: len(busy()) == 2, process)
        workers = busy()
        process.send_signal(stop)
        # Workers share the pipe, so it closes only when they have all ended.
        _, said = process.communicate(timeout=30)
    finally:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    assert [one for one in workers if one.is_running() and one.status() != "zombie"] == []
    assert not (tmp_path / "mw.csv").exists()
    if stop == signal.SIGINT:
        assert (process.returncode, said.splitlines()[-1][:8]) == (1, "Stopped.")
        assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("table", "slip", "words"),
    [
        ("[terrain]", "resolution_m = 0.0001", "Raise resolution_m"),
        ("[landslide]", "radius_m = 1e9", "radius_m"),
        ("[grid]", "span_m = 0.0001", "span_m"),
        ("[storm]", "step_min = 1e-9", "time steps"),
    ],
)
def test_a_slip_is_refused_within_little_memory_and_time(folder, table, slip, words):
    text = (
        (folder / "study.toml").read_text("utf-8").replace(f"\n{table}\n", f"\n{table}\n{slip}\n")
    )
    (folder / "slip.toml").write_text(text, "utf-8")

    def capped():
        limit(resource.RLIMIT_AS, 3 * 2**30)()
        limit(resource.RLIMIT_CPU, 30)()

    done = hazardmap_command("run", "slip.toml", "--workers", "2", cwd=folder, preexec_fn=capped)
    assert done.returncode == 2, done.stderr
    assert words in done.stderr


def test_results_beside_the_inputs_harm_none_of_them(tmp_path):
    study = write_example(tmp_path)
    before = contents(tmp_path)
    hazardmap.run(study, tmp_path, only="storm")
    done = hazardmap_command("slope", "rasters/dem*", "--out", "rasters/dem_nw.tif", cwd=tmp_path)
    assert (done.returncode, "This is an input" in done.stderr) == (2, True)
    assert contents(tmp_path).items() > before.items()
