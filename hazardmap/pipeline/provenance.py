"""What a result was made from, so that it can be made again."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path


def input_checksums(inputs: Iterable[Path], folder: Path) -> dict[str, str]:
    """The SHA-256 of each input file, by its path from `folder`."""
    files = {file for path in inputs for file in (path, *path.rglob("*")) if file.is_file()}
    return dict(sorted((_name(file, folder.resolve()), _sha256(file)) for file in files))


def _name(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
