"""A real scheduler and two worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager

import pytest

from hazardmap.app.pipeline import run_study
from hazardmap.errors import HazardmapError, InputError
from hazardmap.runtime.cluster import ClusterWorkers
from hazardmap.runtime.workers import Progress
from tests.app.cli.running import contents, sparse_example


@pytest.fixture
def cluster(tmp_path):
    card = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", card]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "2") for _ in range(2)]
        deadline = time.monotonic() + 120
        while not (card.exists() and card.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


class KillsAWorker(Progress):
    """Kills a worker when the first of many blocks is done."""

    def __init__(self, worker):
        self.worker = worker

    @contextmanager
    def step(self, label, total=None):
        yield lambda done: self.worker.kill() if (total or 0) > 10 else None


def test_a_cluster_gives_the_same_files_also_when_a_worker_is_killed(cluster, tmp_path):
    address, workers = cluster
    study = sparse_example(tmp_path / "in")
    run_study(study, tmp_path / "local", workers=1)
    options = {"cache": False, "block_cells": 256, "progress": KillsAWorker(workers[0])}
    run_study(study, tmp_path / "cluster", scheduler=address, **options)
    assert workers[0].poll() is not None
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")


def test_a_cluster_that_cannot_do_the_work_is_a_clear_error(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.setattr("hazardmap.runtime.cluster._WAIT_FOR_WORKERS_S", 1)
    with closing(ClusterWorkers(address)) as pool:
        with pytest.raises(InputError, match="folder is not there"):
            pool.require_shared(tmp_path, tmp_path / "not mounted")
        for worker in workers:
            worker.kill()
        with pytest.raises(HazardmapError, match="all its workers"):
            list(pool.on_threads(abs, [1, 2]))


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address}: No Dask scheduler answers"):
            ClusterWorkers(address)
