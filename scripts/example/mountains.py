"""The island's heights: land that rises until its rivers wear it down as fast."""

import heapq
from pathlib import Path

import numba
import numpy as np
import rasterio
from rasterio.windows import Window
from rasterio.windows import transform as window_transform
from scipy import ndimage

from scripts.example import island

STEEPEST = 0.85


def make_heights() -> np.ndarray:
    """Metres above the sea, which is 0. Valleys are cut on coarse cells first, then refined."""
    land, uplift = _land_and_uplift()
    generator = island.random("valleys")
    heights = ndimage.distance_transform_edt(land)[::16, ::16] * 0.5
    for step, rounds in ((8, 40), (4, 14), (2, 8), (1, 5)):
        here = land[::step, ::step]
        heights = ndimage.zoom(heights, 2, order=1)
        cell_m = island.CELL_M * step
        rise = uplift[::step, ::step] * np.exp(0.25 * generator.normal(size=here.shape))
        for _ in range(rounds):
            jitter = generator.random(here.shape) * cell_m * 0.3 * np.minimum(rise, 1)
            carved = _balance(np.where(here, heights + jitter, 0), here, rise, cell_m)
            heights = (heights + carved) / 2
    heights = ndimage.gaussian_filter(carved, 0.8)
    return np.where(land, np.maximum(heights.round(), 1), 0).astype(np.int16)


def write_tiles(heights: np.ndarray, folder: Path) -> None:
    rows, columns = (side // 2 for side in heights.shape)
    for name, (down, across) in {"nw": (0, 0), "ne": (0, 1), "sw": (1, 0), "se": (1, 1)}.items():
        window = Window(across * columns, down * rows, columns, rows)
        layout = {"width": columns, "height": rows, "count": 1, "dtype": "int16"}
        place = {"crs": island.CRS, "transform": window_transform(window, island.TRANSFORM)}
        packing = {"compress": "deflate", "predictor": 2, "tiled": True}
        with rasterio.open(folder / f"dem_{name}.tif", "w", **layout, **place, **packing) as tile:
            tile.write(heights[window.toslices()], 1)
            tile.set_band_description(1, "Synthetic elevation; the sea is 0")
            tile.set_band_unit(1, "metre")


def _land_and_uplift() -> tuple[np.ndarray, np.ndarray]:
    east, north = island.kilometres()
    from_centre = np.linalg.norm([(east - 42) / 35.5, (north - 30.5) / 24], 2.6, axis=0)
    parts, _ = ndimage.label(from_centre + 0.085 * island.noise("coast", 9, 6) < 1)
    land = ndimage.binary_fill_holes(parts == parts[parts.shape[0] // 2, parts.shape[1] // 2])
    crest = 27 + 0.27 * (east - 10) + 1.5 * island.noise("crest", 20, 2)
    main_range = np.exp(-(((north - crest) / 9) ** 2) - ((east - 44) / 30) ** 4)
    hills = 0.6 * np.exp(-(((east - 62) / 9) ** 2) - ((north - 17) / 6) ** 2)
    return land, (0.07 + 1.4 * main_range + hills) * np.exp(0.2 * island.noise("uplift", 8))


@numba.njit
def _balance(heights, land, uplift, cell_m):
    """Heights at which each cell's slope falls with the root of the area that drains through it."""
    order, receiver = _drainage(heights, land)
    columns = heights.shape[1]
    area_km2 = np.full(heights.size, (cell_m / 1000) ** 2)
    for cell in order[::-1]:
        area_km2[receiver[cell]] += area_km2[cell]
    balanced = np.zeros(heights.size)
    for cell in order:
        below = receiver[cell]
        run = np.hypot(cell // columns - below // columns, cell % columns - below % columns)
        slope = min(STEEPEST, 0.17 * uplift.flat[cell] * area_km2[cell] ** -0.4)
        balanced[cell] = balanced[below] + slope * run * cell_m
    return balanced.reshape(heights.shape)


@numba.njit
def _drainage(heights, land):
    """The land's cells from the sea upwards, and the neighbour that each drains to."""
    rows, columns = heights.shape
    receiver = np.full(heights.size, -1)
    fall = np.zeros(heights.size)
    done = np.zeros(heights.size, np.bool_)
    queue = [(0.0, cell) for cell in np.flatnonzero(~land)]
    order = []
    while queue:
        level, cell = heapq.heappop(queue)
        done[cell] = True
        if land.flat[cell]:
            order.append(cell)
        row, column = divmod(cell, columns)
        for i in range(max(row - 1, 0), min(row + 2, rows)):
            for j in range(max(column - 1, 0), min(column + 2, columns)):
                other = i * columns + j
                if done[other] or not land[i, j]:
                    continue
                drop = (heights[i, j] - level) / np.hypot(i - row, j - column)
                if receiver[other] < 0:
                    heapq.heappush(queue, (max(heights[i, j], level + 1e-3), other))
                if receiver[other] < 0 or drop > fall[other]:
                    receiver[other], fall[other] = cell, drop
    return np.array(order), receiver
