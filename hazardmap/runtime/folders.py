"""Working folders that are made and removed alike on every system.

On Windows `os.access` calls every folder writable, so `tempfile` takes a refusal for a clash of
names and tries again without end. Its folders are private, and a file that is moved out of one
stays so. Nor can Windows move or remove a file that is open.
"""

import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol
from weakref import WeakValueDictionary

_HIDDEN = ".hazardmap-"


class Holder(Protocol):
    """Keeps files open between reads, and opens them again when it needs them."""

    def close(self, within: str = "") -> None:
        """Close the files that have `within` in their path."""


_holders: WeakValueDictionary[int, Holder] = WeakValueDictionary()


def require_writable(folder: Path) -> None:
    """Raise the system's own `OSError` unless a file can be made in the folder."""
    probe = folder / f"{_HIDDEN}{secrets.token_hex(6)}"
    probe.touch(exist_ok=False)
    with suppress(OSError):  # a virus scanner may have opened it
        probe.unlink()


def made_writable(folder: Path) -> bool:
    """Make the folder if it is missing, and say whether files can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        require_writable(folder)
    except OSError:
        return False
    return True


def new_folder(parent: Path, prefix: str = _HIDDEN, mode: int = 0o777) -> Path:
    """An empty folder with a name of its own, as open to others as any other made there."""
    folder = parent.absolute() / f"{prefix}{secrets.token_hex(6)}"
    folder.mkdir(mode)
    return folder


def private_folder(parent: Path | None = None) -> Path:
    """For files that never leave it; by default among the system's temporary files."""
    return new_folder(parent or Path(tempfile.gettempdir()), "hazardmap-", 0o700)


@contextmanager
def removing(folder: Path) -> Iterator[Path]:
    """The folder, until the block ends."""
    try:
        yield folder
    finally:
        remove_folder(folder)


def remove_folder(folder: Path) -> None:
    """Remove as much of it as can be removed."""
    close_files(folder.name)
    shutil.rmtree(folder, ignore_errors=True)


def register(holder: Holder) -> None:
    """Have `close_files` reach this holder for as long as it lives."""
    _holders[id(holder)] = holder


def close_files(within: str = "") -> None:
    """Close what this process keeps open of the files that have `within` in their path."""
    for reference in _holders.valuerefs():
        if holder := reference():
            holder.close(within)
