"""A study small enough to work out by hand.

Bus 1 has the generator. Lines A and B run side by side to bus 2 (50 MW), and line C goes on to
bus 3 (20 MW). A saved model gives each soil its hazard, and soils lie in bands across the lines.
"""

import json
import re

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from shapely import LineString, Point, box

import hazardmap
from hazardmap.reinforcement.candidates import worst_stretch

CRS, EAST, NORTH = "EPSG:32633", 497_000, 5_000_000
CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 110 1 1.1 0.9;
           3 1 20 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 70 0 99 -99 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 1 2 0 0.1 0 0 0 0 0 0 1; 2 3 0 0.1 0 0 0 0 0 0 1];
"""
# From, to (metres east), hazard.
BANDS = [(-500, 300, 0.9), (300, 1250, 0.1), (1250, 2250, 0.8), (2250, 3750, 0.1)]
BANDS += [(3750, 4250, 0.6), (4250, 4750, 0.4), (4750, 6500, 0.1)]
SOIL = {"kind": "classes", "weight": 1, "intensity": {f"s{h}": h for *_, h in BANDS}}
MODEL = {"format": 1, "factors": {"soil": SOIL}}
TOWERS = [(line, x, y) for line, y in (("A", 50), ("B", -50)) for x in (150, 1000, 1500, 2000)]
TOWERS += [("C", x, 0) for x in (3500, 4000, 4500, 5000)]
STUDY = """
[terrain]
dem = "dem.tif"
[landslide]
model = "model.json"
radius_m = 60
[landslide.factors.soil]
classes = { path = "soil.gpkg", field = "soil" }
[grid]
lines = { path = "lines.gpkg", id = "name", branch = "branch" }
towers = { path = "towers.gpkg", id = "tag", line = "line" }
substations = { path = "sites.gpkg", id = "name", buses = "bus" }
span_m = 500
"""


def write(path, geometries, **columns):
    placed = gpd.GeoSeries(geometries, crs=CRS).translate(EAST, NORTH)
    gpd.GeoDataFrame(columns, geometry=placed).to_file(path)


@pytest.fixture
def run(tmp_path):
    transform = rasterio.Affine(50, 0, EAST - 500, 0, -50, NORTH + 500)
    with rasterio.open(
        tmp_path / "dem.tif", "w", "GTiff", 140, 20, 1, CRS, transform, "int16"
    ) as dem:
        dem.write(np.full((20, 140), 100, np.int16), 1)
    soils = [box(west, -500, east, 500) for west, east, _ in BANDS]
    write(tmp_path / "soil.gpkg", soils, soil=[f"s{hazard}" for *_, hazard in BANDS])
    (tmp_path / "model.json").write_text(json.dumps(MODEL))
    (tmp_path / "case.m").write_text(CASE)
    routes = [LineString([(0, 0), (150, y), (2850, y), (3000, 0)]) for y in (50, -50)]
    routes.append(LineString([(3000, 0), (5500, 0)]))
    write(tmp_path / "lines.gpkg", routes, name=list("ABC"), branch=[1, 2, 3], setup=[5, 5, 7])
    write(tmp_path / "sites.gpkg", [Point(0, 0)], name=["Source"], bus=[1])
    new = [LineString([(500, 200), (2500, 200)]), LineString([(2500, 200), (3500, 200)])]
    new += [LineString([(5000, 200), (9000, 200)]), Point(4000, 200), Point(3000, 200)]
    write(tmp_path / "new.gpkg", new, name=["steep", "easy", "off the map", "hill", "plain"])

    def run(settings, case=True, costs=None, grid="", tags=None):
        points, lines = [Point(x, y) for _, x, y in TOWERS], [line for line, *_ in TOWERS]
        tags = tags or [f"{line}{x}" for line, x, _ in TOWERS]
        price = [(costs or {}).get(tag, 10) for tag in tags]
        write(tmp_path / "towers.gpkg", points, tag=tags, line=lines, price=price)
        grid += 'case = "case.m"\nmodel = "dc"\n' if case else ""
        (tmp_path / "study.toml").write_text(f"{STUDY}{grid}[reinforcement]\n{settings}")
        return hazardmap.run(tmp_path / "study.toml", tmp_path / "out", workers=1)

    return run


def plan_of(results):
    return results.tables["reinforcement/plan"][["kind", "id", "cost"]].to_numpy().tolist()


def test_all_four_results(run):
    results = run(
        'budget = 27\ntower_cost = "price"\nsubstation_cost = 100\nline_setup_cost = "setup"\n'
        'effect = 0.5\ncandidates = { path = "new.gpkg", id = "name" }'
    )
    summary = results.summary["reinforcement"]
    assert plan_of(results) == [["tower", "C4000", 10], ["tower", "C4500", 10], ["setup", "C", 7]]
    assert summary["risk_removed"] == pytest.approx(0.5 * (0.6 + 0.4) * 20)
    assert (summary["cost"], summary["gap"], summary["basis"]) == (27, 0, "risk")

    # A and B also meet on worse ground, but that is at their common substation.
    (corridor,) = results.tables["reinforcement/corridors"].itertuples()
    assert (corridor.rank, corridor.lines, corridor.alone_mw, corridor.towers) == (
        1,
        "A; B",
        "0; 0",
        4,
    )
    assert (corridor.curtailed_mw, corridor.risk) == pytest.approx((70, 0.8 * 70))
    assert not corridor.assumed

    # Both buses fall with the source (0.9) and the corridor (0.8); bus 3 also with line C (0.6).
    loads = results.tables["reinforcement/load_points"]
    assert loads["id"].tolist() == ["2", "3"]
    assert loads["weighted_mw"].tolist() == pytest.approx([50 * 1.7, 20 * 2.3])
    assert loads["local_generation_mw"].tolist() == pytest.approx([50, 20])
    assert loads["outages"][1] == "substation Source (20 MW); lines A + B (20 MW); line C (20 MW)"

    new = results.tables["reinforcement/candidates"].set_index("id")
    assert new["rank"].dropna().to_dict() == {"easy": 1, "steep": 2, "plain": 1, "hill": 2}
    assert new.loc["off the map", "status"] == "not assessed"
    # On the ground the route is 2,000.8 m long: five spans, with towers at 700, 1,100 ... 2,300 m.
    steep = new.loc["steep"]
    assert steep[["towers", "hazardous_towers"]].tolist() == [5, 2]
    figures = steep[["total_hazard", "worst_from_km", "worst_to_km"]].tolist()
    assert figures == pytest.approx([1.6, 0.8, 1.6], abs=1e-3)
    assert steep["summed_hazard"] == pytest.approx(2 * 0.8 + 3 * 0.1)
    assert {"plan", "corridors", "candidate_routes", "candidate_sites"} <= set(results.layers)


def test_a_corridor_costs_more_than_its_worst_line_alone(run, tmp_path):
    # Of the 70 MW, line A can carry 60 and line B 65.
    rated = CASE.replace("1 2 0 0.1 0 0", "1 2 0 0.1 0 60", 1)
    (tmp_path / "case.m").write_text(rated.replace("1 2 0 0.1 0 0", "1 2 0 0.1 0 65"))
    tables = run("budget = 0\ntower_cost = 10").tables
    (corridor,) = tables["reinforcement/corridors"].itertuples()
    assert corridor.alone_mw == "5; 10"
    assert (corridor.worst_alone_mw, corridor.extra_mw) == pytest.approx((10, 60))
    # Local generation is sized for the worst outage, and not for these small ones.
    sizes = tables["reinforcement/load_points"]["local_generation_mw"]
    assert sizes.tolist() == pytest.approx([50, 20])


def test_lines_beyond_the_reach_of_one_slide_share_no_corridor(run):
    # A and B are 100 m apart.
    assert run("budget = 0\ntower_cost = 10\nreach_m = 90").tables["reinforcement/corridors"].empty


def test_the_plan_is_set_against_the_ranking_and_all_there_is(run):
    settings = 'budget = 20\ntower_cost = "price"\neffect = 1'
    summary = run(settings, case=False, costs={"A150": 20, "B150": 20}).summary["reinforcement"]
    # The ranking buys one dear tower of 0.9, and the plan two of 0.8.
    assert summary["risk_removed_by_ranking"] == pytest.approx(0.9)
    assert summary["risk_removed"] == pytest.approx(1.6)
    # The substation counts too, although it has no cost.
    assert summary["total_risk"] == pytest.approx(3 * 0.9 + 4 * 0.8 + 0.6 + 0.4)


def test_no_budget_buys_nothing(run):
    results = run("budget = 0\ntower_cost = 10\nsubstation_cost = 100")
    assert plan_of(results) == []
    assert results.summary["reinforcement"]["risk_removed"] == 0


def test_a_large_budget_buys_only_what_removes_risk(run):
    results = run("budget = 1e9\ntower_cost = 10\nsubstation_cost = 100")
    assert [name for _, name, _ in plan_of(results)] == ["Source", "C4000", "C4500"]
    assert results.summary["reinforcement"]["risk_removed"] == pytest.approx(0.8 * (63 + 12 + 8))
    curve = results.tables["reinforcement/budget_curve"]
    assert curve["budget"].tolist() == list(range(0, 121, 15))


def test_an_id_that_several_towers_bear_is_pointed_out(run):
    results = run("budget = 30\ntower_cost = 10\ninclude = [2]", tags=list("1234" * 3))
    assert plan_of(results) == [["tower", "2", 10]] * 3
    assert any("all 3 towers with the id '2'" in text for text in results.summary["warnings"])


def test_a_table_of_mw_leaves_the_extra_loss_of_a_corridor_unknown(run, tmp_path):
    (tmp_path / "mw.csv").write_text("kind,id,curtailed_mw\nline,A,5\nline,B,0\nline,C,20\n")
    results = run("budget = 0\ntower_cost = 10", case=False, grid='curtailment = "mw.csv"\n')
    (corridor,) = results.tables["reinforcement/corridors"].itertuples()
    assert (corridor.curtailed_mw, corridor.status) == (5, "relaxed")
    assert np.isnan(corridor.extra_mw)


def test_a_circuit_drawn_in_pieces_makes_one_corridor(run, tmp_path):
    spans = [(0, 1750, 50), (1750, 3000, 50), (0, 3000, -50)]
    routes = [LineString([(west, y), (east, y)]) for west, east, y in spans]
    write(tmp_path / "lines.gpkg", routes, name=["A1", "A2", "B"], branch=[1, 1, 2])
    run("budget = 0\ntower_cost = 10")
    study = tmp_path / "study.toml"
    study.write_text(re.sub("towers = .*", "", study.read_text()).replace("= 500", "= 150"))
    results = hazardmap.run(study, tmp_path / "out", workers=1)
    corridors = results.tables["reinforcement/corridors"]
    assert corridors[["lines", "curtailed_mw"]].to_numpy().tolist() == [["A1; B", 70]]


def test_assets_are_forced_in_and_out_and_an_unknown_cost_is_not_free(run):
    results = run(
        'budget = 500\ntower_cost = "price"\nsubstation_cost = 100\n'
        'include = ["tower:A1000"]\nexclude = ["Source"]',
        costs={"C4000": None},
    )
    assert [name for _, name, _ in plan_of(results)] == ["C4500", "A1000"]
    assert any("unknown cost" in text and "C4000" in text for text in results.summary["warnings"])


def test_an_empty_plan_does_not_blame_the_budget_for_missing_costs(run):
    page = run('budget = 3000\nsubstation_cost = 10\nexclude = ["Source"]').files["report.html"]
    assert "leaving out 2 assets of unknown cost" in page.read_text(encoding="utf-8")


def test_without_a_case_the_plan_goes_by_hazard_and_says_so(run):
    results = run("budget = 20\ntower_cost = 10\nsubstation_cost = 100", case=False)
    assert [name for _, name, _ in plan_of(results)] == ["A150", "B150"]
    assert results.summary["reinforcement"]["risk_removed"] == pytest.approx(0.8 * 2 * 0.9)
    assert any("removes hazard, not risk" in text for text in results.summary["warnings"])
    assert results.tables["reinforcement/corridors"]["status"].tolist() == ["unlinked"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("", "No cost is given"),
        ("tower_cost = -1", "tower_cost: -1"),
        ('tower_cost = "price"', "towers.gpkg.*negative for A150"),
        ('tower_cost = "prize"', "prize"),
        ('tower_cost = 10\nline_setup_cost = 6\ninclude = ["A150"]', "cost 16 .* budget is 15"),
        ('tower_cost = 10\ninclude = ["Source"]', "cost of Source"),
        ('tower_cost = 10\ninclude = ["A15"]', "Did you mean 'A150'"),
        ('tower_cost = 10\ninclude = ["A150"]\nexclude = ["A150"]', "in `exclude` too"),
    ],
)
def test_bad_costs_and_lists_are_refused(run, settings, words):
    with pytest.raises(hazardmap.InputError, match=words):
        run(f"budget = 15\n{settings}", costs={"A150": -5})


def test_candidates_that_all_miss_the_dem_are_refused(run, tmp_path):
    (tmp_path / "swapped.csv").write_text("name,lon,lat\nNew,45.154,14.98\n")
    with pytest.raises(hazardmap.InputError, match=r"candidates misses the DEM.*swapped"):
        run('budget = 0\ntower_cost = 10\ncandidates = "swapped.csv"')


def test_the_worst_stretch_has_the_most_hazard_in_all():
    assert worst_stretch(np.array([0.9, 0.1, 0.4, 0.4, 0.4, np.nan, 0.5]), 0.3) == slice(2, 5)
    assert worst_stretch(np.array([0.1, 0.2]), 0.3) is None
