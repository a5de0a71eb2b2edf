import os
import time
from functools import partial

import pytest

from hazardmap.errors import HazardmapError
from hazardmap.runtime.shared_memo import SharedMemo
from hazardmap.runtime.workers import Workers


@pytest.fixture
def workers():
    pool = Workers(2)
    yield pool
    pool.close()


def test_two_workers_that_ask_at_once_work_each_answer_out_once(tmp_path):
    shared_memo, worked = SharedMemo(tmp_path / "memo", 2), []

    def slowly(number):
        worked.append(number)
        time.sleep(0.005)
        return number, -number / 3

    def ask(number):
        return shared_memo.once(bytes([number]), partial(slowly, number))

    asked = [number for number in range(40) for _ in range(3)]
    assert list(Workers(3).on_threads(ask, asked)) == [(number, -number / 3) for number in asked]
    assert sorted(worked) == list(range(40))


def test_a_worker_that_dies_while_it_works_blocks_nobody(tmp_path, workers):
    shared_memo = SharedMemo(tmp_path / "memo", 1)
    dying = partial(shared_memo.once, work_out=partial(os._exit, 1))
    with pytest.raises(HazardmapError, match="worker process died"):
        list(workers.on_processes(dying, [b"a", b"a"]))
    assert shared_memo.once(b"a", lambda: [7]) == (7,)


@pytest.mark.parametrize("kept_bytes", [1, 8, 16, 31])
def test_a_row_that_was_cut_short_is_worked_out_again(tmp_path, kept_bytes):
    shared_memo = SharedMemo(tmp_path, 2)
    shared_memo.once(b"a", lambda: (1, 2))
    (page,) = tmp_path.glob("??")
    os.truncate(page, kept_bytes)
    assert shared_memo.once(b"a", lambda: (3, 4)) == (3, 4)
    assert shared_memo.once(b"a", lambda: (5, 6)) == (3, 4)
