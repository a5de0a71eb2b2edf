"""The reinforcement analysis in words, tables and figures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.grid.ids import SEPARATOR
from hazardmap.phrases import counted, with_and
from hazardmap.reinforcement.analysis import Rankings, Reinforcement
from hazardmap.reinforcement.plan import Plan
from hazardmap.reinforcement.report import layers
from hazardmap.reinforcement.report.findings import REMOVED, UNITS, findings, warnings
from hazardmap.reinforcement.report.savings import savings_section, savings_summary
from hazardmap.reinforcement.settings import Settings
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
from hazardmap.runtime.context import Context

_TOP = 10


def present(found: Reinforcement, context: Context) -> AnalysisResult:
    """The plan and the rankings, ready for export."""
    for warning in warnings(found):
        context.notes.warn(warning)
    plan, rankings, base_map = found.plan, found.rankings, layers.base_map(found)
    # The map opens on the plan, which the others would crowd out.
    vectors = [replace(one, visible=plan.works.empty) for one in _ranking_layers(rankings)]
    vectors = [layer for layer in (*vectors, layers.plan_layer(plan)) if len(layer.features)]
    report = [*_plan_section(plan, found.settings), *_maps(vectors, base_map)]
    tables = {"plan": plan.works, "budget_curve": plan.curve}
    if plan.energy:
        tables |= {"comparison": plan.energy.comparison, "sensitivity": plan.energy.sensitivity}
    if rankings:
        tables |= {"corridors": rankings.corridors, "load_points": rankings.load_points}
        report += [
            *_corridor_section(rankings.corridors, found),
            *_load_point_section(rankings.load_points),
        ]
        if rankings.candidates is not None:
            tables["candidates"] = rankings.candidates
            report += _candidate_section(rankings.candidates)
    return AnalysisResult(
        name="reinforcement",
        title="Reinforcement plan",
        findings=findings(found),
        top=[_work_by_line(plan)] if len(plan.works) else [],
        summary=_summary(plan, rankings),
        tables=tables,
        vectors=[*base_map.vectors, *vectors],
        report=report,
    )


def _summary(plan: Plan, rankings: Rankings | None) -> dict[str, Any]:
    return {
        "basis": plan.basis,
        "unit": UNITS[plan.basis],
        "budget": plan.budget,
        "cost": plan.spent,
        **(savings_summary(plan.energy, plan.spent) if plan.energy else {}),
        "risk_removed": plan.removed,
        "risk_removed_by_ranking": plan.by_ranking,
        "total_risk": plan.total,
        "gap": plan.gap,
        "no_evidence_assets": len(plan.omissions.no_evidence),
        "corridors": rankings and len(rankings.corridors),
        "load_points": rankings and len(rankings.load_points),
    }


def _ranking_layers(found: Rankings | None) -> list[VectorLayer]:
    if found is None:
        return []
    new = [] if found.candidates is None else layers.candidate_layers(found.candidates)
    return [
        *new,
        layers.load_point_layer(found.load_points),
        layers.corridor_layer(found.corridors),
    ]


def _work_by_line(plan: Plan) -> Listing:
    works = plan.works
    on_line = works["kind"].isin(["tower", "setup"])
    parts = works.assign(
        where=works["line"]
        .replace("", "no line")
        .where(on_line, works["kind"] + " " + works["id"]),
        towers=works["kind"] == "tower",
    )
    sums = parts.groupby("where", sort=False)[["towers", "cost", "risk_removed"]].sum(min_count=1)
    rows = sums.sort_values("risk_removed", ascending=False, kind="stable").reset_index()
    columns = {"where": "Line or site", "towers": "Towers", "cost": "Cost"}
    columns["risk_removed"] = REMOVED[plan.basis]
    return Listing("Where the money goes", rows.head(_TOP), columns)


def _plan_section(plan: Plan, settings: Settings) -> Iterator[Block]:
    yield Heading("The plan")
    if plan.energy:
        yield from savings_section(plan.energy)
    else:
        yield Paragraph(
            f"Work on an asset removes {settings.effect:.0%} of its {plan.basis}, and a line's "
            "setup is paid once however many of its towers are chosen. The optimality gap, which "
            f"is the most that another plan within the budget could gain, is {plan.gap:.3%}."
        )
    if plan.basis == "risk":
        yield Paragraph(
            "Any tower can bring its line down, so the line's load counts once for each exposed "
            "tower. These sums are therefore far above the risk in the ranking of lines, which is "
            "scaled to the worst line."
        )
    curve, removed = plan.curve, REMOVED[plan.basis]
    if len(curve) > 1:
        series = [
            Series("Best plan", curve["risk_removed"], curve["budget"]),
            Series("Down the ranking", curve["risk_removed_by_ranking"], curve["budget"]),
        ]
        guides = {"This plan": plan.removed}
        chart = Curves(f"{removed} against budget", "Budget", removed, series, guides, markers=True)
        yield Figure(f"What other budgets would buy, in {UNITS[plan.basis]}.", [chart], 1)
    if len(plan.works):
        columns = {"kind": "Kind", "id": "Asset", "line": "Line", "cost": "Cost"}
        columns["risk_removed"] = removed
        yield Listing("The first works; plan.csv has them all", plan.works.head(_TOP), columns)


def _maps(vectors: list[VectorLayer], base: MapView) -> Iterator[Block]:
    has_corridors = any(layer.name == "corridors" for layer in vectors)
    groups = {
        "The plan and shared corridors" if has_corridors else "The plan": ("plan", "corridors"),
        "Load points and candidates": ("load_points", "candidate_routes", "candidate_sites"),
    }
    for title, names in groups.items():
        if shown := [layer for layer in vectors if layer.name in names]:
            view = MapView(title, base.rasters, [*base.vectors, *shown])
            yield Figure(f"{title}, on the lines of the grid.", [view], 1)


def _corridor_section(corridors: GeoDataFrame, found: Reinforcement) -> Iterator[Block]:
    yield Heading("Shared corridors")
    where = (
        f"towers of different lines stand within {found.settings.reach_m:,g} m of each other on "
        "ground above the lower threshold, away from the substations that they share"
    )
    if corridors.empty:
        yield Paragraph(f"There is no place where {where}.")
        return
    blind_spot = (
        "lets each tower fall by itself"
        if found.plan.energy
        else "counts each tower's own lines only"
    )
    yield Paragraph(
        f"In {counted(len(corridors), 'place')}, {where}. One landslide there would take those "
        f"lines together. The plan {blind_spot}, so weigh these places too."
    )
    if corridors["assumed"].any():
        yield Paragraph("Where towers are assumed, the real routes may not meet.", caution=True)
    columns = {"rank": "Rank", "id": "Place", "lines": "Lines", "hazard": "Hazard"}
    columns |= {"curtailed_mw": "Together (MW)", "alone_mw": "Each alone (MW)", "risk": "Risk"}
    columns |= {"status": "Status", "assumed": "Assumed"}
    top = corridors.head(_TOP)
    top = top.assign(lines=[with_and(lines.split(SEPARATOR)) for lines in top["lines"]])
    yield Listing("The worst corridors", top, columns)


def _load_point_section(load_points: GeoDataFrame) -> Iterator[Block]:
    yield Heading("Load points")
    if load_points.empty:
        yield Paragraph(
            "No bus is known to lose load. Only outages that are solved on grid.case show which "
            "buses do; a table of MW does not."
        )
        return
    yield Paragraph(
        "Each bus's loss in each outage is weighted by the hazard of the worst place that would "
        "cause that outage, and summed. Local generation of the size shown, on the load's side "
        "of the substation, would carry the bus through its worst outage."
    )
    columns = {"rank": "Rank", "id": "Bus", "weighted_mw": "Weighted MW", "load_mw": "Load (MW)"}
    columns |= {"local_generation_mw": "Local generation (MW)", "worst_outage": "Worst outage"}
    yield Listing("Candidates for microgrids", load_points.head(_TOP), columns)


def _candidate_section(candidates: pd.DataFrame) -> Iterator[Block]:
    yield Heading("New routes and sites")
    routes, sites = (
        candidates[candidates["kind"] == kind].head(_TOP) for kind in ("route", "site")
    )
    if len(routes):
        names = ("unassessed", "safe", "medium", "hazardous", "no_evidence")
        series = [
            Series(
                name.replace("_", " ").capitalize(),
                routes[f"{name}_towers"].to_numpy(float),
                colour=colour,
            )
            for name, colour in zip(names, layers.CLASS_COLOURS, strict=True)
            if routes[f"{name}_towers"].any()
        ]
        chart = Bars("Towers by class", "Towers", routes["id"].tolist(), series, stacked=True)
        yield Figure("Each route has towers at even spans; the least exposed is first.", [chart], 1)
        columns = {"rank": "Rank", "id": "Route", "length_km": "Length (km)"}
        columns |= {"hazardous_towers": "Hazardous towers", "total_hazard": "Total hazard"}
        columns |= {"worst_from_km": "Worst stretch from km", "worst_to_km": "to km"}
        yield Listing("Candidate routes", routes, columns)
    if len(sites):
        columns = {"rank": "Rank", "id": "Site", "max_hazard": "Hazard", "hazard_class": "Class"}
        yield Listing("Candidate sites", sites, columns)
