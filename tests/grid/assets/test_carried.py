import numpy as np
import pytest
import shapely

from hazardmap.errors import InputError


def cells(grid, kind):
    table = grid.assets.carried(kind).astype(object)
    return table.where(table.notna(), None).to_dict("list")


def test_name_and_voltage_are_kept_unasked_and_pieces_are_joined(study):
    rows = [
        ("b", [(0, 900), (500, 900)], {"NAME": "Hill", "kV": -999999, "owner": "007", "year": 1}),
        ("a", [(500, 0), (900, 0)], {"NAME": "Vale", "kV": 220, "owner": "West", "year": 1990}),
        ("a", [(0, 0), (500, 0)], {"NAME": "Vale", "kV": 110, "owner": "East", "year": None}),
    ]
    unasked = {"name": ["Vale", "Hill"], "voltage": [220, None]}
    assert cells(study.layer("lines", rows).load(), "line") == unasked
    grid = study.layer("lines", rows, keep=["Owner", "year", "name"]).load()
    assert cells(grid, "line") == unasked | {"Owner": ["East; West", "007"], "year": [1990, 1]}
    assert grid.assets.carried("tower").shape == (len(grid.assets.towers), 0)


def test_a_csv_keeps_codes_as_text_and_a_name_that_is_the_id_is_left_out(study):
    text = "name,lon,lat,code,height\nT2,85.01,27,010,31.5\nT1,85,27,7,\n"
    grid = study.text("towers", text, keep=["code", "height"]).load()
    assert cells(grid, "tower") == {"code": ["7", "010"], "height": [None, 31.5]}


def test_numbers_that_differ_within_an_asset_are_listed(study):
    rows = [("A", (0, 0), {"year": 1990}), ("B", (50, 0), {"year": 1975})]
    study.case().layer("substations", rows, keep="year").layer("plants", [("P", (0, 0))])
    assert cells(study.load(), "site") == {"year": ["1975; 1990", None]}


def test_an_unknown_column_to_keep_is_an_error(study):
    study.layer("towers", [("t", (0, 0), {"owner": "x"})], keep=["onwer"])
    with pytest.raises(InputError, match=r"(?s)no column 'onwer'.*nearest is 'owner'"):
        study.load()


def test_a_site_has_the_outline_of_its_polygons(study):
    yards = [("A", shapely.box(-50, -50, 50, 50)), ("B", shapely.box(60, 0, 160, 50))]
    study.case().layer("substations", [*yards, ("C", (20_000, 0))])
    both, point = study.load().assets.sites["outline"]
    area = shapely.transform(both, study.projection, interleaved=False).area
    assert point is None
    np.testing.assert_allclose(area, 15_000, rtol=1e-6)
