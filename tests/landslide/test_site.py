"""Lines of sight and flow paths, against values worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rasterio.windows import Window

from hazardmap.landslide.rasters import surroundings
from hazardmap.landslide.rasters.flow import accumulate, flow_codes
from hazardmap.landslide.rasters.site import sites_at, steepness
from hazardmap.landslide.rasters.surroundings import Patch, surroundings_of
from hazardmap.raster.surface import open_surface
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings
from tests.landslide.studies import write_raster

COLUMN = np.array([[60], [45], [30], [15], [0]], np.float32)


def around_of(heights, tmp_path, context, cell_m=30, **terrain):
    write_raster(tmp_path / "dem.tif", np.asarray(heights, np.float32), cell_m=cell_m)
    settings = TerrainSettings(dem=DataSource.of(tmp_path / "dem.tif"), **terrain)
    return surroundings_of(open_surface(settings, context), context)


def sites(around, rows, cols, context):
    return sites_at(around, *around.surface.geobox.lonlat(np.array(rows), np.array(cols)), context)


def sums(heights, slope=45):
    heights = np.asarray(heights, np.float32)
    patch = Patch(heights, 0, 1, Window(0, 0, *heights.shape[::-1]), np.diag([30.0, -30.0]))
    return accumulate(patch, np.broadcast_to(np.float32(slope), heights.shape))


def test_one_column(tmp_path, context):
    assert sums(COLUMN)[:, 0, 0] == pytest.approx([1, 1.60653, 1.97441, 2.19754, 2.33288], abs=1e-5)
    found = sites(around_of(COLUMN, tmp_path, context), range(5), [0] * 5, context)
    assert found.angle_up_deg == pytest.approx([0, *[26.565] * 4], abs=1e-3)
    assert found.angle_down_deg == pytest.approx([*[26.565] * 4, 0], abs=1e-3)


def test_a_wide_plane_shares_a_quarter_a_half_and_a_quarter():
    found = sums(np.tile(-10 * np.arange(40)[:, None], 101), slope=18)[-1, 50]
    assert found[0] == pytest.approx(2.22123, abs=1e-5)
    assert found[3:6] / found[:3] == pytest.approx([18] * 3)


def test_a_pit_passes_nothing_on_and_gentle_ground_stops_what_is_steep():
    assert sums([[9], [0], [9], [5]])[:, 0, 0] == pytest.approx(
        [1, 1 + np.exp(-0.5) * (1 + 81 / 97), 1, 1 + np.exp(-0.5) * 16 / 97]
    )
    fade = np.exp(-30 / 1000)
    steep = sums(COLUMN, np.array([[40], [11], [9], [39], [45]], np.float32))[:, 0, 6]
    assert steep == pytest.approx([1, fade, fade**2, 0, 1])


def test_a_plain_is_steep_below_a_cliff_and_on_its_crest_only_near_the_edge(tmp_path, context):
    heights = np.tile(np.where(np.arange(200) < 100, 450, 50), (5, 1))
    found = sites(around_of(heights, tmp_path, context), [2] * 4, [90, 97, 105, 180], context)
    assert found.slope_deg.tolist() == [0] * 4
    edge, foot = np.degrees(np.arctan(400 / 90)), np.degrees(np.arctan(400 / 180))
    assert found.steepness_deg == pytest.approx([0, edge, foot, 0], abs=0.01)
    assert found.angle_down_deg[0] > 50


@pytest.mark.parametrize("terrain", [{"cell_m": 2}, {"crs": "EPSG:4326"}], ids=["lidar", "degrees"])
def test_a_plane_has_its_angle_on_any_cells(terrain, tmp_path, context):
    rise = np.tan(np.radians(25)) * terrain.get("cell_m", 30)
    around = around_of(np.tile(rise * np.arange(120), (120, 1)), tmp_path, context, **terrain)
    found = sites(around, [60], [40], context)
    assert_allclose(found, 25, atol=0.5)
    assert steepness(around, around.surface.geobox.window)[1][60, 40] == found.steepness_deg[0]
    assert flow_codes(around, Window(40, 60, 1, 1))[-2:].ravel() == pytest.approx([87] * 2, abs=2)


def test_the_edges_of_tiles_hardly_show(tmp_path, context, monkeypatch):
    from scipy.ndimage import gaussian_filter

    heights = 9000 * gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 8)
    around, corner = around_of(heights, tmp_path, context), Window(128, 128, 128, 128)
    whole = flow_codes(around, around.surface.geobox.window)[:, 128:, 128:].astype(int)
    monkeypatch.setattr(surroundings, "_TILE_CELLS", 128)
    assert np.abs(flow_codes(around, corner) - whole).max() <= 1
