"""Answers that all the workers of a run share, so that each is worked out only once."""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import xxhash
from filelock import BaseFileLock, FileLock

_POLL_S = 0.002


class SharedMemo:
    """Rows of `width` numbers in a folder that every worker sees. It may be sent to workers.

    Keys are spread over 256 pages. A worker holds a page's lock while it works out an answer, so
    another with the same question waits for it. The lock ends with the worker, should that die.
    """

    def __init__(self, folder: Path, width: int) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self._row_format = folder, f"<{width}d"

    def once(self, key: bytes, work_out: Callable[[], Sequence[float]]) -> tuple[float, ...]:
        """The answer for `key`, from `work_out` unless some worker has found it."""
        digest = xxhash.xxh3_128_digest(key)
        page = self._folder / digest[:1].hex()
        with _lock_of(page).acquire(poll_interval=_POLL_S), page.open("a+b") as file:
            file.seek(0)
            known = file.read()
            if (end := known.find(digest)) >= 0:
                return struct.unpack_from(
                    self._row_format, known, end - struct.calcsize(self._row_format)
                )
            answer = tuple(map(float, work_out()))
            # The digest comes last, so a row that was cut short is never found.
            file.write(struct.pack(self._row_format, *answer) + digest)
            return answer


@lru_cache(maxsize=1024)
def _lock_of(page: Path) -> BaseFileLock:
    """Making a lock costs more than taking it."""
    return FileLock(page.with_suffix(".lock"))
