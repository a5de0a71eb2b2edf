"""The parts of the report on the tower test, and on the utility's own failures."""

from collections.abc import Iterator

import pandas as pd

from hazardmap.landslide.backtest import HELD_OUT_M
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.holdout import GAP_M
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.results.report import Block, Curves, Figure, Heading, Listing, Paragraph, Series

_ROWS = 20


def tower_test_section(hazard: HazardMap) -> Iterator[Block]:
    """Nothing without polygons."""
    if not (test := hazard.tower_test):
        return
    yield Heading("The tower test")
    yield Paragraph(
        "Made-up towers were set on random cells of the ground that each fit left out. One counts "
        f"as hit if a landslide came within {hazard.stack.geobox.cell_size_m:,.0f} m of it. The "
        f"fits kept {GAP_M} m from that ground, and dropped the landslides that touch it."
    )
    methods = {"This study's": test.own, "The paper's, a mean over 1,000 m": test.paper}
    table = {
        "Method": [*methods, "Chance"],
        "AUC": [*(f"{scores.auc:.2f}" for scores in methods.values()), "0.50"],
        "Hits in the top tenth": [*(f"{s.top_tenth_share:.0%}" for s in methods.values()), "10%"],
    }
    yield Listing("Which towers were hit", pd.DataFrame(table), {name: name for name in table})
    stated, hit = (test.chances or test.own).binned()
    if test.chances:
        series = [Series("Groups of towers", 100 * hit, 100 * stated)]
        axes = ("Stated chance (%)", "Towers hit (%)")
        chart = Curves("Calibration", *axes, series, diagonal=True, markers=True)
        caption = (
            "Each dot is a group of towers. On the dashed line, as many were hit as was stated. "
            f"The stated chances add up to {test.predicted_over_observed:.0%} of the hits that "
            "there were. They hold for a period or an event like the inventory's, and over a small "
            "area can be out by a factor of two."
        )
    else:
        series = [Series("Groups of towers", 100 * hit, stated)]
        chart = Curves("Calibration", "Hazard", "Towers hit (%)", series, markers=True)
        caption = (
            "How many towers were hit at each level of hazard. The hazard itself is no chance."
        )
    yield Figure(caption, [chart])


def backtest_section(hazard: HazardMap, assets: RankedAssets) -> Iterator[Block]:
    """Nothing without `failures`."""
    if assets.failures is None:
        return
    yield Heading("Would it have caught your failures?")
    how = (
        "Each failure is ranked by a model that was fitted without the landslides within "
        f"{HELD_OUT_M + hazard.radius_m:,.0f} m of it."
        if hazard.fitted
        else "The saved model ranks them. That flatters it if it was fitted to their landslides."
    )
    yield Paragraph(f"{how} By chance, half of all assets would stand ahead of a failure.")
    rows = assets.failures.head(_ROWS)
    shown = rows.assign(ahead=["" if pd.isna(s) else f"{s:.1%}" for s in rows["share_ahead"]])
    columns = {"id": "Failure", "hazard": "Hazard, held out", "hazard_rank": "Rank by that hazard"}
    columns["ahead"] = "Assets ahead"
    more = f", the first {_ROWS} of failures.csv" if len(assets.failures) > _ROWS else ""
    yield Listing(f"Past failures in the ranking by hazard{more}", shown, columns)
