import csv
import pickle

import numpy as np
import pytest
import shapely

from hazardmap.errors import InputError
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.rasterize import PolygonMask
from hazardmap.raster.thematic import open_classes, open_values
from hazardmap.schema.base import DataSource
from tests.io.samples import write_vectors
from tests.raster.ground import (
    ORIGIN,
    UTM,
    centres,
    features_of,
    geobox_at,
    heights_of,
    in_blocks,
    north_up,
    slope_of,
    surface_of,
    write,
)

GEOBOX = GeoBox(UTM, ORIGIN, 6, 4)


def columns(first, last):
    return shapely.box(ORIGIN.c + 30 * first, ORIGIN.f - 120, ORIGIN.c + 30 * last, ORIGIN.f)


def names_in_first_row(classes):
    return [(*classes.labels, None)[code] for code in classes.read(GEOBOX.window)[0]]


@pytest.mark.parametrize(
    ("crs", "lon", "cell"), [(UTM, 15, 500), (4326, 15, 0.01), (4326, 180, 0.01), (32660, 180, 500)]
)
def test_a_cell_is_in_the_polygon_that_holds_its_centre(crs, lon, cell):
    geobox = geobox_at(crs, lon, 60, cell, (60, 80))
    random = np.random.default_rng(0)
    zonal = shapely.buffer(shapely.points(random.normal((lon, 60), 0.25, (30, 2))), 0.09)
    shape = shapely.union_all(zonal[:20]).difference(shapely.union_all(zonal[20:]))
    x, y = centres(geobox)
    expected = shapely.contains_xy(shape, x % 360, y)
    east = shape.intersection(shapely.box(0, 0, 180, 90))
    west = shapely.transform(shape.difference(east), lambda points: points - (360, 0))
    mask = PolygonMask(features_of([east, west] if lon == 180 else [shape]), geobox)
    assert (mask.read(geobox.window) != expected).sum() <= 1
    np.testing.assert_array_equal(in_blocks(mask.read, geobox, 13), mask.read(geobox.window))


@pytest.mark.parametrize(
    "geobox", [GEOBOX, geobox_at(3413, 0, 90, 1000), GeoBox(4326, north_up(0, 90, 10), 36, 18)]
)
def test_a_polygon_of_the_whole_world(geobox):
    assert (
        PolygonMask(features_of([shapely.box(-180, -90, 180, 90)]), geobox)
        .read(geobox.window)
        .all()
    )


@pytest.mark.parametrize("order", [1, -1])
def test_names_are_merged_and_the_smaller_polygon_is_on_top(tmp_path, context, order):
    shapes = [columns(0, 3), columns(1, 2), columns(3, 4), columns(4, 5), columns(8, 9)]
    unit = ["Shale", "granite", " shale ", "", "Shale"]
    path = write_vectors(tmp_path / "a.gpkg", shapes[::order], UTM, columns={"unit": unit[::order]})
    classes = pickle.loads(pickle.dumps(open_classes(DataSource.of(path), GEOBOX, context)))
    assert names_in_first_row(classes) == ["Shale", "granite", "Shale", "Shale", None, None]


def test_values_from_polygons(tmp_path, context):
    table = {"mm": [1.5, np.nan, 0.0], "name": list("abc")}
    shapes = [columns(0, 2), columns(2, 3), columns(3, 4)]
    path = write_vectors(tmp_path / "a.gpkg", shapes, UTM, columns=table)
    found = open_values(DataSource.of(path, field="MM"), GEOBOX, context).read(GEOBOX.window)
    np.testing.assert_array_equal(found[0], [1.5, 1.5, np.nan, 0, np.nan, np.nan])
    with pytest.raises(InputError, match=r"mm, name.*`field`"):
        open_values(DataSource.of(path), GEOBOX, context)


def test_lines_are_no_classes(tmp_path, context):
    path = write_vectors(tmp_path / "a.gpkg", [columns(0, 2).exterior], UTM, columns={"a": ["b"]})
    with pytest.raises(InputError, match="no polygons"):
        open_classes(DataSource.of(path), GEOBOX, context)


@pytest.mark.parametrize("codes", [(0, 5), (-3, 255), (20_000_001, 20_000_002)])
def test_a_coarser_class_raster(tmp_path, context, codes):
    cells = np.array([[codes[1], codes[0], -9999]] * 2, np.int32)
    path = write(tmp_path / "a.tif", cells, north_up(ORIGIN.c, ORIGIN.f, 60))
    low, high = map(str, codes)
    found = names_in_first_row(open_classes(DataSource.of(path), GEOBOX, context))
    assert found == [high, high, low, low, None, None]


@pytest.mark.parametrize(
    ("geobox", "transform"),
    [
        (geobox_at(UTM, 15, 60, 30, (60, 80)), north_up(14.9, 60.05, 1e-3)),
        (geobox_at(32660, 180, 60, 3000, (60, 80)), north_up(-180, 90, 1)),
        (geobox_at(32660, 180, 60.02, 30, (60, 80)), north_up(-180, 90, 1)),
        (geobox_at(4326, 0, 10, 0.5, (60, 80)), north_up(0, 90, 1)),
        (geobox_at(4326, 0, 10, 1, (60, 80)), north_up(0, 90, 1)),
    ],
)
def test_rasters_in_another_geobox_give_the_cell_under_each_centre(
    tmp_path, context, geobox, transform
):
    cells = np.random.default_rng(0).choice(np.array([1, 5, 90], np.uint8), (180, 360))
    layer = DataSource.of(write(tmp_path / "a.tif", cells, transform, 4326))
    lon, lat = centres(geobox)
    rows, cols = (lat - transform.f) / transform.e, (lon - transform.c) % 360 / transform.a
    expected = cells[rows.astype(int), cols.astype(int)]
    classes, values = open_classes(layer, geobox, context), open_values(layer, geobox, context)
    found = in_blocks(values.read, geobox, 23)
    assert (found != expected).mean() < 0.002
    np.testing.assert_array_equal(found, values.read(geobox.window))
    np.testing.assert_array_equal(np.array(classes.labels, int)[classes.read(geobox.window)], found)


@pytest.mark.parametrize(
    ("cells", "transform", "message"),
    [
        (np.full((4, 6), 2.5), ORIGIN, "2.5, which is no whole number.*`values`"),
        (
            np.arange(12_000, dtype=np.int32).reshape(100, 120),
            north_up(500_000, 6_650_000, 1),
            "past the limit",
        ),
        (np.ones((4, 6)), north_up(700_000, 5_000_000, 30), "no value on the DEM.*latitude 45"),
    ],
)
def test_rasters_that_are_no_classes_here(tmp_path, context, cells, transform, message):
    with pytest.raises(InputError, match=message):
        open_classes(DataSource.of(write(tmp_path / "a.tif", cells, transform)), GEOBOX, context)


def reference_areas(shared, study, factor):
    with (shared / "reference/intensity.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["study"], row["factor"]) == (study, factor)
        ]
    return {row["label"]: float(row["area_km2"]) for row in rows}


def test_class_areas_agree_with_the_reference(context, shared):
    surface = surface_of(context, shared / "data/balakot/AW3D30.tif")
    geobox, known = surface.geobox, ~np.isnan(heights_of(surface))
    km2 = geobox.cell_area_m2(geobox.window)[known] / 1e6
    by_slope, _ = np.histogram(slope_of(surface)[known], [*range(0, 45, 5), 90], weights=km2)
    expected = reference_areas(shared, "balakot", "slope")
    assert by_slope == pytest.approx(list(expected.values()), rel=0.01)
    geology = open_classes(
        DataSource.of(shared / "data/balakot/Geology.shp", field="Name"), geobox, context
    )
    codes = geology.read(geobox.window)[known]
    found = {label: km2[codes == code].sum() for code, label in enumerate(geology.labels)}
    assert found == pytest.approx(reference_areas(shared, "balakot", "geology"), rel=0.002)
