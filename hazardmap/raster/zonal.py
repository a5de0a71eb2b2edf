"""Zonal means. A point's zone is the cells whose centres lie within a ground distance of it.

A zone is a run of cells in each of its rows, and a run's sum is the difference of two running
sums along the row. So a zone costs its diameter, not its area.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from hazardmap import limits
from hazardmap.arrays import Floats, Indices, runs
from hazardmap.errors import InputError
from hazardmap.io.crs import WGS84
from hazardmap.raster.geobox import GeoBox, overlap
from hazardmap.raster.mosaic import Mosaic, open_raster
from hazardmap.raster.tile_scan import count_voids_met
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

# Fixed, unlike the run's block size, because sums round by the order in which they are taken.
_SIDE = 512
_RUNS_AT_ONCE = 2**15


class ZonalMeans(NamedTuple):
    """For each point. `mean` is NaN where no cell of the zone has a value."""

    mean: Floats
    coverage: Floats
    """The share of the zone's cells that have a value, counting those outside the raster."""


def zonal_means(
    raster: Path | DataSource | Mosaic, lon: Any, lat: Any, radius_m: float, context: Context
) -> ZonalMeans:
    """The mean of a raster around each point. The cell under a point always counts."""
    mosaic = raster if isinstance(raster, Mosaic) else open_raster(raster, context)
    try:
        found = field_zonal_means(mosaic.read, mosaic.geobox, lon, lat, radius_m, context)
        count_voids_met(mosaic, context)
    finally:
        mosaic.close()
    return ZonalMeans(found.mean[0], found.coverage)


def field_zonal_means(
    values: Callable[[Window], NDArray[Any]],
    geobox: GeoBox,
    lon: Any,
    lat: Any,
    radius_m: float,
    context: Context,
    bands: int = 1,
) -> ZonalMeans:
    """Means of shape (bands, points), of values that are computed block by block.

    `values` must be picklable and give (bands, rows, cols). It is called once for each block that
    a zone touches. A cell counts where all its bands are finite.
    """
    check_radius(radius_m, geobox, "radius_m")
    points, zones = _zones(geobox, np.ravel(lon), np.ravel(lat), radius_m)
    blocks = list(_blocks(zones, geobox))
    items = [(window, zones.take(chosen)) for window, chosen in blocks]
    totals = np.zeros((bands + 2, len(points)))
    parts = context.workers.on_threads(_BlockSums(values), items, "Averaging around assets")
    for (_, chosen), part in zip(blocks, parts, strict=True):
        totals[:, chosen] += part
    cells, known, sums = totals[0], totals[1], totals[2:]
    is_cut = ~geobox.contains(zones.top, zones.left) | ~geobox.contains(zones.bottom, zones.right)
    cells[is_cut] = _cell_counts(zones.take(np.flatnonzero(is_cut)))
    means = ZonalMeans(np.full((len(sums), np.size(lon)), np.nan), np.zeros(np.size(lon)))
    means.mean[:, points] = sums / np.where(known, known, np.nan)
    means.coverage[points] = known / cells
    return means


def check_radius(radius_m: float, geobox: GeoBox, source: str) -> None:
    """Refuse a radius that makes no zone, or a zone of too many cells."""
    if not 0 <= radius_m < math.inf:
        raise InputError(source, f"The radius cannot be {radius_m:g}", "Give it in metres")
    across = radius_m / geobox.cell_size_m
    limits.ZONE_CELLS.enforce(math.pi * across * across, source, "Lower the radius, in metres")


class _Zones(NamedTuple):
    """Ellipses in cells. `rise` rows from the centre, a zone's run of cells is centred
    `lean * rise` columns aside, and reaches `sqrt(width² - (squash * rise)²)` to either side."""

    row: Floats
    col: Floats
    lean: Floats
    width: Floats
    squash: Floats
    top: Indices
    bottom: Indices
    left: Indices
    right: Indices
    """The first and last rows and columns that a zone may have."""

    def take(self, chosen: Any) -> "_Zones":
        return _Zones(*(values[chosen] for values in self))

    def runs(self, rows: Indices) -> tuple[Indices, Indices]:
        """The first column and the one past the last, in a column of `rows` for each zone."""
        rise = rows + (0.5 - self.row)
        middle = self.lean * rise + (self.col - 0.5)
        rise *= self.squash
        reach = self.width**2 - rise * rise
        misses = reach < 0
        np.sqrt(np.abs(reach, out=reach), out=reach)
        first = np.ceil(middle - reach).astype(np.intp)
        last = np.floor(middle + reach).astype(np.intp) + 1
        np.copyto(last, first, where=misses)
        step, zone = np.nonzero(rows == np.floor(self.row))
        own, at = np.floor(self.col[zone]), (step, zone)
        is_empty = last[at] <= first[at]
        first[at] = np.where(is_empty, own, np.minimum(first[at], own))
        last[at] = np.where(is_empty, own + 1, np.maximum(last[at], own + 1))
        return first, last

    def batches(self) -> Iterator[tuple[slice, "_Zones"]]:
        """So many at a time that their runs stay in the processor's cache."""
        count = max(_RUNS_AT_ONCE // int((self.bottom - self.top).max(initial=0) + 1), 1)
        for start in range(0, len(self.row), count):
            yield slice(start, start + count), self.take(slice(start, start + count))


def _zones(geobox: GeoBox, lon: Floats, lat: Floats, radius_m: float) -> tuple[Indices, _Zones]:
    """The points whose zones may touch the geobox, and those zones."""
    row, col = geobox.positions(lon, lat, WGS84)
    east_col, east_row, north_col, north_row = geobox.metric_at(row, col)
    with np.errstate(divide="ignore", invalid="ignore"):
        across = east_col**2 + north_col**2
        area = np.abs(east_col * north_row - east_row * north_col)
        lean = -(east_col * east_row + north_col * north_row) / across
        width, squash = radius_m / np.sqrt(across), area / across
        tall = width / squash
        wide = np.hypot(width, lean * tall)
    box = np.floor([row - tall, row + tall, col - wide, col + wide])
    is_near = (box[1] >= 0) & (box[0] < geobox.height) & (box[3] >= 0) & (box[2] < geobox.width)
    # Where a projection breaks down, a zone has no size in cells.
    points = np.flatnonzero(is_near & (tall < limits.ZONE_CELLS.most**0.5) & (wide < 2**31))
    shape = [values[points] for values in (row, col, lean, width, squash)]
    return points, _Zones._make([*shape, *box[:, points].astype(np.intp)])


def _blocks(zones: _Zones, geobox: GeoBox) -> Iterator[tuple[Window, Indices]]:
    """Each block that any zone touches, and the zones that do."""
    top, bottom = np.clip([zones.top, zones.bottom], 0, geobox.height - 1) // _SIDE
    left, right = np.clip([zones.left, zones.right], 0, geobox.width - 1) // _SIDE
    counts = (bottom - top + 1) * (right - left + 1)
    zone, nth = runs(counts)
    down, across = np.divmod(nth, (right - left + 1)[zone])
    block = (top[zone] + down) * geobox.width + left[zone] + across
    order = np.argsort(block, kind="stable")
    numbers, starts = np.unique(block[order], return_index=True)
    for number, chosen in zip(numbers.tolist(), np.split(zone[order], starts)[1:], strict=True):
        row, col = divmod(number, geobox.width)
        yield overlap(Window(col * _SIDE, row * _SIDE, _SIDE, _SIDE), geobox.window), chosen


def _cell_counts(zones: _Zones) -> Floats:
    counts = np.zeros(len(zones.row))
    for chosen, batch in zones.batches():
        steps = np.arange((batch.bottom - batch.top).max() + 1)[:, None]
        first, last = batch.runs(batch.top + steps)
        counts[chosen] = (last - first).sum(axis=0)
    return counts


@dataclass(frozen=True)
class _BlockSums:
    """For each zone, within one block: its cells, those with a value, and each band's sum."""

    values: Callable[[Window], NDArray[Any]]

    def __call__(self, item: tuple[Window, _Zones]) -> Floats:
        window, zones = item
        bands = self.values(window).reshape(-1, window.height, window.width)
        known = np.isfinite(bands).all(axis=0)
        is_whole = known.all()
        layers = [*bands] if is_whole else [known, *np.where(known, bands, 0)]
        running = np.zeros((len(layers), window.height, window.width + 1))
        for layer, sums in zip(layers, running, strict=True):
            sums[:, 1:] = layer
            np.cumsum(sums, axis=1, out=sums)
        totals = np.empty((1 + len(layers), len(zones.row)))
        for chosen, batch in zones.batches():
            first, last = _runs_in(batch, window)
            totals[0, chosen] = (last - first).sum(axis=0)
            for number, sums in enumerate(running.reshape(len(layers), -1), 1):
                totals[number, chosen] = _down_columns(sums.take(last) - sums.take(first))
        return np.vstack([totals[:1], totals]) if is_whole else totals


def _down_columns(runs: Floats) -> Floats:
    """Summed strictly in order, which `sum` does not do for a single column."""
    return runs.sum(axis=0) if runs.shape[1] > 1 else np.cumsum(runs)[-1:]


def _runs_in(zones: _Zones, window: Window) -> tuple[Indices, Indices]:
    """The ends of each run, as places in the block's running sums."""
    top = np.maximum(zones.top, window.row_off)
    bottom = np.minimum(zones.bottom, window.row_off + window.height - 1)
    rows = top + np.arange((bottom - top).max() + 1)[:, None]
    first, last = zones.runs(rows)
    for ends in (first, last):
        ends.clip(window.col_off, window.col_off + window.width, out=ends)
    np.copyto(last, first, where=rows > bottom)
    starts = (np.minimum(rows, bottom) - window.row_off) * (window.width + 1) - window.col_off
    return first + starts, last + starts
