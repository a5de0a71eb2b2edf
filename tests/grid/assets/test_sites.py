import numpy as np
import pytest
import shapely

from hazardmap.errors import InputError
from tests.grid.assets.synthetic import BUSES, megawatts


def cut(grid):
    return megawatts(grid, grid.assets.sites)


def test_a_substation_loses_the_buses_listed_inside_or_near(study_anywhere):
    rows = [
        ("yard", shapely.box(4000, -2000, 12_000, 2000)),
        ("near", (20_000, 249)),
        ("far", (0, 251)),
        ("listed", (0, 0), {"at": "5"}),
    ]
    grid = study_anywhere.case().layer("substations", rows, buses="at").load()
    assert cut(grid) == {"yard": 85, "near": 35, "far": "unlinked", "listed": 5}
    yard = grid.assets.sites[grid.assets.sites["id"] == "yard"]
    np.testing.assert_allclose(study_anywhere.metres(yard), [(8000, 0)], atol=20)


def test_substations_that_share_a_bus_are_one_site(study):
    lists = {"C": ("3,5", 200, 7), "A": ("2", 0, 9), "B": ("2;3", 90, None)}
    rows = [(name, (east, 0), {"at": at, "cost": cost}) for name, (at, east, cost) in lists.items()]
    grid = study.case().layer("substations", rows, buses="at").load()
    sites = grid.assets.sites
    assert (sites["id"].tolist(), sites["outage"][0].buses) == (["A; B; C"], {1, 2, 4})
    np.testing.assert_allclose(study.metres(sites), [(90, 0)], atol=0.01)
    assert grid.assets.numbers("site", "cost").tolist() == [9]
    assert grid.assets.numbers("site", "cost", np.fmin).tolist() == [7]


def test_a_plant_loses_the_generators_listed_or_nearest(study):
    rows = [("p", (0, 100)), ("q", BUSES[2]), ("r", BUSES[3]), ("s", BUSES[3], {"units": "1|2"})]
    grid = study.case().layer("plants", rows, generators="units").load()
    assert cut(grid) == {"p": 65, "q": 0, "r": "unlinked", "s": 85}
    assert set(grid.assets.sites["kind"]) == {"plant"}


def test_buses_stand_for_substations_only_where_no_assets_are_given(study):
    assert cut(study.case().load()) == {"1": 65, "2; 4": 85, "3": 35, "5": 5}
    assert cut(study.layer("towers", [("t", (500, 0))]).load()) == {}


def test_a_bus_without_a_position_goes_with_its_transformer_or_is_reported(study):
    grid = study.case(positions={1: BUSES[1], 2: BUSES[2], 3: BUSES[3], 88: (5, 5)}).load()
    np.testing.assert_array_equal(grid.bus_positions[3], grid.bus_positions[1])
    assert np.isnan(grid.bus_positions[4]).all()
    assert study.warned("no line is drawn", "1 branch: 5")
    assert study.warned("the case lacks 1 bus", "88")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("place,lon,lat\n1,85,27", "which column names the buses"),
        ("id,lon,lat\nAbel,85,27", "holds Abel, and no bus of the case"),
        ("bus,lon,lat\n1,85,27\n1,85,27\n1,86,27", "line 4: Bus 1 already has another position"),
    ],
)
def test_unclear_bus_positions_are_refused(study, text, message):
    with pytest.raises(InputError, match=message):
        study.case().text("buses", text).load()


def test_a_plant_within_reach_of_two_buses_takes_only_the_nearer(study):
    study.case(positions=BUSES | {4: (200, 0)}).layer("plants", [("p", (150, 0))])
    assert study.load().assets.sites["outage"][0].generators == {1}
