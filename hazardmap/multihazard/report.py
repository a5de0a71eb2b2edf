"""The multi-hazard analysis in words, tables, figures and layers."""

from collections.abc import Iterator

import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.multihazard.findings import findings
from hazardmap.multihazard.history import History
from hazardmap.multihazard.scores import LEVEL_FLOORS, level
from hazardmap.multihazard.weighing import Weighing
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

_TOP = 10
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


def present(
    hazards: pd.DataFrame,
    methods: pd.DataFrame,
    weighing: Weighing,
    history: History | None,
    lines: GeoDataFrame | None,
    prior_years: dict[str, float],
) -> AnalysisResult:
    """The results, ready for export."""
    risk = float(hazards["risk"].sum())
    summary = {"risk": risk, "level": level(risk), "weights": weighing.method, **weighing.details}
    interval = None
    if hazards["risk_low"].notna().any():
        interval = [hazards[end].fillna(hazards["risk"]).sum() for end in ("risk_low", "risk_high")]
        summary["risk_low"], summary["risk_high"] = interval
    summary["risk_by_weights"] = dict(zip(methods["method"], methods["risk"], strict=True))
    tables = {"hazards": hazards, "weights": methods}
    top = [Listing("Hazards", hazards.sort_values("risk", ascending=False), _HAZARD_COLUMNS)]
    report = [*_share_section(hazards), *_weight_section(methods, hazards["hazard"].tolist())]
    if history:
        rates = pd.DataFrame(history.rates, columns=hazards["hazard"].tolist())
        tables["rates"] = pd.concat([pd.Series(history.years, name="year"), rates], axis=1)
        report += _history_section(history.years, rates)
    vectors = []
    if lines is not None:
        tables["lines"], summary["prior_years"] = lines, prior_years
        vectors = _layers(lines)
        top.append(Listing("Top lines", lines.head(_TOP), _LINE_COLUMNS))
        report += _line_section(prior_years, vectors)
    return AnalysisResult(
        name="multihazard",
        title="Risk under several hazards",
        findings=list(findings(hazards, methods, weighing.method, interval)),
        top=top,
        summary=summary,
        tables=tables,
        vectors=vectors,
        report=report,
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
