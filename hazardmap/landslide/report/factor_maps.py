"""Small maps of each factor's classes, and of the evidence."""

from functools import partial
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from hazardmap.arrays import Floats, Indices
from hazardmap.grid.ranking import STEEP_DEG
from hazardmap.landslide.evidence import EVIDENCE, GROUND, STEEP
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.models.base import ClassTable
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.landslide.rasters.stack import Stack
from hazardmap.landslide.rasters.terrain import Subsample
from hazardmap.raster.cog import NODATA, CogWriter
from hazardmap.raster.geobox import GeoBox
from hazardmap.results import styles
from hazardmap.results.layers import RasterLayer
from hazardmap.results.styles import Categories, Ramp, Swatch
from hazardmap.runtime.context import Context

_CELLS_ACROSS, _EVIDENCE_CELLS_ACROSS = 800, 2000
_MOST_SWATCHES = 16
_UNITS = {"slope": " (°)", "elevation": " (m)", "distance": ", distance (m)"}
# Paul Tol's "muted" and "light" colours, made for colour-blind readers.
_CLASS_COLOURS = (
    *("#cc6677", "#332288", "#ddcc77", "#117733", "#88ccee", "#882255", "#44aa99", "#999933"),
    *("#aa4499", "#ee8866", "#77aadd", "#eedd88", "#ffaabb", "#99ddff", "#bbcc33", "#44bb99"),
)


def factor_title(table: ClassTable) -> str:
    """A factor's name with its unit."""
    return table.factor.name + _UNITS.get(table.factor.kind, "")


def factor_maps(hazard: HazardMap, context: Context) -> list[RasterLayer]:
    """A layer for each factor but slope: its classes, or a ramp if they are many."""
    stack = hazard.field.stack
    subsample = Subsample(stack.geobox, _CELLS_ACROSS)
    geobox, windows = subsample.geobox, stack.geobox.blocks(context.block_cells)
    codes = np.zeros((len(stack.factors), geobox.height, geobox.width), np.uint16)
    blocks = context.workers.on_threads(partial(_block, stack, subsample), windows)
    for window, block in zip(windows, blocks, strict=True):
        codes[:, *subsample.place(window).toslices()] = block
    return [
        _layer(table, codes[number], geobox, context.scratch / f"landslide-factor-{number}.tif")
        for number, table in enumerate(hazard.model.tables)
        if table.factor.kind != "slope"
    ]


def evidence_map(hazard: HazardMap, context: Context) -> RasterLayer:
    """The steep ground that the inventory speaks for, and that which it does not."""
    evidence, fine = hazard.prepared.evidence, hazard.stack.geobox
    subsample, path = Subsample(fine, _EVIDENCE_CELLS_ACROSS), context.scratch / "evidence.tif"
    geobox = subsample.geobox
    flags = np.zeros((geobox.height, geobox.width), np.uint8)
    for window in fine.blocks(context.block_cells):
        block = subsample.pick(window, evidence.flags.read(window))
        flags[subsample.place(window).toslices()] = block
    kinds = [flags & wanted == wanted for wanted in (STEEP | EVIDENCE, STEEP, GROUND)]
    with CogWriter(path, geobox, "uint8", 0, "Evidence", categorical=True) as writer:
        writer.write(geobox.window, np.select(kinds, [3, 2, 1]).astype(np.uint8))
    searched = "near a recorded landslide" if evidence.basis == "landslides" else "surveyed"
    swatches = {
        2: Swatch("steep, no evidence", styles.NO_EVIDENCE_GROUND),
        3: Swatch(f"steep, {searched}", "#dcb95e"),
        1: Swatch(f"under {STEEP_DEG}°", "#fffbe8"),
    }
    return RasterLayer("evidence", "Evidence", path, Categories("Ground", swatches), visible=True)


def _block(stack: Stack, subsample: Subsample, window: Window) -> Codes:
    """Codes from 1, and 0 off the ground."""
    layers = (stack.fine_slope, *stack.layers[: len(stack.factors)])
    fine_slope, *codes = (subsample.pick(window, layer.read(window)) for layer in layers)
    return (np.array(codes, np.uint16) + 1) * (fine_slope > 0)


def _layer(table: ClassTable, codes: Codes, geobox: GeoBox, path: Path) -> RasterLayer:
    title, present = factor_title(table), np.flatnonzero(np.bincount(codes.ravel())[1:])
    if len(present) <= _MOST_SWATCHES:
        with CogWriter(path, geobox, "uint16", 0, title, categorical=True) as writer:
            writer.write(geobox.window, codes)
        return RasterLayer(path.stem, title, path, Categories(title, _swatches(table, present)))
    values, ramp = _shades(table, present)
    with CogWriter(path, geobox, "float32", NODATA, title, stepped=True) as writer:
        writer.write(geobox.window, np.append(np.nan, values).astype(np.float32)[codes])
    return RasterLayer(path.stem, title, path, ramp)


def _shades(table: ClassTable, present: Indices) -> tuple[Floats, Ramp]:
    """A number for each of many classes: its lower edge, or else its intensity."""
    factor = table.factor
    if factor.ordered:
        edges = np.array([factor.breaks[0], *factor.breaks, np.nan])
        low, high = float(np.nanmin(edges[present])), float(np.nanmax(edges[present]))
        return edges, Ramp(factor_title(table), low, high, styles.TERRAIN_RAMP)
    highest = float(f"{np.quantile(table.filled[present], 0.95):.2g}") or 1.0
    return table.filled, Ramp("Intensity", 0, highest, styles.HAZARD_RAMP)


def _swatches(table: ClassTable, present: Indices) -> dict[int, Swatch]:
    factor = table.factor
    labels, unmapped = factor.labels, factor.count - 1 if factor.has_gaps else -1
    mapped = [code for code in present.tolist() if code != unmapped]
    # A lone class takes the light end of the ramp.
    ramp = tuple(map(styles.written, styles.blend(styles.TERRAIN_RAMP, max(len(mapped), 2))))
    colours = ramp if factor.ordered else _CLASS_COLOURS
    swatches = {
        c + 1: Swatch(labels[c], colour) for c, colour in zip(mapped, colours, strict=False)
    }
    if unmapped in present:
        swatches[unmapped + 1] = Swatch(labels[unmapped], styles.UNKNOWN_COLOUR)
    return swatches
