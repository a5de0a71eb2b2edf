"""Unpacking archives into scratch, and naming their members as the user knows them."""

import gzip
import hashlib
import lzma
import os
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from hazardmap import limits
from hazardmap.errors import InputError

_UNPACKED = "hazardmap-unpacked"
_ZIPS = (".zip", ".kmz")
_TARS = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
_BY_HAND = "Unpack the files that you need, and name those"
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


def is_archive(path: Path) -> bool:
    """Whether the name is that of an archive that we unpack."""
    return path.name.lower().endswith((*_ZIPS, *_TARS, ".gz"))


def is_unpacked(path: Path) -> bool:
    """Whether this is our copy of an archive's member."""
    return _UNPACKED in path.parts


def display_name(path: Path, folder: Path | None = None) -> str:
    """A file's name for messages: as written from `folder`, or 'tiles.zip/N1.hgt' for a member."""
    if is_unpacked(path):
        return "/".join(path.parts[path.parts.index(_UNPACKED) + 2 :])
    base = (folder or Path()).absolute()
    return (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()


def unpack(archive: Path, source: str, scratch: Path) -> Path:
    """A folder with the archive's name and members; archives within it become folders too."""
    state = archive.stat()
    identity = f"{archive.resolve()!a} {state.st_size} {state.st_mtime_ns}"
    home = scratch / _UNPACKED / hashlib.sha256(identity.encode()).hexdigest()[:16]
    folder = home / archive.name
    if not folder.exists():
        try:
            _Unpacking(source).unpack(archive, folder, depth=1)
        except (*_DAMAGE, OSError, ValueError) as error:
            shutil.rmtree(home, ignore_errors=True)
            reason = getattr(error, "strerror", None) or _reason(error)
            remedy = "Copy or download it again, or unpack it yourself and name the files"
            raise InputError(source, f"The archive cannot be unpacked: {reason}", remedy) from None
        except InputError:
            shutil.rmtree(home, ignore_errors=True)
            raise
    return folder


def check_zip(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse a zip file that declares too much; zipfile never reads past what is declared."""
    members = archive.infolist()
    limits.ARCHIVE_MEMBERS.enforce(len(members), source, _BY_HAND)
    limits.ARCHIVE_BYTES.enforce(sum(member.file_size for member in members), source, _BY_HAND)


def _reason(error: Exception) -> str:
    first_line = str(error).partition("\n")[0] or "it is cut short"
    return "it needs a password" if "password" in first_line else first_line


@dataclass
class _Unpacking:
    """The running totals of one archive, with all the archives inside it."""

    source: str
    members: int = 0
    size: int = 0

    def unpack(self, archive: Path, folder: Path, depth: int) -> None:
        limits.NESTING.enforce(depth, self.source, _BY_HAND)
        folder.mkdir(parents=True)
        for name, stream in self._members(archive, folder.name):
            self.members += 1
            limits.ARCHIVE_MEMBERS.enforce(self.members, self.source, _BY_HAND)
            target = folder.joinpath(*self._parts(name))
            if target.name.startswith("._"):  # macOS adds one of these for each real member.
                continue
            if target.exists():
                raise InputError(self.source, f"It holds {name!r} twice", _BY_HAND)
            target.parent.mkdir(parents=True, exist_ok=True)
            if is_archive(target):
                inner = target.with_name(f".{depth}.packed")
                self._copy(stream, inner)
                self.unpack(inner, target, depth + 1)
                os.remove(inner)
            else:
                self._copy(stream, target)

    def _members(self, archive: Path, name: str) -> Iterator[tuple[str, IO[bytes] | gzip.GzipFile]]:
        """Regular files only: a link is never made."""
        if name.lower().endswith(_ZIPS):
            with zipfile.ZipFile(archive) as zipped:
                check_zip(zipped, self.source)
                for info in zipped.infolist():
                    if not info.filename.endswith(("/", "\\")):
                        with zipped.open(info) as stream:
                            yield info.filename, stream
        elif name.lower().endswith(_TARS):
            with tarfile.open(archive) as tar:
                for number, member in enumerate(tar, 1):
                    limits.ARCHIVE_MEMBERS.enforce(number, self.source, _BY_HAND)
                    limits.ARCHIVE_BYTES.enforce(self.size + member.size, self.source, _BY_HAND)
                    if member.isfile() and (content := tar.extractfile(member)):
                        yield member.name, content
        else:
            with gzip.open(archive) as single:
                yield name[: -len(".gz")], single

    def _parts(self, name: str) -> list[str]:
        parts = name.replace("\\", "/").split("/")
        # Windows drops trailing dots and spaces, and takes a colon for a drive.
        climbs = any(part not in ("", ".") and not part.strip(". ") for part in parts)
        if climbs or not parts[0] or ":" in name:
            cause = f"The member {name!r} would be written outside the archive's folder"
            raise InputError(self.source, cause, "Pack the files again, with plain relative names")
        limits.NESTING.enforce(len(parts), self.source, _BY_HAND)
        return parts

    def _copy(self, stream: IO[bytes] | gzip.GzipFile, target: Path) -> None:
        with target.open("wb") as file:
            while chunk := stream.read(1 << 20):
                self.size += len(chunk)
                limits.ARCHIVE_BYTES.enforce(self.size, self.source, _BY_HAND)
                file.write(chunk)
