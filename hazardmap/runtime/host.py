"""Settings of the whole process, changed for a call and put back when no call is left."""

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
            for change in changes:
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
