"""The `[resilience]` analysis, from its inputs to its numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.inputs import SharedInputs
from hazardmap.limits import LINE_DRAWS
from hazardmap.phrases import counted, megawatts
from hazardmap.resilience.claims import judge_findings
from hazardmap.resilience.diagnostics import ScenarioDiagnostics, check_variants, diagnose
from hazardmap.resilience.fragility import LineFailures, sample_failures
from hazardmap.resilience.indices import (
    VariantResult,
    curve_table,
    difference_table,
    index_table,
    periods_h,
)
from hazardmap.resilience.lines import feeder_table, line_table
from hazardmap.resilience.restoration import simulate
from hazardmap.resilience.settings import BASE, Settings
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


@dataclass(frozen=True, eq=False)
class Resilience:
    """The scenarios of every case, and the tables that sum them up."""

    grid: OverheadNetwork
    results: list[VariantResult]
    """The base, then the cases in the study's order."""
    indices: pd.DataFrame
    differences: pd.DataFrame | None
    """None where the base is the only case."""
    curve: pd.DataFrame
    lines: GeoDataFrame
    feeders: GeoDataFrame
    verdicts: pd.DataFrame
    """On the findings of Wang et al. (2023)."""
    diagnostics: ScenarioDiagnostics

    @property
    def base(self) -> VariantResult:
        return self.results[0]


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the grid, the feeders and the track of every case."""
    notes = context.notes
    cases = {name: notes.attempt(settings.with_case, name) for name in settings.cases}
    grid = overhead_network(inputs.grid("dc"), notes, "resilience", yard_m=math.inf)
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
    check_variants(variants, notes)
    for feeder in base.feeders:
        buses, subject = feeder.case.buses, f"feeder on bus {feeder.name}"
        notes.describe(subject, buses=len(buses), load=megawatts(buses.demand_mw))
    notes.size(
        f"{counted(settings.scenarios, 'ice scenario')} of {counted(len(variants), 'case')} "
        f"on {counted(int(base.exposed.sum()), 'line')}"
    )
    return Prepared(grid, variants)


def run(prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]) -> Resilience:
    """Play the scenarios, and compare the cases."""
    results, grid = simulate_variants(prepared.variants, context), prepared.grid
    lines = line_table(results[0], grid)
    return Resilience(
        grid=grid,
        results=results,
        indices=index_table(results),
        differences=difference_table(results) if len(results) > 1 else None,
        curve=curve_table(results),
        lines=lines,
        feeders=feeder_table(results[0], lines, grid),
        verdicts=judge_findings(results),
        diagnostics=diagnose(results),
    )


def simulate_variants(variants: Sequence[Variant], context: Context) -> list[VariantResult]:
    """Every case on the same random draws."""
    failures_by_variant = _failures_by_variant(variants, context)
    played = simulate(variants, failures_by_variant, context)
    period_h = max(float(own.max()) for own in map(periods_h, variants, played))
    return [
        VariantResult(*parts, period_h)
        for parts in zip(variants, failures_by_variant, played, strict=True)
    ]


def _failures_by_variant(variants: Sequence[Variant], context: Context) -> list[LineFailures]:
    """Cases that differ only in what happens after the failures share them."""
    keys = [digest_of(one.settings.without_operation()) for one in variants]
    found: dict[str, LineFailures] = {}
    with context.progress.step("Passing the ice storm", len(variants)) as advance:
        for key, variant in zip(keys, variants, strict=True):
            if key not in found:
                found[key] = sample_failures(variant, context.random)
            advance(1)
    return [found[key] for key in keys]
