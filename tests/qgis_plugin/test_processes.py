"""The part of the plugin that starts and ends programs. It needs no QGIS."""

import os
import sys
import time

import psutil
import pytest

from qgis_plugin.hazardmap_qgis import processes

# A parent and a worker that both ignore a polite request to end.
STUBBORN = """
import os, signal, subprocess, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
worker = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
print(os.getpid(), worker.pid, flush=True)
if sys.argv[1] == "dies":
    os._exit(3)
time.sleep(100)
"""


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(("parent", "expected"), [("hangs", None), ("dies", 3)])
def test_no_process_outlives_a_cancel_or_a_crash(parent, expected, monkeypatch):
    monkeypatch.setattr(processes, "_TIDY_S", 0.5)
    lines = []
    arguments = [sys.executable, "-c", STUBBORN, parent]
    status = processes.run(arguments, lines.append, print, lambda: lines and parent == "hangs")
    assert status == expected
    deadline = time.monotonic() + 20  # a killed process takes a moment to go
    while any(is_alive(int(pid)) for pid in lines[0].split()):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_command_sees_nothing_of_qgis(monkeypatch, tmp_path):
    theirs, qgis = str(tmp_path / "QGIS tools"), tmp_path / "QGIS"
    foreign = ["PYTHONHOME", "PYTHONEXECUTABLE", "PROJ_DATA", "GDAL_DRIVER_PATH", "QT_PLUGIN_PATH"]
    for name in [*foreign, "OSGEO4W_ROOT", "HTTPS_PROXY"]:
        monkeypatch.setenv(name, str(qgis))
    monkeypatch.setenv("PATH", os.pathsep.join([str(qgis / "bin"), theirs, str(qgis)]))
    environment = processes.clean_environment()
    assert not set(foreign) & set(environment)
    assert (environment["PATH"], environment["HTTPS_PROXY"]) == (theirs, str(qgis))
