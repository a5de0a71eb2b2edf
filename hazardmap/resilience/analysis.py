"""The `[resilience]` analysis, from its inputs to its result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hazardmap.inputs import SharedInputs
from hazardmap.limits import LINE_DRAWS
from hazardmap.phrases import counted, megawatts
from hazardmap.resilience import doubts, layers, report, tables
from hazardmap.resilience.claims import judge_findings
from hazardmap.resilience.exposure import Exposure, expose
from hazardmap.resilience.findings import findings
from hazardmap.resilience.indices import Outcome, periods_h
from hazardmap.resilience.lines import feeder_table, line_table
from hazardmap.resilience.settings import BASE, Settings
from hazardmap.resilience.simulation import simulate
from hazardmap.resilience.variants import Variant, prepare_variant
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context
from hazardmap.runtime.digest import digest_of
from hazardmap.weather.overhead_network import OverheadNetwork, overhead_network


@dataclass(frozen=True, eq=False)
class Prepared:
    grid: OverheadNetwork
    variants: list[Variant]
    """The base, then the cases in the study's order."""


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the grid, the feeders and the track of every case."""
    notes = context.notes
    cases = {name: notes.attempt(settings.with_case, name) for name in settings.cases}
    grid = overhead_network(inputs.grid(), notes, "resilience", yard_m=math.inf)
    base = prepare_variant(BASE, settings, grid, context)
    others = [
        notes.attempt(prepare_variant, name, changed, grid, context, base) if changed else None
        for name, changed in cases.items()
    ]
    if not all(others):
        notes.raise_errors()
    variants = [base, *filter(None, others)]
    draws = sum((settings.scenarios + len(one.hours)) * len(one.exposed) for one in variants)
    LINE_DRAWS.enforce(draws, settings.source(), "Use fewer scenarios or cases, or longer steps")
    doubts.before_the_run(variants, notes)
    for feeder in base.feeders:
        buses, subject = feeder.case.buses, f"feeder on bus {feeder.name}"
        notes.describe(subject, buses=len(buses), load=megawatts(buses.demand_mw))
    notes.size(
        f"{counted(settings.scenarios, 'ice scenario')} of {counted(len(variants), 'case')} "
        f"on {counted(int(base.exposed.sum()), 'line')}"
    )
    return Prepared(grid, variants)


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> AnalysisResult:
    """Play the scenarios, and compare the cases."""
    outcomes = play_cases(prepared.variants, context)
    doubts.after_the_run(outcomes, context.notes)
    base = outcomes[0]
    lines = line_table(base, prepared.grid)
    results = {
        "indices": tables.index_table(outcomes),
        "curve": tables.curve_table(outcomes),
        "lines": lines.reset_index(drop=True),
        "findings": judge_findings(outcomes),
    }
    top = report.top_lines(lines)
    if len(outcomes) > 1:
        results["differences"] = tables.difference_table(outcomes)
        top = report.ranked_measures(results["differences"])
    near_lon = prepared.grid.near_lon
    vectors = layers.map_layers(base, lines, feeder_table(base, lines, prepared.grid), near_lon)
    return AnalysisResult(
        name="resilience",
        title="Resilience in an ice storm",
        findings=findings(base, results),
        top=[top],
        summary=_summary(base, results["indices"]),
        tables=results,
        vectors=vectors,
        animations=[layers.animation(base, lines, near_lon)],
        report=report.section(base.variant.settings, results, vectors),
    )


def play_cases(variants: Sequence[Variant], context: Context) -> list[Outcome]:
    """Every case on the same random draws."""
    exposures = _exposures(variants, context)
    played = simulate(variants, exposures, context)
    period_h = max(float(own.max()) for own in map(periods_h, variants, played))
    return [Outcome(*parts, period_h) for parts in zip(variants, exposures, played, strict=True)]


def _exposures(variants: Sequence[Variant], context: Context) -> list[Exposure]:
    """Cases that differ only in what happens after the failures share them."""
    keys = [digest_of(one.settings.without_operation()) for one in variants]
    found: dict[str, Exposure] = {}
    with context.progress.step("Passing the ice storm", len(variants)) as advance:
        for key, variant in zip(keys, variants, strict=True):
            if key not in found:
                found[key] = expose(variant, context.random)
            advance(1)
    return [found[key] for key in keys]


def _summary(base: Outcome, indices: pd.DataFrame) -> dict[str, Any]:
    columns = ["ri", "ro", "energy_not_served_mwh"]
    total = indices[indices["system"] == "all"].set_index("case")[columns].to_dict("index")
    return {
        "scenarios": len(base.timelines),
        "common_period_h": base.common_period_h,
        **total.pop(BASE),
        "cases": total,
    }
