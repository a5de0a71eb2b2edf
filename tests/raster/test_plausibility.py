"""Fill, and rasters that cannot be terrain."""

import numpy as np
import pytest
import rasterio

from hazardmap.raster.mosaic import open_raster
from hazardmap.raster.slope import compute_slope
from hazardmap.raster.surface import open_unscanned
from hazardmap.schema.base import DataSource
from hazardmap.schema.tables import TerrainSettings
from tests.raster.ground import ORIGIN, heights_of, in_blocks, north_up, slope_of, surface_of, write

ROWS, COLS = np.mgrid[:60, :80]
GROUND = (900 + 4 * COLS + 60 * np.sin(ROWS / 9) * np.cos(COLS / 7)).astype(np.float32)


def east(cells):
    return north_up(ORIGIN.c + 30 * cells, ORIGIN.f, 30)


@pytest.mark.parametrize("fill", [0, -1, -500, 255])
def test_the_corners_of_a_reprojected_tile_are_void(tmp_path, context, fill):
    outside = abs(ROWS - 30) + abs(COLS - 40) > 50
    surface = surface_of(context, write(tmp_path / "a.tif", np.where(outside, fill, GROUND)))
    np.testing.assert_array_equal(heights_of(surface), np.where(outside, np.nan, GROUND))
    (warning,) = context.notes.warnings
    assert f"a border of {fill} meets" in warning


def test_a_low_collar_yields_to_the_next_tile_and_the_sea_stays(tmp_path, context):
    coast = np.maximum(0.2 * COLS - 2, 0).astype(np.float32)
    west = np.where(COLS >= 45, 0, coast)[:, :50]
    paths = write(tmp_path / "a.tif", west), write(tmp_path / "b.tif", coast[:, 40:], east(40))
    surface = surface_of(context, *paths)
    np.testing.assert_array_equal(in_blocks(surface.read, surface.geobox, 16), coast)
    mosaic = open_raster(DataSource.of(*paths), context)
    np.testing.assert_array_equal(mosaic.read(mosaic.geobox.window), coast)


def test_a_collar_around_values_is_named(tmp_path, context):
    open_raster(DataSource.of(write(tmp_path / "rain.tif", np.pad(GROUND, 3))), context)
    assert "has a border of 0" in context.notes.warnings[0]


def test_the_shared_zero_collar(shared, context):
    assert np.nanmax(slope_of(surface_of(context, shared / "cases/zero_collar"))) < 29


def test_one_height_everywhere(tmp_path, context):
    surface_of(context, write(tmp_path / "a.tif", GROUND * 0 + 255))
    assert "every cell is 255 m high" in context.notes.warnings[0]


def test_heights_in_centimetres(tmp_path, context):
    surface_of(context, write(tmp_path / "a.tif", (GROUND - 850) * 20))
    assert "steeper than 60°" in context.notes.alarms[0]


def test_a_tile_in_feet_among_metres(tmp_path, context):
    write(tmp_path / "a.tif", GROUND[:, :40])
    write(tmp_path / "b.tif", GROUND[:, 40:] / 0.3048, east(40))
    surface_of(context, tmp_path)
    assert "makes a false cliff" in context.notes.alarms[0]


@pytest.mark.parametrize("by_slope", [False, True])
def test_one_spike(tmp_path, context, by_slope):
    path = write(tmp_path / "a.tif", np.where((ROWS == 3) & (COLS == 0), 8888, GROUND))
    if by_slope:
        surface = open_unscanned(TerrainSettings(dem=DataSource.of(path)), context)
        compute_slope(surface, tmp_path / "s.tif", context)
    else:
        surface_of(context, path)
    assert "neighbouring cells differ by up to 7,9" in context.notes.warnings[0]


@pytest.mark.parametrize(
    ("name", "band", "is_dem"),
    [
        ("dem_slope", {}, False),
        ("a", {"units": ["degrees"]}, False),
        ("a", {"descriptions": ["Slope (degrees)"]}, False),
        ("north_slope_dem", {}, True),
    ],
)
def test_what_a_raster_calls_itself(tmp_path, context, name, band, is_dem):
    surface_of(context, write(tmp_path / f"{name}.tif", GROUND / 20, **band))
    assert ["a map of slopes" in alarm for alarm in context.notes.alarms] == [True] * (not is_dem)


@pytest.mark.parametrize("kind", ["slopes", "aspects", "hillshade", "classes"])
def test_maps_made_from_real_ground_are_no_dem(shared, tmp_path, context, kind):
    with rasterio.open(shared / "data/balakot/AW3D30.tif") as file:
        down, across = np.gradient(file.read(1)[300:600, 300:600], 28.55)
    rise = np.hypot(down, across)
    made = {
        "slopes": np.degrees(np.arctan(rise)),
        "aspects": np.degrees(np.arctan2(down, across)) % 360,
        "hillshade": 255 * ((0.707 + (down + across) / 2) / np.hypot(1, rise)).clip(0, 1),
    }
    geology = shared / "data/balakot/Geology.tif"
    surface_of(context, write(tmp_path / "a.tif", made[kind]) if kind in made else geology)
    assert kind in context.notes.alarms[0]


@pytest.mark.parametrize(
    "dem",
    ["balakot/AW*", "california/dem/N3[78]W12[24]*", "khimti/*.hgt", "noto/dem.tif", "open/los*"],
)
def test_real_mountains_coasts_and_towns_pass(shared, context, dem):
    surface_of(context, shared / "data" / dem)
    assert [text for text in context.notes.warnings if "exactly 0" not in text] == []


def test_fill_within_a_border_of_voids(tmp_path, context):
    padded = np.pad(np.pad(GROUND / 3, 4), 2, constant_values=np.nan)
    surface = surface_of(context, write(tmp_path / "a.tif", padded))
    expected = np.pad(GROUND / 3, 6, constant_values=np.nan)
    np.testing.assert_array_equal(heights_of(surface), expected)


@pytest.mark.parametrize(("unit", "kind"), [("mm/year", "weather"), ("percent", "per cent")])
def test_a_unit_that_is_no_height(tmp_path, context, unit, kind):
    surface_of(context, write(tmp_path / "a.tif", GROUND, units=[unit]))
    assert kind in context.notes.alarms[0]
    assert "converted" not in "".join(context.notes.assumptions)


@pytest.mark.parametrize(("inside", "is_named"), [(3, True), (0, False)])
def test_a_border_of_255_around_classes(tmp_path, context, inside, is_named):
    codes = np.pad(np.full((20, 20), inside, np.uint8), 3, constant_values=255)
    open_raster(DataSource.of(write(tmp_path / "rock.tif", codes)), context)
    assert ["border of 255" in text for text in context.notes.warnings] == [True] * is_named
