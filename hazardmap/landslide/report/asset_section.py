"""The part of the report on assets: which come first, why, and how firmly."""

from collections.abc import Iterator

import pandas as pd

from hazardmap.grid.ranking import Thresholds
from hazardmap.landslide.assets.stability import TOP
from hazardmap.landslide.assets.tables import RankedAssets
from hazardmap.landslide.models.learning import refit_count
from hazardmap.landslide.report.findings import ranked
from hazardmap.landslide.settings import Method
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
_PART_NAMES = {"hazard_landform": "shape of the ground", "hazard_base": "base level"}


def asset_section(
    assets: RankedAssets, stations: pd.DataFrame, thresholds: Thresholds, method: Method
) -> Iterator[Block]:
    """Figures 4 to 6 of the paper, the split of hazard by factor, and the intervals."""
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
            _profile(name, stations[stations["line"] == line], assets.towers, thresholds)
            for line, name in lines["id"].head(_PROFILES).items()
        ]
        yield Figure("Hazard tower by tower along the top lines.", profiles)
    yield Heading("Why these assets")
    named = {"Towers": towers, "Substations and plants": sites}
    exact = "The parts add up to the hazard; one to the left of 0 lowers it."
    panels = [_parts(title, rows) for title, rows in named.items() if len(rows)]
    yield Figure(f"The hazard of the top assets, split by factor. {exact}", panels)
    for title, rows in (("lines", lines), ("substations and plants", sites)):
        if len(losing := rows[rows["buses_losing_load"] != ""]):
            columns = {"id": "Lost", "curtailed_mw": "MW", "buses_losing_load": "Buses"}
            yield Listing(f"The buses that lose load with the top {title}", losing, columns)
    if assets.resampled:
        yield from _firmness({"towers": towers, "lines": lines, "sites": sites}, assets, method)


def _leaders(table: pd.DataFrame) -> pd.DataFrame:
    """The first rows, without the safe ones if there are others."""
    rows = ranked(table, _ROWS)
    exposed = rows[rows["status"] != "safe"]
    return exposed if len(exposed) else rows


def _risk_figure(name: str, rows: pd.DataFrame, hazard_title: str) -> Figure:
    labels = rows["id"].tolist()
    bounds = [
        rows[column] if rows[column].notna().all() else None
        for column in ("hazard_low", "hazard_high")
    ]
    hazard = Series("Hazard", rows["hazard"], low=bounds[0], high=bounds[1])
    panels = [Bars(hazard_title, "Hazard", labels, [hazard])]
    caption = f"The hazard of the top {name}."
    if rows["curtailed_mw"].notna().any():
        panels.append(Bars("Load lost", "MW", labels, [Series("MW", rows["curtailed_mw"])]))
        panels.append(Bars("Risk", "Hazard × MW", labels, [Series("Risk", rows["risk"])]))
        caption = f"Hazard, curtailment and risk of the top {name}."
    whiskers = " Whiskers span 90% of the refits." if bounds[0] is not None else ""
    return Figure(caption + whiskers, panels, columns=max(len(panels), 2))


def _profile(
    name: str, along: pd.DataFrame, towers: pd.DataFrame, thresholds: Thresholds
) -> Curves:
    rows = towers.loc[along["tower"]]
    low, high = (rows[c] if rows[c].notna().any() else None for c in ("hazard_low", "hazard_high"))
    series = Series("Tower", rows["hazard"], along["chainage_m"] / 1000, low, high)
    guides = dict(zip(("medium", "hazardous"), thresholds, strict=True))
    return Curves(f"Line {name}", "Along the line (km)", "Hazard", [series], guides, markers=True)


def _parts(title: str, rows: pd.DataFrame) -> Bars:
    series = [
        Series(_PART_NAMES.get(column) or column.removeprefix("hazard_from_"), rows[column])
        for column in rows.columns
        if column.startswith("hazard_from_") or column in _PART_NAMES
    ]
    return Bars(title, "Part of the hazard", rows["id"].tolist(), series, stacked=True)


def _rank_range(best: int, worst: int) -> str:
    if pd.isna(best):
        return ""
    return f"{best:,}" if best == worst else f"{best:,} to {worst:,}"


def _firmness(
    tops: dict[str, pd.DataFrame], assets: RankedAssets, method: Method
) -> Iterator[Block]:
    yield Heading("How firm the ranks are")
    yield Paragraph(
        f"The model was fitted again {refit_count(method)} times, on blocks of ground drawn at "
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
    for kind, rows in tops.items():
        if len(rows):
            shown = rows.assign(
                hazards=[
                    f"{a:.2f} to {b:.2f}" for a, b in rows[["hazard_low", "hazard_high"]].values
                ],
                ranks=[
                    _rank_range(best, worst)
                    for best, worst in zip(rows["rank_best"], rows["rank_worst"], strict=True)
                ],
                in_top=["" if pd.isna(share) else f"{share:.0%}" for share in rows["top20_share"]],
            )
            columns = {"rank": "Rank", "id": "Id", "hazard": "Hazard", "hazards": "Hazard range"}
            columns["ranks"] = "Rank range"
            if getattr(assets, kind)["rank"].count() > TOP:
                columns["in_top"] = f"In the top {TOP}"
            yield Listing(f"Top {kind.replace('sites', 'substations and plants')}", shown, columns)
