"""Which Python may be started. Inside QGIS and the like, `sys.executable` is the host, or empty."""

import os
import re
import subprocess
import sys
from pathlib import Path

NO_WINDOW: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)
"""For `creationflags`: on Windows, a console would flash up over a desktop program."""

_PYTHON = re.compile(r"python[\d.]*[dtw]?(_d)?(\.exe)?", re.IGNORECASE)


def executable_is_python() -> bool:
    """Whether `sys.executable` may be started, as every library for worker processes does."""
    return _is_python(Path(sys.executable or ""))


def find_python() -> str | None:
    """`sys.executable`, else the interpreter of the installation that the host embeds."""
    home, name = Path(sys.exec_prefix), "python{}.{}".format(*sys.version_info)
    candidates = (Path(sys.executable or ""), home / "bin" / name, home / "python.exe")
    return next((str(path) for path in candidates if _is_python(path)), None)


def _is_python(path: Path) -> bool:
    is_program = os.path.isfile(path) and os.access(path, os.X_OK)
    return is_program and bool(_PYTHON.fullmatch(path.name)) and not getattr(sys, "frozen", False)
