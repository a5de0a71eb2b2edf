import numpy as np
import pytest

from hazardmap.app.cli.sample import write_samples
from hazardmap.errors import InputError
from hazardmap.schema.base import DataSource
from tests.app.cli.running import hazardmap_command
from tests.io.samples import text_layer
from tests.raster.ground import north_up, write


@pytest.fixture
def raster(tmp_path):
    cells = np.full((100, 100), 30, np.int16)
    cells[:, 50:], cells[90:] = 70, -9999
    return DataSource.of(
        write(tmp_path / "a.tif", cells, north_up(85, 28, 1e-3), 4326, scales=[0.1])
    )


def test_rows_keep_their_order_and_unknown_is_empty(tmp_path, context, raster):
    rows = "tag,lon,lat\nz,85.02,27.97\n007,85.05,27.97\noff,86,27\nshore,85.08,27.91\n"
    write_samples(raster, text_layer(tmp_path, rows, id="tag"), tmp_path / "out.csv", 500, context)
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines == ["id,mean,coverage", "z,3,1", "007,5,1", "off,,0", "shore,7,0.5"]
    assert "1,000 cells" in context.notes.warnings[0]
    assert context.notes.warnings[1].endswith("left empty: off.")


@pytest.mark.parametrize("place", ["85.15,27.97", "10,50"])
def test_assets_may_all_lie_off_the_raster(tmp_path, context, raster, place):
    assets = text_layer(tmp_path, f"Tower No,lon,lat\n007,{place}\n")
    write_samples(raster, assets, tmp_path / "out.csv", 500, context)
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == ["007,,0"]
    assert "the raster covers longitude 85.0000 to 85.1000" in context.notes.warnings[0]


def test_swapped_coordinates_are_named_as_the_cause(tmp_path, context, raster):
    assets = text_layer(tmp_path, "id,lon,lat\na,27.97,85.02\n")
    with pytest.raises(InputError, match=r"assets misses the raster.*swapped"):
        write_samples(raster, assets, tmp_path / "out.csv", 500, context)


def test_an_ending_of_another_format_is_refused(tmp_path, raster):
    done = hazardmap_command("sample", *raster.path, "towers.csv", "--out", tmp_path / "a.gpkg")
    assert done.returncode == 2
    assert "writes a .csv file" in done.stderr
    assert not (tmp_path / "a.gpkg").exists()
