import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hazardmap.runtime.context import open_context

SHARED = Path(__file__).resolve().parents[2] / "shared"
SYSTEM_PYTHON = "/usr/bin/python3"

_quiet = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=40, **_quiet)
settings.register_profile("fuzz", max_examples=5_000, **_quiet)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAZARDMAP_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def context():
    with open_context(workers=1, cache=False) as opened:
        yield opened


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is missing")
    return SHARED


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is missing")
    from playwright.sync_api import sync_playwright

    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(
            executable_path=chromium, args=[*offline, "--disable-quic"]
        )
        yield opened
        opened.close()


@pytest.fixture(scope="session")
def qgis_python():
    """The interpreter that has QGIS's bindings."""
    probe = [SYSTEM_PYTHON, "-c", "import qgis.core"]
    is_there = os.name == "posix" and Path(SYSTEM_PYTHON).exists()
    if not is_there or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("QGIS is missing")
    return SYSTEM_PYTHON


@pytest.fixture(scope="session")
def postgis():
    """A connection, with all rights, to a new database on the server that .ci/run starts."""
    if not os.environ.get("HAZARDMAP_TEST_POSTGIS"):
        pytest.skip("PostGIS is missing: run HAZARDMAP_TEST_POSTGIS=1 pg_virtualenv -t pytest")
    import psycopg

    name = f"hazardmap_{os.getpid()}"
    with psycopg.connect(host="127.0.0.1", autocommit=True) as server:
        if not server.execute(
            "SELECT FROM pg_available_extensions WHERE name = 'postgis'"
        ).rowcount:
            pytest.skip("PostGIS is missing from this PostgreSQL")
        server.execute(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'")
        with psycopg.connect(host="127.0.0.1", dbname=name, autocommit=True) as database:
            database.execute("CREATE EXTENSION postgis")
            yield database
        server.execute(f"DROP DATABASE {name} WITH (FORCE)")


def pytest_sessionfinish(session):
    """With HAZARDMAP_NO_SKIPS set, a skipped test fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("HAZARDMAP_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nA test was skipped, though all that it needs should be here.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
