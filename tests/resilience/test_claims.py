import math
from unittest.mock import Mock

import numpy as np
import pytest

from hazardmap.resilience.claims import judge_findings, verdict
from tests.resilience.studies import CONDUCTORS, WITH_FEEDER, prepare, run


@pytest.mark.parametrize(
    ("sign", "low", "high", "expected"),
    [
        (1, 0.1, 0.3, "holds"),
        (1, -0.1, 0.3, "unclear"),
        (1, -0.3, -0.1, "does not hold"),
        (1, 0, 0, "does not hold"),
        (-1, -0.3, -0.1, "holds"),
        (-1, 0.1, 0.3, "does not hold"),
        (0, -0.01, 0.02, "holds"),
        (0, -0.01, 0.2, "unclear"),
        (0, -0.3, -0.1, "does not hold"),
        (1, math.nan, math.nan, "unclear"),
    ],
)
def test_verdict(sign, low, high, expected):
    assert verdict(sign, low, high, margin=0.05) == expected


def judged(folder, context, cases, **keys):
    findings = run(folder, context, WITH_FEEDER | keys | {"cases": cases}).tables["findings"]
    tested = findings[findings["verdict"] != "not tested"]
    return {
        tuple(row[:3]): row[3]
        for row in tested[["finding", "case", "compared_with", "verdict"]].to_numpy()
    }


def test_cases_are_known_by_what_they_change_and_not_by_name(tmp_path, context):
    cases = {
        "hardened": {"generator_mw": 0},
        "no_backfeed": {"transmission": {"thresholds_n_m": [40, 4000]}},
        "two_things": {"hardening": 3, "crews": 2},
        "both_ways": {"transmission": {"thresholds_n_m": [45, 2000]}},
    }
    assert judged(tmp_path, context, cases, repair="shortest") == {
        ("More generation raises distribution RO", "base", "hardened"): "holds",
        ("More generation raises transmission RO", "base", "hardened"): "does not hold",
        ("More generation leaves RI as it is", "base", "hardened"): "holds",
        ("Stronger lines raise transmission RI", "no_backfeed", "base"): "holds",
        ("Stronger lines raise transmission RO", "no_backfeed", "base"): "holds",
    }


def test_back_feed_costs_the_feeders_only_under_transmission_priority(tmp_path, context):
    first = {"priority": "transmission"}
    cases = {"a": {"backfeed": False}, "b": first, "c": first | {"backfeed": False}}
    assert judged(tmp_path, context, cases, repair="shortest") == {
        ("Back-feed raises transmission RO", "base", "a"): "does not hold",
        ("Back-feed lowers distribution RO", "base", "a"): "does not hold",
        ("Back-feed raises transmission RO", "b", "c"): "holds",
        ("Back-feed lowers distribution RO", "b", "c"): "holds",
    }


def test_each_repair_rule_is_judged_on_its_own_index(tmp_path, context):
    all_fail = CONDUCTORS | {"thresholds_n_m": [0, 0.001]}
    keys = {"transmission": all_fail, "distribution": all_fail | {"repair_h": 2, "line_km": 1}}
    assert judged(tmp_path, context, {"other": {"repair": "shortest"}}, **keys) == {
        ("Most-load repair gives the better RO", "base", "other"): "holds",
        ("Shortest-first repair gives the better RI", "other", "base"): "holds",
    }


@pytest.mark.parametrize(("ri", "expected"), [(0.809, "holds"), (0.811, "does not hold")])
def test_an_index_is_unchanged_within_a_twentieth_of_its_loss(tmp_path, context, ri, expected):
    keys = WITH_FEEDER | {"cases": {"more": {"generator_mw": 2}}}
    results = [
        Mock(
            variant=variant,
            failures=Mock(probability=np.ones((1, 1))),
            samples=dict.fromkeys(("ri", "ro", "ri_common", "ro_common"), np.full((2, 3), index)),
        )
        for variant, index in zip(prepare(tmp_path, context, keys).variants, (0.8, ri), strict=True)
    ]
    verdicts = judge_findings(results).set_index("finding")["verdict"]
    assert verdicts["More generation leaves RI as it is"] == expected
