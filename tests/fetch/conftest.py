import os
import socket

import pytest

from hazardmap.open_data import client
from tests.fetch.server import OVERPASS, Server, dem_path

LOS_ANGELES = [("N33", "W118"), ("N33", "W119"), ("N34", "W118"), ("N34", "W119")]


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    """No slip in a test can reach a service, directly or through this machine's proxy."""
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        assert host == "127.0.0.1"
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    for name in [name for name in os.environ if name.lower().endswith(("_proxy", "_ca_bundle"))]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that would have been slept."""
    slept = []
    monkeypatch.setattr(client, "sleep", slept.append)
    return slept


@pytest.fixture
def server():
    with Server() as started:
        yield started


@pytest.fixture
def recorded(server, shared):
    """The server, with the real tiles of Los Angeles and a real reply of Overpass."""
    data = shared / "data/open"
    for number, corner in enumerate(LOS_ANGELES):
        server.files[dem_path(*corner)] = (data / f"los_angeles_tile_{number}.tif").read_bytes()
    server.files[OVERPASS] = (data / "overpass_power_kallakurichi.json").read_bytes()
    return server
