"""Find the `hazardmap` command, run it, and show its events in the dialog."""

import configparser
import json
import os
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

from qgis.core import Qgis, QgsMessageLog, QgsProcessingException, QgsSettings

from . import desktop, processes

SETTING = "HAZARDMAP_COMMAND"
_SETTING_KEY = f"Processing/Configuration/{SETTING}"
_EVENT_FORMAT = 1
_SET_UP = "Run 'Set up hazardmap' in the Processing Toolbox (hazardmap:setup)"
_OR_NAME_IT = "or name the command under Settings > Options > Processing > Providers > hazardmap"
LOG_PANEL = "View > Panels > Log Messages"


def _plugin_version():
    metadata = configparser.ConfigParser()
    metadata.read(Path(__file__).with_name("metadata.txt"), "utf-8")
    return metadata["general"]["version"]


PLUGIN_VERSION = _plugin_version()


class NoCommand(QgsProcessingException):
    """There is no command that this plugin can work with."""


def find_command():
    """The start of a command line: from the setting, else the variable, else PATH."""
    for place, named in (
        ("The plugin's setting", QgsSettings().value(_SETTING_KEY)),
        (f"The variable {SETTING}", os.environ.get(SETTING)),
    ):
        if named and str(named).strip():
            found = _as_command(str(named).strip())
            if not found:
                cause = f"{place} names {named}, which is not there or is no program."
                raise NoCommand(f"{cause} {_SET_UP}, {_OR_NAME_IT}.")
            return found
    found = _as_command("hazardmap")
    if not found:
        raise NoCommand(f"The hazardmap command is not installed. {_SET_UP}, {_OR_NAME_IT}.")
    return found


def _as_command(text):
    """A program, whose path may hold spaces, or one with arguments: `python -m hazardmap`."""
    readings = [[text]]
    with suppress(ValueError):
        readings.append([word.strip('"') for word in shlex.split(text, posix=os.sep == "/")])
    for program, *arguments in readings:
        found = shutil.which(program)
        if found:
            return [found, *arguments]
    return None


def remember_command(path):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue(SETTING, str(path))
    settings = QgsSettings()
    settings.setValue(_SETTING_KEY, str(path))
    settings.sync()


def options(**given):
    """Each as one word, so that no value can pass for a flag. Empty ones are left out."""
    return [f"--{name.replace('_', '-')}={value}" for name, value in given.items() if value]


def log(text):
    """For what only a maintainer can use, such as a traceback."""
    QgsMessageLog.logMessage(text, "hazardmap", Qgis.MessageLevel.Warning, False)


class Run:
    """One run of the command, with the `warnings`, `alarms` and `files` that it gave."""

    def __init__(self, feedback, command=None):
        self._feedback = feedback
        self._command = command or find_command()
        self._step = None
        self._stderr = []
        self._errors = []
        self._started = None
        self.warnings = []
        self.alarms = []
        self.files = []

    def __call__(self, *arguments, may_stop=lambda: True):
        """Return once it has succeeded. `may_stop` can put a Cancel off for a moment."""
        try:
            status = processes.run(
                [*self._command, "--events", *arguments],
                self._hear,
                self._stderr.append,
                lambda: desktop.is_cancelled(self._feedback) and may_stop(),
            )
        except OSError as error:
            cause = f"{self._command[0]} cannot be started ({error.strerror})."
            raise NoCommand(f"{cause} {_SET_UP}, {_OR_NAME_IT}.") from None
        if status is None:
            raise QgsProcessingException("Cancelled. No result is half written.")
        if self._errors:
            raise QgsProcessingException(_numbered(self._errors))
        if status or not self._started:
            log("\n".join(self._stderr))
            raise self._failure(status)
        self._feedback.setProgress(100)
        return self

    def _failure(self, status):
        said = "".join(f" It said: {line}" for line in [*filter(None, self._stderr)][-1:])
        if self._started:
            return QgsProcessingException(
                f"hazardmap stopped unexpectedly, with status {status}. Earlier results are "
                f"untouched, and the details are in {LOG_PANEL}.{said}"
            )
        lines = []
        processes.run([*self._command, "--version"], lines.append, log, self._feedback.isCanceled)
        if lines and lines[0].startswith("hazardmap "):
            return self._mismatch(lines[0].split()[1], "it is too old to report to QGIS")
        return NoCommand(f"{self._command[0]} does not work as hazardmap. {_SET_UP}.{said}")

    def _versions(self, version):
        return (
            f"The plugin is version {PLUGIN_VERSION}, and the command {self._command[0]} is "
            f"version {version}"
        )

    def _mismatch(self, version, cause):
        return NoCommand(f"{self._versions(version)}: {cause}. Install both from one release.")

    def _hear(self, line):
        try:
            event = json.loads(line)
            handle = getattr(self, f"_on_{event['event']}")
        except (ValueError, LookupError, TypeError, AttributeError):
            return  # a wrapper's own output, or an event of a later version
        handle(event)

    def _on_start(self, event):
        self._started = True
        if event["format"] != _EVENT_FORMAT:
            raise self._mismatch(event["version"], "the plugin cannot read its reports")
        if event["version"] != PLUGIN_VERSION:
            advice = "If a run fails, install both from one release."
            self._on_warning({"text": f"{self._versions(event['version'])}. {advice}"})

    def _on_progress(self, event):
        if event["step"] != self._step:
            self._step = event["step"]
            self._feedback.setProgressText(self._step)
        self._feedback.setProgress(100 * event["done"] / event["total"] if event["total"] else 0)

    def _on_message(self, event):
        self._feedback.pushInfo(_for_dialog(event))

    _on_finding = _on_message

    def _on_understood(self, event):
        facts = "".join(f"\n    {name}: {value}" for name, value in event["facts"].items())
        self._feedback.pushInfo(f"{event['subject']}{facts}")

    def _on_assumption(self, event):
        self._feedback.pushInfo(f"Assumed: {_for_dialog(event)}")

    def _on_warning(self, event):
        self.warnings.append(_for_dialog(event))
        self._feedback.pushWarning(f"Warning: {self.warnings[-1]}")

    def _on_alarm(self, event):
        self.alarms.append(_for_dialog(event))

    def _on_written(self, event):
        self.files += event["files"]

    def _on_error(self, event):
        self._errors.append(_for_dialog(event))


def _for_dialog(event):
    """The dialog has a box where the terminal has a flag."""
    return event["text"].replace(" with --out", "")


def _numbered(errors):
    if len(errors) == 1:
        return errors[0]
    lines = [f"{number}. {text}" for number, text in enumerate(errors[:100], 1)]
    return "\n".join([f"{len(errors):,} problems in the input:", *lines])
