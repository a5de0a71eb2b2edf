"""Settings of the whole process, changed for a call and put back when no call is left."""

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

Change = Callable[[], AbstractContextManager[object]]

_lock = threading.RLock()
_calls = 0
_made: set[Change] = set()
_undo = ExitStack()


@contextmanager
def as_guest(*changes: Change) -> Iterator[None]:
    """Make each change once, and undo all when the last such block ends, on whichever thread."""
    global _calls
    with _lock:
        _calls += 1
    try:
        with _lock:
            for change in (_start_method_left_open, *changes):
                if change not in _made:
                    _undo.enter_context(change())
                    _made.add(change)
        yield
    finally:
        with _lock:
            _calls -= 1
            if not _calls:
                _made.clear()
                _undo.close()


@contextmanager
def _start_method_left_open() -> Iterator[None]:
    """scikit-learn asks for the default, which settles it: the host could then choose no other."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    yield
    if was_open:
        multiprocessing.set_start_method(None, force=True)
