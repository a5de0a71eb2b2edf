"""Install the command in an environment of its own, in the QGIS profile."""

import os
import re
import shutil
import sys
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingException

from . import command, desktop, processes

_SUITS = "import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 11))"
_PYTHONS = ("python3.13", "python3.12", "python3.11", "python3", "python", "py")


def requirement(wheel, url):
    """What pip is to install."""
    if bool(wheel) == bool(url):
        raise QgsProcessingException("Give either hazardmap's wheel or its git URL.")
    if wheel:
        if not (wheel.endswith(".whl") and os.path.isfile(wheel)):
            raise QgsProcessingException(f"{wheel}: This is no wheel. Choose a .whl file.")
        return os.path.abspath(wheel)
    url = re.sub(r"^([\w.-]+@[\w.-]+):", r"ssh://\1/", url)  # git's short form for SSH
    if not re.match(r"(git\+)?(https?|ssh|file)://", url):
        raise QgsProcessingException("A git URL starts with https://, ssh://, file:// or git@.")
    if not shutil.which("git", path=processes.clean_environment().get("PATH")):
        raise QgsProcessingException("git is not installed, or not on PATH. Use a wheel instead.")
    return url if url.startswith("git+") else f"git+{url}"


def install(wanted, python, feedback):
    """The new command's path. An earlier environment goes only once the new one works."""
    python = _find_python(python, feedback)
    # Not in the plugin's code folder, which QGIS deletes with each upgrade.
    home = Path(QgsApplication.qgisSettingsDirPath()).absolute() / "hazardmap"
    earlier = list(home.glob("env-[0-9]*"))
    folder = next(one for one in (home / f"env-{n}" for n in count(1)) if one not in earlier)
    programs, suffix = (folder / "Scripts", ".exe") if processes.WINDOWS else (folder / "bin", "")
    pip = [programs / f"python{suffix}", "-m", "pip", "--disable-pip-version-check", "--no-input"]
    path = programs / f"hazardmap{suffix}"
    try:
        _step(f"Making an environment in {folder}", [python, "-m", "venv", folder], feedback, 0)
        _step("Installing hazardmap and its libraries", [*pip, "install", wanted], feedback, 10)
        feedback.setProgressText("Trying the command")
        if not path.exists():
            raise QgsProcessingException("What was installed is not hazardmap. Check the source.")
        command.Run(feedback, [str(path)])("cache")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    command.remember_command(path)
    for old in earlier:
        shutil.rmtree(old, ignore_errors=True)
    return path


def _find_python(chosen, feedback):
    path = processes.clean_environment().get("PATH")
    for python in [chosen] if chosen else _candidates(path):
        with suppress(OSError):
            probe = [python, "-c", _SUITS]
            if processes.run(probe, command.log, command.log, feedback.isCanceled) == 0:
                return python
    cause = f"{chosen} is no" if chosen else "Found no"
    raise QgsProcessingException(
        f"{cause} Python 3.11 or later that can make an environment. Install one from python.org "
        "(on Debian or Ubuntu, the package python3-venv), or name one in this dialog."
    )


def _candidates(path):
    yield from filter(None, (shutil.which(name, path=path) for name in _PYTHONS))
    # QGIS's launcher on Windows replaces PATH, and on macOS a window's PATH is short.
    for variable, pattern in (
        ("LOCALAPPDATA", "Programs/Python/Python3*/python.exe"),
        ("PROGRAMFILES", "Python3*/python.exe"),
    ):
        if variable in os.environ:
            yield from sorted(Path(os.environ[variable]).glob(pattern), reverse=True)
    if sys.platform == "darwin":
        yield from ("/opt/homebrew/bin/python3", "/usr/local/bin/python3")


def _step(label, arguments, feedback, percent):
    feedback.setProgressText(label)
    feedback.setProgress(percent)
    said = []
    no_prompt = {"GIT_TERMINAL_PROMPT": "0", "PYTHONUNBUFFERED": "1"}
    is_cancelled = partial(desktop.is_cancelled, feedback)
    status = processes.run(
        arguments, feedback.pushConsoleInfo, said.append, is_cancelled, no_prompt
    )
    if status is None:
        raise QgsProcessingException("Cancelled. Nothing was changed.")
    if status:
        command.log("\n".join(said))
        errors = [line for line in said if line.lower().lstrip().startswith(("error", "fatal"))]
        raise QgsProcessingException(
            "\n".join([f"{label} failed, and nothing was changed.", *(errors or said[-1:])])
            + f"\nThe details are in {command.LOG_PANEL}."
        )
