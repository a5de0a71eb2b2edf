"""The work of `hazardmap fetch`."""

from pathlib import Path

from hazardmap.api.fetch import fetch_into
from hazardmap.app.cli import events, terminal
from hazardmap.app.cli.one_file import with_flags
from hazardmap.errors import InputError
from hazardmap.runtime.context import open_context

_FLAGS = {
    key: f"--{key.replace('_', '-')}"
    for key in ("area", "only", "resolution_m", "osm", "mirror", "layer", "crs")
}


def fetch_and_tell(
    folder: Path,
    area: str | dict[str, str],
    only: str | None,
    resolution_m: int,
    osm: Path | None,
    mirror: str | None,
) -> None:
    """Say what the folder holds, and then what failed or what to do next."""
    progress = events.EventProgress() if events.is_on() else terminal.TerminalProgress()
    with open_context(cache=False, progress=progress) as context:
        try:
            gathered = fetch_into(folder, area, only, resolution_m, osm, mirror, context)
        except InputError as error:
            error.source = _FLAGS.get(error.source, error.source)
            error.remedy = with_flags(error.remedy, _FLAGS)
            raise
    events.emit_notes(context.notes.assumptions, context.notes.warnings, ())
    events.emit_written([gathered.study] if gathered.contents else [])
    terminal.tell_all("Assumed", context.notes.assumptions)
    terminal.tell_all("Warnings", context.notes.warnings)
    terminal.tell()
    for name, contents in gathered.contents.items():
        terminal.show(f"{folder / name}: {contents}")
    gathered.raise_failures()
    if gathered.lacks:
        terminal.show(f"{gathered.study} needs {', and '.join(gathered.lacks)} to run.")
    else:
        terminal.show(f"Add your landslides to {gathered.study}, or run it as it is:")
        terminal.show(f'  hazardmap run "{gathered.study}"')
