import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.app.cli.running import COMMAND

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def plugin_zip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, ROOT / "qgis_plugin/build.py", folder], check=True)
    return folder / "hazardmap_qgis.zip"


@pytest.fixture(scope="session")
def in_qgis(qgis_python):
    """Runs one of QGIS's programs with a profile in `home`, and off the network if we may."""
    if not shutil.which("qgis_process.bin"):
        pytest.skip("QGIS's qgis_process.bin is missing")
    may_unshare = subprocess.run("unshare -n true", shell=True, capture_output=True).returncode == 0

    def start(home, *arguments, **variables):
        environment = {
            **os.environ,
            "PATH": os.defpath,
            "no_proxy": "127.0.0.1",
            "QT_QPA_PLATFORM": "offscreen",
            "QGIS_CUSTOM_CONFIG_PATH": str(home),
            "HAZARDMAP_COMMAND": shlex.join(["env", "-C", str(ROOT), *COMMAND]),
            **variables,
        }
        command = [*(["unshare", "-n"] if may_unshare else []), *map(str, arguments)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return start
