"""Each factor as a raster of class codes, cached apart from the others, and all read together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Indices, Singles
from hazardmap.landslide.factors import (
    ELEVATION_BREAKS,
    SLOPE_BREAKS,
    Factor,
    classify,
    quantile_breaks,
)
from hazardmap.landslide.rasters.codes import (
    CodeRaster,
    Codes,
    Measures,
    cached_codes,
    code_type,
    codes_at,
)
from hazardmap.landslide.rasters.terrain import Subsample, Terrain
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.slope import slope_degrees
from hazardmap.raster.surface import Surface
from hazardmap.raster.thematic import CellValues
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

_QUANTILE_CELLS_ACROSS = 1000


@dataclass(frozen=True)
class Stack:
    """What a model reads of each cell."""

    geobox: GeoBox
    factors: tuple[Factor, ...]
    layers: tuple[CodeRaster, ...]
    """One for each factor, then one for each measure."""
    fine_slope: CodeRaster
    """Slope in fine steps from 1, and 0 where there is no ground."""

    @property
    def fingerprint(self) -> str:
        """A digest for cache keys."""
        return digest_of(self.factors, [r.fingerprint for r in (self.fine_slope, *self.layers)])

    def read(self, window: Window) -> Codes:
        """A row for each layer, and a column for each cell of the window, row by row."""
        dtype = np.result_type(*(layer.dtype for layer in self.layers))
        codes = np.empty((len(self.layers), window.height, window.width), dtype)
        for layer, out in zip(self.layers, codes, strict=True):
            layer.read(window, out)
        return codes.reshape(len(codes), -1)

    def at(self, rows: Indices, cols: Indices, side: int) -> tuple[Codes, Codes]:
        """The codes and the fine slope of any cells, read in blocks of this side."""
        codes = codes_at((self.fine_slope, *self.layers), self.geobox, rows, cols, side)
        return codes[1:], codes[0].astype(np.uint8)


@dataclass(frozen=True)
class FactorMap:
    """A factor and its map."""

    factor: Factor
    field: CellValues
    default_breaks: bool = False
    """The breaks are still to be fitted to the ground that is there."""


@dataclass(frozen=True)
class SlopeField:
    surface: Surface

    @property
    def fingerprint(self) -> str:
        return f"slope {self.surface.fingerprint}"

    def read(self, window: Window) -> Singles:
        return slope_degrees(self.surface.read(window, 1), self.surface.geobox, window)


def build_stack(
    maps: Sequence[FactorMap],
    measures: Sequence[Measures],
    surface: Surface,
    terrain: Terrain,
    context: Context,
) -> Stack:
    """The codes of every factor and every measure."""
    coded = [_code_factor(each, surface.geobox, terrain, context) for each in maps]
    layers = [codes for _, codes in coded]
    layers += [layer for group in measures for layer in group.layers(surface, context)]
    return Stack(surface.geobox, tuple(f for f, _ in coded), tuple(layers), terrain.fine_slope)


def _code_factor(
    source: FactorMap, geobox: GeoBox, terrain: Terrain, context: Context
) -> tuple[Factor, CodeRaster]:
    factor, field = source.factor, source.field
    if factor.kind == "slope" and factor.breaks == SLOPE_BREAKS:
        return factor, terrain.slope
    if factor.kind == "elevation" and source.default_breaks:
        top = terrain.elevation.highest + 1
        return replace(factor, breaks=ELEVATION_BREAKS[:top]), terrain.elevation
    if factor.kind == "values" and source.default_breaks:
        factor = replace(factor, breaks=_quantiles(field, geobox, terrain.fine_slope, context))
    key = digest_of(factor.kind, factor.breaks, factor.count, geobox.fingerprint, field.fingerprint)
    task = partial(_factor_block, factor, field)
    return factor, cached_codes(task, 1, key, factor.name, geobox, context)[0]


def _factor_block(factor: Factor, field: CellValues, window: Window) -> Codes:
    values, dtype = field.read(window), code_type(factor.count)
    if factor.kind == "classes":
        codes, unmapped = values.astype(dtype), values < 0
    else:
        codes = classify(values, factor.breaks, dtype)
        if not factor.has_gaps:
            return codes[None]
        unmapped = np.isnan(values)
    np.copyto(codes, factor.count - 1, where=unmapped)
    return codes[None]


def _quantiles(
    field: CellValues, geobox: GeoBox, ground: CodeRaster, context: Context
) -> tuple[float, ...]:
    def compute() -> dict[str, NDArray[Any]]:
        task = partial(_sample_block, field, ground, Subsample(geobox, _QUANTILE_CELLS_ACROSS))
        found = context.workers.on_threads(task, geobox.blocks(context.block_cells))
        return {"breaks": np.array(quantile_breaks(np.concatenate(list(found))))}

    key = (field.fingerprint, ground.fingerprint)
    return tuple(context.cache.arrays("quantiles", key, compute)["breaks"].tolist())


def _sample_block(
    field: CellValues, ground: CodeRaster, subsample: Subsample, window: Window
) -> NDArray[Any]:
    return subsample.pick(window, field.read(window))[
        subsample.pick(window, ground.read(window)) > 0
    ]
