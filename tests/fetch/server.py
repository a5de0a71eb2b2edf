"""A mirror on loopback that replays files, and plays the ways in which a service fails."""

import re
import select
import socket
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import rasterio
from rasterio.transform import Affine

OVERPASS = "overpass-api.de/api/interpreter"
FAULTS = (
    "raw.githubusercontent.com/GEMScienceTools/gem-global-active-faults/master/geojson/"
    "gem_active_faults_harmonized.geojson"
)
PAGE = b"<!DOCTYPE html><html><body><h1>Please sign in</h1></body></html>"


def dem_path(lat, lon, metres=30):
    name = f"Copernicus_DSM_COG_{ {30: 10, 90: 30}[metres] }_{lat}_00_{lon}_00_DEM"
    return f"copernicus-dem-{metres}m.s3.amazonaws.com/{name}/{name}.tif"


def cover_path(tile):
    name = f"ESA_WorldCover_10m_2021_v200_{tile}_Map.tif"
    return f"esa-worldcover.s3.eu-central-1.amazonaws.com/v200/2021/map/{name}"


def geotiff(cells, west, north, across, down, **options):
    profile = {"tiled": True, "blockxsize": 64, "blockysize": 64, "compress": "deflate"} | options
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=cells.shape[0],
            width=cells.shape[1],
            count=1,
            dtype=cells.dtype,
            crs="EPSG:4326",
            transform=Affine(across, 0, west, 0, -down, north),
            **profile,
        ) as file:
            file.write(cells, 1)
        return memory.read()


def height_at(lon, lat):
    """Synthetic ground, with no step at 180°."""
    return 500 + 300 * np.sin(np.radians(lon) * 2000) * np.cos(np.radians(lat) * 1500)


def dem_tile(west, south, rows=360, cols=360, relief=1, **options):
    """A whole synthetic tile, with its edges half a cell off the degree as the real ones have."""
    lon, lat = np.meshgrid(west + np.arange(cols) / cols, south + 1 - np.arange(rows) / rows)
    cells = (relief * height_at(lon, lat)).astype("float32")
    return geotiff(cells, west - 0.5 / cols, south + 1 + 0.5 / rows, 1 / cols, 1 / rows, **options)


@dataclass
class Asked:
    target: str
    headers: dict
    body: bytes
    sent: int = 0


class Server(ThreadingHTTPServer):
    """`plays` maps a part of a path to what its next requests get; None is the true reply."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.plays, self.log = {}, {}, []
        self.takes_ranges, self.ended = True, threading.Event()
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.ended.set()
        self.shutdown()
        self.server_close()

    def asked(self, part):
        return [one for one in self.log if part in one.target]


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.asked = Asked(self.path, dict(self.headers), body)
        self.server.log.append(self.asked)
        plays = (left for part, left in self.server.plays.items() if part in self.path and left)
        play = next(plays, [None]).pop(0)
        if not self.headers.get("User-Agent", "").startswith("hazardmap/"):
            play = 406
        if isinstance(play, int | tuple):
            status, headers = play if isinstance(play, tuple) else (play, {})
            self.reply(status, PAGE, headers)
        elif isinstance(play, bytes):
            self.reply(200, play, {})
        else:
            self.replay(play)

    do_POST = do_GET

    def do_CONNECT(self):
        """A proxy's tunnel, to loopback only."""
        self.server.log.append(Asked(self.path, dict(self.headers), b""))
        with socket.create_connection(("127.0.0.1", int(self.path.rpartition(":")[2]))) as far:
            self.send_response(200)
            self.end_headers()
            other = {far: self.connection, self.connection: far}
            while ready := select.select(list(other), [], [], 5)[0]:
                if not (data := ready[0].recv(65_536)):
                    break
                other[ready[0]].sendall(data)

    def replay(self, play):
        content = self.server.files.get(urlsplit(self.path).path[1:])
        if content is None:
            return self.reply(404, b"<Error><Code>NoSuchKey</Code></Error>", {})
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (span and self.server.takes_ranges):
            return self.reply(200, content, {}, play)
        start, stop = int(span[1]), min(int(span[2]) + 1, len(content))
        headers = {"Content-Range": f"bytes {start}-{stop - 1}/{len(content)}"}
        return self.reply(206, content[start:stop], headers, play)

    def reply(self, status, content, headers, play=None):
        self.send_response(status)
        length = {} if play == "cut, with no length" else {"Content-Length": len(content)}
        for name, value in (headers | length).items():
            self.send_header(name, value)
        self.end_headers()
        if play == "garbled":
            content = bytes(len(content))
        elif play:
            content = content[: len(content) // 2]
        self.asked.sent = len(content) if status < 300 else 0
        self.wfile.write(content)
        if play == "stall":
            self.server.ended.wait(10)
