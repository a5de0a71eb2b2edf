"""A synthetic landslide study on the benchmark tiles: two class factors, faults and a grid."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from rasterio.transform import Affine

from benchmarks.measure import WORK

SOIL_CELLS_PER_DEGREE = 480
TOWERS_PER_LINE = 100
_STUDY = """format = 1
name = "Synthetic benchmark"
[terrain]
dem = [{tiles}]
[landslide]
inventory = "landslides.gpkg"
factors.geology.classes = {{ path = "geology.gpkg", field = "unit" }}
factors.soil.classes = "soil.tif"
factors.faults.distance_to = "faults.gpkg"
"""
_GRID = """[grid]
lines = { path = "lines.gpkg", id = "id" }
towers = { path = "towers.gpkg", id = "id", line = "line" }
curtailment = "curtailment.csv"
"""


def make_study(tiles: list[Path], landslides: int, towers: int = 0) -> Path:
    """The study file, beside its layers. Made only once."""
    study = WORK / f"study-{len(tiles)}-{landslides}-{towers}" / "study.toml"
    if study.exists():
        return study
    folder, random = study.parent, np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    box = shapely.union_all([shapely.box(*_bounds(tile)) for tile in tiles]).envelope
    units = _mosaic(box, 150, random)
    _write(folder / "geology.gpkg", units, unit=random.integers(1, 11, len(units)))
    _write(folder / "faults.gpkg", _walks(box, int(15 * box.area), 40, 0.008, random))
    _write_soil(folder / "soil.tif", box, random)
    slides = [_landslides(tile, landslides // len(tiles), random) for tile in tiles]
    _write(folder / "landslides.gpkg", np.concatenate(slides))
    if towers:
        _write_grid(folder, _walks(box, towers // TOWERS_PER_LINE, TOWERS_PER_LINE, 0.003, random))
    paths = ", ".join(f"'../{tile.relative_to(WORK).as_posix()}'" for tile in tiles)
    study.write_text(_STUDY.format(tiles=paths) + _GRID * bool(towers))
    return study


def _bounds(tile: Path):
    with rasterio.open(tile) as raster:
        return raster.bounds


def _write(path: Path, geometries, **columns) -> None:
    gpd.GeoDataFrame(columns, geometry=geometries, crs="EPSG:4326").to_file(path)


def _places(box, count: int, random):
    return random.uniform(box.bounds[:2], box.bounds[2:], (count, 2))


def _mosaic(box, per_square_degree: int, random):
    """Polygons that cover the box, with a vertex every 300 m or so."""
    seeds = shapely.multipoints(_places(box, int(per_square_degree * box.area), random))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=box))
    return shapely.segmentize(shapely.intersection(cells, box.buffer(0.01)), 0.003)


def _walks(box, count: int, vertices: int, step_deg: float, random):
    """Wandering lines that start inside the box."""
    turns = random.normal(0, 0.15, (count, vertices)).cumsum(axis=1)
    heading = turns + random.uniform(0, 2 * np.pi, (count, 1))
    steps = step_deg * np.stack([np.sin(heading), np.cos(heading)], axis=-1)
    return shapely.linestrings(_places(box, count, random)[:, None] + steps.cumsum(axis=1))


def _write_soil(path: Path, box, random) -> None:
    from rasterio.features import rasterize

    west, south, east, north = box.buffer(0.01).bounds
    cell = 1 / SOIL_CELLS_PER_DEGREE
    transform = Affine(cell, 0, west, 0, -cell, north)
    height, width = int((north - south) / cell), int((east - west) / cell)
    patches = ((patch, random.integers(1, 21)) for patch in _mosaic(box, 400, random))
    soil = rasterize(patches, (height, width), transform=transform, dtype="uint8")
    layout = (width, height, 1, "EPSG:4326", transform, "uint8", 0)
    with rasterio.open(path, "w", "GTiff", *layout, compress="deflate") as raster:
        raster.write(soil, 1)


def _landslides(tile: Path, count: int, random):
    """On steep ground, in the western third of the tile, so that far ground is left."""
    with rasterio.open(tile) as raster:
        heights = raster.read(1).astype(np.float32)
        rows, cols = random.integers(1, [[raster.height - 1], [raster.width // 3]], (2, 10 * count))
        east = heights[rows, cols + 1] - heights[rows, cols - 1]
        odds = east**2 + (heights[rows + 1, cols] - heights[rows - 1, cols]) ** 2.0 + 1
        chosen = random.choice(len(rows), count, replace=False, p=odds / odds.sum())
        return shapely.points(*raster.xy(rows[chosen], cols[chosen]))


def _write_grid(folder: Path, routes) -> None:
    names = np.array([f"L{number}" for number in range(len(routes))])
    _write(folder / "lines.gpkg", routes, id=names)
    vertices, line = shapely.get_coordinates(routes, return_index=True)
    ids = [f"T{number}" for number in range(len(line))]
    _write(folder / "towers.gpkg", shapely.points(vertices), id=ids, line=names[line])
    rows = (f"line,{name},{number % 4 * 25}\n" for number, name in enumerate(names))
    (folder / "curtailment.csv").write_text("kind,id,curtailed_mw\n" + "".join(rows))


def with_polygons(study: Path) -> Path:
    """The same study under `auto`, with each landslide as a blob 100 m or so across."""
    outlines, other = study.with_name("outlines.gpkg"), study.with_name("auto.toml")
    if not outlines.exists():
        points = gpd.read_file(study.with_name("landslides.gpkg")).geometry.to_numpy()
        _write(outlines, shapely.buffer(points, 0.0005, quad_segs=3))
    inventory = 'inventory = "outlines.gpkg"\nmethod = "auto"'
    other.write_text(study.read_text().replace('inventory = "landslides.gpkg"', inventory))
    return other
