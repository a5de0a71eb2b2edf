"""From the paths of a data source to the files that they mean."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path

from hazardmap.errors import InputError, try_each
from hazardmap.io.archives import display_name, is_archive, is_unpacked, unpack
from hazardmap.io.text import unreadable
from hazardmap.phrases import counted, folded, listed, nearest
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

RASTER_SIDE_CARS = (".aux.xml", ".msk", ".ovr")
"""GDAL takes a raster's CRS, mask and overviews from these, so they go when it is replaced."""

_REMOTE = re.compile(r"[a-z][a-z0-9+]+://|[/\\]vsi[a-z0-9_]+[/\\?]", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?[]")
_SIDE_CARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".dbf": (".cpg",),
    ".tab": (".dat", ".dbf", ".map", ".id"),
    ".mif": (".mid",),
    ".csv": (".prj",),
    ".asc": (".prj",),
    ".bil": (".hdr", ".prj"),
    ".flt": (".hdr", ".prj"),
    ".img": (".ige",),
    ".tif": (".tfw",),
    ".tiff": (".tfw",),
}


def choose_layer(names: Collection[str], wanted: str | None, source: str, noun: str) -> str:
    """The name that is wanted, in any case, or the only one there is."""
    shown = listed((repr(name) for name in names), 20)
    if wanted is None:
        if len(names) == 1:
            return next(iter(names))
        example = f'{{ path = "...", layer = "{next(iter(names))}" }}'
        cause = f"It has {counted(len(names), noun)}: {shown}"
        raise InputError(source, cause, f"Say which with `layer`, as in {example}")
    if wanted in names:
        return wanted
    alike = [name for name in names if folded(name) == folded(wanted)]
    if len(alike) != 1:
        cause = f"It has no {noun} {wanted!r}, only {shown}"
        raise InputError(source, cause, f"Set `layer` to one, such as {nearest(wanted, names)!r}")
    return alike[0]


def find_files(layer: DataSource, context: Context, suffixes: Collection[str] = ()) -> list[Path]:
    """The source's files, sorted, each once, and recorded as inputs.

    `suffixes`, such as `(".tif",)`, choose among the files of a folder, an archive or a glob;
    a file that is named outright is always taken. Name the results with `display_name`.
    """
    if layer.data is not None or layer.is_database:
        kinds = f" ({listed(suffixes, 6)})" if suffixes else ""
        raise InputError(layer.label, "It cannot be used here", f"Give the path of a file{kinds}")

    def files_of(written: str) -> list[tuple[Path, Path]]:
        try:
            return [(p.resolve(), p) for p in _files_of(written, layer, context, tuple(suffixes))]
        except (OSError, ValueError) as error:
            raise unreadable(written, error) from None

    found: dict[Path, Path] = {}
    for resolved, path in chain.from_iterable(try_each(files_of, layer.path)):
        found.setdefault(resolved, path)
    paths = sorted(found.values(), key=lambda path: display_name(path, layer.folder))
    for path in paths:
        if not is_unpacked(path):
            for part in _walk(path, whole_databases=False) if path.is_dir() else [path]:
                context.notes.record_input(part)
            for part in side_cars(path).values():
                context.notes.record_input(part)
    return paths


def single_file(layer: DataSource, context: Context, suffixes: Collection[str] = ()) -> Path:
    """The one file of a source that cannot have several."""
    paths = find_files(layer, context, suffixes)
    if len(paths) > 1:
        names = listed(display_name(path, layer.folder) for path in paths)
        cause = f"One file is needed, but this means {counted(len(paths), 'file')}: {names}"
        raise InputError(listed(layer.path), cause, "Name one of them")
    return paths[0]


def side_cars(path: Path) -> dict[str, Path]:
    """The files that are read along with `path`, by their suffix in lower case."""
    candidates = [(".aux.xml", path.with_name(f"{path.name}.aux.xml"))]
    for suffix in _SIDE_CARS.get(path.suffix.lower(), ()):
        candidates += [(suffix, path.with_suffix(case)) for case in (suffix.upper(), suffix)]
    return {suffix: beside for suffix, beside in candidates if os.path.isfile(beside)}


def is_lock(name: str) -> bool:
    """Whether Office, ArcGIS or SQLite keeps this file beside open data. It may be unreadable."""
    return name.startswith("~$") or name.lower().endswith((".lock", "-shm"))


class _Finder:
    """Follows a path through folders and archives alike."""

    def __init__(self, folder: Path, context: Context) -> None:
        self._folder = folder
        self._context = context

    def expand(self, base: Path, parts: Sequence[str]) -> Iterator[Path]:
        """A name that exists is taken as it stands, even with brackets; else it is a pattern."""
        if not parts:
            yield base
            return
        base, name = self._opened(base), parts[0]
        if not base.is_dir():
            return
        if name == "**":
            yield from self.expand(base, parts[1:])
            for child in _children(base):
                if child.is_dir() and not child.is_symlink():
                    yield from self.expand(child, parts)
        elif os.path.exists(base / name):
            yield from self.expand(base / name, parts[1:])
        elif _WILDCARD.search(name):
            patterns = (name.lower(), name.lower().replace("[", "[[]"))
            for child in _children(base):
                if any(fnmatchcase(child.name.lower(), pattern) for pattern in patterns):
                    yield from self.expand(child, parts[1:])

    def contents(self, path: Path) -> Iterator[Path]:
        """Every file at or under `path`."""
        for file in _walk(path):
            opened = self._opened(file)
            yield from [file] if opened == file else _walk(opened)

    def _opened(self, path: Path) -> Path:
        if not (is_archive(path) and path.is_file()):
            return path
        self._context.notes.record_input(path)
        return unpack(path, display_name(path, self._folder), self._context.scratch)


def _files_of(
    written: str, layer: DataSource, context: Context, suffixes: tuple[str, ...]
) -> list[Path]:
    if _REMOTE.match(written):
        cause = "Addresses on a network and GDAL's virtual paths are not read"
        raise InputError(written, cause, "Download the file, and give its path")
    whole = _absolute(written, layer.folder)
    if whole.suffix.lower() in (".7z", ".rar"):
        raise InputError(written, "This kind of archive is not read", "Unpack it, or use zip")
    finder = _Finder(layer.folder, context)
    matches = list(finder.expand(Path(whole.anchor), whole.parts[1:]))
    if not matches:
        raise _not_found(written, whole, layer)
    if len(matches) == 1 and matches[0].name == whole.name and _is_plain_file(matches[0]):
        return matches
    files = [file for match in matches for file in finder.contents(match)]
    chosen = [file for file in files if not suffixes or file.name.lower().endswith(suffixes)]
    if not chosen:
        holds = f"only {listed(file.name for file in files)}" if files else "no files"
        remedy = f"Name a file that ends in {listed(suffixes, 20)}" if suffixes else "Name a file"
        raise InputError(written, f"It holds {holds}", remedy)
    return chosen


def _absolute(written: str, folder: Path) -> Path:
    """Backslashes part folders everywhere, so that a study from Windows runs on Linux."""
    if not os.path.exists(folder / written):
        written = os.path.expanduser(written.replace("\\", "/"))
    return (folder / written).absolute()


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not is_archive(path)


def _children(folder: Path) -> list[Path]:
    """Without hidden files and locks."""
    shown = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(path for path in shown if not is_lock(path.name))


def _walk(path: Path, whole_databases: bool = True) -> Iterator[Path]:
    """The files under `path`. A file geodatabase is a folder that counts as one file."""
    if path.is_file() or (whole_databases and path.suffix.lower() == ".gdb"):
        yield path
    elif path.is_dir():
        for child in _children(path):
            if not (child.is_symlink() and child.is_dir()):
                yield from _walk(child, whole_databases)


def _not_found(written: str, whole: Path, layer: DataSource) -> InputError:
    cause = "No file matches this pattern" if "*" in written else "There is no such file"
    if layer.key:
        cause += f" (named by {layer.key})"
    names = [path.name for path in _children(whole.parent)] if whole.parent.is_dir() else []
    if similar := nearest(whole.name, names):
        return InputError(written, cause, f"Check the path; the nearest name there is {similar!r}")
    start = "the study file's folder" if layer.key else "the current folder"
    return InputError(written, cause, f"Check the path; a relative one starts from {start}")
