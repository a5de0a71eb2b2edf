"""Each source gives the right data."""

import json
import tomllib
from urllib.parse import parse_qs

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import rowcol

import hazardmap as hm
from hazardmap.open_data import tiles, vectors
from hazardmap.open_data.client import Client
from hazardmap.raster.mosaic import Mosaic, open_raster
from hazardmap.raster.thematic import open_classes
from hazardmap.runtime.workers import Progress
from hazardmap.schema.base import DataSource
from tests.fetch.server import FAULTS, OVERPASS, cover_path, dem_path, dem_tile, geotiff, height_at

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOS_ANGELES = (-118.005, 33.99, -117.995, 34.01)


@pytest.fixture
def surface(tmp_path, context):
    """The fetched DEM as the product joins it: heights, longitudes and latitudes."""

    def read():
        mosaic = open_raster(DataSource.of(tmp_path / "dem"), context)
        heights = Mosaic(mosaic.groups, mosaic.geobox, smooth=True).read(mosaic.geobox.window)
        rows, cols = np.indices(heights.shape) + 0.5
        return heights, *mosaic.geobox.coordinates(rows, cols)

    return read


def test_the_public_addresses_are_those_of_the_documents():
    address = Client(None, Progress()).address
    name = "Copernicus_DSM_COG_10_S01_00_W079_00_DEM"
    host = "https://copernicus-dem-30m.s3.amazonaws.com"
    assert address(tiles.dem_url((-79, -1), 30)) == f"{host}/{name}/{name}.tif"
    assert address(tiles.dem_url((6, 0), 90)) == f"https://{dem_path('N00', 'E006', 90)}"
    assert address(tiles.land_cover_url((-3, -3))) == f"https://{cover_path('S03W003')}"
    assert address(vectors.FAULTS_URL) == f"https://{FAULTS}"
    assert address(vectors.OVERPASS_URL) == f"https://{OVERPASS}"


def test_four_real_tiles_are_one_surface_with_the_sources_heights(
    recorded, shared, tmp_path, surface
):
    hm.fetch(tmp_path, LOS_ANGELES, only="dem", mirror=recorded.url)
    heights, lon, lat = surface()
    expected = np.full(heights.shape, np.inf, "float32")
    for path in (shared / "data/open").glob("los_angeles_tile_*.tif"):
        with rasterio.open(path) as tile:
            rows, cols = np.reshape(
                rowcol(tile.transform, lon.ravel(), lat.ravel()), (2, *lon.shape)
            )
            on = (rows >= 0) & (rows < tile.height) & (cols >= 0) & (cols < tile.width)
            expected[on] = tile.read(1)[rows[on], cols[on]]
    assert_array_equal(heights, expected)
    # At 34° N, 4 km is 0.0433° of longitude and 0.0361° of latitude.
    corners = lon.min(), lat.min(), lon.max(), lat.max()
    assert_allclose(corners, (-118.0483, 33.9539, -117.9517, 34.0461), atol=5e-4)


@pytest.mark.parametrize(
    ("area", "names"),
    [
        (
            (179.9, -16.6, -179.9, -16.4),
            {("S17", "E179"): (179, -17), ("S17", "W180"): (-180, -17)},
        ),
        ((179.9, -16.6, 180.1, -16.4), {("S17", "E179"): (179, -17), ("S17", "W180"): (-180, -17)}),
        ((-0.1, -0.3, 0.1, -0.2), {("S01", "W001"): (-1, -1), ("S01", "E000"): (0, -1)}),
        ((8.4, 49.9, 8.6, 50.1), {("N49", "E008"): (8, 49), ("N50", "E008"): (8, 50, 360, 240)}),
    ],
    ids=["across 180", "past 180", "south and west of zero", "across 50"],
)
def test_any_place_on_earth(server, tmp_path, surface, area, names):
    server.files = {dem_path(*name): dem_tile(*tile) for name, tile in names.items()}
    hm.fetch(tmp_path, area, only="dem", mirror=server.url)
    heights, lon, lat = (cells[1:-1, 1:-1] for cells in surface())
    assert_allclose(heights, height_at(lon, lat), atol=3)
    assert 0.26 < np.ptp(lon) < 0.32


def test_a_real_tile_of_the_far_north_keeps_its_wide_cells(server, shared, tmp_path):
    source = shared / "data/open/fairbanks_tile_0.tif"
    server.files[dem_path("N64", "W148")] = source.read_bytes()
    with pytest.warns(UserWarning, match="The area has gaps"):
        hm.fetch(tmp_path, (-147.71, 64.79, -147.69, 64.81), only="dem", mirror=server.url)
    with rasterio.open(next(tmp_path.glob("dem/*.tif"))) as ours, rasterio.open(source) as theirs:
        assert_allclose(ours.res, (2 / 3600, 1 / 3600))
        window = theirs.window(*ours.bounds).round_offsets().round_lengths()
        assert_allclose(ours.read(1).mean(), theirs.read(1, window=window).mean())


@pytest.mark.parametrize("layout", [{"tiled": False, "blockysize": 7}, {"bigtiff": "yes"}])
def test_a_mirror_may_have_saved_the_tiles_otherwise(server, tmp_path, surface, layout):
    server.files[dem_path("N10", "E010")] = dem_tile(10, 10, **layout)
    hm.fetch(tmp_path, (10.6, 10.2, 10.7, 10.3), only="dem", mirror=server.url)
    heights, lon, lat = surface()
    assert_allclose(heights, height_at(lon, lat), atol=1e-3)


def test_a_server_that_knows_no_ranges_is_asked_once(server, tmp_path, surface):
    server.files[dem_path("N10", "E010", 90)], server.takes_ranges = dem_tile(10, 10), False
    hm.fetch(tmp_path, (10.6, 10.2, 10.7, 10.3), only="dem", resolution_m=90, mirror=server.url)
    heights, lon, lat = surface()
    assert_allclose(heights, height_at(lon, lat), atol=1e-3)
    assert len(server.log) == 1
    assert "WorldDEM-90" in (tmp_path / "CREDITS.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("area", "coarse", "fine"),
    [
        ((42.7, 40.4, 43.1, 40.5), (43, 40), (42, 40)),
        ((46.9, 38.4, 47.3, 38.5), (46, 38), (47, 38)),
        ((44.4, 38.7, 44.5, 39.1), (44, 39), (44, 38)),
    ],
    ids=["east of", "west of", "north of"],
)
def test_armenia_comes_at_90_m_with_no_seam(server, tmp_path, surface, area, coarse, fine):
    for corner, metres in ((coarse, 90), (fine, 90), (fine, 30)):
        path = dem_path(f"N{corner[1]}", f"E0{corner[0]}", metres)
        server.files[path] = dem_tile(*corner, *[32_400 // metres] * 2)
    with pytest.warns(UserWarning, match=f"90 m in 1 tile .N{coarse[1]}E0{coarse[0]}"):
        hm.fetch(tmp_path, area, only="dem", mirror=server.url)
    heights, lon, lat = (cells[3:-3, 3:-3] for cells in surface())
    assert_allclose(heights, height_at(lon, lat), atol=20)


def test_armenia_is_never_sea(server, tmp_path):
    server.files[dem_path("N40", "E042")] = dem_tile(42, 40)
    with pytest.raises(hm.HazardmapError, match="N40E043 is land"):
        hm.fetch(tmp_path, (42.9, 40.4, 43.1, 40.5), only="dem", mirror=server.url)
    assert not (tmp_path / "dem").exists()


def coast():
    cells = np.zeros((100, 100), "float32")
    cells[:, :80] = 50
    return {dem_path("N10", "E010"): geotiff(cells, 10, 11, 0.01, 0.01)}


def test_a_missing_tile_off_a_coast_is_sea(server, tmp_path):
    server.files = coast()
    study = hm.fetch(tmp_path, (10.7, 10.4, 11.1, 10.5), only="dem", mirror=server.url)
    assert tomllib.loads(study.read_text("utf-8"))["terrain"]["nodata"] == [0]
    assert len(list(tmp_path.glob("dem/*.tif"))) == 1


def test_a_missing_tile_beside_high_ground_is_called_a_hole(server, tmp_path):
    server.files[dem_path("N10", "E010")] = dem_tile(10, 10)
    with pytest.warns(UserWarning, match="hole.*N10E011"):
        study = hm.fetch(tmp_path, (10.7, 10.4, 11.1, 10.5), only="dem", mirror=server.url)
    assert "The DEM has a hole" in study.read_text("utf-8")


@pytest.mark.parametrize("area", [(-30.5, 20.4, -30.4, 20.5), (10.9, 10.4, 10.95, 10.5)])
def test_an_area_at_sea_is_refused_and_does_not_claim_the_folder(server, tmp_path, area):
    server.files = coast()
    with pytest.raises(hm.InputError, match="all sea"):
        hm.fetch(tmp_path, area, mirror=server.url)
    assert not server.asked(FAULTS) + server.asked(OVERPASS)
    assert hm.fetch(tmp_path, (10.4, 10.4, 10.5, 10.5), only="dem", mirror=server.url).exists()


def test_land_cover_is_a_small_window_with_its_class_names(server, shared, tmp_path, context):
    source = shared / "data/open/ESA_WorldCover_10m_2021_v200_N00E006_Map.tif"
    server.files[cover_path("N00E006")] = source.read_bytes()
    hm.fetch(tmp_path, (6.68, 0.3, 6.72, 0.34), only=["landcover"], mirror=server.url)
    with rasterio.open(tmp_path / "landcover" / source.name) as ours:
        with rasterio.open(source) as theirs:
            top, left = theirs.index(*ours.xy(0, 0))
            window = (top, top + ours.height), (left, left + ours.width)
            assert_array_equal(ours.read(1), theirs.read(1, window=window))
            assert ours.colormap(1)[10] == theirs.colormap(1)[10]
        legend = dict(line.split(None, 1) for line in ours.tags()["legend"].splitlines())
    assert {int(code): name for code, name in legend.items()} == tiles.LAND_COVER_CLASSES
    layer = DataSource.of(tmp_path / "landcover/*.tif")
    labels = open_classes(layer, open_raster(layer, context).geobox, context).labels
    assert {"Tree cover", "Built-up"} <= set(labels)
    assert sum(one.sent for one in server.log) < source.stat().st_size / 8


def test_missing_land_cover_is_said_and_left_out_of_the_study(server, tmp_path):
    with pytest.warns(UserWarning, match="no land cover.*S03W003"):
        study = hm.fetch(tmp_path, (-2, -2, -1, -1), only="landcover", mirror=server.url)
    assert "factors" not in tomllib.loads(study.read_text("utf-8"))["landslide"]


def faults(**lines):
    geometries = list(map(shapely.LineString, lines.values()))
    return gpd.GeoDataFrame({"name": list(lines)}, geometry=geometries).to_json().encode()


def test_faults_are_those_in_and_near_the_area_even_across_180(server, tmp_path):
    server.files[FAULTS] = faults(
        through=[(179.8, -19), (179.8, -14)],
        near=[(-179.8, -16.5), (-179.7, -16.5)],
        far=[(-179.2, -16.5), (-179.1, -16.5)],
    )
    hm.fetch(tmp_path, (179.7, -16.6, 179.9, -16.4), only="faults", mirror=server.url)
    assert gpd.read_file(tmp_path / "faults/faults.gpkg")["name"].tolist() == ["through", "near"]


def test_no_fault_nearby_is_not_called_safe(server, tmp_path):
    server.files[FAULTS] = faults(far=[(10, 10), (11, 11)])
    with pytest.warns(UserWarning, match="There may be some"):
        study = hm.fetch(tmp_path, LOS_ANGELES, only="faults", mirror=server.url)
    assert "factors" not in tomllib.loads(study.read_text("utf-8"))["landslide"]


def test_the_recorded_grid_keeps_its_towers_lines_and_voltages(recorded, tmp_path):
    hm.fetch(tmp_path, (78.6, 11.6, 79.35, 12.1), only="grid", mirror=recorded.url)
    towers, lines = (
        gpd.read_file(tmp_path / "grid/grid.gpkg", layer=n) for n in ("towers", "lines")
    )
    assert (len(towers), len(lines), lines["voltage"].count()) == (2514, 63, 61)
    (query,) = parse_qs(recorded.log[0].body.decode())["data"]
    assert 'node["power"="tower"](11.599096,78.599075,12.100904,79.350925);' in query


def test_a_large_area_takes_several_queries_and_repeats_count_once(recorded, tmp_path):
    hm.fetch(tmp_path, (77, 11, 79.5, 13), only="grid", mirror=recorded.url)
    assert len({one.body for one in recorded.log}) == 4
    assert len(gpd.read_file(tmp_path / "grid/grid.gpkg", layer="towers")) == 2514


def test_sites_of_every_shape_and_age_but_no_kiosks(server, tmp_path):
    ring = [{"lon": x, "lat": y} for x, y in ((1, 1), (1.01, 1), (1.01, 1.01), (1, 1))]
    outer = [{"type": "way", "ref": 9, "role": "outer", "geometry": ring}]
    tagged = [
        ({"type": "node", **ring[0]}, {"power": "sub_station", "name": "old"}),
        ({"type": "way", "geometry": ring[:3]}, {"power": "substation", "name": "open"}),
        ({"type": "node", **ring[0]}, {"power": "substation", "substation": "minor_distribution"}),
        ({"type": "relation", "members": outer}, {"power": "plant", "type": "multipolygon"}),
    ]
    elements = [{**one, "id": at, "tags": tags} for at, (one, tags) in enumerate(tagged)]
    server.files[OVERPASS] = json.dumps({"elements": elements}).encode()
    hm.fetch(tmp_path, (0.9, 0.9, 1.1, 1.1), only="grid", mirror=server.url)
    sites = gpd.read_file(tmp_path / "grid/grid.gpkg", layer="substations")
    assert sites["name"].tolist() == ["old", "open"]
    assert gpd.read_file(tmp_path / "grid/grid.gpkg", layer="plants").geom_type[0] == "Polygon"


def test_the_grid_of_an_extract_is_cut_to_the_area_and_asks_nothing(server, shared, tmp_path):
    extract, area = shared / "data/open/andorra_power.osm.pbf", (1.4, 42.4, 1.6, 42.7)
    hm.fetch(tmp_path, area, only="grid", osm=extract, mirror=server.url)
    points = gpd.read_file(extract, layer="points")
    towers = points[points["other_tags"].str.contains('"power"=>"tower"', na=False)]
    inside = towers.cx[1.3988:1.6012, 42.3991:42.7009]
    assert 0 < len(inside) < len(towers)
    ours = gpd.read_file(tmp_path / "grid/grid.gpkg", layer="towers")
    assert sorted(ours["id"]) == sorted(inside["osm_id"])
    assert not server.log
    with pytest.raises(hm.InputError, match="extract that covers the area"):
        hm.fetch(tmp_path / "b", LOS_ANGELES, only="grid", osm=extract, mirror=server.url)


def test_a_site_that_has_no_shape_is_not_left_out_silently(server, tmp_path):
    fence = [{"lon": x, "lat": y} for x, y in ((1, 1), (1.01, 1), (1.01, 1.01))]
    members = [{"type": "way", "ref": 9, "role": "outer", "geometry": fence}]
    tags = {"power": "substation", "type": "multipolygon"}
    elements = [
        {"type": "node", "id": 1, **fence[0], "tags": {"power": "tower"}},
        {"type": "relation", "id": 5, "members": members, "tags": tags},
    ]
    server.files[OVERPASS] = json.dumps({"elements": elements}).encode()
    with pytest.warns(UserWarning, match=r"1 power feature \(relation/5\)"):
        hm.fetch(tmp_path, (0.9, 0.9, 1.1, 1.1), only="grid", mirror=server.url)
