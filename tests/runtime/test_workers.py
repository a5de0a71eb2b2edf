import math
import operator
import os
import subprocess
import sys
from functools import partial

import pytest

from hazardmap.errors import HazardmapError, InputError
from hazardmap.limits import Limit
from hazardmap.runtime.workers import Workers


@pytest.fixture(scope="module")
def workers():
    pool = Workers(2)
    yield pool
    pool.close()


@pytest.mark.parametrize("where", ["on_threads", "on_processes"])
def test_results_come_in_the_order_of_the_items(workers, where):
    results = getattr(workers, where)(partial(operator.mul, 3), range(50))
    assert list(results) == list(range(0, 150, 3))


def test_only_a_few_results_wait_in_memory(workers):
    started = []
    results = workers.on_threads(started.append, range(1000))
    next(results)
    results.close()
    assert len(started) <= 6


def test_bad_input_found_in_a_worker_reaches_the_caller_whole(workers):
    task = partial(Limit(5, "things").enforce, source="a.csv", remedy="Use fewer")
    with pytest.raises(InputError, match=r"a\.csv: 9 things is past the limit of 5\. Use fewer"):
        list(workers.on_processes(task, [1, 9]))


def test_a_dead_worker_is_a_clear_error_and_the_next_task_runs(workers):
    with pytest.raises(HazardmapError, match="worker process died"):
        list(workers.on_processes(os._exit, [1, 1]))
    assert list(workers.on_processes(math.sqrt, [4, 9])) == [2, 3]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from hazardmap.runtime.workers import Workers\n"
        "print('start')\n"
        "print(list(Workers(2).on_processes(abs, [-1, -2, -3])))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("start\n[1, 2, 3]\n", "")
