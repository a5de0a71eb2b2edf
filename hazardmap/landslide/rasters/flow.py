"""What drains to each cell: multiple flow directions on the unfilled DEM, fading with distance.

A saved model depends on these definitions, so a measure that changes needs a new name.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Bytes, Flags, Floats, Indices, Singles
from hazardmap.landslide.rasters.codes import CodeRaster, Measures, cached_codes
from hazardmap.landslide.rasters.site import sight_lines
from hazardmap.landslide.rasters.surroundings import Patch, Surroundings, surroundings_of
from hazardmap.raster.geobox import grown
from hazardmap.raster.slope import slope_degrees
from hazardmap.raster.surface import Surface
from hazardmap.runtime.compiled import compiled
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

DECAYS_M = (60, 250, 1000)
_REACH_M = 3000
# After Milledge et al. (2019): slides start above the first angle, and stop below the second.
_SOURCE_DEG, _STOP_DEG = 39, 10
_DOWN = np.array([-1, -1, -1, 0, 0, 1, 1, 1])
_ACROSS = np.array([-1, 0, 1, -1, 1, -1, 0, 1])
_SUMS = 8  # seven are used; eight fill a vector register
_NAMES = (
    *(f"upslope_area_{length}" for length in DECAYS_M),
    *(f"upslope_slope_{length}" for length in DECAYS_M),
    *("steep_upslope_area", "angle_up", "angle_down"),
)


def accumulate(patch: Patch, slope_deg: Singles) -> Singles:
    """F[1, L] and then F[slope, L] for each of `DECAYS_M`, then F[steep, 1,000], on a last axis."""
    lengths = patch.lengths_m(_DOWN, _ACROSS)
    decay = np.exp(-lengths[:, None] / [*DECAYS_M, *DECAYS_M, DECAYS_M[-1], 1]).astype(np.float32)
    # A border of voids spares the compiled loop every test for an edge.
    heights, slope = (np.pad(v, 1, constant_values=np.nan) for v in (patch.heights, slope_deg))
    steps, inverse = _DOWN * heights.shape[1] + _ACROSS, (1 / lengths).astype(np.float32)
    sums = _sweep(heights.ravel(), slope.ravel(), steps, inverse, decay)
    return sums.reshape(*heights.shape, _SUMS)[1:-1, 1:-1, :-1]


def shares_reaching(patch: Patch, target: Flags) -> Floats:
    """How much of each cell's flow comes to the target cells, with no fading."""
    from scipy import sparse

    shape, heights = patch.heights.shape, patch.heights.astype(float)
    padded, steps = np.pad(heights, 1, constant_values=np.nan), zip(_DOWN, _ACROSS, strict=True)
    others = np.array([padded[1 + down :, 1 + on :][: shape[0], : shape[1]] for down, on in steps])
    falls = np.fmax(heights - others, 0) / patch.lengths_m(_DOWN, _ACROSS)[:, None, None]
    shares = (falls**2 / np.maximum(np.sum(falls**2, axis=0), 1e-30) * ~target).reshape(8, -1)
    side, cell = np.nonzero(shares)
    onto = cell + _DOWN[side] * shape[1] + _ACROSS[side]
    passing = sparse.csr_array((shares[side, cell], (cell, onto)), (heights.size,) * 2)
    arriving, total = target.ravel().astype(float), np.zeros(heights.size)
    while arriving.any():  # it ends, since flow only goes down
        total, arriving = total + arriving, passing @ arriving
    return total.reshape(shape)


def flow_codes(around: Surroundings, window: Window) -> Bytes:
    """A layer for each measure, for a tile."""
    patch = around.patch(window, _REACH_M)
    inner = (slice(patch.halo, -patch.halo),) * 2
    if np.isnan(patch.heights[inner]).all():
        return np.zeros((len(_NAMES), window.height, window.width), np.uint8)
    bordered = np.pad(patch.heights, 1, constant_values=np.nan)
    slope = slope_degrees(bordered, around.coarse.geobox, grown(patch.inner, patch.halo))
    sums = np.moveaxis(accumulate(patch, slope)[inner], -1, 0).copy()
    areas, side_m = np.maximum(sums[:3], 1), math.sqrt(abs(np.linalg.det(patch.metric)))
    # The largest sums grow with the cells in one length of decay, and so the steps widen too.
    widest = [2 + 1.5 * math.log2(1 + length / side_m) for length in DECAYS_M]
    measures = [
        *(255 / doublings * np.log2(area) for area, doublings in zip(areas, widest, strict=True)),
        *(4 * sums[3:6] / areas),
        255 / (widest[-1] + 6) * np.log2(1 + 64 * sums[6]),
        *(3.5 * np.degrees(np.arctan(sight_lines(patch)[:2]))),
    ]
    codes = np.array([np.minimum(np.fmax(values, 0), 255).astype(np.uint8) for values in measures])
    return patch.on_dem_cells(codes, window)


@compiled
def _sweep(
    heights: Singles, slope: Singles, steps: Indices, inverse: Singles, decay: Singles
) -> Singles:
    """Each cell is summed once all its higher neighbours are, which needs no sorting."""
    waiting, spread = _neighbourhoods(heights, steps, inverse)
    sums = np.zeros((len(heights), _SUMS), np.float32)
    ready, own = np.empty(len(heights), np.int32), np.empty(_SUMS, np.float32)
    for first in range(len(heights)):
        if waiting[first] != 0:
            continue
        ready[0], count = first, 1
        while count:
            count -= 1
            cell = ready[count]
            waiting[cell] = -1
            own[:3], own[3:6], own[6], own[7] = 1, slope[cell], slope[cell] > _SOURCE_DEG, 0
            for side in range(8):
                other = cell + steps[side]
                rise = (heights[other] - heights[cell]) * inverse[side]
                if rise > 0:
                    share, steep = rise * rise / spread[other], own[6]
                    for kind in range(_SUMS):
                        own[kind] += sums[other, kind] * share * decay[side, kind]
                    own[6] = steep if slope[other] < _STOP_DEG else own[6]
                elif rise < 0:
                    waiting[other] -= 1
                    ready[count] = other
                    count += waiting[other] == 0
            for kind in range(_SUMS):
                sums[cell, kind] = own[kind]
    return sums


@compiled
def _neighbourhoods(
    heights: Singles, steps: Indices, inverse: Singles
) -> tuple[NDArray[np.int8], Singles]:
    """How many neighbours are higher (-1 for a void), and Σ tan²β over the lower ones."""
    higher, spread = np.zeros(len(heights), np.int8), np.full(len(heights), 1e-30, np.float32)
    first, last = steps[-1], len(heights) - steps[-1]
    own, counts, sums = heights[first:last], higher[first:last], spread[first:last]
    for side in range(8):
        other, scale = heights[first + steps[side] : last + steps[side]], inverse[side]
        for cell in range(len(own)):
            rise = (other[cell] - own[cell]) * scale
            counts[cell] += rise > 0
            sums[cell] += rise * rise if rise < 0 else np.float32(0)
    for cell in range(len(heights)):
        higher[cell] = -1 if np.isnan(heights[cell]) else higher[cell]
    return higher, spread


def _layers(surface: Surface, context: Context) -> list[CodeRaster]:
    around, key = surroundings_of(surface, context), digest_of("flow", surface.fingerprint)
    task, tiled = partial(flow_codes, around), replace(context, block_cells=around.tile_cells)
    return cached_codes(task, len(_NAMES), key, "flow paths", surface.geobox, tiled)


FLOW = Measures("flow_paths", _NAMES, _layers)
