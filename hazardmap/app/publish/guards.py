"""Reasons not to write somewhere, found before the long work starts."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from hazardmap.errors import HazardmapError, InputError
from hazardmap.runtime.folders import require_writable

_NEARLY_FULL_BYTES = 256 * 1024


def unwritable(path: Path, error: OSError) -> InputError:
    """The error for a place that results cannot go to."""
    cause = f"Results cannot be written here ({error.strerror or error})"
    return InputError(path, cause, "Choose another place with --out, or make this one writable")


def refuse_unwritable(folder: Path) -> None:
    """Refuse a folder in which no file can be made."""
    try:
        require_writable(folder)
    except OSError as error:
        raise unwritable(folder, error) from None


def refuse_input(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse to replace a file that the run reads."""
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise InputError(
            target,
            "This is an input, and a result would replace it",
            "Choose another place with --out, or read a copy of the file",
        )


def refuse_open(path: Path) -> None:
    """Refuse to replace a file that another program holds open."""
    if _is_open(path):
        raise InputError(
            path,
            "This file is open in another program, such as QGIS or Excel",
            "Close it there, or choose another place with --out",
        )


@contextmanager
def explaining_full_disk(*folders: Path) -> Iterator[None]:
    """Name a full disk as the cause: GDAL and SQLite each report it in words of their own."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        full = [folder for folder in folders if _is_full(folder)]
        if not full and not _says_full(error):
            raise
        raise HazardmapError(
            f"{' or '.join(map(str, full or folders))}: The disk is full. Earlier results are "
            "untouched. Free some space (`hazardmap cache --clear` may help) and run again."
        ) from error


def _is_open(path: Path) -> bool:
    if os.name == "nt":
        try:
            path.rename(path)
        except PermissionError:
            return True
    if path.suffix != ".gpkg":
        return False
    # Elsewhere an open file can be replaced, but a database would then meet its old journal.
    try:
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def _is_full(folder: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < _NEARLY_FULL_BYTES
    return False


def _says_full(error: BaseException | None) -> bool:
    signs = (os.strerror(errno.ENOSPC), os.strerror(errno.EFBIG), "disk is full", "quota exceeded")
    if error is None:
        return False
    if getattr(error, "errno", None) == errno.ENOSPC:  # Windows has words of its own for it
        return True
    return any(sign in str(error) for sign in signs) or _says_full(error.__cause__)
