"""What the hazard map is timed beside: `python hazard_map_peers.py JOB STUDY OUT`."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pyogrio
import rasterio

UTM = "EPSG:32639"
COG = {"compress": "deflate", "level": 1, "num_threads": "all_cpus"}
OUTPUTS = ("slope", "hazard", "hazard_class")


def script(study: Path, out: Path) -> None:
    """The job as an analyst would script it, with GDAL's tools and whole arrays."""
    from scipy.spatial import KDTree
    from sklearn.linear_model import LinearRegression

    _rasters_by_gdal(study, out)
    with rasterio.open(out / "dem.tif") as dem:
        heights, profile = dem.read(1), dem.profile
        slides = pyogrio.read_dataframe(study.parent / "landslides.gpkg").to_crs(UTM).geometry
        rows, cols = rasterio.transform.rowcol(dem.transform, slides.x, slides.y)
    valid = heights != -9999
    classes = {
        "slope": np.digitize(_read(out / "plain_slope.tif"), np.arange(5, 41, 5)),
        "elevation": np.digitize(heights, np.arange(0, 9001, 250)),
        "faults": np.digitize(_read(out / "distance.tif"), np.arange(5000, 35001, 5000)),
        "geology": _read(out / "geology.tif"),
        "soil": _read(out / "soil.tif"),
    }
    tables = {}
    for name, codes in classes.items():
        km2 = np.bincount(codes[valid], minlength=64) * 30**2 / 1e6
        events = np.bincount(codes[rows, cols], minlength=64)
        tables[name] = 100 * events / (events.sum() if name == "faults" else np.maximum(km2, 1e-9))
    drawn = np.random.default_rng(0).integers(heights.shape, size=(40 * len(rows), 2))
    far = KDTree(np.column_stack([rows, cols])).query(drawn)[0] * 30 > 20_000
    stable = drawn[far & valid[*drawn.T]][: 2 * len(rows)]
    samples = np.concatenate([np.column_stack([rows, cols]), stable]).T
    design = np.column_stack([tables[name][codes[*samples]] for name, codes in classes.items()])
    fit = LinearRegression(fit_intercept=False).fit(design, np.arange(len(design)) < len(rows))
    weights = dict(zip(classes, fit.coef_, strict=True))
    hazard = np.zeros(heights.shape, np.float32)
    for name, codes in classes.items():
        hazard += (weights[name] * tables[name]).astype(np.float32)[codes]
    grades = (1 + (hazard >= 0.3) + (hazard > 0.5).astype(np.uint8)).astype(np.uint8) * valid
    _write_cog(out / "hazard.tif", np.where(valid, hazard, -9999), profile)
    _write_cog(out / "hazard_class.tif", grades, profile)
    _write_cog(out / "slope.tif", _read(out / "plain_slope.tif"), profile, predictor="yes")
    found = {name: (weights[name] * tables[name]).tolist() for name in classes}
    (out / "terms.json").write_text(json.dumps(found))


def bare(study: Path, out: Path) -> None:
    """Read every input, and write the three rasters from the finished arrays in `out`."""
    profile = _read_inputs(study, out)
    for name in OUTPUTS:
        predictor = "yes" if name == "slope" else "no"
        _write_cog(out / f"{name}.tif", np.load(out / f"{name}.npy", "r"), profile, predictor)


def _tiles(study: Path) -> list[Path]:
    return [study.parent / name for name in tomllib.loads(study.read_text())["terrain"]["dem"]]


def _read(path: Path):
    with rasterio.open(path, num_threads="all_cpus") as raster:
        return raster.read(1)


def _read_inputs(study: Path, out: Path) -> dict:
    for path in (*_tiles(study), study.parent / "soil.tif"):
        _read(path)
    for name in ("landslides", "geology", "faults"):
        pyogrio.read_dataframe(study.parent / f"{name}.gpkg")
    with rasterio.open(out / "landslide" / "slope.tif") as finished:
        return finished.profile


def _write_cog(path: Path, cells, profile: dict, predictor: str = "no") -> None:
    frame = {key: profile[key] for key in ("width", "height", "crs", "transform")}
    is_float = cells.dtype.kind == "f"
    band = {"count": 1, "dtype": cells.dtype, "nodata": -9999 if is_float else 0}
    options = COG | {"predictor": predictor, "resampling": "average" if is_float else "nearest"}
    with rasterio.open(path, "w", "COG", **frame, **band, **options) as raster:
        raster.write(cells, 1)


def _rasters_by_gdal(study: Path, out: Path) -> None:
    def run(words: str, *paths: object) -> None:
        tool, *options = words.split()
        program = shutil.which(tool) or shutil.which(f"{tool}.py")
        subprocess.run([program, *options, *map(str, paths)], check=True, cwd=out)

    warp = f"gdalwarp -t_srs {UTM} -tr 30 30 -multi -wo NUM_THREADS=ALL_CPUS"
    run("gdalbuildvrt dem.vrt", *_tiles(study))
    run(f"{warp} -r bilinear -ot Float32 -dstnodata -9999 dem.vrt dem.tif")
    run("gdaldem slope -compute_edges dem.tif plain_slope.tif")
    with rasterio.open(out / "dem.tif") as dem:
        extent = "-te {} {} {} {}".format(*dem.bounds)
    run(f"{warp} {extent} -r near", study.parent / "soil.tif", "soil.tif")
    for name, burn in (("geology", "-a unit"), ("faults", "-burn 1")):
        run(f"ogr2ogr -t_srs {UTM} {name}.gpkg", study.parent / f"{name}.gpkg")
        run(f"gdal_rasterize {burn} {extent} -tr 30 30 -ot Byte {name}.gpkg {name}.tif")
    run("gdal_proximity -distunits GEO -ot Float32 faults.tif distance.tif")


if __name__ == "__main__":
    job = {"script": script, "bare": bare}[sys.argv[1]]
    job(Path(sys.argv[2]).absolute(), Path(sys.argv[3]).absolute())
