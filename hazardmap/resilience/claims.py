"""The findings of Wang et al. (2023), each put to the cases of a study that can test it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from hazardmap.resilience.indices import SYSTEMS, VariantResult, change, level
from hazardmap.resilience.variants import STRENGTH, direction

HOLDS, FAILS, UNCLEAR, UNTESTED = "holds", "does not hold", "unclear", "not tested"
SAME_WITHIN = 0.05
"""An index is left as it was if it moves by less than this share of its distance from 1."""
_COLUMNS = (
    *("finding", "case", "compared_with", "priority", "system", "index"),
    *("change", "change_low", "change_high", "verdict", "verdict_own_period"),
)


@dataclass(frozen=True)
class Claim:
    text: str
    key: str
    index: str
    system: str
    sign: int
    """How the index moves with more of the key: up, down or not at all."""
    of_less: bool = False
    """Whether the claim speaks of less of the key instead."""


CLAIMS = (
    Claim("More generation raises distribution RO", "generator_mw", "ro", "distribution", 1),
    Claim("More generation raises transmission RO", "generator_mw", "ro", "transmission", 1),
    Claim("More generation leaves RI as it is", "generator_mw", "ri", "all", 0),
    Claim("Stronger lines raise transmission RI", STRENGTH, "ri", "transmission", 1),
    Claim("Stronger lines raise transmission RO", STRENGTH, "ro", "transmission", 1),
    Claim("Back-feed raises transmission RO", "backfeed", "ro", "transmission", 1),
    Claim("Back-feed lowers distribution RO", "backfeed", "ro", "distribution", -1),
    Claim("Most-load repair gives the better RO", "repair", "ro", "all", 1),
    Claim("Shortest-first repair gives the better RI", "repair", "ri", "all", 1, of_less=True),
)


def judge_findings(results: Sequence[VariantResult]) -> pd.DataFrame:
    """A row for each finding and each pair of cases that tests it."""
    pairs = {key: list(_pairs(results, key)) for key in {claim.key for claim in CLAIMS}}
    rows = []
    for claim in CLAIMS:
        untested: dict[str, object] = {"verdict": UNTESTED, "verdict_own_period": UNTESTED}
        named = {"finding": claim.text, "system": claim.system, "index": claim.index}
        ordered = [
            (more, less) if claim.of_less else (less, more) for less, more in pairs[claim.key]
        ]
        tests = [test for pair in ordered if (test := _test(claim, *pair))]
        rows += [named | test for test in tests or [untested]]
    return pd.DataFrame(rows, columns=_COLUMNS)


def verdict(sign: int, low: float, high: float, margin: float) -> str:
    """Whether a change with this 95% interval has the sign, or for 0 lies within the margin."""
    if sign == 0:
        holds, fails = -margin <= low and high <= margin, low > margin or high < -margin
    else:
        least, most = (low, high) if sign > 0 else (-high, -low)
        holds, fails = least > 0, most <= 0
    return HOLDS if holds else FAILS if fails else UNCLEAR


def _pairs(
    results: Sequence[VariantResult], key: str
) -> Iterator[tuple[VariantResult, VariantResult]]:
    """Cases that differ in this key alone, the one with less first. Each joins its first match."""
    matched: set[VariantResult] = set()
    for first, second in combinations(results, 2):
        if second not in matched:
            sign = direction(first.variant.settings, second.variant.settings, key)
            if sign:
                matched.add(second)
                yield (first, second) if sign > 0 else (second, first)


def _test(claim: Claim, before: VariantResult, after: VariantResult) -> dict[str, object] | None:
    system, common = SYSTEMS.index(claim.system), f"{claim.index}_common"
    mean, low, high = (float(part[system]) for part in change(before, after, common))
    if np.isnan(mean) or not any(case.failures.probability[-1].any() for case in (before, after)):
        return None
    verdicts = {}
    for column, measure in (("verdict", common), ("verdict_own_period", claim.index)):
        _, least, most = (float(part[system]) for part in change(before, after, measure))
        margin = SAME_WITHIN * (1 - float(level(before, measure).mean[system]))
        verdicts[column] = verdict(claim.sign, least, most, margin)
    return {
        "case": after.variant.name,
        "compared_with": before.variant.name,
        "priority": after.variant.settings.priority,
        "change": mean,
        "change_low": low,
        "change_high": high,
        **verdicts,
    }
