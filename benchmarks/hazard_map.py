"""The whole hazard map, beside a script of GDAL's tools and NumPy, and beside bare I/O."""

import json
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

import hazardmap
from benchmarks import hazard_map_peers
from benchmarks.landslide_study import make_study
from benchmarks.measure import HAZARDMAP, WORK, Row, run_command, run_function, speed_row
from benchmarks.tiles import make_tiles

WORK_NAME = "Hazard map, 52 million cells, five factors"


def measure() -> Iterator[Row]:
    study, folder = make_study(make_tiles(4), 4000), WORK / "hazard_map"
    shutil.rmtree(folder, ignore_errors=True)
    ours, theirs, cache = folder / "ours", folder / "script", folder / "cache"
    theirs.mkdir(parents=True)
    command = [*HAZARDMAP, "run", study, "--out", ours]
    ours_s = min(run_command(command, cache).seconds, run_command(command).seconds)
    rerun_s = run_command(command, cache).seconds
    warm_s = min(run_function(lambda: hazardmap.run(study, ours, cache=False)) for _ in range(2))
    _check_against_model(ours / "landslide", study)
    script_s = _peer("script", study, theirs)
    remark = (
        "Ours also validates, and writes the report, the web map and the QGIS project. The "
        f"script's slope terms differ by up to {_gap(ours / 'landslide', theirs):.2f} of hazard, "
        "since it warps the DEM, which smooths it, and draws other stable samples"
    )
    yield speed_row(WORK_NAME, "GDAL's tools and NumPy", script_s, ours_s, warm_s, 4, remark)

    for name in hazard_map_peers.OUTPUTS:
        with rasterio.open(ours / "landslide" / f"{name}.tif") as raster:
            np.save(ours / f"{name}.npy", raster.read(1))
    bare_s = _peer("bare", study, ours)
    yield Row(
        f"{WORK_NAME}, beside only reading its inputs and writing its rasters",
        f"{ours_s / bare_s:.2f} times as long ({ours_s:.2f} s against {bare_s:.2f} s)",
        "2 at most",
        ours_s <= 2 * bare_s,
    )
    yield Row(f"{WORK_NAME}, again from the cache", f"{rerun_s:.2f} s", "", None)
    shutil.rmtree(folder)


def _peer(job: str, study: Path, out: Path) -> float:
    return run_command([sys.executable, hazard_map_peers.__file__, job, study, out]).seconds


def _gap(ours: Path, theirs: Path) -> float:
    slope = json.loads((ours / "model.json").read_text())["factors"]["slope"]
    terms = slope["weight"] * np.array(slope["intensity"], float)
    return np.nanmax(np.abs(terms - json.loads((theirs / "terms.json").read_text())["slope"][:9]))


def _check_against_model(ours: Path, study: Path) -> None:
    """The raster at some cells, against model.json applied by hand to the inputs."""
    import geopandas as gpd

    factors = json.loads((ours / "model.json").read_text())["factors"]
    random = np.random.default_rng(0)
    with rasterio.open(ours / "hazard.tif") as hazard, rasterio.open(ours / "slope.tif") as slope:
        rows, cols = random.integers(3600, size=(2, 300))
        lon, lat = hazard.xy(rows, cols)
        found, degrees = (
            r.read(1, window=Window(0, 0, 3600, 3600))[rows, cols] for r in (hazard, slope)
        )
    points = gpd.GeoSeries.from_xy(lon, lat, crs="EPSG:4326")
    geology, faults = (gpd.read_file(study.parent / f"{n}.gpkg") for n in ("geology", "faults"))
    inputs = {
        "slope": degrees,
        "elevation": _sample(make_tiles(4)[0], lon, lat),
        "soil": _sample(study.parent / "soil.tif", lon, lat),
        "geology": geology["unit"].to_numpy()[geology.sindex.query(points, "within")[1]],
        "faults": points.to_crs(32639).distance(faults.to_crs(32639).union_all()),
    }
    expected = sum(_term(factors[name], values) for name, values in inputs.items())
    # A place within metres of a class's edge may fall on its other side.
    assert np.isclose(found, expected, atol=1e-6).mean() > 0.98


def _sample(path: Path, lon, lat):
    with rasterio.open(path) as raster:
        return raster.read(1)[rasterio.transform.rowcol(raster.transform, lon, lat)]


def _term(factor: dict, values):
    keys = (
        map(str, values) if factor["kind"] == "classes" else np.digitize(values, factor["breaks"])
    )
    return factor["weight"] * np.array([factor["intensity"][key] for key in keys])
