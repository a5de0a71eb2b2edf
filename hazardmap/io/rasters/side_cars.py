"""What the files beside a raster say of it and GDAL passes over: units, a CRS, a download."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from hazardmap.errors import InputError
from hazardmap.io.archives import display_name
from hazardmap.io.text import read_bytes
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_MOST_BYTES = 2**20
_UNIT_STATEMENTS = re.compile(
    r"^\s*(?:z[ _]?units?|data[ _]units?|unit(?=\s*=))\s*[=\s]\s*([^\r\n/]+)"  # ArcInfo, ENVI, SAGA
    r'|VERT_?CS\[.*?UNIT\["([^"]+)"'
    r"|<altunits>([^<]+)",  # FGDC metadata
    re.IGNORECASE | re.MULTILINE,
)
_UNIT_TAG = re.compile(r"((z|vertical|elevation|height)[ _]?)units?|unittype", re.IGNORECASE)
_UNFINISHED = (
    ".aria2",
    ".crdownload",
    ".download",
    ".filepart",
    ".opdownload",
    ".part",
    ".partial",
)


def stated_unit(
    path: Path, tags: Mapping[str, str], band_tags: Mapping[str, str]
) -> tuple[str, list[Path]]:
    """The unit of a band's values from its tags, else from a side-car, which is then given too."""
    # Of a whole file, a plain 'units' is more often that of its coordinates.
    stated = [unit for key, unit in band_tags.items() if key.lower() in ("unit", "units")]
    stated += [unit for key, unit in {**tags, **band_tags}.items() if _UNIT_TAG.fullmatch(key)]
    if stated:
        return stated[0], []
    for file in _beside(path, (".prj", ".hdr", ".sgrd", ".xml", ".aux.xml")):
        for found in _UNIT_STATEMENTS.finditer(_text(file)):
            unit = "".join(found.groups("")).strip()
            if unit.lower() not in ("", "no", "none"):
                return unit, [file]
    return "", []


def projection_file(path: Path) -> tuple[str, Path] | None:
    """The text of a .prj, which GDAL does not look for beside a TIFF or a picture."""
    return next(((_text(file), file) for file in _beside(path, (".prj",))), None)


def check_downloads(paths: Sequence[Path], layer: DataSource, notes: Notes) -> None:
    """Refuse a file that is still being fetched, and name the tiles that have yet to arrive."""
    for path in paths:
        # aria2 gives a file its full size at once, and fills it in any order.
        if path.suffix.lower() in _UNFINISHED or os.path.exists(f"{path}.aria2"):
            source = display_name(path, layer.folder)
            raise InputError(
                source, "Its download has not finished", "Finish it, or fetch it again"
            )
    suffixes = {".zip", ".gz", *(path.suffix.lower() for path in paths)}
    unfinished = [
        file.name
        for written in layer.path
        for file in _unfinished(layer.folder / written.replace("\\", "/"))
        if Path(file.stem).suffix.lower() in suffixes and not file.with_suffix("").exists()
    ]
    if unfinished:
        notes.alarm(
            f"{layer.label}: the download of {listed(unfinished)} has not finished, so that "
            "ground is left out. Finish it, or remove what is there of it."
        )


def _unfinished(wanted: Path) -> Iterator[Path]:
    """Those downloads that a folder or a glob would take once they had their final names."""
    folder, pattern = (wanted, "*") if os.path.isdir(wanted) else (wanted.parent, wanted.name)
    if "*" in pattern or "?" in pattern:
        for file in sorted(folder.glob("*")):
            if file.suffix.lower() in _UNFINISHED and fnmatchcase(
                file.stem.lower(), pattern.lower()
            ):
                yield file


def _beside(path: Path, suffixes: Sequence[str]) -> Iterator[Path]:
    if path.is_dir() or path.suffix.lower() == ".adf":  # An ArcInfo grid is a folder.
        folder = path if path.is_dir() else path.parent
        files = [folder / name for name in ("prj.adf", "PRJ.ADF", "metadata.xml")]
    else:
        endings = [case for suffix in suffixes for case in (suffix, suffix.upper())]
        files = [path.with_name(stem + end) for end in endings for stem in (path.name, path.stem)]
    return filter(os.path.isfile, files)


def _text(path: Path) -> str:
    return read_bytes(path, path, _MOST_BYTES).decode("utf-8-sig", errors="replace")
