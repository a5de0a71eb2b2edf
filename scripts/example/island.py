"""Where the synthetic island lies, and tools that all its layers share."""

import zlib
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
from rasterio.transform import from_origin
from scipy import ndimage

# Open ocean, so that nobody takes the island for a real place.
CRS = "EPSG:32626"
WEST_M, SOUTH_M = 300_000, 5_200_000
CELL_M = 60
SHAPE = (1024, 1408)
TRANSFORM = from_origin(WEST_M, SOUTH_M + SHAPE[0] * CELL_M, CELL_M, CELL_M)
SEED = 2021


def random(purpose: str) -> np.random.Generator:
    return np.random.default_rng([SEED, zlib.crc32(purpose.encode())])


def kilometres(shape: tuple[int, int] = SHAPE) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell's centre is east and north of the south-west corner."""
    cell_km = CELL_M * SHAPE[0] / shape[0] / 1000
    rows, columns = np.indices(shape) + 0.5
    return columns * cell_km, (shape[0] - rows) * cell_km


def position(points_km: object) -> np.ndarray:
    """Coordinates in the CRS, from kilometres east and north of the south-west corner."""
    return np.asarray(points_km, float) * 1000 + (WEST_M, SOUTH_M)


def cell_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns, rows = ~TRANSFORM * (points[..., 0], points[..., 1])
    return np.asarray(rows, int), np.asarray(columns, int)


def noise(purpose: str, size_km: float, octaves: int = 4) -> np.ndarray:
    """A smooth random field of unit spread, whose largest features are about `size_km` across."""
    generator = random(purpose)
    field = np.zeros(SHAPE)
    for octave in range(octaves):
        knots = [max(3, round(side * CELL_M / 1000 / size_km * 2**octave)) for side in SHAPE]
        coarse = generator.normal(size=knots)
        field += 0.55**octave * ndimage.zoom(coarse, np.divide(SHAPE, knots), mode="nearest")
    return (field - field.mean()) / field.std()


def slope_degrees(heights: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan(np.hypot(*np.gradient(heights.astype(float), CELL_M))))


def write_layer(path: Path, geometry: object, **columns: object) -> None:
    """One GeoPackage, with a fixed date so that the script always writes the same bytes."""
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    path.unlink(missing_ok=True)
    gpd.GeoDataFrame(columns, geometry=list(geometry), crs=CRS).to_file(
        path,
        VERSION="1.2",
        SPATIAL_INDEX="NO",
        DESCRIPTION="Synthetic data from the hazardmap example",
    )
