"""The shape of the ground around each cell, as the forest sees it: one byte for each measure."""

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.terrain.slope import gradient
from hazardmap.terrain.surface import Surface
from hazardmap.terrain.windows import grown

LANDFORM = (
    "slope",
    "height",
    "northness",
    "eastness",
    "slope_9",
    "above_3",
    "above_9",
    "above_33",
    "slope_3",
    "slope_33",
    "above_99",
    "slope_99",
    "plan",
    "profile",
    "relief_9",
    "relief_33",
    "above_floor_33",
    "below_top_33",
    "above_floor_9",
    "below_top_9",
    "rough_9",
    "north_9",
    "east_9",
    "above_floor_99",
    "below_top_99",
)
_HALO = 49


def landform_codes(surface: Surface, window: Window) -> NDArray[np.uint8]:
    from scipy import ndimage as nd

    h = surface.read(window, _HALO + 1)
    east, north = gradient(h, surface.frame, grown(window, _HALO))
    h = h[1:-1, 1:-1]
    ok = ~np.isnan(h)
    size = surface.frame.cell_size_m

    def mean(v, n):
        return nd.uniform_filter(np.where(ok, v, 0).astype(float), n) / np.maximum(
            nd.uniform_filter(ok.astype(float), n), 1e-9
        )

    def sg(v):
        return 128 + 24 * np.arcsinh(v / size * 10)

    def ps(v):
        return 28 * np.arcsinh(v / size * 10)

    g = np.hypot(east, north)
    s = np.degrees(np.arctan(g))
    g = g + 1e-9
    e3, n3 = mean(east, 3), mean(north, 3)
    zxx, zxy, zyy = np.gradient(e3, axis=1), np.gradient(n3, axis=1), -np.gradient(n3, axis=0)
    plan = (zxx * north**2 - 2 * zxy * east * north + zyy * east**2) / g**2 * size
    prof = (zxx * east**2 + 2 * zxy * east * north + zyy * north**2) / g**2 * size
    lo = {n: nd.minimum_filter(np.where(ok, h, 1e9), n) for n in (9, 33, 99)}
    hi = {n: nd.maximum_filter(np.where(ok, h, -1e9), n) for n in (9, 33, 99)}
    v = [
        2.8 * s,
        2.7 * np.sqrt(np.maximum(h, 0)),
        128 - 127 * north / g,
        128 - 127 * east / g,
        2.8 * mean(s, 9),
        *(sg(h - mean(h, n)) for n in (3, 9, 33)),
        2.8 * mean(s, 3),
        2.8 * mean(s, 33),
        sg(h - mean(h, 99)),
        2.8 * mean(s, 99),
        sg(plan),
        sg(prof),
        ps(hi[9] - lo[9]),
        ps(hi[33] - lo[33]),
        ps(h - lo[33]),
        ps(hi[33] - h),
        ps(h - lo[9]),
        ps(hi[9] - h),
        10 * np.sqrt(np.maximum(mean(s * s, 9) - mean(s, 9) ** 2, 0)),
        128 - 100 * mean(north, 9),
        128 - 100 * mean(east, 9),
        ps(h - lo[99]),
        ps(hi[99] - h),
    ]
    return np.stack(
        [np.nan_to_num(x[_HALO:-_HALO, _HALO:-_HALO]).clip(0, 255).astype(np.uint8) for x in v]
    )
