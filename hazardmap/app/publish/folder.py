"""The folder of a study's results. Its `summary.json` lists the files that are ours."""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from hazardmap.app.publish import swap
from hazardmap.app.publish.guards import (
    explaining_full_disk,
    refuse_input,
    refuse_open,
    refuse_unwritable,
    unwritable,
)
from hazardmap.errors import InputError, try_each
from hazardmap.io.files import RASTER_SIDE_CARS
from hazardmap.runtime.cache import default_cache_folder
from hazardmap.runtime.digest import file_digest
from hazardmap.runtime.folders import close_files, remove_folder, require_writable

SUMMARY, _LOCK = "summary.json", ".hazardmap.lock"
_TOP_FILES = (SUMMARY, "project.qgz", "report.html", "map.html", "results.gpkg")


@dataclass(frozen=True)
class ResultFolder:
    """A folder that this run alone writes to."""

    path: Path

    @property
    def work(self) -> Path:
        """For working files, on the same disk as the results."""
        return self.path / ".hazardmap-work"

    @property
    def staging(self) -> Path:
        """Where new results are written."""
        return self.work / swap.NEW

    def earlier_analyses(self) -> list[str]:
        """The analyses whose results the folder holds."""
        return sorted({name.partition("/")[0] for name in self._earlier_files() if "/" in name})

    def check_replaceable(self, inputs: Collection[Path], new: Sequence[str] = _TOP_FILES) -> None:
        """Refuse if publishing would harm an input, an open file or a file that is not ours."""
        ours = self._earlier_files()
        names = dict.fromkeys([*ours, *new])
        try_each(lambda name: self._check_one(name, name in ours, inputs), names)

    def check_subfolder(self, name: str) -> None:
        """Refuse if an analysis's folder cannot be made or written to."""
        path = self.path / name
        if path.exists() and not path.is_dir():
            raise unwritable(path, NotADirectoryError("a file has the name of this folder"))
        if path.exists():
            refuse_unwritable(path)

    def publish(self, inputs: Collection[Path], say: Callable[[str], None]) -> dict[str, Path]:
        """Put the staged files in place of the earlier results, and return them by name."""
        close_files()
        new = [*self._list_in_summary(), SUMMARY]
        self.check_replaceable(inputs, new)
        earlier = self._earlier_files()
        self._keep_edited(earlier, say)
        side_cars = (name + ending for name in earlier for ending in RASTER_SIDE_CARS)
        names = dict.fromkeys([*earlier, *side_cars])
        old = [name for name in names if (self.path / name).is_file()]
        swap.exchange(self.path, self.work, old, new)
        return {name: self.path / name for name in new}

    def _check_one(self, name: str, ours: bool, inputs: Collection[Path]) -> None:
        target = self.path / name
        if not target.exists():
            return
        refuse_input(target, inputs)
        if not ours or target.is_dir():
            raise InputError(
                target,
                "A result would replace this file, which hazardmap did not write",
                "Move it, or choose another folder with --out",
            )
        refuse_unwritable(target.parent)
        refuse_open(target)

    def _earlier_files(self) -> dict[str, str]:
        """The last run's files with their digests, the summary first."""
        try:
            listed = json.loads((self.path / SUMMARY).read_bytes())
            if "hazardmap" not in listed["versions"]:
                return {}
            files = listed["files"].items()
            return {SUMMARY: "", **{name: digest for name, digest in files if swap.is_inside(name)}}
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return {}

    def _list_in_summary(self) -> list[str]:
        summary_path = self.staging / SUMMARY
        paths = [path for path in sorted(self.staging.rglob("*")) if path.is_file()]
        files = {
            path.relative_to(self.staging).as_posix(): file_digest(path)
            for path in paths
            if path != summary_path
        }
        summary = {**json.loads(summary_path.read_bytes()), "files": files}
        text = json.dumps(summary, indent=2, ensure_ascii=False)
        summary_path.write_bytes(f"{text}\n".encode(errors="backslashreplace"))
        for path in paths:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        return list(files)

    def _keep_edited(self, earlier: dict[str, str], say: Callable[[str], None]) -> None:
        """Analysts save their work in place, in QGIS or Excel; it must survive a rerun."""
        for name, digest in earlier.items():
            path = self.path / name
            if name != SUMMARY and path.exists() and file_digest(path) != digest:
                copies = (path.with_stem(f"{path.stem}-edited-{number}") for number in count(1))
                copy = next(copy for copy in copies if not copy.exists())
                shutil.copy2(path, copy)
                say(f"Your changes to {name} are kept in {copy}")


@contextmanager
def claim_folder(path: Path) -> Iterator[ResultFolder]:
    """Lock a folder for one run, mend what a killed run left, and tidy up afterwards."""
    folder = ResultFolder(path.absolute())
    with ExitStack() as stack:
        for missing in reversed([one for one in (path, *path.parents) if not one.exists()]):
            stack.callback(_remove_if_empty, missing)
        try:
            path.mkdir(parents=True, exist_ok=True)
            require_writable(path)  # on Windows a refused lock looks like one that is held
            stack.enter_context(FileLock(path / _LOCK, timeout=0))
            stack.callback(_remove_lock, path)
            swap.undo(folder.path, folder.work)
            _clear_work(folder)
            stack.callback(_clear_work, folder)
            folder.staging.mkdir(parents=True)
        except Timeout:
            raise InputError(
                path,
                "Another run is writing to this folder",
                "Wait for it to end, or choose another folder with --out",
            ) from None
        except OSError as error:
            raise unwritable(path, error) from None
        with explaining_full_disk(path, default_cache_folder()):
            yield folder


def _remove_lock(folder: Path) -> None:
    """While it is still held: filelock lets nobody else keep a lock on a removed file."""
    with suppress(OSError):  # Windows refuses, and filelock removes it there itself
        (folder / _LOCK).unlink()


def _clear_work(folder: ResultFolder) -> None:
    if not swap.is_unfinished(folder.work):
        remove_folder(folder.work)


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()
