import numpy as np
import pytest
import rasterio

from hazardmap.app.cli.slope import write_slope
from hazardmap.errors import InputError
from hazardmap.runtime.context import open_context
from hazardmap.schema.base import DataSource
from tests.app.cli.running import hazardmap_command
from tests.raster.ground import geobox_at, plane, write


def test_slope_of_a_plane_in_feet_with_sea_and_voids(tmp_path):
    geobox = geobox_at(4326, 15, 60, 1e-4, (60, 80))
    feet = plane(geobox, 15, 60) / 0.3048
    feet[:20], feet[40, 40] = 0, -32768
    dem = DataSource.of(write(tmp_path / "dem.tif", feet, geobox.transform, geobox.crs))
    for workers, side in ((1, 1024), (2, 16)):
        with open_context(workers=workers, block_cells=side, cache=False) as context:
            write_slope(dem, tmp_path / f"{side}.tif", context, height_unit="ft", nodata=[0])
        assert "1 cell with" in context.notes.warnings[0]
    assert (tmp_path / "16.tif").read_bytes() == (tmp_path / "1024.tif").read_bytes()
    with rasterio.open(tmp_path / "16.tif") as file:
        slope = file.read(1, masked=True)
    np.testing.assert_array_equal(slope.mask, feet <= 0)
    assert slope.compressed() == pytest.approx(30, abs=0.005)


def test_a_dem_with_no_ground_gives_no_file(tmp_path, context):
    dem = DataSource.of(write(tmp_path / "dem.tif", np.full((3, 3), -9999, np.int16)))
    with pytest.raises(InputError, match="No cell has a height"):
        write_slope(dem, tmp_path / "slope.tif", context)
    assert not (tmp_path / "slope.tif").exists()


@pytest.mark.parametrize(("name", "words"), [("", "empty"), ("dem.tif\r", "control character")])
def test_a_name_that_a_script_got_wrong_is_bad_input(tmp_path, name, words):
    done = hazardmap_command("slope", name, "--out", "slope.tif", cwd=tmp_path)
    assert done.returncode == 2, done.stderr
    assert words in done.stderr
