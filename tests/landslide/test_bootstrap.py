import numpy as np
import pytest

from hazardmap.landslide import bootstrap
from tests.landslide.studies import analyse


def test_intervals_leave_out_a_twentieth_of_the_refits_on_each_side(hills_study, monkeypatch):
    """101 refits move the hazard of one tower evenly from -0.1 to 0.1, and nothing else."""
    settings = {"grid": {"towers": {"path": "towers.gpkg", "id": "id"}}, "thresholds": [-9, 9]}
    before = analyse(hills_study, **settings).result.tables["towers"]
    moved = before.iloc[40]

    def differences(stack, models, places, *_):
        is_moved = (places[0] == moved["lon"]) & (places[1] == moved["lat"])
        return np.outer(np.linspace(-0.1, 0.1, 101), is_moved).astype(np.float32)

    monkeypatch.setattr(bootstrap, "probe_means", differences)
    row = analyse(hills_study, **settings).table("towers").loc[moved["id"]]
    low, high = moved["hazard"] - 0.09, moved["hazard"] + 0.09
    assert (row["hazard_low"], row["hazard_high"]) == pytest.approx((low, high), abs=2e-6)
    others = before["hazard"].drop(moved.name)
    assert (row["rank_best"], row["rank_worst"]) == (1 + sum(others > high), 1 + sum(others > low))
    assert row["rank_best"] < row["rank"] < row["rank_worst"]


@pytest.mark.parametrize("method", ["regression", "forest"])
def test_real_refits_move_ranks_both_ways(method, by_method):
    towers = by_method(method).table("towers")
    assert (towers["rank_best"] < towers["rank"]).mean() > 0.3
    assert (towers["rank_worst"] > towers["rank"]).mean() > 0.3
