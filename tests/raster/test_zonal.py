import numpy as np
import pytest
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.errors import InputError
from hazardmap.raster import zonal as zonal
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.zonal import field_zonal_means, zonal_means
from hazardmap.runtime.context import open_context
from tests.raster.ground import ORIGIN, UTM, from_point, geobox_at, north_up, write


@pytest.mark.parametrize(
    "geobox",
    [
        geobox_at(UTM, 15, 60, 30, (70, 80)),
        geobox_at(4326, 180, -40, 4e-4, (70, 80)),
        geobox_at(3857, 15, 60, 60, (70, 80)),
        geobox_at("ESRI:54008", 60, 50, 30, (70, 80)),
        GeoBox(UTM, Affine(24, 18, 499_500, 18, -24, 6_651_400), 80, 70),
    ],
)
def test_means_and_coverage_agree_with_geodesics(tmp_path, context, monkeypatch, geobox):
    monkeypatch.setattr(zonal, "_SIDE", 32)
    random = np.random.default_rng(0)
    cells = random.uniform(0, 100, (70, 80))
    cells[20:30, 10:50] = np.nan
    lon, lat = geobox.lonlat(*random.uniform(-5, 80, (2, 12)))
    path = write(tmp_path / "a.tif", cells, geobox.transform, geobox.crs, np.nan)
    found = zonal_means(path, lon, lat, 300, context)
    wider = geobox.cropped(Window(-30, -30, 140, 130))
    padded = np.pad(cells, 30, constant_values=np.nan)
    for point in range(12):
        distance = from_point(wider, lon[point], lat[point])[1]
        if np.abs(distance - 300).min() < 0.015:  # such a cell may fall either way
            continue
        zone = np.ma.masked_invalid(padded[distance <= 300])
        expected = zone.mean() if zone.count() else np.nan
        assert found.mean[point] == pytest.approx(expected, rel=1e-9, nan_ok=True)
        assert found.coverage[point] == pytest.approx(zone.count() / zone.size)


def test_edge_corner_outside_and_nowhere(tmp_path, context):
    geobox = GeoBox(UTM, ORIGIN, 100, 100)
    lon, lat = geobox.lonlat(np.array([50, -0.5, -0.5, -170]), np.array([50, 49.5, -0.5, 50]))
    path = write(tmp_path / "a.tif", np.full((100, 100), 0.25, np.float32))
    found = zonal_means(path, [*lon, 105, np.nan], [*lat, 0, np.nan], 1000, context)
    np.testing.assert_array_equal(found.mean, [0.25] * 3 + [np.nan] * 3)
    assert found.coverage == pytest.approx([1, 0.5, 0.25, 0, 0, 0])
    assert zonal_means(path, [], [], 1000, context).mean.shape == (0,)


@pytest.mark.parametrize("radius_m", [0, 1000])
def test_the_cell_under_a_point_always_counts(tmp_path, context, radius_m):
    geobox = GeoBox(UTM, north_up(500_000, 6_650_000, 2000), 2, 2)
    path = write(tmp_path / "a.tif", np.array([[1, 2], [3, 4]], np.uint8), geobox.transform)
    places = geobox.lonlat(np.array([0.45, 0.55]), np.array([0.55, 0.45]))
    found = zonal_means(path, *places, radius_m, context)
    assert (found.mean.tolist(), found.coverage.tolist()) == ([2, 3], [1, 1])


def test_a_zone_depends_on_no_other_and_on_no_setting(tmp_path, context):
    geobox, random = GeoBox(UTM, ORIGIN, 700, 600), np.random.default_rng(0)
    path = write(tmp_path / "a.tif", random.random((600, 700)))
    lon, lat = geobox.lonlat(*random.uniform(0, 600, (2, 2000)))
    together = zonal_means(path, lon, lat, 1000, context).mean
    with open_context(workers=2, cache=False, block_cells=100) as other:
        np.testing.assert_array_equal(
            zonal_means(path, lon[::-1], lat[::-1], 1000, other).mean[::-1], together
        )
        assert zonal_means(path, lon[:1], lat[:1], 1000, other).mean == together[0]


def test_several_computed_bands(context):
    geobox = GeoBox(UTM, ORIGIN, 700, 600)
    places = geobox.lonlat(np.array([510, 100]), np.array([520, 300]))
    found = field_zonal_means(
        lambda window: np.mgrid[window.toslices()], geobox, *places, 1000, context, 2
    )
    assert found.mean == pytest.approx(np.array([[510, 100], [520, 300]]))


@pytest.mark.parametrize("radius_m", [-1, np.nan, np.inf, 1e6, 1e300])
def test_impossible_radii(tmp_path, context, radius_m):
    with pytest.raises(InputError, match="radius"):
        zonal_means(write(tmp_path / "a.tif", np.ones((2, 2))), [15], [60], radius_m, context)
