"""All that a fit needs to know of the rasters: class areas, landslides and random ground.

Each is kept by validation block, so that any choice of blocks can be fitted without another pass.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.arrays import Counts, Flags, Floats, Indices
from hazardmap.landslide.factors import Factor
from hazardmap.landslide.rasters.codes import (
    UNITS_PER_CELL,
    CodeRaster,
    Codes,
    Units,
    area_units,
    span,
    to_km2,
)
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.geodesy import earth_centred
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

_BLOCKS_ACROSS = 8
_POINTS_PER_LANDSLIDE = 20
_LEAST_POINTS, _MOST_POINTS = 40_000, 500_000
_UNSURVEYED = -1


@dataclass(frozen=True)
class SpatialBlocks:
    """Blocks of whole cells from the geobox's first corner, square in the middle of the geobox."""

    side_m: float
    rows: int
    cols: int
    across: int
    count: int

    @classmethod
    def of(cls, geobox: GeoBox, side_m: float) -> Self:
        """Blocks of about this side, and of one cell at least."""
        east_col, east_row, north_col, north_row = geobox.metric_at(
            geobox.height / 2, geobox.width / 2
        )
        rows = max(1, round(min(side_m / math.hypot(east_row, north_row), geobox.height)))
        cols = max(1, round(min(side_m / math.hypot(east_col, north_col), geobox.width)))
        across = math.ceil(geobox.width / cols)
        return cls(side_m, rows, cols, across, across * math.ceil(geobox.height / rows))

    @classmethod
    def suiting(cls, geobox: GeoBox, surveyed_cells: int) -> Self:
        """About 64 blocks of surveyed ground, with a round side."""
        least_cells = 2 * geobox.width * geobox.height / limits.VALIDATION_BLOCKS.most
        cells = max(surveyed_cells / _BLOCKS_ACROSS**2, least_cells, 1)
        return cls.of(geobox, float(f"{math.sqrt(cells) * geobox.cell_size_m:.2g}"))

    def at(self, rows: Any, cols: Any) -> Any:
        """The number of each cell's block."""
        return rows // self.rows * self.across + cols // self.cols


@dataclass(frozen=True)
class Points:
    """Cells on surveyed ground."""

    codes: Codes
    fine_slope: Codes
    block: Indices
    lon: Floats
    lat: Floats

    def __len__(self) -> int:
        return len(self.block)

    @property
    def xyz(self) -> Floats:
        """Rows of Earth-centred metres."""
        return earth_centred(self.lon, self.lat)


@dataclass(frozen=True)
class TrainingData:
    factors: tuple[Factor, ...]
    landslides: Points
    ground: Points
    """Random cells, each as likely as it is large."""
    block_m: float
    block_count: int
    patches: tuple[Indices, Indices, Floats]
    """Block, class and km² of all ground. Classes count on from one factor to the next."""
    fingerprint: str

    def events(self, repeats: Counts) -> list[Floats]:
        """The landslides in each class of each factor, with each block counted `repeats` times."""
        weights = repeats[self.landslides.block]
        rows = zip(self.factors, self.landslides.codes, strict=False)
        return [np.bincount(codes, weights, f.count).astype(np.float64) for f, codes in rows]

    def area_km2(self, repeats: Counts, unsurveyed: bool = False) -> list[Floats]:
        """The same for surveyed ground, or for all ground."""
        block, code, km2 = self.patches
        ends = np.cumsum([factor.count for factor in self.factors])
        weights = np.append(repeats, unsurveyed)[block]
        return np.split(np.bincount(code, km2 * weights, ends[-1]), ends[:-1])

    @property
    def once(self) -> Counts:
        """The `repeats` that count every block once."""
        return np.ones(self.block_count, np.int64)


def collect_training_data(
    stack: Stack,
    surveyed: CodeRaster | None,
    blocks: SpatialBlocks,
    landslides: tuple[Floats, Floats],
    context: Context,
) -> TrainingData:
    """Measure and sample the rasters. `landslides` are longitudes and latitudes."""
    ground = _Sampler(stack, surveyed, blocks)
    key = digest_of(stack.fingerprint, surveyed and surveyed.fingerprint, blocks)
    patches = context.cache.arrays("class-areas", key, partial(_measure, ground, context))
    key = digest_of(key, landslides, context.seed)
    is_surveyed = patches["block"] != _UNSURVEYED
    cells = patches["units"][is_surveyed].sum(dtype=float) / len(stack.factors) / UNITS_PER_CELL
    drawn = context.cache.arrays(
        "samples", key, lambda: _sample(ground, cells, landslides, context)
    )
    # Only blocks with surveyed ground keep a number.
    used = np.unique(patches["block"][is_surveyed])
    drawn["block"] = np.searchsorted(used, drawn["block"])
    block = np.where(is_surveyed, np.searchsorted(used, patches["block"]), _UNSURVEYED)
    count = len(landslides[0])
    return TrainingData(
        stack.factors,
        Points(**{name: values[..., :count].copy() for name, values in drawn.items()}),
        Points(**{name: values[..., count:].copy() for name, values in drawn.items()}),
        blocks.side_m,
        len(used),
        (block, patches["code"], to_km2(patches["units"], stack.geobox)),
        key,
    )


@dataclass(frozen=True)
class _Sampler:
    stack: Stack
    surveyed: CodeRaster | None
    blocks: SpatialBlocks

    def status(self, window: Window) -> Codes:
        """0 off the ground, 1 on it, 2 where it was surveyed."""
        status = (self.stack.fine_slope.read(window) > 0).view(np.uint8)
        return status + (status * self.surveyed.read(window) if self.surveyed else status)

    def measure(self, window: Window) -> tuple[Indices, Indices, Units]:
        """Block, class and area of the patches in a window."""
        top, left, bottom, right = span(window)
        down = np.arange(top, bottom) // self.blocks.rows
        across = np.arange(left, right) // self.blocks.cols
        numbers = self.blocks.at(
            np.unique(down)[:, None] * self.blocks.rows, np.unique(across) * self.blocks.cols
        )
        starts = np.cumsum([0, *(factor.count for factor in self.stack.factors)])
        sums = np.zeros((numbers.size + 1, starts[-1]), np.int64)
        if (status := self.status(window)).any():
            codes, units = self.stack.read(window), area_units(self.stack.geobox, window)
            local_rows, local_cols = (down - down[0]) * numbers.shape[1], across - across[0]
            _tally(codes, status, units, local_rows, local_cols, starts[:-1], sums)
        local, code = np.nonzero(sums)
        return np.append(numbers, _UNSURVEYED)[local], code, sums[local, code]

    def draw(self, salt: int, chance: float, window: Window) -> Indices:
        """The numbers of the cells that are drawn, counted row by row through the geobox."""
        geobox = self.stack.geobox
        first = window.row_off * geobox.width + window.col_off
        units = area_units(geobox, window)
        chosen = _chosen(self.status(window), units, first, geobox.width, salt, chance)
        rows, cols = np.divmod(np.flatnonzero(chosen), window.width)
        return first + rows * geobox.width + cols


def _measure(ground: _Sampler, context: Context) -> Mapping[str, NDArray[Any]]:
    windows = ground.stack.geobox.blocks(context.block_cells)
    found = context.workers.on_threads(ground.measure, windows, "Measuring the classes")
    block, code, units = map(np.concatenate, zip(*found, strict=True))
    classes = sum(factor.count for factor in ground.stack.factors)
    patches, patch = np.unique(block * classes + code, return_inverse=True)
    total = np.zeros(len(patches), np.int64)
    np.add.at(total, patch, units)
    return {"block": patches // classes, "code": patches % classes, "units": total}


def _sample(
    ground: _Sampler, cells: float, landslides: tuple[Floats, Floats], context: Context
) -> Mapping[str, NDArray[Any]]:
    """The fields of `Points`: the landslides first, then the random cells."""
    geobox = ground.stack.geobox
    wanted = min(max(_POINTS_PER_LANDSLIDE * len(landslides[0]), _LEAST_POINTS), _MOST_POINTS)
    salt = int(context.random("ground").integers(2**62))
    chance = wanted / cells / UNITS_PER_CELL if cells else math.inf
    task, windows = partial(ground.draw, salt, chance), geobox.blocks(context.block_cells)
    numbers = np.concatenate(list(context.workers.on_threads(task, windows, "Drawing samples")))
    drawn = np.divmod(np.sort(numbers), geobox.width)
    rows, cols = np.concatenate([geobox.cells_at(*landslides), drawn], axis=1)
    lon, lat = np.concatenate([landslides, geobox.lonlat(*drawn)], axis=1)
    codes, fine_slope = ground.stack.at(rows, cols, context.block_cells)
    block = ground.blocks.at(rows, cols)
    return {"codes": codes, "fine_slope": fine_slope, "block": block, "lon": lon, "lat": lat}


@compiled
def _tally(
    codes: Codes,
    status: Codes,
    units: Units,
    down: Indices,
    across: Indices,
    starts: Indices,
    sums: Units,
) -> None:
    height, width = status.shape
    step = 1 if units.shape[1] > 1 else 0
    for row in range(height):
        for col in range(width):
            if status[row, col]:
                block = down[row] + across[col] if status[row, col] == 2 else len(sums) - 1
                area, cell = units[row, col * step], np.uint64(row * width + col)
                for factor in range(len(starts)):
                    sums[np.uint64(block), np.uint64(starts[factor] + codes[factor, cell])] += area


@compiled
def _chosen(
    status: Codes, units: Units, first: int, stride: int, salt: int, chance: float
) -> Flags:
    """Each cell's lot comes from its number alone, by SplitMix64, whatever block it is in."""
    chosen = np.empty(status.shape, np.bool_)
    step = 1 if units.shape[1] > 1 else 0
    for row in range(status.shape[0]):
        for col in range(status.shape[1]):
            bits = np.uint64(salt + first + row * stride + col) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            lot = np.int64(bits >> np.uint64(11)) * 2.0**-53
            chosen[row, col] = (lot < chance * units[row, col * step]) & (status[row, col] == 2)
    return chosen
