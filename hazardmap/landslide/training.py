"""All that a fit needs to know of the rasters: class areas, landslides and random ground.

Each is kept by validation block, so that any choice of blocks can be fitted without another pass.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.arrays import Counts, Flags, Floats, Indices, Singles
from hazardmap.landslide.evidence import EVIDENCE, HIT, Evidence
from hazardmap.landslide.factors import Factor
from hazardmap.landslide.rasters.codes import (
    NINE_CELLS,
    UNITS_PER_CELL,
    Codes,
    Units,
    area_units,
    codes_at,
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
_MOST_FOOTPRINT_POINTS, _HIT_POINTS = 60_000, 20_000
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
    """Cells on surveyed ground. The last axis of each array runs over them."""

    codes: Codes
    fine_slope: Codes
    flags: Codes
    """Those of `evidence`."""
    block: Indices
    row: Indices
    col: Indices
    lon: Floats
    lat: Floats
    around: Codes
    """For a footprint model, the codes of the nine cells that each is scored by; else none."""
    around_on_ground: Flags

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, chosen: Any) -> "Points":
        return Points(*(np.ascontiguousarray(each[..., chosen]) for each in vars(self).values()))

    def __add__(self, others: "Points") -> "Points":
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Points(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def xyz(self) -> Floats:
        """Rows of Earth-centred metres."""
        return earth_centred(self.lon, self.lat)

    def scores(self, hazard: Callable[[Codes], Singles]) -> Singles:
        """What the map of a model's `hazard` holds at these cells."""
        known = self.around_on_ground
        if not len(known):
            return hazard(self.codes)
        nine = hazard(self.around.reshape(len(self.around), known.size)).reshape(known.shape)
        return (nine * known).sum(axis=0) / known.sum(axis=0, dtype=np.float32)


@dataclass(frozen=True)
class Selection:
    """How many times each block and each sample counts in a fit; 0 leaves it out."""

    blocks: Counts
    landslides: Counts
    ground: Counts
    hits: Counts

    def without(self, landslides: Flags, ground: Flags, hits: Flags) -> "Selection":
        return Selection(
            self.blocks, self.landslides * ~landslides, self.ground * ~ground, self.hits * ~hits
        )


@dataclass(frozen=True)
class TrainingData:
    factors: tuple[Factor, ...]
    landslides: Points
    ground: Points
    """Random cells, each as likely as it is large."""
    hits: Points
    """Random cells among those that a landslide polygon hit."""
    blocks: SpatialBlocks
    block_numbers: Indices
    """Of the blocks with surveyed ground. Elsewhere a block is its position in this list."""
    patches: tuple[Indices, Indices, Floats]
    """Block, class and km² of all ground. Classes count on from one factor to the next."""
    fingerprint: str

    @property
    def block_m(self) -> float:
        return self.blocks.side_m

    @property
    def block_count(self) -> int:
        return len(self.block_numbers)

    def select(self, repeats: Counts | Flags) -> Selection:
        """Each block so many times."""
        repeats, samples = repeats.astype(np.int64), (self.landslides, self.ground, self.hits)
        return Selection(repeats, *(repeats[each.block] for each in samples))

    @cached_property
    def whole(self) -> Selection:
        return self.select(np.ones(self.block_count, np.int64))

    def events(self, chosen: Selection | None = None) -> list[Floats]:
        """The landslides in each class of each factor."""
        weights = (chosen or self.whole).landslides
        rows = zip(self.factors, self.landslides.codes, strict=False)
        return [np.bincount(codes, weights, f.count).astype(np.float64) for f, codes in rows]

    def area_km2(self, chosen: Selection | None = None, unsurveyed: bool = False) -> list[Floats]:
        """The same for surveyed ground, or for all ground."""
        block, code, km2 = self.patches
        ends = np.cumsum([factor.count for factor in self.factors])
        weights = np.append((chosen or self.whole).blocks, unsurveyed)[block]
        return np.split(np.bincount(code, km2 * weights, ends[-1]), ends[:-1])


def collect_training_data(
    stack: Stack,
    evidence: Evidence,
    blocks: SpatialBlocks,
    landslides: tuple[Floats, Floats],
    footprint: bool,
    context: Context,
) -> TrainingData:
    """Measure and sample the rasters. `landslides` are longitudes and latitudes."""
    sampler = _Sampler(stack, evidence, blocks, footprint)
    surveyed = evidence.flags.fingerprint if evidence.basis == "polygons" else None
    key = digest_of(stack.fingerprint, surveyed, blocks)
    patches = context.cache.arrays("class-areas", key, partial(_measure, sampler, context))
    key = digest_of(key, evidence.flags.fingerprint, landslides, footprint, context.seed)
    is_surveyed = patches["block"] != _UNSURVEYED
    cells = patches["units"][is_surveyed].sum(dtype=float) / len(stack.factors) / UNITS_PER_CELL
    drawn = context.cache.arrays(
        "samples", key, lambda: _sample(sampler, cells, landslides, context)
    )
    used, kinds = np.unique(patches["block"][is_surveyed]), drawn.pop("kind")
    points = replace(Points(**drawn), block=np.searchsorted(used, drawn["block"]))
    block = np.where(is_surveyed, np.searchsorted(used, patches["block"]), _UNSURVEYED)
    areas = (block, patches["code"], to_km2(patches["units"], stack.geobox))
    slid, ground, hits = (points[kinds == kind] for kind in range(3))
    return TrainingData(stack.factors, slid, ground, hits, blocks, used, areas, key)


@dataclass(frozen=True)
class _Sampler:
    stack: Stack
    evidence: Evidence
    blocks: SpatialBlocks
    footprint: bool

    def status(self, window: Window) -> Codes:
        """0 off the ground, 1 on it, 2 where it was surveyed."""
        status = (self.stack.fine_slope.read(window) > 0).view(np.uint8)
        if self.evidence.basis != "polygons":
            return 2 * status
        return status + (self.evidence.flags.read(window) & EVIDENCE > 0)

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

    def draw(self, salt: int, chance: float, hits: bool, window: Window) -> Indices:
        """The numbers of the cells that are drawn, counted row by row through the geobox."""
        geobox = self.stack.geobox
        first = window.row_off * geobox.width + window.col_off
        open_to_it = (
            self.evidence.flags.read(window) & HIT > 0 if hits else self.status(window) == 2
        )
        chosen = _chosen(open_to_it, area_units(geobox, window), first, geobox.width, salt, chance)
        rows, cols = np.divmod(np.flatnonzero(chosen), window.width)
        return first + rows * geobox.width + cols


def _measure(sampler: _Sampler, context: Context) -> Mapping[str, NDArray[Any]]:
    windows = sampler.stack.geobox.blocks(context.block_cells)
    found = context.workers.on_threads(sampler.measure, windows, "Measuring the classes")
    block, code, units = map(np.concatenate, zip(*found, strict=True))
    classes = sum(factor.count for factor in sampler.stack.factors)
    patches, patch = np.unique(block * classes + code, return_inverse=True)
    total = np.zeros(len(patches), np.int64)
    np.add.at(total, patch, units)
    return {"block": patches // classes, "code": patches % classes, "units": total}


def _sample(
    sampler: _Sampler, cells: float, landslides: tuple[Floats, Floats], context: Context
) -> Mapping[str, NDArray[Any]]:
    """The fields of `Points`, and `kind`: 0 for landslides, 1 for random ground and 2 for hits."""
    stack, geobox, side = sampler.stack, sampler.stack.geobox, context.block_cells
    most = _MOST_FOOTPRINT_POINTS if sampler.footprint else _MOST_POINTS
    wanted = min(max(_POINTS_PER_LANDSLIDE * len(landslides[0]), _LEAST_POINTS), most)
    hit_cells = sampler.evidence.km2(HIT) * 1e6 / geobox.cell_size_m**2
    ground = _draw(sampler, "ground", wanted, cells, context)
    hits = _draw(sampler, "hits", _HIT_POINTS, hit_cells, context)
    drawn = np.divmod(np.concatenate([ground, hits]), geobox.width)
    row, col = np.concatenate([geobox.cells_at(*landslides), drawn], axis=1)
    lon, lat = np.concatenate([landslides, geobox.lonlat(*drawn)], axis=1)
    down, across = NINE_CELLS[:, :, None] if sampler.footprint else np.zeros((2, 1, 1), np.intp)
    codes, fine_slope = stack.at((row + down).ravel(), (col + across).ravel(), side)
    codes, fine_slope = codes.reshape(len(codes), len(down), -1), fine_slope.reshape(len(down), -1)
    middle, nine = len(down) // 2, slice(None if sampler.footprint else 0)
    return {
        "kind": np.repeat(range(3), [len(landslides[0]), len(ground), len(hits)]),
        "codes": codes[:, middle],
        "fine_slope": fine_slope[middle],
        "flags": codes_at([sampler.evidence.flags], geobox, row, col, side)[0],
        "block": sampler.blocks.at(row, col),
        "row": row,
        "col": col,
        "lon": lon,
        "lat": lat,
        "around": codes[:, nine],
        "around_on_ground": fine_slope[nine] > 0,
    }


def _draw(sampler: _Sampler, purpose: str, wanted: int, cells: float, context: Context) -> Indices:
    """About `wanted` of so many cells, in the order of their numbers."""
    if not cells:
        return np.empty(0, np.intp)
    salt, chance = int(context.random(purpose).integers(2**62)), wanted / cells / UNITS_PER_CELL
    task = partial(sampler.draw, salt, chance, purpose == "hits")
    windows = sampler.stack.geobox.blocks(context.block_cells)
    return np.sort(np.concatenate([*context.workers.on_threads(task, windows, "Drawing samples")]))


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
    allowed: Flags, units: Units, first: int, stride: int, salt: int, chance: float
) -> Flags:
    """Each cell's lot comes from its number alone, by SplitMix64, whatever block it is in."""
    chosen = np.empty(allowed.shape, np.bool_)
    step = 1 if units.shape[1] > 1 else 0
    for row in range(allowed.shape[0]):
        for col in range(allowed.shape[1]):
            bits = np.uint64(salt + first + row * stride + col) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            lot = np.int64(bits >> np.uint64(11)) * 2.0**-53
            chosen[row, col] = (lot < chance * units[row, col * step]) & allowed[row, col]
    return chosen
