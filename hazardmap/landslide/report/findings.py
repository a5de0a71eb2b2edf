"""The answer in plain words: what to look at first, and how far to trust that."""

from typing import Any

import pandas as pd

from hazardmap.grid.ranking import FLAT_DEG, HAZARD_CLASSES, HAZARDOUS, MEDIUM, STEEP_DEG
from hazardmap.landslide.bootstrap import TOP
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.report.diagnostics import WEAK_AUC, why_not_validated
from hazardmap.landslide.report.names import Names
from hazardmap.landslide.report.sheets import Sheets
from hazardmap.landslide.report.survey_section import survey_listing
from hazardmap.landslide.tower_test import TOP_SHARE
from hazardmap.phrases import amount, counted, listed, megawatts, these, with_and
from hazardmap.results.report import Listing

_ROWS_SHOWN = 5
_FIRM_SHARE = 0.8
_MOSTLY = 0.5
_EXPOSED = HAZARD_CLASSES[MEDIUM : HAZARDOUS + 1]
_GRADES = ((0.8, "good"), (0.7, "fair"), (WEAK_AUC, "weak"), (0, "little better than chance"))


def findings(hazard: HazardMap, assets: RankedAssets) -> list[str]:
    """A few sentences, the most useful first."""
    if not hazard.prepared.is_sound:  # nothing may then sound like advice on spending
        sentences = [_to_survey(assets), _also_steep(assets), _flat_ground(assets), _extent(hazard)]
        return [*filter(None, [*sentences, _caught(assets), _trust(hazard)])]
    sentences = [
        _look_first(assets),
        _flat_ground(assets),
        _towers_ahead_of_their_line(hazard, assets),
        _unknowns(assets),
        _to_survey(assets),
        _guesswork(assets),
        _extent(hazard),
        _trust(hazard),
        _caught(assets),
        _firmness(assets),
        _flow_model(assets),
    ]
    return [sentence for sentence in sentences if sentence]


def top_listings(
    hazard: HazardMap, assets: RankedAssets, names: Names, sheets: Sheets
) -> list[Listing]:
    """The first rows of each ranking; or the sites to survey, if the ranking is worth nothing."""
    if not hazard.prepared.is_sound:
        return survey_listing(assets.survey, names, sheets, _ROWS_SHOWN)
    tail = {"hazard": "Hazard"} | ({"hit_chance": "Chance of a hit"} if hazard.calibration else {})
    if assets.has_consequences:
        tail |= {"curtailed_mw": "Load lost (MW)", "risk": "Risk"}
    tail["status"] = "Status"
    kinds = (
        (
            "lines",
            "lines",
            "Line",
            {"name": "Name, voltage", "hazardous_towers": "Hazardous towers"},
        ),
        ("towers", "towers", "Tower", {"name": "Name or line"}),
        ("substations and plants", "sites", "Site", {"kind": "Kind"}),
    )
    listings = []
    for title, kind, noun, own in kinds:
        rows = ranked(getattr(assets, kind), _ROWS_SHOWN)
        rows = rows.assign(name=getattr(names, kind)[rows.index])
        columns = {"rank": "Rank", "id": noun, "name": "Name"} | own | tail
        if hazard.calibration and "hit_chance" in rows:
            rows["hit_chance"] = [f"{amount(100 * chance, 2)}%" for chance in rows["hit_chance"]]
        known = {k: v for k, v in columns.items() if k in rows and any(map(str, rows[k].dropna()))}
        if len(rows):
            listings.append(Listing(f"Top {title}", rows, known, sheets.of(kind, len(rows))))
    return listings


def ranked(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """The first rows that have a rank."""
    rows = table.head(most)
    return rows[rows["rank"].notna()]


def _look_first(assets: RankedAssets) -> str:
    tables = {"line": assets.lines, "tower": assets.towers, "site": assets.sites}
    if not any(len(table) for table in tables.values()):
        return ""
    firsts = {kind: rows.iloc[0] for kind, t in tables.items() if len(rows := ranked(t, 1))}
    if not firsts:
        return "No asset could be assessed: there is too little hazard data around them."
    known = {kind: t[~t["status"].isin(["safe", "no evidence"])] for kind, t in tables.items()}
    exposed = {kind: rows.iloc[0] for kind, t in known.items() if len(rows := ranked(t, 1))}
    if not exposed:
        return "No assessed asset reaches the lower hazard threshold."
    if at_risk := {kind: row for kind, row in exposed.items() if row["risk"] > 0}:
        return f"Look first at {with_and([_name(*first) for first in at_risk.items()])}."
    names = with_and([_name(*first) for first in exposed.items()])
    why = (
        "No exposed asset is known to cut any load"
        if assets.has_consequences
        else "The study has no case and no table of lost load"
    )
    return f"{why}, so the ranks go by hazard: look first at {names}."


def _name(kind: str, row: Any) -> str:
    loss = f", {megawatts(row['curtailed_mw'])} at stake" if row["risk"] > 0 else ""
    name = f'{row["id"]} "{row["name"]}"' if pd.notna(row.get("name")) else row["id"]
    if kind == "line":
        return f"line {name} ({counted(row['hazardous_towers'], 'hazardous tower')}{loss})"
    made_up = ", position assumed" if row.get("assumed") else ""
    chance = row["hit_chance"]
    threat = (
        f"hazard {row['hazard']:.2f}"
        if pd.isna(chance)
        else f"{amount(100 * chance, 2)}% chance of a hit"
    )
    return f"{row.get('kind', kind)} {name} ({threat}{loss}{made_up})"


def _flat_ground(assets: RankedAssets) -> str:
    exposed = [t[t["hazard_class"].isin(_EXPOSED)] for t in (assets.towers, assets.sites)]
    flat = [name for table in exposed for name in table["id"][table["steepness_deg"] < FLAT_DEG]]
    if not flat:
        return ""
    return (
        f"Take care: {len(flat):,} of {counted(sum(map(len, exposed)), 'exposed asset')} "
        f"{'stands' if len(flat) == 1 else 'stand'} on flat ground, with no slope of {FLAT_DEG}° "
        f"within 2 km above ({listed(flat)}). "
        'Set method = "auto", under which such a site is never exposed.'
    )


def _to_survey(assets: RankedAssets) -> str:
    if assets.survey.empty:
        return ""
    first = assets.survey.iloc[0]
    return (
        f"There is no evidence either way for {counted(len(assets.survey), 'steep site')}, whose "
        f"risk is unknown. survey.csv lists them for a crew, starting at {first['kind']} "
        f"{first['id']} ({first['steepness_deg']:.0f}°)."
    )


def _also_steep(assets: RankedAssets) -> str:
    """An unsound model keeps a site off the list by calling it exposed."""
    count = sum(
        int((table["hazard_class"].isin(_EXPOSED) & (table["steepness_deg"] >= STEEP_DEG)).sum())
        for table in (assets.towers, assets.sites)
    )
    if not count:
        return ""
    return (
        f"No more is known of {counted(count, 'steep site')} that the model calls exposed, and "
        "that survey.csv therefore leaves out. For a list of all steep sites, run the study "
        "without its inventory."
    )


def _caught(assets: RankedAssets) -> str:
    if assets.failures is None:
        return ""
    ahead, total = assets.failures["share_ahead"].dropna(), len(assets.failures)
    if ahead.empty:
        return "None of your failures could be ranked: they have no hazard data around them."
    others = f" The other {total - len(ahead):,} could not be ranked." if len(ahead) < total else ""
    return (
        f"Of {counted(len(ahead), 'past failure')}, {(ahead <= TOP_SHARE).sum():,} stood in the "
        f"top tenth by hazard, where chance would put {amount(TOP_SHARE * len(ahead), 2)}. The "
        f"middle one had {ahead.median():.0%} of the assets ahead, against 50% by chance.{others}"
    )


def _towers_ahead_of_their_line(hazard: HazardMap, assets: RankedAssets) -> str:
    towers, lines = assets.towers.head(_ROWS_SHOWN), assets.lines
    carried = lines[lines["id"].isin(towers["line"][towers["risk"] > 0])]
    if not (names := carried["id"][carried["hazardous_towers"] == 0].tolist()):
        return ""
    lower, upper = hazard.thresholds.assets
    return (
        f"Top towers stand on {these(names, 'line')} with a risk of 0: a tower counts from a "
        f"hazard of {lower:g}, but towards its line only above {upper:g}. Read both rankings."
    )


def _flow_model(assets: RankedAssets) -> str:
    tables = (assets.lines, assets.sites)
    if not any((table["solved_by"].eq("dc") & table["status"].eq("ok")).any() for table in tables):
        return ""
    return "The load lost is from the DC model, which ignores voltages and tends to understate it."


def _unknowns(assets: RankedAssets) -> str:
    """What the ranking cannot speak for."""
    status = pd.concat([table["status"] for table in (assets.towers, assets.lines, assets.sites)])
    blind = int((status == "not assessed").sum())
    unlinked = int(status.isin(["unlinked", "failed"]).sum()) if assets.has_consequences else 0
    gaps = {"with too little hazard data": blind, "exposed but with no known load": unlinked}
    if blind == len(status) or not (blind or unlinked):
        return ""
    shares = {
        why: f"{count:,}" if blind and unlinked else "all" for why, count in gaps.items() if count
    }
    reasons = with_and(f"{share} {why}" for why, share in shares.items())
    total = counted(len(status), "asset")
    return f"The risk of {blind + unlinked:,} of the {total} is unknown: {reasons}."


def _guesswork(assets: RankedAssets) -> str:
    tops = pd.concat([ranked(t, TOP)["extrapolated_share"] for t in (assets.towers, assets.sites)])
    if not (guessed := int((tops >= _MOSTLY).sum())):
        return ""
    return (
        f"Take care: the hazard of {guessed} of the {len(tops)} top towers and sites is mostly "
        "extrapolated, since the model never saw such ground. Survey there before you spend."
    )


def _extent(hazard: HazardMap) -> str:
    km2 = hazard.classes.area_km2
    _, medium, hazardous, no_evidence = km2 / km2.sum()
    basis = (
        counted(len(hazard.training.landslides), "landslide") if hazard.fitted else "a saved model"
    )
    unknown = (
        f" Another {no_evidence:.0%} is steep with no evidence." if no_evidence >= 0.005 else ""
    )
    meaning = (
        "A chance of a hit holds for a period or an event like the inventory's, and is not yearly."
        if hazard.calibration
        else "The hazard is a relative index, not a yearly probability."
    )
    if not hazard.prepared.is_sound:
        return (
            f"Going by {basis}, the model calls {hazardous:.0%} of the {amount(km2.sum())} km² "
            "hazardous, which is not to be believed."
        )
    return (
        f"Of the {amount(km2.sum())} km² mapped, {hazardous:.0%} is hazardous and "
        f"{medium:.0%} medium, going by {basis}.{unknown} {meaning}"
    )


def _trust(hazard: HazardMap) -> str:
    if hazard.fitted is None:
        if scores := hazard.scores:
            return (
                f"On this study's landslides the saved model has an AUC of {scores.auc:.2f} "
                "(0.5 is chance). That flatters it if it was fitted to them."
            )
        return "The saved model has not been tested on this area: add an inventory to do so."
    validation = hazard.fitted.validation
    if validation is None:
        return (
            f"The map could not be validated, so treat it as a sketch: {why_not_validated(hazard)}."
        )
    auc, slope = validation.aucs.mean(), validation.slope_aucs.mean()
    if not hazard.prepared.is_sound:
        return (
            f"The AUC of {auc:.2f} only shows that the model finds places like those in the "
            "inventory. It is no measure of the hazard."
        )
    if test := hazard.tower_test:
        paper = f"{test.paper.top_tenth_share:.0%} by the paper's method (AUC {test.paper.auc:.2f})"
        is_papers = (hazard.model.method.name, hazard.radius_m) == ("regression", 1000)
        return (
            f"For made-up towers on ground left out of the fit, the map is {_grade(test.own.auc)}: "
            f"the top tenth took {test.own.top_tenth_share:.0%} of the hits (AUC "
            f"{test.own.auc:.2f}), against {'' if is_papers else f'{paper} and '}10% by chance."
        )
    grade = _grade(auc)
    beside = "against" if validation.beats_slope else "not clearly better than the"
    landslides, ground = validation.class_shares(hazard.thresholds.cells)
    return (
        f"On ground left out of the fit the map is {grade}: AUC {auc:.2f} "
        f"({validation.aucs.min():.2f} to {validation.aucs.max():.2f} over five folds), {beside} "
        f"{slope:.2f} of slope alone. There the hazardous class held {landslides[2]:.0%} of the "
        f"landslides on {ground[2]:.0%} of the ground; {landslides[0]:.0%} lay in the safe class."
    )


def _firmness(assets: RankedAssets) -> str:
    if not assets.resampled:
        return ""
    for noun, table in (("towers", assets.towers), ("substations and plants", assets.sites)):
        if table["rank"].count() > TOP:
            firm = int((table["top20_share"].head(TOP) >= _FIRM_SHARE).sum())
            return (
                f"Of the top {TOP} {noun}, {firm} stayed there in at least {_FIRM_SHARE:.0%} of "
                "the refits on resampled ground."
            )
    return ""


def _grade(auc: float) -> str:
    return next(word for least, word in _GRADES if auc >= least)
