"""Run a program apart from QGIS's libraries, and end it with all its workers. Needs no QGIS."""

import ctypes
import os
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

WINDOWS = os.name == "nt"
_FOREIGN = (
    *("PYTHON", "__PYVENV", "PROJ_", "GDAL_", "OGR_", "GEOTIFF_CSV", "QT_"),
    *("DYLD_", "LD_PRELOAD", "MPLBACKEND"),
)
_POLL_S = 0.1
_TIDY_S = 3
_CREATE_SUSPENDED, _CREATE_NO_WINDOW = 0x4, 0x8000000
_EXTENDED_LIMITS, _KILL_ON_CLOSE = 9, 0x2000


def clean_environment():
    """QGIS points these at its own Python, GDAL, PROJ and Qt, which clash with the command's."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_FOREIGN)}
    own = _qgis_folders()
    for name in {"PATH", "LD_LIBRARY_PATH"} & set(kept):
        entries = [Path(entry) for entry in kept[name].split(os.pathsep) if entry]
        others = [entry for entry in entries if not own & {entry, *entry.parents}]
        kept[name] = os.pathsep.join(map(str, others))
    return {**kept, "PYTHONIOENCODING": "utf-8"}


def _qgis_folders():
    """Those that hold nothing but QGIS. On Linux it mostly shares /usr with everything else."""
    folders = [os.environ.get("OSGEO4W_ROOT"), os.environ.get("QGIS_PREFIX_PATH")]
    folders += [folder for folder in Path(sys.executable).parents if folder.suffix == ".app"]
    own = {Path(folder) for folder in folders if folder}
    # QGIS's launcher on Windows gives short names, such as PROGRA~1.
    return (own | {folder.resolve() for folder in own}) - {Path("/usr"), Path("/usr/local")}


def run(arguments, on_output, on_error, is_cancelled, variables=None):
    """Hand each line to its function, on this thread. The exit status, or None if cancelled."""
    tree = (_WindowsTree if WINDOWS else _PosixTree)(
        [str(argument) for argument in arguments],
        env={**clean_environment(), **(variables or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    lines = queue.Queue()
    readers = [
        threading.Thread(target=_read, args=(pipe, handle, lines), daemon=True)
        for pipe, handle in ((tree.process.stdout, on_output), (tree.process.stderr, on_error))
    ]
    try:
        for reader in readers:
            reader.start()
        while tree.process.poll() is None and not is_cancelled():
            with suppress(queue.Empty):
                handle, line = lines.get(timeout=_POLL_S)
                handle(line)
        status = tree.process.poll()
    finally:
        tree.end()
    for reader in readers:
        reader.join(_TIDY_S)
    while status is not None and not lines.empty():
        handle, line = lines.get()
        handle(line)
    return status


def _read(pipe, handle, lines):
    with pipe:
        for line in pipe:
            lines.put((handle, line.decode("utf-8", "replace").rstrip()))


class _PosixTree:
    """A process group."""

    def __init__(self, arguments, **options):
        self.process = subprocess.Popen(arguments, start_new_session=True, **options)

    def end(self):
        self.process.terminate()  # first a chance to clear its working files away
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_TIDY_S)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", ctypes.c_uint32),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", ctypes.c_uint32),
        ("affinity", ctypes.c_size_t),
        ("classes", ctypes.c_uint32 * 2),
        ("counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _WindowsTree:
    """A job object: it holds even orphans, and Windows ends it if QGIS crashes."""

    def __init__(self, arguments, **options):
        self._kernel = kernel = ctypes.WinDLL("kernel32")
        kernel.CreateJobObjectW.restype = ctypes.c_void_p
        # Suspended, since a launcher such as hazardmap.exe could start Python outside the job.
        flags = _CREATE_SUSPENDED | _CREATE_NO_WINDOW
        self.process = subprocess.Popen(arguments, creationflags=flags, **options)
        handle = ctypes.c_void_p(int(self.process._handle))
        self._job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        limits = _JobLimits(flags=_KILL_ON_CLOSE)
        size = ctypes.sizeof(limits)
        kernel.SetInformationJobObject(self._job, _EXTENDED_LIMITS, ctypes.byref(limits), size)
        self._is_in_job = kernel.AssignProcessToJobObject(self._job, handle)
        ctypes.WinDLL("ntdll").NtResumeProcess(handle)

    def end(self):
        if self._is_in_job:
            self._kernel.TerminateJobObject(self._job, 1)
        elif self.process.poll() is None:
            taskkill = os.path.join(os.environ["SYSTEMROOT"], "System32", "taskkill.exe")
            arguments = [taskkill, "/T", "/F", "/PID", str(self.process.pid)]
            subprocess.run(arguments, capture_output=True, creationflags=_CREATE_NO_WINDOW)
            self.process.kill()
        self._kernel.CloseHandle(self._job)
        self.process.wait()
