"""Each factor as a raster of class codes, cached apart from the others."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap.arrays import Singles
from hazardmap.landslide import classes
from hazardmap.landslide.classes import Factor, classify, quantile_breaks
from hazardmap.landslide.maps.codes import CodeRaster, Codes, code_type, write_codes
from hazardmap.landslide.maps.landform import LANDFORM, landform_codes
from hazardmap.landslide.maps.overview import Overview
from hazardmap.landslide.maps.stack import Stack
from hazardmap.landslide.maps.terrain import Terrain
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.slope import slope_degrees
from hazardmap.raster.surface import Surface
from hazardmap.raster.thematic import Field
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of

_QUANTILE_CELLS_ACROSS = 1000


@dataclass(frozen=True)
class Source:
    """A factor and its map."""

    factor: Factor
    field: Field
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
    sources: Sequence[Source], surface: Surface, terrain: Terrain, landform: bool, context: Context
) -> Stack:
    """The codes of every factor, and the landform measures if they are asked for."""
    coded = [_code_factor(source, surface.geobox, terrain, context) for source in sources]
    layers = [codes for _, codes in coded]
    if landform:
        task, key = partial(landform_codes, surface), digest_of("landform", surface.fingerprint)
        layers += _cached(task, len(LANDFORM), key, "landform", surface.geobox, context)
    return Stack(surface.geobox, tuple(f for f, _ in coded), tuple(layers), terrain.steepness)


def code_mask(mask: Field, geobox: GeoBox, context: Context) -> CodeRaster:
    """1 inside some polygons, 0 outside."""
    key = digest_of("mask", geobox.fingerprint, mask.fingerprint)
    return _cached(partial(_mask_block, mask), 1, key, "surveyed area", geobox, context)[0]


def _code_factor(
    source: Source, geobox: GeoBox, terrain: Terrain, context: Context
) -> tuple[Factor, CodeRaster]:
    factor, field = source.factor, source.field
    if factor.kind == "slope" and factor.breaks == classes.SLOPE_BREAKS:
        return factor, terrain.slope
    if factor.kind == "elevation" and source.default_breaks:
        top = terrain.elevation.highest + 1
        return replace(factor, breaks=classes.ELEVATION_BREAKS[:top]), terrain.elevation
    if factor.kind == "values" and source.default_breaks:
        factor = replace(factor, breaks=_quantiles(field, geobox, terrain.steepness, context))
    key = digest_of(factor.kind, factor.breaks, factor.count, geobox.fingerprint, field.fingerprint)
    task = partial(_factor_block, factor, field)
    return factor, _cached(task, 1, key, factor.name, geobox, context)[0]


def _cached(
    task: Callable[[Window], Codes],
    count: int,
    key: str,
    name: str,
    geobox: GeoBox,
    context: Context,
) -> list[CodeRaster]:
    """The `count` layers that `task` gives for each block."""

    def build(folder: Path) -> None:
        windows = geobox.blocks(context.block_cells)
        blocks = context.workers.on_threads(task, windows, f"Mapping {name}")
        with ExitStack() as stack:
            writers = [stack.enter_context(write_codes(folder / f"{n}")) for n in range(count)]
            for window, layers in zip(windows, blocks, strict=True):
                for write, layer in zip(writers, layers, strict=True):
                    write(window, layer)

    folder = context.cache.folder("factor", key, build)
    return [CodeRaster(folder / f"{number}", f"{key} {number}") for number in range(count)]


def _factor_block(factor: Factor, field: Field, window: Window) -> Codes:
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


def _mask_block(mask: Field, window: Window) -> Codes:
    return mask.read(window).astype(np.uint8)[None]


def _quantiles(
    field: Field, geobox: GeoBox, ground: CodeRaster, context: Context
) -> tuple[float, ...]:
    def compute() -> dict[str, NDArray[Any]]:
        task = partial(_sample_block, field, ground, Overview(geobox, _QUANTILE_CELLS_ACROSS))
        found = context.workers.on_threads(task, geobox.blocks(context.block_cells))
        return {"breaks": np.array(quantile_breaks(np.concatenate(list(found))))}

    key = (field.fingerprint, ground.fingerprint)
    return tuple(context.cache.arrays("quantiles", key, compute)["breaks"].tolist())


def _sample_block(
    field: Field, ground: CodeRaster, overview: Overview, window: Window
) -> NDArray[Any]:
    return overview.pick(window, field.read(window))[overview.pick(window, ground.read(window)) > 0]
