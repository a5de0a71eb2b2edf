"""Synthetic mountains as 1-arc-second tiles, laid out like SRTM's. They show no real place."""

import math
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

from benchmarks.measure import WORK

WEST, NORTH = 49, 38
"""The north-west corner of the first tile. The others lie to its east and south."""
CELLS_PER_DEGREE = 3600
# Wavelength in cells, and relief in metres. The shortest gives the grain that real DEMs have,
# without which the outputs would compress unrealistically well.
OCTAVES = ((1800, 1600), (450, 900), (120, 520), (36, 260), (12, 80), (3, 12))


def make_tiles(count: int, seed: int = 0) -> list[Path]:
    """`count` tiles in a folder of their own, as near a square as they fit. Made only once."""
    folder = WORK / f"tiles-{count}-{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for number in range(count):
        row, col = divmod(number, _columns(count))
        paths.append(folder / f"N{NORTH - row - 1:02}E{WEST + col:03}.tif")
        if not paths[-1].exists():
            draft = folder / "draft.part"
            _write(draft, row, col, seed)
            draft.replace(paths[-1])
    return paths


def _columns(count: int) -> int:
    return math.ceil(math.sqrt(count))


def _write(path: Path, row: int, col: int, seed: int) -> None:
    side, cell = CELLS_PER_DEGREE + 1, 1 / CELLS_PER_DEGREE
    rows, cols = (np.arange(side) + first * CELLS_PER_DEGREE for first in (row, col))
    heights = np.zeros((side, side), np.float32)
    for octave, (wavelength, relief) in enumerate(OCTAVES):
        heights += relief * _noise(rows / wavelength, cols / wavelength, seed * 16 + octave)
    transform = Affine(cell, 0, WEST + col - cell / 2, 0, -cell, NORTH - row + cell / 2)
    layout = {"tiled": True, "compress": "deflate", "predictor": 2, "zlevel": 1}
    with rasterio.open(
        path, "w", "GTiff", side, side, 1, "EPSG:4326", transform, "int16", -32768, **layout
    ) as tile:
        tile.write(heights.round().astype(np.int16), 1)
        tile.units = ("m",)


def _noise(rows, cols, seed: int):
    """Smooth noise from 0 to 1 that depends on position alone, so that tiles meet."""
    top, left = int(rows[0]), int(cols[0])
    knots = np.stack(
        [
            np.random.default_rng([seed, row]).random(int(cols[-1]) + 2, np.float32)[left:]
            for row in range(top, int(rows[-1]) + 2)
        ]
    )
    return _eased(np.ascontiguousarray(_eased(knots.T, cols - left).T), rows - top)


def _eased(knots, places):
    before, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
    return knots[before] + np.diff(knots, axis=0)[before] * (share * share * (3 - 2 * share))
