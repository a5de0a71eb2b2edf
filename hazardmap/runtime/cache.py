"""Results of costly steps, kept on disk under the digest of all that went into them.

Not joblib, which unpickles its entries and knows a file by its name, not its content.
"""

import json
import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hazardmap.runtime.digest import code_digest, digest_of, file_digest
from hazardmap.runtime.folders import close_files, new_folder, remove_folder, removing

if TYPE_CHECKING:
    from numpy.typing import NDArray
MOST_BYTES = 20 * 2**30
_MANIFEST = "manifest.json"
# Only folders named like this are ever removed, whatever the cache folder is set to.
_ENTRY_NAME = re.compile(r"[a-z_-]+-[0-9a-f]{32}(\.\w+)?")
_MAYBE_IN_USE_S = 6 * 3600


class Checkpoint:
    """JSON values by name, appended as they are found, so that a sweep resumes where it stopped."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> dict[str, Any]:
        """Every whole record. Torn or damaged ones are passed over, to be computed again."""
        records: dict[str, Any] = {}
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                check, _, payload = line.partition(b" ")
                if check == digest_of(payload).encode():
                    records.update(json.loads(payload))
        return records

    def append(self, records: Mapping[str, object]) -> None:
        """Add records. A cache that cannot be written costs time, but never ends a run."""
        payload = json.dumps(records).encode()
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab", buffering=0) as file:
                # The leading newline parts this record from a torn one before it.
                file.write(b"\n" + digest_of(payload).encode() + b" " + payload)


def default_cache_folder() -> Path:
    """`HAZARDMAP_CACHE_DIR`, or the user's cache folder."""
    if chosen := os.environ.get("HAZARDMAP_CACHE_DIR"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("hazardmap", appauthor=False)


class Cache:
    """A folder of entries. `step` names the kind of entry; `inputs` is all that it depends on."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def folder(self, step: str, inputs: object, build: Callable[[Path], object]) -> Path:
        """A folder of files, which `build` fills unless a whole one is there. Read it only."""
        entry = self._entry(step, inputs)
        if _is_whole(entry):
            return entry
        self.root.mkdir(parents=True, exist_ok=True)
        partial = new_folder(self.root, f"{entry.name}.")
        with removing(partial):
            partial.chmod(self.root.stat().st_mode)  # cluster workers may be other users
            build(partial)
            (partial / _MANIFEST).write_text(json.dumps(_digests(partial)))
            if not _is_whole(entry):  # another run may have built it meanwhile
                remove_folder(entry)
                close_files(partial.name)
                try:
                    partial.rename(entry)
                except OSError:
                    if not _is_whole(entry):
                        raise
        return entry

    def arrays(
        self, step: str, inputs: object, compute: "Callable[[], Mapping[str, NDArray[Any]]]"
    ) -> "dict[str, NDArray[Any]]":
        """Named arrays of numbers or fixed-width text, computed unless they are there."""
        import numpy as np

        def build(folder: Path) -> None:
            np.savez(folder / "arrays.npz", allow_pickle=False, **compute())

        with np.load(self.folder(step, inputs, build) / "arrays.npz") as stored:
            return dict(stored)

    def checkpoint(self, step: str, inputs: object) -> Checkpoint:
        """The records found so far for these inputs."""
        return Checkpoint(self._entry(step, inputs) / "checkpoint")

    def size_bytes(self) -> int:
        """The space that the entries take."""
        return sum(_size(entry) for entry in self._entries())

    def clear(self) -> None:
        """Remove every entry."""
        for entry in self._entries():
            remove_folder(entry)

    def prune(self, most_bytes: int = MOST_BYTES) -> None:
        """Remove the entries that were used longest ago, until the rest fit."""
        with suppress(OSError):
            kept = 0
            for entry in sorted(self._entries(), key=os.path.getmtime, reverse=True):
                kept += _size(entry)
                idle = time.time() - entry.stat().st_mtime > _MAYBE_IN_USE_S
                if idle and (kept > most_bytes or entry.suffix):
                    remove_folder(entry)

    def _entry(self, step: str, inputs: object) -> Path:
        entry = self.root / f"{step}-{digest_of(code_digest(), inputs)}"
        with suppress(OSError):
            os.utime(entry)  # marks it as used, for `prune`
        return entry

    def _entries(self) -> list[Path]:
        return [entry for entry in self.root.glob("*") if _ENTRY_NAME.fullmatch(entry.name)]


def _digests(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {
        path.relative_to(folder).as_posix(): file_digest(path)
        for path in files
        if path != folder / _MANIFEST
    }


def _is_whole(entry: Path) -> bool:
    try:
        return bool(json.loads((entry / _MANIFEST).read_bytes()) == _digests(entry))
    except (OSError, ValueError):
        return False


def _size(entry: Path) -> int:
    return sum(path.stat().st_size for path in entry.rglob("*") if path.is_file())
