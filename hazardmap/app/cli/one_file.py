"""What `slope`, `sample` and `curtail` share: one output file, and no study."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hazardmap.app.cli import events, terminal
from hazardmap.app.publish.file import draft_of
from hazardmap.errors import InputError
from hazardmap.runtime.context import Context, open_context

_OTHER_FORMATS = ".gpkg .shp .geojson .json .kml .xlsx .png .jpg .asc .img .nc .vrt .pdf"
_AS_IN_STUDY = re.compile(r', as in \{ path = "\.\.\.", \w+ = (".*") \}')
_FORMAT_OF = {suffix: suffix for suffix in (".csv", ".tif", *_OTHER_FORMATS.split())}
_FORMAT_OF[".tiff"] = ".tif"


@contextmanager
def one_file(
    out: Path,
    suffix: str,
    inputs: Sequence[str],
    services: Mapping[str, Any],
    options: Mapping[str, str],
) -> Iterator[tuple[Path, Context]]:
    """The path to write to, and the run's services.

    The readers' messages name keys of the study file; `options` has the flag for each of those.
    """
    if _FORMAT_OF.get(out.suffix.lower(), suffix) != suffix:
        cause = f"This command writes a {suffix} file, which {out.suffix} would misname"
        raise InputError(out, cause, f"Give --out {out.with_suffix(suffix)}")
    read = [Path(name) for name in inputs]
    with draft_of(out, read) as draft, open_context(scratch_in=draft.parent, **services) as context:
        notes = context.notes
        with notes.collecting():
            yield draft, context
        for error in notes.errors:
            error.remedy = with_flags(error.remedy, options)
        notes.raise_errors()
        read += notes.input_files
    assumptions, warnings, alarms = (
        [with_flags(text, options) for text in texts]
        for texts in (notes.assumptions, notes.warnings, notes.alarms)
    )
    events.emit_notes(assumptions, warnings, alarms)
    events.emit_written([out])
    terminal.tell_all("Assumed", assumptions)
    terminal.tell_all("Warnings", warnings)
    terminal.tell(f"Wrote {out}")


def with_flags(text: str, options: Mapping[str, str]) -> str:
    """A message with a command's flags in place of the keys of the study file."""
    text = _AS_IN_STUDY.sub(r", such as \1", text)
    return re.sub(r"`(\w+)`", lambda key: options.get(key[1], key[0]), text)
