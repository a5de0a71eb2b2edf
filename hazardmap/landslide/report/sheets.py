"""A sheet for each of the top towers and sites, or for the first sites to survey."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.grid import Grid
from hazardmap.grid.ranking import FLAT_DEG
from hazardmap.io.features import Features
from hazardmap.landslide.close_ups import close_ups
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.rasters.site import SIGHT_M
from hazardmap.landslide.rasters.surroundings import surroundings_of
from hazardmap.landslide.report.names import Names, survey_rows
from hazardmap.landslide.sites import site_measures
from hazardmap.phrases import amount, listed, megawatts
from hazardmap.raster.surface import Surface
from hazardmap.results.report import Block, Heading, Paragraph
from hazardmap.results.sheets import CloseUp, Sheet
from hazardmap.runtime.context import Context

_MOST = {"towers": 10, "sites": 3, "survey": 10}
_MOSTLY = 0.5
_ANGLES = {
    "slope_deg": "Slope",
    "angle_up_deg": "Angle up",
    "angle_down_deg": "Angle down",
}
_NO_LOAD = {"failed": "unknown: no model gave one", "safe": "not solved, since it is safe"}
Facts = list[tuple[str, str]]
Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Sheets:
    pages: list[Sheet]
    anchors: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    """By the position of a row in `towers`, `sites` or `survey`."""
    off_ground: Sequence[str] = ()
    """Top assets with a hazard from their disc, but no height of their own to draw."""

    def of(self, table: str, most: int | None = None) -> dict[int, str]:
        """The anchors of a table's first rows."""
        own = self.anchors.get(table, {})
        return {row: anchor for row, anchor in own.items() if most is None or row < most}


def top_sheets(hazard: HazardMap, assets: RankedAssets, names: Names, context: Context) -> Sheets:
    """Those that are exposed. If the ranking is worth nothing, those to survey."""
    prepared, inventory = hazard.prepared, hazard.prepared.inventory
    landslides = inventory.shapes() if inventory.used.any() else None
    if not prepared.is_sound:
        ground = (prepared.surface, prepared.grid, landslides)
        return survey_sheets(assets.survey, names, *ground, context)
    rows, off_ground = [], []
    for name, first in (("towers", 0), ("sites", len(assets.towers))):
        table = getattr(assets, name)
        # Where nothing is exposed, the first by hazard still show why.
        exposed = table["hazard_class"].isin(["medium", "hazardous"])
        wanted = exposed if exposed.any() or name == "sites" else table["rank"].notna()
        for at in np.flatnonzero(wanted)[: _MOST[name]].tolist():
            row, label = table.iloc[at].to_dict(), table.index[at]
            if pd.isna(row["slope_deg"]):
                off_ground.append(row["id"])
                continue
            row["lon"], row["lat"] = (each[first + label] for each in assets.places)
            rank = f"Rank {row['rank']:,} of {table['rank'].count():,} {name}"
            own = {"table": name, "at": at, "asset": first + label, "standing": rank}
            rows.append(row | own | {"known_as": getattr(names, name)[label]})
    sheets = _sheets(rows, prepared.surface, prepared.grid, landslides, context)
    return replace(sheets, off_ground=off_ground)


def survey_sheets(
    survey: pd.DataFrame,
    names: Names,
    surface: Surface,
    grid: Grid,
    landslides: Features | None,
    context: Context,
) -> Sheets:
    """They state no hazard."""
    first = survey.head(_MOST["survey"])
    if first.empty:
        return Sheets([])
    measures = site_measures(surface, (first["lon"].to_numpy(), first["lat"].to_numpy()), context)
    rows = [
        first.iloc[at].loc[:"assumed"].to_dict()
        | measures.iloc[at].to_dict()
        | {"table": "survey", "at": at, "asset": asset, "known_as": names.survey[at]}
        | {"standing": f"Number {at + 1} of {len(survey):,} to survey"}
        for at, asset in enumerate(survey_rows(grid.assets, first))
        if pd.notna(measures["slope_deg"][at])
    ]
    return _sheets(rows, surface, grid, landslides, context)


def sheet_section(sheets: Sheets) -> Iterator[Block]:
    """Nothing without assets."""
    if sheets.pages:
        which = "first sites to survey" if "survey" in sheets.anchors else "top assets"
        yield Heading(f"Sheets for the {which}")
        yield Paragraph(
            "Blue slopes drain to within one cell of the site: the deeper the blue, the more of "
            "their flow does. The angles are the steepest lines of sight within "
            f"{SIGHT_M / 1000:g} km. The profile runs up the steepest in the picture, and down the "
            "other side. The DEM shows no bank, gully or wall that is smaller than its cells."
        )
    if sheets.off_ground:
        yield Paragraph(
            f"There is no sheet for {listed(sheets.off_ground)}: the DEM has no height there, and "
            "the hazard is that of the ground near by.",
            caution=True,
        )
    yield from sheets.pages


def _sheets(
    rows: list[Any], surface: Surface, grid: Grid, landslides: Features | None, context: Context
) -> Sheets:
    places = np.array([(row["lon"], row["lat"]) for row in rows])
    views = close_ups(surroundings_of(surface, context), grid, landslides, places)
    carried = [grid.assets.carried(kind) for kind in ("tower", "site", "line")]
    pages: list[Sheet] = []
    anchors: dict[str, dict[int, str]] = {}
    for row, view in zip(rows, views, strict=True):
        anchor = f"sheet-{len(pages) + 1}"
        anchors.setdefault(row["table"], {})[row["at"]] = anchor
        facts = {
            "The site": _site(row, view),
            "Hazard": _hazard(row),
            "What it would cut": _cut(row),
            "Your records": _records(grid.assets, row["asset"], *carried),
        }
        title = f"{row.get('kind', 'tower').capitalize()} {row['id']}"
        subtitle = " · ".join(filter(None, [row["standing"], row["known_as"]]))
        pages.append(Sheet(anchor, title, subtitle, _lead(row), view, facts))
    return Sheets(pages, anchors)


def _lead(row: Row) -> str:
    if row["table"] == "survey" or row["status"] == "no evidence":
        threat = "The ground here is steep, and nothing shows that anyone has searched it."
    elif pd.notna(row["hit_chance"]):
        chance = amount(100 * row["hit_chance"], 2)
        threat = f"Its chance of a hit is {chance}%, in a period or event like the inventory's."
    else:
        threat = f"Its hazard is {row['hazard']:.2f}: a relative index, and not a chance."
    mw = row["curtailed_mw"]
    loss = "" if pd.isna(mw) else f" Losing it would cut {megawatts(mw) if mw else 'no load'}."
    assumed = " Its position is assumed: find the real tower first." if row.get("assumed") else ""
    return threat + loss + _doubt(row) + assumed


def _doubt(row: Row) -> str:
    if row["table"] == "survey" or row["hazard_class"] == "safe":
        return ""
    if row["steepness_deg"] < FLAT_DEG:
        return " Doubt that hazard: the site is flat, with no slope above it."
    if row["extrapolated_share"] >= _MOSTLY:
        return " Doubt that hazard: the model never saw such ground."
    return ""


def _site(row: Row, view: CloseUp) -> Facts:
    heights = view.profile.height_m
    facts = [
        ("Latitude, longitude", f"{row['lat']:.5f}, {row['lon']:.5f}"),
        ("Height", f"{heights[len(heights) // 2]:,.0f} m"),
        *((caption, f"{row[column]:.0f}°") for column, caption in _ANGLES.items()),
    ]
    if pd.notna(metres := row.get("nearest_landslide_m", np.nan)):
        far = f"{metres:,.0f} m" if metres < 1000 else f"{amount(metres / 1000, 2)} km"
        facts.append(("Nearest landslide", far if metres else "it stands in one"))
    return facts


def _hazard(row: Row) -> Facts:
    if row["table"] == "survey":
        return []
    facts = [("Index", f"{row['hazard']:.2f}, {row['hazard_class']}")]
    if pd.notna(row["rank_best"]):
        best, worst = row["rank_best"], row["rank_worst"]
        ranks = f"{best:,.0f}" if best == worst else f"{best:,.0f} to {worst:,.0f}"
        facts.append(("Rank in 90% of the refits", ranks))
    if row["extrapolated_share"] > 0:
        facts.append(("Extrapolated", f"{row['extrapolated_share']:.0%}"))
    return facts


def _cut(row: Row) -> Facts:
    mw = row["curtailed_mw"]
    facts = {
        "Line": row.get("line"),
        "Load": _NO_LOAD.get(row.get("status", ""), "unknown") if pd.isna(mw) else megawatts(mw),
        "At buses": row.get("buses_losing_load"),
        "Risk (hazard × MW)": amount(row["risk"]) if row.get("risk", 0) > 0 else "",
    }
    return [(caption, text) for caption, text in facts.items() if text]


def _records(
    assets: Assets, asset: int, towers: pd.DataFrame, sites: pd.DataFrame, lines: pd.DataFrame
) -> Facts:
    """The user's own columns; for a tower, those of its lines too."""
    if asset >= len(assets.towers):
        return _cells(sites.iloc[[asset - len(assets.towers)]], "")
    on = assets.lines["id"].isin(assets.towers["lines"].iloc[asset]).to_numpy()
    return _cells(towers.iloc[[asset]], "") + _cells(lines[on], "Line's ")


def _cells(rows: pd.DataFrame, prefix: str) -> Facts:
    texts = {name: dict.fromkeys(map(str, values.dropna())) for name, values in rows.items()}
    return [(f"{prefix}{name}", "; ".join(own)) for name, own in texts.items() if own]
