"""The `study.toml` beside the results, and the copies of layers that it names."""

import hashlib
import json
import os
import re
import shutil
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from qgis.core import QgsProcessingException, QgsProcessingUtils
from qgis.PyQt.QtCore import QLockFile

from . import sources
from .results import read_summary, same_path

_COPIES = "qgis-inputs"
_COPY_NAME = re.compile(r".+-[0-9a-f]{12}\.\w+|draft\.gpkg")
_HEADING = "# Written by the hazardmap plugin for QGIS. To repeat the run: hazardmap run study.toml"
_SEAL = "# Checksum, by which the plugin notices edits: "


def to_toml(table, names=()):
    """Dicts become tables, but one with a `path` stays on its line. None is left out."""
    given = {key: value for key, value in table.items() if value is not None}
    inner = {key: one for key, one in given.items() if isinstance(one, dict) and not _is_file(one)}
    lines = [f"{_key(key)} = {_value(one)}\n" for key, one in given.items() if key not in inner]
    if names and lines:
        lines.insert(0, f"\n[{'.'.join(map(_key, names))}]\n")
    return "".join([*lines, *(to_toml(one, (*names, key)) for key, one in inner.items())])


def _is_file(table):
    return isinstance(table.get("path"), (str, list))


def _key(key):
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value):
    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {_value(one)}" for key, one in value.items() if one is not None]
        return f"{{ {', '.join(pairs)} }}"
    # JSON's text, numbers and lists are TOML's too, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


class StudyFolder:
    """Its study always is the one that gave its results, whatever becomes of a later run."""

    def __init__(self, path, feedback):
        self.path = path
        self.study = path / "study.toml"
        self._earlier = path / ".earlier-study.toml"
        self._copies = path / _COPIES
        self._feedback = feedback
        self._has_written = False

    @contextmanager
    def claimed(self):
        self.path.mkdir(parents=True, exist_ok=True)
        lock = QLockFile(str(self.path / ".hazardmap-qgis.lock"))
        lock.setStaleLockTime(0)  # stale only once its owner has ended
        if not lock.tryLock(0):
            raise QgsProcessingException(
                f"{self.path}: Another run is writing to this folder, or it is read-only. "
                "Wait for the run to end, or choose another folder."
            )
        try:
            self._settle()  # in case QGIS crashed in the last run
            if self.study.exists() and _HEADING.encode() not in self.study.read_bytes():
                raise QgsProcessingException(
                    f"{self.study}: The run would replace this study, which the plugin did not "
                    "write. Choose another folder, or use 'Run a study file'."
                )
            self._copies.mkdir(exist_ok=True)
            yield self
        finally:
            try:
                self._settle()
            finally:
                lock.unlock()

    def write(self, tables):
        body = to_toml(tables).encode()
        if self.study.exists():
            self.study.replace(self._earlier)
        self.study.write_bytes(_sealed(body))
        self._has_written = True

    def vector(self, source, role, **keys):
        """The study's keys for a copy of these features."""
        sources.require_crs(source)
        self._feedback.setProgressText(f"Copying {source.sourceName()}")
        draft = self._copies / "draft.gpkg"
        sources.write_features(draft, source, self._feedback)
        return {"path": self._keep(draft, role, os.replace), **keys}

    def raster(self, layer, role):
        """The study's keys for a raster. It stays where it is, unless QGIS will delete it."""
        keys = sources.raster_source(layer)
        path = keys["path"]
        temporary = Path(same_path(QgsProcessingUtils.tempFolder()))
        if path.suffix == ".tif" and temporary in Path(same_path(path)).parents:
            return {**keys, "path": self._keep(path, role, shutil.copyfile)}
        return {**keys, "path": path.as_posix()}

    def _keep(self, path, role, transfer):
        """Named by its content, so that no copy that an earlier study needs is ever replaced."""
        stem = re.sub(r"\W+", "_", role)[:40]
        name = f"{stem}-{_sha256(path)[:12]}{path.suffix}"
        if not (self._copies / name).exists():
            transfer(path, self._copies / name)
        return f"{_COPIES}/{name}"

    def _settle(self):
        summary = read_summary(self.path)
        used = [one["sha256"] for one in summary.get("inputs", ())]
        is_stray = bool(summary) and not (self.study.exists() and _sha256(self.study) in used)
        if self._earlier.exists() and is_stray:
            self._earlier.replace(self.study)
        elif self._earlier.exists():
            self._retire_earlier()
        elif is_stray and self._has_written:
            self.study.unlink()
        studies = b"".join(path.read_bytes() for path in self.path.glob("*.toml"))
        for copy in self._copies.glob("*"):
            if _COPY_NAME.fullmatch(copy.name) and copy.name.encode() not in studies:
                with suppress(OSError):  # Windows refuses if it is open; the next run tries again
                    copy.unlink()

    def _retire_earlier(self):
        text = self._earlier.read_bytes()
        if text == _sealed(text.split(b"\n", 2)[-1]):
            self._earlier.unlink()
            return
        names = (self.path / f"study-edited-{number}.toml" for number in count(1))
        kept = next(name for name in names if not name.exists())
        self._earlier.replace(kept)
        self._feedback.pushInfo(f"Your changes to study.toml are kept in {kept}")


def _sealed(body):
    return f"{_HEADING}\n{_SEAL}{hashlib.sha256(body).hexdigest()[:12]}\n".encode() + body


def _sha256(path):
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for chunk in iter(lambda: file.read(1 << 20), b""):
            digest.update(chunk)
    return digest.hexdigest()
