import random
import tomllib

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from hazardmap.errors import InputError, ManyInputErrors
from hazardmap.grid.grid import load_grid
from hazardmap.schema.tables import GridSettings
from tests.grid.assets.synthetic import BUSES, megawatts


def test_an_empty_table_gives_an_empty_grid(study):
    grid = study.load()
    assert (grid.case, grid.curtailment, grid.bus_positions) == (None, None, None)
    for frame in (grid.assets.lines, grid.assets.towers, grid.assets.sites):
        assert grid.consequences(frame) == []
    assert grid.assets.line_towers.empty


def test_a_case_with_no_positions_still_knows_its_branches(study):
    grid = study.case(positions=None).load()
    assert grid.assets.lines.empty
    assert np.isnan(grid.bus_positions).all()
    sheds = grid.joint_consequences([["3"], ["1", "2"], ["9"]])
    assert [shed.curtailed_mw for shed in sheds] == pytest.approx([35, 65, np.nan], nan_ok=True)


def test_assets_without_a_case_are_unlinked(study):
    grid = study.layer("towers", [("t", (0, 0))]).layer("plants", [("p", (0, 0))]).load()
    assert megawatts(grid, grid.assets.towers) == {"t": "unlinked"}
    assert megawatts(grid, grid.assets.sites) == {"p": "unlinked"}


def test_own_columns_follow_the_assets(study):
    rows = [("b", (0, 0), {"Cost": 5}), ("a", (9, 9), {"Cost": None}), ("c", (1, 1), {"Cost": 2})]
    assets = study.case().layer("towers", rows).load().assets
    np.testing.assert_array_equal(assets.numbers("tower", "cost"), [np.nan, 5, 2])
    assert np.isnan(assets.numbers("line", "cost")).tolist() == [True] * 4
    with pytest.raises(InputError, match="price"):
        assets.numbers("tower", "price")


def test_the_faults_of_all_layers_are_listed_at_once(study):
    study.text("case", "other_script", ".m").layer("plants", [("p", (0, 0))], generators="units")
    with pytest.raises(ManyInputErrors, match=r"(?s)3 problems.*other_script.*units.*absent"):
        study.load(towers="absent.csv")


@pytest.mark.parametrize("towers", ["given", "vertices", "spaced"])
def test_the_order_of_rows_changes_nothing(study, towers):
    bend = (15_000, 700)
    layers = {
        "lines": [
            ("a", [BUSES[1], BUSES[2]]),
            ("b", [BUSES[2], BUSES[1]]),
            ("c", [BUSES[2], bend]),
        ],
        "substations": [("s", (10_000, 20)), ("r", (10_000, -90)), ("s", (0, 0))],
    }
    layers["lines"] += [("c", [BUSES[3], bend]), ("b", [BUSES[1], BUSES[2]])]
    if towers == "given":
        layers["towers"] = [(f"t{n % 7}", (900 * n, 3)) for n in range(20)]
    results = []
    for seed in range(4):
        for key, rows in layers.items():
            study.case().layer(key, random.Random(seed).sample(rows, len(rows)))
        results.append(study.load(**{"towers": towers} if towers == "vertices" else {}).assets)
    for other in results[1:]:
        for name in ("lines", "towers", "sites", "line_towers"):
            assert_frame_equal(getattr(results[0], name), getattr(other, name), check_exact=True)


def shared_grid(shared, name, context):
    keys = tomllib.loads((shared / "studies" / name).read_text(encoding="utf-8"))["grid"]
    settings = GridSettings.model_validate(keys, context={"folder": shared / "studies"})
    return load_grid(settings, context)


def test_openstreetmap_repeats_count_once(shared, context):
    assets = shared_grid(shared, "noto.toml", context).assets
    assert (len(assets.lines), len(assets.sites)) == (2171, 266)
    overhead = assets.lines[assets.lines["buried_km"] == 0]
    assert len(overhead) == 2171 - 6  # The file has 7 rows of power=cable, one of them a repeat.
    assert len(assets.towers) == len(overhead.get_coordinates().drop_duplicates())


def test_lines_drawn_from_a_real_case_link_back_to_their_branches(shared, context, tmp_path):
    drawn = shared_grid(shared, "california.toml", context)
    drawn.assets.lines[["id", "geometry"]].to_file(tmp_path / "lines.gpkg")
    lines = GridSettings.model_validate({"lines": str(tmp_path / "lines.gpkg")}).lines
    found = load_grid(drawn.settings.model_copy(update={"lines": lines}), context)
    assert len(found.assets.lines) == 10_162
    assert found.line_outages.items() <= drawn.line_outages.items()
