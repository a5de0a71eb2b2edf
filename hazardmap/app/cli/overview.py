"""What `check` and `run` say when they end."""

import sys

from rich.cells import cell_len

from hazardmap.app.cli import events
from hazardmap.app.cli.terminal import plain, show, tell_all, wrapped
from hazardmap.app.pipeline import Finished
from hazardmap.phrases import counted
from hazardmap.results.report import Listing
from hazardmap.runtime.notes import Notes

_ROWS = 5
_CELL_CHARACTERS = 32
_WHERE_TO_START = {
    "report.html": "the answer, and how far to trust it",
    "map.html": "the map, in a browser",
    "project.qgz": "the styled layers, in QGIS",
}


def show_check(notes: Notes) -> None:
    """What was understood, then assumptions and warnings. Errors are raised, to come last."""
    for subject, facts in notes.understood.items():
        events.emit("understood", subject=subject, facts=facts)
        show(subject)
        width = max(map(len, facts), default=0)
        for name, value in facts.items():
            show(wrapped(value, f"  {name:<{width}}  ", sys.stdout))
    events.emit_notes(notes.assumptions, notes.warnings, notes.alarms)
    tell_all("Assumed", notes.assumptions)
    tell_all("Warnings", notes.warnings)
    show()
    notes.raise_errors()
    for alarm in notes.alarms:
        show(wrapped(alarm, "", sys.stdout) + "\n")
    verdict = (
        "Mend this before you rely on a run." if notes.alarms else "The study is ready to run."
    )
    show(f"No errors, {counted(len(notes.warnings), 'warning')}. {verdict}")


def show_run(finished: Finished) -> None:
    """The findings and top assets, the warnings, and where the files are."""
    result = finished.result
    events.emit_notes(result.assumptions, result.warnings, result.alarms)
    findings = [text for analysis in result.analyses for text in analysis.findings]
    events.emit_texts("finding", (text for text in findings if text not in result.alarms))
    events.emit_written(finished.files.values())
    fronts = result.at_a_glance()
    is_abridged = sum(fronts) < len(findings)
    for analysis, front in zip(result.analyses, fronts, strict=True):
        show(f"\n{analysis.title}\n{'-' * len(analysis.title)}")
        for finding in analysis.findings[:front]:
            show(wrapped(finding, "", sys.stdout))
        lists = int(analysis is result.analyses[0]) if is_abridged else None
        for listing in analysis.top[:lists]:
            _show_listing(listing)
    tell_all("Warnings", result.warnings)
    show(f"\nWrote {counted(len(finished.files), 'file')} to {finished.folder}")
    for name, meaning in _WHERE_TO_START.items():
        if name in finished.files:
            show(f"  {finished.folder / name}{' ' * (13 - len(name))}{meaning}")


def _show_listing(listing: Listing) -> None:
    from hazardmap.app.export.report.tables import printed_table

    printed = printed_table(listing)
    if not printed.rows:
        return
    columns = []
    rows = [printed.headings, *printed.rows[:_ROWS]]
    for numeric, texts in zip(printed.numeric, zip(*rows, strict=True), strict=True):
        cells = [_cell(text or "") for text in texts]
        width = max(map(cell_len, cells))
        padded = ((" " * (width - cell_len(cell)), cell) for cell in cells)
        columns.append([gap + cell if numeric else cell + gap for gap, cell in padded])
    show(f"\n  {printed.caption}")
    for line in zip(*columns, strict=True):
        show(f"  {'  '.join(line)}".rstrip())


def _cell(text: str) -> str:
    text = plain(text).replace("\n", " ")
    return text if len(text) <= _CELL_CHARACTERS else f"{text[: _CELL_CHARACTERS - 3]}..."
