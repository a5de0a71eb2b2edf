"""`slope` beside GDAL's tools, and `sample` beside exactextract."""

import csv
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
import shapely
from pyproj import Geod, Transformer
from rasterio.windows import Window

from benchmarks.measure import HAZARDMAP, WORK, Row, run_command, run_function, speed_row
from benchmarks.tiles import make_tiles
from hazardmap.app.cli.sample import write_samples
from hazardmap.app.cli.slope import write_slope
from hazardmap.runtime.context import open_context
from hazardmap.schema.base import DataSource

UTM = "EPSG:32639"
ZONES, PEER_ZONES, CHECKED_ZONES, RADIUS_M = 100_000, 4_000, 200, 1000
SLOPE_ROUNDS = 5
GEOD = Geod(ellps="WGS84")


def measure() -> Iterator[Row]:
    folder = WORK / "terrain"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    yield _slope(make_tiles(4), folder)
    yield _sample(folder / "gdal.tif", folder)
    shutil.rmtree(folder)


def _best_of_two(command: list[object]) -> float:
    return min(run_command(command).seconds for _ in range(2))


def _slope(tiles: list[Path], folder: Path) -> Row:
    mosaic, warped, plain, theirs, ours = (
        folder / name for name in ("dem.vrt", "utm.tif", "plain.tif", "gdal.tif", "slope.tif")
    )
    warp = f"-t_srs {UTM} -tr 30 30 -r bilinear -ot Float32 -multi -wo NUM_THREADS=ALL_CPUS"
    cog = "-of COG -co COMPRESS=DEFLATE -co LEVEL=1 -co PREDICTOR=YES -co NUM_THREADS=ALL_CPUS"
    chain = (
        ["gdalbuildvrt", mosaic, *tiles],
        ["gdalwarp", *warp.split(), mosaic, warped],
        ["gdaldem", "slope", "-compute_edges", warped, plain],
        ["gdal_translate", *cog.split(), "-co", "RESAMPLING=AVERAGE", plain, theirs],
    )
    rounds = []
    for _ in range(SLOPE_ROUNDS):  # in turns, since a shared machine has slow spells
        for path in (mosaic, warped, plain, theirs, ours):
            path.unlink(missing_ok=True)
        chain_s = sum(run_command(step).seconds for step in chain)
        rounds.append((chain_s, run_command([*HAZARDMAP, "slope", *tiles, "--out", ours]).seconds))
    peer_s, ours_s = np.median(rounds, axis=0)
    with open_context(cache=False) as context:
        warm_s = run_function(lambda: write_slope(DataSource.of(*tiles), ours, context))
    _check_slope(mosaic, ours)
    with rasterio.open(theirs) as gdal, rasterio.open(ours) as own:
        means = [raster.read(1, masked=True).mean(dtype=float) for raster in (gdal, own)]
    remark = "GDAL's mean slope is {:.2f}° and ours {:.2f}°: warping smooths the ground"
    work = "`slope`, 52 million cells"
    return speed_row(work, "GDAL's tools", peer_s, ours_s, warm_s, 3, remark.format(*means))


def _check_slope(dem: Path, slope: Path) -> None:
    """Against Horn's formula over geodesic distances, where the four tiles meet."""
    with rasterio.open(dem) as heights, rasterio.open(slope) as ours:
        z = heights.read(1, window=Window(3299, 3299, 602, 602)).astype(float)
        found = ours.read(1, window=Window(3300, 3300, 600, 600))
        lon, lat = np.array(ours.xy(np.arange(3300, 3900), np.zeros(600)))
        cell = ours.res[0]
    across = GEOD.inv(lon, lat, lon + cell, lat)[2][:, None]
    down = GEOD.inv(lon, lat - cell / 2, lon, lat + cell / 2)[2][:, None]
    cols, rows = z[:-2] + 2 * z[1:-1] + z[2:], z[:, :-2] + 2 * z[:, 1:-1] + z[:, 2:]
    rise = np.hypot((cols[:, 2:] - cols[:, :-2]) / across, (rows[2:] - rows[:-2]) / down) / 8
    np.testing.assert_allclose(found, np.degrees(np.arctan(rise)), atol=1e-4)


def _sample(raster: Path, folder: Path) -> Row:
    from exactextract import exact_extract
    from geopandas import GeoDataFrame

    with rasterio.open(raster) as dataset:
        west, south, east, north = dataset.bounds
    random, margin = np.random.default_rng(0), 10_000
    x = random.uniform(west + margin, east - margin, ZONES)
    # From north to south, so that the peer's share of the zones needs only its share of the cells.
    y = np.sort(random.uniform(south + margin, north - margin, ZONES))[::-1]
    lon, lat = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(x, y)
    assets, out = folder / "assets.csv", folder / "means.csv"
    with assets.open("w", newline="") as file:
        rows = zip(range(ZONES), lon.round(9), lat.round(9), strict=True)
        csv.writer(file).writerows([("id", "lon", "lat"), *rows])

    theirs = []

    def peer() -> None:
        zones = shapely.buffer(shapely.points(x[:PEER_ZONES], y[:PEER_ZONES]), RADIUS_M)
        found = exact_extract(str(raster), GeoDataFrame(geometry=zones, crs=UTM), "mean")
        theirs.extend(feature["properties"]["mean"] for feature in found)

    peer_s = run_function(peer) * ZONES / PEER_ZONES
    ours_s = _best_of_two([*HAZARDMAP, "sample", raster, assets, "--id", "id", "--out", out])
    layers = DataSource.of(raster), DataSource.of(assets, id="id")
    with open_context(cache=False) as context:
        warm_s = run_function(lambda: write_samples(*layers, out, RADIUS_M, context))
    means = np.loadtxt(out, delimiter=",", skiprows=1, usecols=1)
    for zone in range(0, ZONES, ZONES // CHECKED_ZONES):
        expected = _plain_mean(raster, x[zone], y[zone])
        np.testing.assert_allclose(means[zone], expected, rtol=1e-3)
    gap = np.abs(means[:PEER_ZONES] / theirs - 1).max()
    remark = (
        f"Peer timed on {PEER_ZONES:,} zones. Means differ by {gap:.2%} at most: "
        "it weighs the cells that a zone cuts, and we count those whose centre is inside"
    )
    work = f"`sample`, {ZONES:,} zones of 1 km on 30 m cells"
    return speed_row(work, "exactextract", peer_s, ours_s, warm_s, 30, remark)


def _plain_mean(raster: Path, x: float, y: float) -> float:
    """Over the cells that a geodesic finds within the radius."""
    with rasterio.open(raster) as dataset:
        row, col = dataset.index(x, y)
        values = dataset.read(1, window=Window(col - 40, row - 40, 81, 81)).ravel()
        rows, cols = np.mgrid[row - 40 : row + 41, col - 40 : col + 41].reshape(2, -1)
        centres = dataset.xy(rows, cols)
    to_lonlat = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform
    asset = (np.full(len(rows), value) for value in to_lonlat(x, y))
    return values[GEOD.inv(*asset, *to_lonlat(*centres))[2] <= RADIUS_M].mean(dtype=float)
