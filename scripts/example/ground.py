"""Geology, soil and faults, and landslides that follow them and the terrain."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from rasterio import features
from scipy import ndimage

from scripts.example import island

LANDSLIDES = 900
STOP_DEG = 9
# How readily each fails, relative to the others.
ROCKS = {"Alluvium": 0.4, "Sandstone": 1.0, "Shale": 2.6, "Granite": 0.35, "Volcanic tuff": 1.8}
SOILS = {1: 0.6, 2: 1.0, 3: 2.2, 4: 0.5}
FAULTS_KM = {
    "Main Range fault": [(12, 22), (26, 26), (41, 28), (55, 34), (73, 37)],
    "North fault": [(22, 34), (34, 39), (47, 42), (66, 48)],
    "Hill fault": [(54, 23), (61, 17), (66, 10)],
}


def write_ground(heights: np.ndarray, root: Path) -> None:
    slope = island.slope_degrees(heights)
    rocks, soils, faults = _rocks(heights), _soils(heights, slope), _faults()
    _write_geology(rocks, root / "vectors/geology.gpkg")
    _write_soil(soils, root / "rasters/soil.tif")
    island.write_layer(root / "vectors/faults.gpkg", faults, name=list(FAULTS_KM))

    off_fault = features.geometry_mask(faults, island.SHAPE, island.TRANSFORM)
    fault_km = ndimage.distance_transform_edt(off_fault) * island.CELL_M / 1000
    odds = (
        (np.exp(-(((slope - 32) / 12) ** 2)) + 0.002)
        * np.array(list(ROCKS.values()))[rocks]
        * np.array([0, *SOILS.values()])[soils]
        * (0.4 + np.exp(-fault_km / 3))
        # Storms and quakes that no factor map shows: a real inventory is never fully explained.
        * np.exp(0.5 * island.noise("triggers", 5))
    )
    years = island.random("years").integers(1990, 2025, LANDSLIDES)
    outlines = _landslides(odds, heights, "landslides")
    island.write_layer(root / "vectors/landslides.gpkg", outlines, year=years)
    _write_failures(_landslides(odds, heights, "later landslides"), root)


def _rocks(heights: np.ndarray) -> np.ndarray:
    east, north = island.kilometres()
    across_range = north - 0.27 * east - 24.3 + 2.2 * island.noise("strata", 9)
    names = list(ROCKS)
    rocks = np.full(island.SHAPE, names.index("Sandstone"), np.uint8)
    rocks[np.abs(across_range) < 8] = names.index("Shale")
    rocks[np.abs(across_range) < 2 + 2 * island.noise("granite", 12, 2)] = names.index("Granite")
    from_volcano = np.hypot(east - 62, north - 17) + 1.2 * island.noise("tuff", 6)
    rocks[from_volcano < 7] = names.index("Volcanic tuff")
    rocks[ndimage.gaussian_filter(heights.astype(float), 6) < 55] = names.index("Alluvium")
    return features.sieve(rocks, 400)


def _soils(heights: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """1 sand, 2 loam, 3 clay, 4 bare rock; 0 at sea."""
    soils = np.digitize(island.noise("soil", 5), [-0.6, 0.5]) + 1
    soils[ndimage.gaussian_filter(heights + 6 * slope, 3) > 1550] = 4
    return np.where(heights > 0, soils, 0).astype(np.uint8)


def _faults() -> list[shapely.LineString]:
    generator = island.random("faults")
    lines = [shapely.LineString(island.position(points)) for points in FAULTS_KM.values()]
    traces = [shapely.get_coordinates(line.segmentize(1500)) for line in lines]
    return [shapely.LineString(trace + generator.normal(0, 130, trace.shape)) for trace in traces]


def _write_geology(rocks: np.ndarray, path: Path) -> None:
    shapes = list(features.shapes(rocks, transform=island.TRANSFORM))
    polygons = gpd.GeoSeries([shapely.geometry.shape(shape) for shape, _ in shapes])
    units = [list(ROCKS)[int(code)] for _, code in shapes]
    island.write_layer(path, polygons.simplify_coverage(120), unit=units)


def _write_soil(soils: np.ndarray, path: Path) -> None:
    rows, columns = soils.shape
    layout = {"width": columns, "height": rows, "count": 1, "dtype": "uint8", "nodata": 0}
    place = {"crs": island.CRS, "transform": island.TRANSFORM}
    with rasterio.open(path, "w", **layout, **place, compress="deflate", tiled=True) as raster:
        raster.write(soils, 1)
        raster.set_band_description(1, "Synthetic soil: 1 sand, 2 loam, 3 clay, 4 bare rock")


def _write_failures(later: np.ndarray, root: Path) -> None:
    """The towers that a second set of landslides, which is in no inventory, runs into."""
    towers = gpd.read_file(root / "vectors/towers.gpkg").to_crs(island.CRS)
    is_hit = towers.dwithin(shapely.union_all(later), 15)
    towers.loc[is_hit, ["tag"]].to_csv(root / "vectors/failures.csv", index=False)


def _landslides(odds: np.ndarray, heights: np.ndarray, purpose: str) -> np.ndarray:
    """Polygons that start by the odds, and run downhill."""
    generator = island.random(purpose)
    cells = generator.choice(odds.size, LANDSLIDES, replace=False, p=odds.ravel() / odds.sum())
    starts = np.column_stack(np.unravel_index(cells, odds.shape))
    steps = 1 + generator.geometric(0.25, LANDSLIDES)
    tracks = []
    for start, most in zip(starts, steps, strict=True):
        rows, columns = (_run_out(heights, start, most) + generator.uniform(0.2, 0.8, 2)).T
        tracks.append(shapely.LineString(np.column_stack(island.TRANSFORM * (columns, rows))))
    outlines = shapely.buffer(tracks, generator.uniform(15, 40, LANDSLIDES), quad_segs=2)
    return shapely.set_precision(shapely.simplify(outlines, 5), 1)


def _run_out(heights: np.ndarray, start: np.ndarray, most_steps: int) -> np.ndarray:
    """Cells down the steepest way, until the ground flattens."""
    cells, neighbours = [start], np.delete(np.indices((3, 3)).reshape(2, 9).T - 1, 4, axis=0)
    for step in range(most_steps):
        drops = heights[*cells[-1]] - heights[*(cells[-1] + neighbours).T]
        falls = drops / np.hypot(*neighbours.T) / island.CELL_M
        if step and falls.max() < np.tan(np.radians(STOP_DEG)):
            break
        cells.append(cells[-1] + neighbours[falls.argmax()])
    return np.array(cells)
