"""Finding the assets that a log of damage names."""

from types import SimpleNamespace

import geopandas as gpd
import pytest

from hazardmap.landslide.failures import read_failures
from tests.io.samples import text_layer


@pytest.fixture
def found(tmp_path, context):
    places = gpd.points_from_xy([10, 11, 12, 13], [45] * 4, crs=4326)
    towers = gpd.GeoDataFrame({"id": ["007", "Süd 4", "08", "8"], "members": ""}, geometry=places)
    assets = SimpleNamespace(towers=towers, sites=towers[:0])
    grid = SimpleNamespace(assets=assets, settings=SimpleNamespace(snap_m=100))
    return lambda text: read_failures(text_layer(tmp_path, text), grid, context).ids


def test_ids_as_a_spreadsheet_leaves_them(found):
    assert found("tower\n7\nSu\u0308d\xa04\n08") == ["007", "Süd 4", "08"]


def test_why_positions_are_not_used_is_said(found, context):
    assert found("tower,lon,lat\n8,#REF!,45\nold,10.5,45") == ["8"]
    assert "'#REF!' in the column lon" in context.notes.warnings[0]
