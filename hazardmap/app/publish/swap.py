"""Exchange a folder's old results for new ones, in a way that can always be undone.

All old files leave before the first new one arrives, so the two never mix. This file also runs as
a script, on the standard library alone: in a process of its own the exchange finishes even if the
run is killed. After a power cut, the next run undoes what was half done.
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

NEW, _OLD, _PLAN = "new", "old", "plan.json"


def exchange(folder: Path, work: Path, old: Sequence[str], new: Sequence[str]) -> None:
    """Move the files `old` out of `folder`, then the files `new` in from `work / NEW`, in order."""
    _write_plan(work, old, new)
    if _carried_out_apart(folder, work):
        return
    # Where there is no Python to start. If a move failed over there, its error shows here.
    _write_plan(work, old, new)
    try:
        carry_out(folder, work)
    finally:
        undo(folder, work)


def carry_out(folder: Path, work: Path) -> None:
    """Make the planned moves. The exchange counts once the plan is gone."""
    plan = json.loads((work / _PLAN).read_text())
    for name in plan["old"]:
        _move(folder / name, work / _OLD / name)
    for name in plan["new"]:
        _move(work / NEW / name, folder / name)
    (work / _PLAN).unlink()
    _remove_emptied(folder, plan["old"])


def undo(folder: Path, work: Path) -> None:
    """Bring back the old results, if an exchange was begun and not finished."""
    if not is_unfinished(work):
        return
    plan = json.loads((work / _PLAN).read_text())
    for name in filter(is_inside, reversed(plan["new"])):
        if not (work / NEW / name).exists() and (folder / name).exists():
            _move(folder / name, work / NEW / name)
    for name in filter(is_inside, reversed(plan["old"])):
        if (work / _OLD / name).exists():
            _move(work / _OLD / name, folder / name)
    (work / _PLAN).unlink()
    _remove_emptied(folder, plan["new"])


def is_unfinished(work: Path) -> bool:
    """Whether `work` may hold the only copy of old results."""
    return (work / _PLAN).exists()


def is_inside(name: str) -> bool:
    """Whether a name that was read from a file stays within its folder."""
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _write_plan(work: Path, old: Sequence[str], new: Sequence[str]) -> None:
    draft = work / f"{_PLAN}.draft"
    draft.write_text(json.dumps({"old": old, "new": new}))
    draft.replace(work / _PLAN)


def _carried_out_apart(folder: Path, work: Path) -> bool:
    """Whether another process made all the moves. If not, none stays made."""
    from hazardmap.runtime.interpreter import NO_WINDOW, find_python

    if (python := find_python()) is None:
        return False
    try:
        child = subprocess.Popen(
            [python, "-I", "-S", __file__, str(folder), str(work)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=NO_WINDOW,
        )
    except OSError:
        return False
    try:
        child.wait()
    finally:
        child.wait()  # also after Ctrl-C: `work` must outlive the exchange
        finished = not is_unfinished(work)
        undo(folder, work)
    return finished


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _remove_emptied(folder: Path, names: Sequence[str]) -> None:
    for parent in {(folder / name).parent for name in filter(is_inside, names)} - {folder}:
        with suppress(OSError):
            parent.rmdir()


if __name__ == "__main__":
    carry_out(Path(sys.argv[1]), Path(sys.argv[2]))
