"""The folder that is filled. A source's own folder appears in it whole or not at all."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hazardmap.errors import InputError
from hazardmap.open_data.area import Area
from hazardmap.open_data.source import Fetched, Source, write_whole
from hazardmap.runtime.folders import require_writable

STUDY = "study.toml"


class Folder:
    """One folder holds one area, so that data for different ground never mix."""

    def __init__(self, path: Path, area: Area) -> None:
        self.path, self._area = path, area
        self._file = path / ".fetch" / "record.json"
        self._work = path / ".fetch" / "work"
        self._record: dict[str, Any] = {"sources": {}, "texts": {}}
        if self._file.exists():
            self._record = self._stored()
        if self._record.get("digest") != area.digest:
            self._start_area()

    def held(self, name: str) -> Fetched | None:
        """What an earlier call fetched, if it is all still there."""
        entry, folder = self._record["sources"].get(name), self.path / name
        if entry and folder.is_dir() and all((folder / file).exists() for file in entry["files"]):
            return Fetched(**entry["fetched"])
        return None

    def check(self, source: Source) -> None:
        """Refuse to replace what is there with something else."""
        entry, folder = self._record["sources"].get(source.name), self.path / source.name
        remedy = "Delete or move it, or name another folder"
        if folder.exists() and not entry and (folder.is_file() or any(folder.iterdir())):
            raise InputError(folder, "This is there already, and was not fetched", remedy)
        if folder.exists() and entry and entry["variant"] != source.variant:
            cause = f"It was fetched with {entry['variant']}, not {source.variant}"
            raise InputError(folder, cause, remedy)

    def work_folders(self, source: Source) -> tuple[Path, Path]:
        """The draft and the downloads. The draft starts from what is left of the source."""
        work, folder = self._work / source.name, self.path / source.name
        if self._record["begun"].get(source.name) != source.variant:
            shutil.rmtree(work, ignore_errors=True)
            self._record["begun"][source.name] = source.variant
            self._save()
        draft, downloads = work / "draft", work / "downloads"
        downloads.mkdir(parents=True, exist_ok=True)
        if folder.exists():
            shutil.copytree(folder, draft, dirs_exist_ok=True)
        draft.mkdir(exist_ok=True)
        return draft, downloads

    def publish(self, source: Source, fetched: Fetched, draft: Path) -> None:
        """Put a complete draft in its place."""
        files = sorted(path.name for path in draft.iterdir())
        entry = {"variant": source.variant, "files": files, "fetched": asdict(fetched)}
        self._record["sources"][source.name] = entry
        self._save()
        if (folder := self.path / source.name).exists():
            shutil.copytree(draft, folder, dirs_exist_ok=True)
        else:
            draft.rename(folder)
        shutil.rmtree(draft.parent, ignore_errors=True)

    def write(self, name: str, text: str) -> Path | None:
        """Write a text, unless the user has one of that name. Then return the copy beside it."""
        path, last = self.path / name, self._record["texts"].get(name)
        is_users = path.exists() and path.read_bytes() != (last or text).encode()
        if is_users and text == last:
            return None
        path = path.with_stem(f"{path.stem}.new") if is_users else path
        write_whole(path, text.encode())
        self._record["texts"][name] = text
        self._save()
        return path if is_users else None

    def _start_area(self) -> None:
        if any((self.path / name).exists() for name in self._record["sources"]):
            cause = f"It holds data for {self._record['area']}, which is another area"
            raise InputError(self.path, cause, "Name a new folder")
        shutil.rmtree(self._work, ignore_errors=True)
        self._record |= {"area": str(self._area), "digest": self._area.digest}
        self._record |= {"sources": {}, "begun": {}}

    def _stored(self) -> dict[str, Any]:
        try:
            return json.loads(self._file.read_bytes())
        except ValueError:
            raise InputError(self._file, "It is damaged", "Name a new folder") from None

    def _save(self) -> None:
        write_whole(self._file, json.dumps(self._record, indent=1).encode())


@contextmanager
def open_folder(path: Path, area: Area) -> Iterator[Folder]:
    """The folder, which no other fetch may use meanwhile."""
    lock = FileLock(path / ".fetch" / "lock", timeout=0)
    try:
        (path / ".fetch").mkdir(parents=True, exist_ok=True)
        require_writable(path / ".fetch")  # on Windows a refused lock looks like one that is held
        lock.acquire()
    except Timeout:
        raise InputError(path, "Another fetch is filling this folder", "Wait for it") from None
    except OSError as error:
        cause = f"This folder cannot be written ({error.strerror})"
        raise InputError(path, cause, "Name another") from None
    try:
        yield Folder(path, area)
    finally:
        lock.release()
