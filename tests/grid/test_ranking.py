import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hazardmap.grid import ranking
from hazardmap.grid.ids import id_order

NAN = np.nan
PAIR = (0.3, 0.5)


def test_both_thresholds_are_medium_and_unknown_is_not_safe():
    classes = ranking.hazard_classes(np.array([NAN, -0.2, 0.29, 0.3, 0.5, 0.51, 7]), PAIR)
    names = [ranking.HAZARD_CLASSES[code] for code in classes]
    assert names == ["not assessed", "safe", "safe", "medium", "medium", "hazardous", "hazardous"]


def test_risk_is_zero_below_the_threshold_and_unknown_without_hazard_or_load():
    hazard, mw = np.array([0.2, 0.4, 0.4, NAN]), np.array([NAN, 50, NAN, 50])
    assert_array_equal(ranking.point_risk(hazard, mw, PAIR), [0, 20, NAN, NAN])


def test_lines_sum_only_their_hazardous_towers():
    towers = {0: [0.6, 0.9, 0.4], 1: [0.75, NAN], 2: [0.4], 3: [0.1, 0.2], 4: [0.1, NAN]}
    line = np.array([line for line, hazards in towers.items() for _ in hazards])
    lines = ranking.line_hazard(np.concatenate(list(towers.values())), line, 6, PAIR)
    assert_allclose(lines.total, [1.5, 0.75, 0, 0, NAN, NAN])
    assert_allclose(lines.relative, [1, 0.5, 0, 0, NAN, NAN])
    assert_array_equal(lines.hazardous_towers, [2, 1, 0, 0, 0, 0])
    assert_array_equal(lines.highest, [0.9, 0.75, 0.4, 0.2, 0.1, NAN])
    assert_array_equal(lines.assessed_share, [1, 0.5, 1, 1, 0.5, 0])
    mw = np.array([10, 40, 99, NAN, NAN, NAN])
    assert_array_equal(ranking.line_risk(lines, mw), [10, 20, 0, 0, NAN, NAN])


def test_relative_hazard_is_zero_when_no_line_has_a_hazardous_tower():
    lines = ranking.line_hazard(np.array([0.4, 0.1]), np.array([0, 1]), 2, PAIR)
    assert_array_equal(lines.relative, [0, 0])


def test_unknown_risk_comes_between_positive_risk_and_none():
    assets = {
        "T10": (0, 0.2),
        "T2": (0, 0.2),
        "no load": (0, 0.9),
        "unlinked": (NAN, 0.4),
        "failed": (NAN, 0.6),
        "small": (1, 0.8),
        "large": (9, 0.35),
        "off the map": (NAN, NAN),
    }
    risk, hazard = np.array(list(assets.values())).T
    ranks = ranking.ranks(risk, hazard, id_order(assets))
    assert_array_equal(ranks, [7, 6, 5, 4, 3, 2, 1, NAN])


def test_lines_that_tie_go_by_their_highest_tower():
    lines = ranking.line_hazard(np.array([0.1, 0.45, 0.2]), np.arange(3), 3, PAIR)
    assert_array_equal(ranking.line_ranks(np.zeros(3), lines, np.arange(3)), [3, 1, 2])


@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2, NAN])] * 2), min_size=1), st.randoms())
def test_ranks_do_not_depend_on_row_order(rows, random):
    risk, hazard = np.array(rows, float).T
    ids = np.array([f"T{number}" for number in range(len(rows))])
    order = np.array(random.sample(range(len(rows)), len(rows)))
    shuffled = ranking.ranks(risk[order], hazard[order], id_order(ids[order]))
    assert_array_equal(shuffled, ranking.ranks(risk, hazard, id_order(ids))[order])


def test_an_asset_on_the_lower_threshold_has_risk():
    assert ranking.point_risk(np.array([0.3]), np.array([10.0]), PAIR) == [3]


def test_a_line_of_medium_towers_is_not_cleared_while_its_load_is_unknown():
    lines = ranking.line_hazard(np.array([0.4, 0.1]), np.arange(2), 2, PAIR)
    assert_array_equal(ranking.line_risk(lines, np.array([NAN, NAN])), [NAN, 0])


def test_lines_with_the_same_towers_in_another_order_tie():
    hazard = np.array([0.6, 0.7, 0.8, 0.8, 0.7, 0.6])
    assert sum(hazard[:3]) != sum(hazard[3:])
    lines = ranking.line_hazard(hazard, np.repeat([0, 1], 3), 2, PAIR)
    assert_array_equal(lines.relative, [1, 1])
