"""Objects in memory meet the same checks as files. All data here is synthetic."""

import copy

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from hazardmap.errors import raise_all
from hazardmap.io.dates import parse_times
from hazardmap.io.files import find_files, single_file
from hazardmap.io.tables import read_table
from hazardmap.io.vectors import read_features
from hazardmap.runtime.digest import digest_of
from hazardmap.schema.base import DataSource
from hazardmap.schema.validation import validate_section
from tests.io.samples import KV, LONLAT, NAMES, refusal


def given(data, **options):
    source, errors = validate_section(DataSource, {"path": data, **options}, None, "grid.towers")
    raise_all(errors)
    return source


@pytest.fixture
def towers():
    return gpd.GeoDataFrame({"name": NAMES, "kv": KV}, geometry=shapely.points(LONLAT), crs=4326)


FORMS = {
    "as it is": lambda frame: frame,
    "named index": lambda frame: frame.set_index("name"),
    "two levels": lambda frame: frame.set_index(["kv", "name"]),
    "other geometry name": lambda frame: frame.rename_geometry("shape"),
    "second geometry": lambda frame: frame.assign(a=frame.translate(1))[["a", *frame.columns]],
    "nullable": lambda frame: frame.astype({"name": "string", "kv": "Int32"}),
    "categorical": lambda frame: frame.astype({"name": "category", "kv": "category"}),
    "plain with shapes": pd.DataFrame,
    "coordinates": lambda frame: pd.DataFrame(
        {"name": NAMES, "kv": KV, "lon": frame.geometry.x, "lat": frame.geometry.y, 7: 0}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_features(towers, form, context):
    features = read_features(given(FORMS[form](towers), id="name", where="kv < 500"), context)
    assert features.ids() == NAMES[:2]
    assert features.table.numbers("KV").tolist() == KV[:2]
    assert shapely.get_coordinates(features.lonlat()).tolist() == list(map(list, LONLAT[:2]))
    assert not context.notes.warnings


def test_a_series_of_shapes_keeps_its_crs_and_is_named_by_its_index(towers, context):
    features = read_features(given(towers.set_index("name").geometry.to_crs(3857)), context)
    assert (features.crs.to_epsg(), features.ids()) == (3857, NAMES)


def test_no_crs_is_refused_unless_the_key_gives_one(towers, context):
    bare = towers.set_crs(None, allow_override=True)
    message = refusal(read_features, given(bare), context)
    assert message.startswith("grid.towers (the GeoDataFrame in memory): It has no CRS")
    assert "set_crs" in message
    assert read_features(given(bare, crs=towers.crs), context).crs.to_epsg() == 4326


def test_the_callers_object_is_left_as_it_was(context):
    bow_tie = shapely.Polygon([(200, 0, 1), (201, 1, 1), (201, 0, 1), (200, 1, 1)])
    frame = gpd.GeoDataFrame({"v": [1.0, 2.0]}, geometry=[bow_tie, shapely.Point(1, 1)], crs=4326)
    before = copy.deepcopy(frame)
    features = read_features(given(frame), context)
    shapely.prepare(features.geometries)
    assert shapely.is_valid(features.geometries).all()
    pd.testing.assert_frame_equal(frame.to_wkb(), before.to_wkb())
    assert not shapely.is_prepared(frame.geometry.values).any()


@pytest.mark.parametrize(
    ("index", "place"), [([10, 30], "index label 30"), (["a", "a"], "position 1")]
)
def test_an_error_names_the_key_the_object_and_the_row(index, place, context):
    table = read_table(given(pd.DataFrame({"mw": [1, "many"]}, index=index)), context)
    start = f"grid.towers (the DataFrame in memory), {place}: 'many'"
    assert refusal(table.numbers, "mw").startswith(start)


@pytest.mark.parametrize(
    ("cells", "text"),
    [
        (pd.array([2**60 + 1, None], "Int64"), ["1152921504606846977", ""]),
        (pd.Categorical([2**60 + 1, None]), ["1152921504606846977", ""]),
        (pd.array([0.1, None], "Float32"), ["0.1", ""]),
        (pd.array([True, None], "boolean"), ["true", ""]),
        (pd.arrays.SparseArray([1.5, np.nan]), ["1.5", ""]),
        (np.array([7.0, pd.NA], object), ["7", ""]),
        ([[1, 2], None], ["1;2", ""]),
        (pd.to_datetime(["2024-02-01", None]), ["2024-02-01 00:00:00", ""]),
    ],
)
def test_a_gap_is_an_empty_cell_and_the_rest_stays_exact(cells, text, context):
    assert read_table(given(pd.DataFrame({0: cells})), context).text("0") == text


@pytest.mark.parametrize("zone", [None, "Asia/Kathmandu"])
def test_times_stay_on_their_own_clock(zone, context):
    times = pd.DatetimeIndex(["2024-02-01 14:30:00.25"], tz=zone, name="time")
    table = read_table(given(pd.DataFrame({"mw": [1]}, index=times)), context)
    assert parse_times(table, "time") == np.datetime64("2024-02-01T14:30:00")


def test_two_columns_of_one_name_are_refused_if_they_differ(context):
    table = read_table(given(pd.DataFrame([[1, 2, 3, 3]], columns=list("aabb"))), context)
    assert "More than one column" in refusal(table.text, "a")
    assert table.text("b") == ["3"]


@pytest.mark.parametrize("read", [read_features, read_table, find_files, single_file])
@pytest.mark.parametrize("data", [np.zeros((2, 2)), np.zeros(3), shapely.Point(1, 2)])
def test_an_object_of_the_wrong_kind_is_refused(read, data, context):
    start = f"grid.towers (the {type(data).__name__} in memory): It cannot be "
    assert refusal(read, given(data), context).startswith(start)


def test_an_empty_frame_and_a_list_of_frames_are_refused(towers, context):
    assert "no rows" in refusal(read_features, given(towers[:0]), context)
    assert "only paths" in refusal(given, [towers, towers])


def test_settings_are_compared_and_copied_without_touching_the_object(towers):
    assert given(towers) != given(towers.copy())
    assert digest_of(given(towers).model_dump()) != digest_of(given(towers.copy()).model_dump())
    assert DataSource.model_validate(given(towers).model_dump()).data is towers
    assert copy.deepcopy(given(towers)).data is towers


def test_infinity_is_no_number_and_no_gap(context):
    table = read_table(given(pd.DataFrame({"mw": [1, np.inf]})), context)
    assert "label 1: 'inf' in the column mw" in refusal(table.numbers, "mw", allow_empty=True)
