"""The part of the report on assets: which come first, why, and how firmly."""

from collections.abc import Iterator

import pandas as pd

from hazardmap.grid.ranking import Thresholds
from hazardmap.landslide.bootstrap import TOP
from hazardmap.landslide.exposure import part_columns
from hazardmap.landslide.models.base import Method
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.report.findings import ranked
from hazardmap.phrases import counted
from hazardmap.results.report import (
    Bars,
    Block,
    Curves,
    Figure,
    Heading,
    Listing,
    Paragraph,
    Series,
)

_ROWS = 10
_PROFILES = 4


def asset_section(
    assets: RankedAssets, line_towers: pd.DataFrame, thresholds: Thresholds, method: Method
) -> Iterator[Block]:
    """The paper's Figures 4 to 6, the split of hazard by factor, and the intervals."""
    towers, lines, sites = (_leaders(t) for t in (assets.towers, assets.lines, assets.sites))
    if towers.empty and sites.empty:
        return
    yield Heading("The assets most at risk")
    yield Paragraph(
        "Risk is an asset's hazard times the load that its loss would cut. It counts as 0 below a "
        f"hazard of {thresholds[0]:g}. A line's hazard is the sum over its towers above "
        f"{thresholds[1]:g}, as a share of the worst line's."
    )
    if len(sites):
        yield _risk_figure("substations and plants", sites, "Mean hazard")
    if len(lines):
        yield _risk_figure("lines", lines, "Relative hazard")
        profiles = [
            _profile(name, line_towers[line_towers["line"] == line], assets.towers, thresholds)
            for line, name in lines["id"].head(_PROFILES).items()
        ]
        yield Figure("Hazard tower by tower along the top lines.", profiles)
    yield Heading("Why these assets")
    named = {"Towers": towers, "Substations and plants": sites}
    exact = "The parts add up to the hazard; one to the left of 0 lowers it."
    panels = [_parts(title, rows) for title, rows in named.items() if len(rows)]
    if panels[0].series:
        yield Figure(f"The hazard of the top assets, split by factor. {exact}", panels)
    for title, rows in (("lines", lines), ("substations and plants", sites)):
        if len(losing := rows[rows["buses_losing_load"] != ""]):
            columns = {"id": "Lost", "curtailed_mw": "MW", "buses_losing_load": "Buses"}
            yield Listing(f"The buses that lose load with the top {title}", losing, columns)
    if assets.resampled:
        yield from _firmness(assets, method)


def _leaders(table: pd.DataFrame) -> pd.DataFrame:
    """The first rows, without the safe ones if there are others."""
    rows = ranked(table, _ROWS)
    exposed = rows[rows["status"] != "safe"]
    return exposed if len(exposed) else rows


def _bounds(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series] | tuple[None, None]:
    return (rows["hazard_low"], rows["hazard_high"]) if rows["hazard_low"].count() else (None, None)


def _risk_figure(name: str, rows: pd.DataFrame, hazard_title: str) -> Figure:
    labels = rows["id"].tolist()
    low, high = _bounds(rows)
    hazard = Series("Hazard", rows["hazard"], low=low, high=high)
    panels = [Bars(hazard_title, "Hazard", labels, [hazard])]
    caption = f"The hazard of the top {name}."
    if rows["curtailed_mw"].notna().any():
        panels.append(Bars("Load lost", "MW", labels, [Series("MW", rows["curtailed_mw"])]))
        panels.append(Bars("Risk", "Hazard × MW", labels, [Series("Risk", rows["risk"])]))
        caption = f"Hazard, curtailment and risk of the top {name}."
    whiskers = " Whiskers span 90% of the refits." if low is not None else ""
    return Figure(caption + whiskers, panels, columns=max(len(panels), 2))


def _profile(
    name: str, along: pd.DataFrame, towers: pd.DataFrame, thresholds: Thresholds
) -> Curves:
    rows = towers.loc[along["tower"]]
    series = Series("Tower", rows["hazard"], along["chainage_m"] / 1000, *_bounds(rows))
    guides = dict(zip(("medium", "hazardous"), thresholds, strict=True))
    return Curves(f"Line {name}", "Along the line (km)", "Hazard", [series], guides, markers=True)


def _parts(title: str, rows: pd.DataFrame) -> Bars:
    series = [Series(name, rows[column]) for column, name in part_columns(rows.columns).items()]
    return Bars(title, "Part of the hazard", rows["id"].tolist(), series, stacked=True)


def _rank_range(best: int, worst: int) -> str:
    if pd.isna(best):
        return ""
    return f"{best:,}" if best == worst else f"{best:,} to {worst:,}"


def _firmness(assets: RankedAssets, method: Method) -> Iterator[Block]:
    yield Heading("How firm the ranks are")
    yield Paragraph(
        f"The model was fitted again {method.refits} times, on blocks of ground drawn at "
        "random with replacement. The ranges hold 90% of those refits. They show how much hangs "
        "on where landslides happen to have been recorded, and leave out any error in the maps, "
        "in the thresholds or in the load lost."
    )
    if assets.unsolved:
        yield Paragraph(
            f"In some refit, {counted(assets.unsolved, 'safe asset')} rose past the lower "
            "threshold. Their outages were not solved for this, so they have no range of rank, "
            "and they may displace those below. Lower the first threshold to solve them.",
            caution=True,
        )
    titles = ("towers", "lines", "substations and plants")
    for title, table in zip(titles, (assets.towers, assets.lines, assets.sites), strict=True):
        if table["rank"].count():
            yield _ranges(f"Top {title}", table)


def _ranges(caption: str, table: pd.DataFrame) -> Listing:
    rows = _leaders(table)
    shown = rows.assign(
        hazards=list(map("{:.2f} to {:.2f}".format, rows["hazard_low"], rows["hazard_high"])),
        ranks=list(map(_rank_range, rows["rank_best"], rows["rank_worst"])),
        in_top=["" if pd.isna(share) else f"{share:.0%}" for share in rows["top20_share"]],
    )
    columns = {"rank": "Rank", "id": "Id", "hazard": "Hazard"}
    columns |= {"hazards": "Hazard range", "ranks": "Rank range"}
    if table["rank"].count() > TOP:
        columns["in_top"] = f"In the top {TOP}"
    return Listing(caption, shown, columns)
