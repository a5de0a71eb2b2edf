import numpy as np
import pytest

from hazardmap.landslide.rasters.landform import LANDFORM, landform_codes
from hazardmap.raster.surface import open_surface
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings
from tests.landslide.studies import write_raster


def measures(heights, tmp_path, context):
    write_raster(tmp_path / "dem.tif", heights.astype(np.float32))
    surface = open_surface(TerrainSettings(dem=DataSource.of(tmp_path / "dem.tif")), context)
    return dict(zip(LANDFORM.names, landform_codes(surface, surface.geobox.window), strict=True))


def test_a_plane_that_faces_west(tmp_path, context):
    found = measures(np.tile(np.arange(120) * 50, (120, 1)), tmp_path, context)
    steep = int(2.8 * np.degrees(np.arctan(0.5)))
    middle = {name: layer[60, 60] for name, layer in found.items()}
    assert [middle[name] for name in LANDFORM.names if "slope" in name] == [steep] * 4
    assert (middle["eastness"], middle["northness"]) == pytest.approx((1, 128), abs=1)
    assert [middle[name] for name in LANDFORM.names if "above_mean" in name] == [128] * 4
    assert middle["above_floor_99"] == middle["below_crest_99"] == int(28 * np.arcsinh(49 * 5))


@pytest.mark.parametrize("side", [3, 9, 33, 99])
def test_height_above_the_mean_leaves_out_cells_with_no_height(side, tmp_path, context):
    heights = np.random.default_rng(0).integers(100, 400, (70, 80)).astype(float)
    heights[10:30, 21:] = np.nan
    found = measures(heights, tmp_path, context)[f"above_mean_{side}"]
    for row, col in ((0, 0), (20, 20), (69, 40)):
        rows, cols = (slice(max(at - side // 2, 0), at + side // 2 + 1) for at in (row, col))
        above_m = heights[row, col] - np.nanmean(heights[rows, cols])
        assert found[row, col] == int(128 + 24 * np.arcsinh(above_m / 10))
