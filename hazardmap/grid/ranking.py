"""Hazard classes, the hazard of a line from its towers, and the order of ranks.

The equations are those of Ghorani et al. (2021). NaN always means unknown.
"""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Bytes, Flags, Floats, Indices

Thresholds = tuple[float, float]

HAZARD_CLASSES = ("not assessed", "safe", "medium", "hazardous", "no evidence")
NOT_ASSESSED, SAFE, MEDIUM, HAZARDOUS, NO_EVIDENCE = range(5)
FLAT_DEG, STEEP_DEG = 3, 20
"""A site is flat under the first steepness, and steep from the second."""
LEAST_COVERAGE = 0.25
"""An asset with data on less of its disc than this is not assessed."""


def hazard_classes(hazard: Floats, thresholds: Thresholds) -> Bytes:
    """Positions in `HAZARD_CLASSES`. A value on either threshold is medium."""
    lower, upper = thresholds
    known = ~np.isnan(hazard)
    return known.view(np.uint8) + (hazard >= lower).view(np.uint8) + (hazard > upper).view(np.uint8)


def known_mean(values: Floats) -> float:
    """The mean of the values that are known, if any is."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def point_risk(hazard: Floats, curtailed_mw: Floats, thresholds: Thresholds) -> Floats:
    """The risk of a tower, substation or plant: h × C, and 0 below the lower threshold."""
    return np.where(hazard < thresholds[0], 0.0, hazard * curtailed_mw)


@dataclass(frozen=True)
class LineHazard:
    """What the towers of each line add up to."""

    towers: Indices
    hazardous_towers: Indices
    total: Floats
    """R: the sum of h over the towers above the upper threshold."""
    relative: Floats
    """r = R / max R."""
    highest: Floats
    assessed_share: Floats
    exposed: Flags
    """Some tower reaches the lower threshold, so the line's outage matters."""


def line_hazard(
    hazard: Floats, lines: Indices, line_count: int, thresholds: Thresholds
) -> LineHazard:
    """Sum up towers by line. `hazard` and `lines` have one entry for each tower on each line.

    A line with unassessed towers, and none that reaches the lower threshold, has no R or r:
    it is not known to be safe.
    """
    classes = hazard_classes(hazard, thresholds)
    hazardous = classes == HAZARDOUS
    towers = np.bincount(lines, minlength=line_count)
    assessed = np.bincount(lines[classes != NOT_ASSESSED], minlength=line_count)
    exposed = np.bincount(lines[classes >= MEDIUM], minlength=line_count) > 0
    highest = np.full(line_count, np.nan)
    np.fmax.at(highest, lines, hazard.astype(np.float64))
    total = np.bincount(lines[hazardous], hazard[hazardous], line_count).astype(np.float64)
    # Rounded, so that lines whose towers add up in another order still tie.
    total = total.round(9)
    largest = total.max(initial=0)
    total[~exposed & ((assessed < towers) | (towers == 0))] = np.nan
    return LineHazard(
        towers=towers,
        hazardous_towers=np.bincount(lines[hazardous], minlength=line_count),
        total=total,
        relative=total / largest if largest > 0 else total * 0,
        highest=highest,
        assessed_share=assessed / np.maximum(towers, 1),
        exposed=exposed,
    )


def line_risk(lines: LineHazard, curtailed_mw: Floats) -> Floats:
    """The risk of a line: r × C, and 0 where all its towers are safe."""
    return lines.relative * np.where(lines.exposed, curtailed_mw, 0.0)


def ranks(risk: Floats, hazard: Floats, tie_order: Indices) -> Floats:
    """Ranks from 1: positive risk from the highest, then unknown risk, then no risk.

    Ties go by hazard, then as in `tie_order`, which lists all positions. Without a hazard there
    is no rank.
    """
    order = tie_order[~np.isnan(hazard[tie_order])]
    order = order[np.argsort(-hazard[order], kind="stable")]
    standing = np.where(risk > 0, -risk, np.where(np.isnan(risk), 0.0, 1.0))
    order = order[np.argsort(standing[order], kind="stable")]
    result = np.full(len(risk), np.nan)
    result[order] = np.arange(1, len(order) + 1)
    return result


def line_ranks(risk: Floats, lines: LineHazard, by_id: Indices) -> Floats:
    """As `ranks`, with ties of hazard going by the highest tower before the id."""
    return ranks(risk, lines.relative, by_id[np.argsort(-lines.highest[by_id], kind="stable")])
