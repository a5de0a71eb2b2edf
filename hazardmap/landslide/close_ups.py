"""The ground close around an asset: its relief, what drains to it, and a profile through it."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import shapely
from pyproj import CRS
from rasterio.windows import Window
from scipy.ndimage import distance_transform_edt, map_coordinates

from hazardmap.arrays import Flags, Floats, Geometries
from hazardmap.grid.grid import Grid
from hazardmap.io.crs import WGS84
from hazardmap.io.features import Features
from hazardmap.landslide.rasters.flow import shares_reaching
from hazardmap.landslide.rasters.surroundings import Patch, Surroundings
from hazardmap.raster.geobox import GeoBox
from hazardmap.results.sheets import CloseUp, Profile

_REACH_M, _LEAST_CELLS = 750.0, 12
_SAMPLES = 201
_RAYS = np.exp(2j * np.pi * np.arange(48) / 48)


def close_ups(
    around: Surroundings, grid: Grid, landslides: Features | None, places: Floats
) -> list[CloseUp]:
    """One for each row of longitude and latitude. All must have a height."""
    if not len(places):
        return []
    geobox, assets = around.surface.geobox, grid.assets
    layers = [
        _in_cells(landslides.geometries, landslides.crs, geobox)
        if landslides
        else np.empty(0, "O"),
        *(_in_cells(t.geometry.to_numpy(), WGS84, geobox) for t in (assets.lines, assets.towers)),
    ]
    positions = np.column_stack(geobox.positions(places[:, 0], places[:, 1], WGS84))
    return [_close_up(around, layers, position) for position in positions]


def _in_cells(geometries: Geometries, crs: CRS, geobox: GeoBox) -> Geometries:
    """With rows for x and columns for y. A place that the DEM's CRS lacks goes far away."""

    def positions(xy: Floats) -> Floats:
        return np.nan_to_num(np.column_stack(geobox.positions(xy[:, 0], xy[:, 1], crs)), nan=1e9)

    return shapely.transform(geometries, positions)


def _close_up(around: Surroundings, layers: Sequence[Geometries], position: Floats) -> CloseUp:
    cell_m = around.coarse.geobox.cell_size_m
    reach_m, (row, col) = max(_REACH_M, _LEAST_CELLS * cell_m), position.astype(int).tolist()
    # Wide enough for the corners of the view, however the cells are turned.
    patch = around.patch(Window(col, row, 1, 1), 1.5 * reach_m + 2 * cell_m)
    to_metres = patch.metric[:, ::-1]  # from rows and columns
    origin = position / patch.step - (patch.inner.row_off, patch.inner.col_off) + patch.halo - 0.5

    def cells_at(places: Floats) -> Floats:
        """From complex numbers: east + i north."""
        steps = np.stack([places.real, places.imag], axis=-1) @ np.linalg.inv(to_metres).T
        return np.moveaxis(steps + origin, -1, 0)

    def nearby(shapes: Geometries) -> Geometries:
        box = shapely.box(*position - patch.halo * patch.step, *position + patch.halo * patch.step)
        near = shapes[shapely.intersects(shapely.envelope(shapes), box)]
        return shapely.transform(near, lambda cells: (cells - position) / patch.step @ to_metres.T)

    across = np.linspace(-reach_m, reach_m, _SAMPLES)
    view, along = cells_at(across - 1j * across[:, None]), across[_SAMPLES // 2 :]
    heights_at, (landslides, lines, towers) = partial(_heights, patch), map(nearby, layers)
    return CloseUp(
        reach_m,
        heights_at(view),
        map_coordinates(shares_reaching(patch, _target(patch)), view, order=1),
        landslides,
        lines,
        towers,
        _profile(heights_at(cells_at(_RAYS[:, None] * along)), along, cell_m, landslides),
    )


def _target(patch: Patch) -> Flags:
    """The asset's cell and its neighbours that are no lower, since a hit comes that near."""
    target = np.zeros(patch.heights.shape, bool)
    target[(slice(patch.halo - 1, patch.halo + 2),) * 2] = True
    return target & (patch.heights >= patch.heights[patch.halo, patch.halo])


def _heights(patch: Patch, cells: Floats) -> Floats:
    """Voids take the nearest height while the spline is fitted, or they would spoil all of it."""
    void = np.isnan(patch.heights)
    nearest = distance_transform_edt(void, return_distances=False, return_indices=True)
    smooth = map_coordinates(patch.heights[tuple(nearest)], cells, float, order=2, mode="nearest")
    return np.where(map_coordinates(void, cells, order=0, cval=True), np.nan, smooth)


def _profile(rays: Floats, along: Floats, cell_m: float, landslides: Geometries) -> Profile:
    """The steepest line of sight up, and the ray on the other side that lies lowest near by."""
    rise = np.nan_to_num(rays - rays[:, :1])
    far = along >= 2 * cell_m  # nearer ground would only show the DEM's noise
    up = int(np.argmax((rise[:, far] / along[far]).max(axis=1)))
    opposite = (_RAYS * _RAYS[up].conjugate()).real < -0.1
    down = int(np.argmin(np.where(opposite, (rise[:, far] / along[far]).mean(axis=1), np.inf)))
    places = np.append(_RAYS[up] * along[:0:-1], _RAYS[down] * along)
    inside = shapely.intersects_xy(landslides[:, None], places.real, places.imag).any(axis=0)
    return Profile(
        np.column_stack([places.real, places.imag])[[0, -1]],
        np.append(-along[:0:-1], along),
        np.append(rays[up, :0:-1], rays[down]),
        inside,
    )
