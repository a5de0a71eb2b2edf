"""The multi-hazard analysis in words, tables, figures and layers."""

from collections.abc import Iterator, Mapping

import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.multihazard.analysis import MultihazardRisk
from hazardmap.multihazard.equations import LEVEL_FLOORS, level
from hazardmap.multihazard.line_risk import LineRisk
from hazardmap.multihazard.losses import LoadLoss
from hazardmap.phrases import counted, listed
from hazardmap.results.analysis import AnalysisResult
from hazardmap.results.layers import VectorLayer
from hazardmap.results.report import (
    Bars,
    Block,
    Curves,
    Figure,
    Heading,
    Listing,
    MapView,
    Paragraph,
    Series,
)
from hazardmap.results.styles import Graded
from hazardmap.runtime.context import Context

_TOP = 10
_FEW_LOSSES = 30
_HAZARD_COLUMNS = {
    "hazard": "Hazard",
    "probability": "Probability",
    "loss_score": "Loss score",
    "period_factor": "Period factor",
    "weight": "Weight",
    "risk": "Risk",
}
_LINE_COLUMNS = {
    "rank": "Rank",
    "id": "Line",
    "risk": "Risk",
    "level": "Level",
    "leading_hazard": "Leading hazard",
    "weighted_probability": "Weighted probability",
    "curtailed_mw": "Load lost (MW)",
    "status": "Status",
}


def present(found: MultihazardRisk, context: Context) -> AnalysisResult:
    """The results, ready for export."""
    for warning in (*_loss_warnings(found.losses), *_line_warnings(found.lines)):
        context.notes.warn(warning)
    hazards, methods, weighing, risk = found.hazards, found.methods, found.weighing, found.risk
    summary = {"risk": risk, "level": level(risk), "weights": weighing.method, **weighing.details}
    if interval := found.interval:
        summary["risk_low"], summary["risk_high"] = interval
    summary["risk_by_weights"] = dict(zip(methods["method"], methods["risk"], strict=True))
    tables = {"hazards": hazards, "weights": methods}
    top = [Listing("Hazards", hazards.sort_values("risk", ascending=False), _HAZARD_COLUMNS)]
    report = [*_share_section(hazards), *_weight_section(methods, hazards["hazard"].tolist())]
    if history := found.history:
        rates = pd.DataFrame(history.rates, columns=hazards["hazard"].tolist())
        tables["rates"] = pd.concat([pd.Series(history.years, name="year"), rates], axis=1)
        report += _history_section(history.years, rates)
    vectors = []
    if found.lines:
        lines, prior_years = found.lines.table, found.lines.prior_years
        tables["lines"], summary["prior_years"] = lines, prior_years
        vectors = _layers(lines)
        top.append(Listing("Top lines", lines.head(_TOP), _LINE_COLUMNS))
        report += _line_section(prior_years, vectors)
    return AnalysisResult(
        name="multihazard",
        title="Risk under several hazards",
        findings=list(_findings(hazards, methods, weighing.method, interval)),
        top=top,
        summary=summary,
        tables=tables,
        vectors=vectors,
        report=report,
    )


def _findings(
    hazards: pd.DataFrame, methods: pd.DataFrame, method: str, interval: list[float] | None
) -> Iterator[str]:
    """The grid's risk and level, and whether the weights sway them."""
    risk, first = hazards["risk"].sum(), hazards.loc[hazards["risk"].idxmax()]
    span = (
        f" ({interval[0]:,.2f} to {interval[1]:,.2f}, as losses are simulated)" if interval else ""
    )
    lead = f" The largest share, {first['share']:.0%}, is from {first['hazard']}." if risk else ""
    yield (
        f"The grid's risk is {risk:,.2f}{span}: level {level(risk)}, on a scale from I, the "
        f"highest, to VI.{lead}"
    )
    by_level = methods.groupby("level", sort=False)["method"].agg(", ".join)
    if len(by_level) > 1:
        levels = "; ".join(f"{name} with {ways}" for name, ways in by_level.items())
        yield f"The level depends on the weights, here {method}: it is {levels}."
    elif len(methods) > 1:
        yield f"The level is the same with all {len(methods)} ways to weigh the hazards."
    elif len(hazards) > 1:
        yield f"The weights are by {method}; the inputs allow no other to compare with."


def _loss_warnings(losses: Mapping[str, LoadLoss]) -> Iterator[str]:
    for name, loss in losses.items():
        if not (draws := loss.draws):
            continue
        if draws.failed:
            yield (
                f"{counted(draws.failed, 'simulated event')} of {name} could not be solved. Each "
                "counts as the mean of the solved ones, and the interval allows it any loss."
            )
        if draws.relaxed:
            yield f"The loss by {name} rests on {counted(draws.relaxed, 'relaxed solve')}."
        if draws.losing < _FEW_LOSSES:
            yield (
                f"Only {draws.losing} of the {draws.total:,} simulated events of {name} cut any "
                "load, so its loss and the interval are rough. Raise `draws`."
            )


def _line_warnings(lines: LineRisk | None) -> Iterator[str]:
    if lines is None:
        return
    if lines.unrated_hazards:
        yield (
            f"Nothing is known by line of {listed(lines.unrated_hazards)}, so each line's "
            "risk is that of the other hazards alone. Give `line_probability` or `exposure`."
        )
    if lines.no_evidence_towers:
        yield (
            f"The landslide exposure of {counted(lines.no_evidence_towers, 'tower')} with no "
            "evidence is a guess: the mean of the steep assets that have evidence, if any do. "
            "landslide/survey.csv says where to look."
        )
    if pd.isna(lines.demand_mw):
        yield (
            "Lines are ranked by their weighted probability alone. For their risk and level, give "
            "grid.case, or grid.lines and grid.curtailment with multihazard.demand_mw."
        )
    if unrated := lines.table["id"][lines.table["rank"].isna()].tolist():
        yield (
            f"Some hazard's probability is unknown for {counted(len(unrated), 'line')}, marked "
            f"`not assessed`: {listed(unrated)}."
        )


def _share_section(hazards: pd.DataFrame) -> Iterator[Block]:
    floors = ", ".join(f"{name} from {floor:,}" for name, floor in LEVEL_FLOORS.items() if floor)
    yield Heading("Each hazard's share")
    yield Paragraph(
        "A hazard's risk is its probability × the score of the load that it cuts × a factor for "
        f"the periods when it strikes × its weight. The sum sets the level: {floors}, else VI."
    )
    ordered = hazards.sort_values("risk", ascending=False, kind="stable")
    labels = [
        name if pd.isna(share) else f"{name} ({share:.0%})"
        for name, share in zip(ordered["hazard"], ordered["share"], strict=True)
    ]
    series = Series("Risk", ordered["risk"], low=ordered["risk_low"], high=ordered["risk_high"])
    caption = "Risk by hazard, with its share."
    if hazards["risk_low"].notna().any():
        caption += " A simulated loss gives a 95% interval."
    yield Figure(caption, [Bars("Risk by hazard", "Risk", labels, [series])], 1)


def _weight_section(methods: pd.DataFrame, names: list[str]) -> Iterator[Block]:
    yield Heading("Do the weights matter?")
    columns = {"method": "Weights", **{f"weight_{name}": name for name in names}}
    columns |= {"risk": "Risk", "level": "Level"}
    yield Listing("Every way to weigh the hazards that the inputs allow", methods, columns)


def _history_section(years: list[int], rates: pd.DataFrame) -> Iterator[Block]:
    known = rates.dropna(axis=1)
    if len(years) > 1 and len(known.columns):
        series = [Series(name, known[name], years) for name in known]
        chart = Curves("Yearly rates", "Year", "Share of all trips", series, markers=True)
        yield Heading("The record")
        yield Figure("A probability that is not given is the mean of these rates.", [chart], 1)


def _layers(lines: GeoDataFrame) -> list[VectorLayer]:
    placed = lines[lines.geometry.notna()]
    if placed.empty:
        return []
    style = Graded("Risk", "risk")
    if not (placed["risk"] > 0).any():
        style = Graded("Weighted probability", "weighted_probability")
    title = "Lines under several hazards"
    return [VectorLayer("multihazard_lines", title, placed, style, _LINE_COLUMNS, "leading_hazard")]


def _line_section(prior_years: dict[str, float], vectors: list[VectorLayer]) -> Iterator[Block]:
    yield Heading("Each line")
    yield Paragraph(
        "A line's risk uses its own probabilities and the load that its own outage cuts. The "
        "levels were made for a region, so a single line rarely leaves the lowest. Most lines cut "
        "nothing alone; their order and leading hazard go by probability × period factor × weight."
    )
    if prior_years:
        weights = ", ".join(f"{years:.2g} for {name}" for name, years in prior_years.items())
        yield Paragraph(
            "A short record says little, so each line's logged rate is drawn toward the mean of "
            f"all lines. That mean counts as so many more years of record: {weights}."
        )
    if vectors:
        caption = "The lines by their own risk or, where none has any, by weighted probability."
        yield Figure(caption, [MapView("Lines", vectors=vectors)], 1)
