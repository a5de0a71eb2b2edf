"""Leave ground out of a fit so that nothing of it leaks in: with a gap, and polygons whole."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.io.crs import WGS84
from hazardmap.landslide.inventory import Inventory
from hazardmap.landslide.training import Points, Selection, TrainingData
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.geodesy import convert, earth_centred

GAP_M = 200


@dataclass(frozen=True)
class Holdout:
    training: TrainingData
    inventory: Inventory
    geobox: GeoBox

    def without_blocks(self, held: Flags) -> Selection:
        """Without these blocks, all within `GAP_M` of them, and the polygons that touch them."""
        training, (landslide, block) = self.training, self._blocks_touched
        slid = self._near(training.landslides, held)
        slid[landslide[held[block]]] = True
        hits = self._near(training.hits, held) | self._hit_by(landslide[held[block]])
        return training.select(~held).without(slid, self._near(training.ground, held), hits)

    def without_places(self, lon: Floats, lat: Floats, reach_m: float) -> Selection:
        """Without all that lies within reach of these places, and the landslides that reach in."""
        training, (plane, shapes) = self.training, self.inventory.on_plane
        places = shapely.points(*convert(lon, lat, WGS84, plane))
        reaching = shapely.STRtree(shapes).query(places, "dwithin", distance=reach_m)[1]
        tree, slid = KDTree(earth_centred(lon, lat)), np.isin(np.arange(len(shapes)), reaching)
        ground, hits = (tree.query(p.xyz)[0] <= reach_m for p in (training.ground, training.hits))
        return training.whole.without(slid, ground, hits | self._hit_by(reaching))

    def _near(self, points: Points, held: Flags) -> Flags:
        blocks, (row_m, col_m) = self.training.blocks, self._cell_sides_m
        is_held = np.zeros(blocks.count, np.bool_)
        is_held[self.training.block_numbers[held]] = True
        near = np.zeros(len(points), np.bool_)
        for down, across in product(_steps(row_m, blocks.rows), _steps(col_m, blocks.cols)):
            rows = (points.row + down).clip(0, self.geobox.height - 1)
            near |= is_held[blocks.at(rows, (points.col + across).clip(0, self.geobox.width - 1))]
        return near

    def _hit_by(self, landslides: Indices) -> Flags:
        hit, landslide = self._hit_pairs
        return np.isin(np.arange(len(self.training.hits)), hit[np.isin(landslide, landslides)])

    @cached_property
    def _cell_sides_m(self) -> Floats:
        """Down and across."""
        metric = self.geobox.metric_at(self.geobox.height / 2, self.geobox.width / 2)
        return np.hypot(*metric.reshape(2, 2))[::-1]

    @cached_property
    def _hit_pairs(self) -> Indices:
        """Each sampled hit with each landslide that hit it."""
        hits, (plane, shapes) = self.training.hits, self.inventory.on_plane
        points = shapely.points(*convert(hits.lon, hits.lat, WGS84, plane))
        return shapely.STRtree(shapes).query(points, "dwithin", 1.05 * self.geobox.cell_size_m)

    @cached_property
    def _blocks_touched(self) -> Indices:
        """Each landslide with each block that it touches."""
        blocks, shapes = self.training.blocks, self.inventory.shapes()
        positions = partial(self.geobox.positions, crs=shapes.crs)
        in_cells = shapely.transform(shapes.geometries, positions, interleaved=False)
        down, across = np.divmod(self.training.block_numbers, blocks.across)
        top, left = down * blocks.rows, across * blocks.cols
        squares = shapely.box(top, left, top + blocks.rows, left + blocks.cols)
        return shapely.STRtree(squares).query(in_cells, "intersects")


def _steps(cell_m: float, block_cells: int) -> list[int]:
    """Steps in cells, up to the gap either way, that jump over no block."""
    gap = math.ceil(GAP_M / cell_m)
    return [*range(-gap, gap, block_cells), gap]
