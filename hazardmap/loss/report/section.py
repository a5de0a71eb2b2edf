"""The yearly loss in tables and figures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazardmap.loss.analysis import Loss
from hazardmap.loss.report.findings import ac_ratio, findings, warn
from hazardmap.loss.report.tables import GAIN, Tables, make_tables, map_layers
from hazardmap.phrases import amount, counted, with_and
from hazardmap.results.analysis import AnalysisResult, YearlyLoss
from hazardmap.results.layers import VectorLayer
from hazardmap.results.report import (
    Bars,
    Block,
    Figure,
    Heading,
    Listing,
    MapView,
    Paragraph,
    Series,
)
from hazardmap.runtime.context import Context

_TOP = 10
_YEARLY = "MWh a year"


def present(found: Loss, context: Context) -> AnalysisResult:
    """The loss, ready for export and for a plan."""
    warn(found, context.notes)
    tables = make_tables(found)
    layers = map_layers(tables)
    return AnalysisResult(
        name="loss",
        title="Yearly loss",
        findings=findings(found),
        top=list(_top_assets(tables)),
        summary=_summary(found),
        tables={
            **vars(tables),
            "exceedance": found.exceedance,
            "measures": found.measures,
            "sensitivity": found.sensitivity,
        },
        vectors=layers,
        report=[*_where(found, tables, layers), *_how_bad(found), *_trust(found, tables)],
        loss=YearlyLoss(
            mwh_per_year=float(found.total.mean),
            value_per_mwh=found.prepared.settings.value_per_mwh,
            falls_per_year=found.rates.falls_per_year,
            gains=found.gains,
            alone_mwh=found.for_loss.alone_mwh,
            for_gains=found.for_gains,
            fresh=found.for_loss,
            variants=found.variants,
        ),
    )


def _summary(found: Loss) -> dict[str, Any]:
    mean, low, high = map(float, found.total.rounded(9, least=0))
    high = high if mean else np.nan  # Draws that all cut nothing set no upper bound.
    value, guessed = found.prepared.settings.value_per_mwh or np.nan, found.with_guessed_rates
    return {
        "mwh_per_year": mean,
        "mwh_per_year_low": low,
        "mwh_per_year_high": high,
        "mwh_per_year_one_at_a_time": found.one_at_a_time,
        "mwh_per_year_with_guessed_rates": guessed and float(guessed.mean),
        "money_per_year": mean * value,
        "money_per_year_low": low * value,
        "money_per_year_high": high * value,
        "falls_per_year": float(found.for_loss.triggers.rates.sum()),
        "unknown_assets": int(np.isnan(found.gains).sum()),
        "unknown_share": float(np.isnan(found.gains).mean()),
        "ac_over_dc": ac_ratio(found),
        "draws": len(found.for_loss.events),
    }


def _top_assets(tables: Tables) -> Iterator[Listing]:
    figures = {"years": "Falls once in (years)", GAIN: "Gain (MWh a year)"}
    for table, noun, where in (
        (tables.towers, "Tower", "line"),
        (tables.substations, "Site", "kind"),
    ):
        if len(top := table[table[GAIN] > 0].head(_TOP)):
            years = 1 / top["falls_per_year"]
            top = top.assign(years=years.round().where(years >= 1, years))
            columns = {"rank": "Rank", "id": noun, where: where.capitalize(), **figures}
            yield Listing(f"{noun}s that would save most if they never fell", top, columns)


def _bars(title: str, labels: Sequence[str], table: pd.DataFrame, column: str, axis: str) -> Bars:
    low, high = (table.get(f"{column}_{end}") for end in ("low", "high"))
    return Bars(title, axis, list(labels), [Series(axis, table[column], low=low, high=high)])


def _where(found: Loss, tables: Tables, layers: list[VectorLayer]) -> Iterator[Block]:
    yield Heading("Where the loss comes from")
    yield Paragraph(
        "An asset's gain is the energy saved in a year if it alone never fell. Two lines that "
        "back each other up each get the credit for their joint outage, so gains must not be "
        "added up."
    )
    if layers:
        relief, shown = (
            found.ranked.relief if found.ranked else (),
            [one for one in layers if one.visible],
        )
        yield Figure("Where work would save most.", [MapView("Gains", relief, shown)], 1)
    lines = tables.lines[tables.lines["hours_out_per_year"] > 0].head(_TOP)
    buses = tables.buses.head(_TOP)
    charts = [
        _bars("Buses that lose most", buses["id"].tolist(), buses, "mwh_per_year", _YEARLY),
        _bars(
            "Lines out longest", lines["id"].tolist(), lines, "hours_out_per_year", "Hours a year"
        ),
    ]
    if charts := [chart for chart in charts if chart.labels]:
        yield Figure("buses.csv and lines.csv have them all.", charts)


def _how_bad(found: Loss) -> Iterator[Block]:
    if not found.total.mean:
        return
    yield Heading("Bad years, and quicker repairs")
    curve, measures = found.exceedance, found.measures
    periods = [f"Once in {counted(years, 'year')}" for years in curve["return_period_years"]]
    names = measures["measure"].str.capitalize().tolist()
    charts = [
        _bars("What one event cuts", periods, curve, "mwh", "MWh, at least"),
        _bars("What quicker repairs would save", names, measures, "saved_mwh_per_year", _YEARLY),
    ]
    caption = "The yearly figure is a mean over quiet years and rare bad ones. Whiskers are 95% "
    yield Figure(f"{caption}intervals.", [chart for chart in charts if chart.labels])


def _trust(found: Loss, tables: Tables) -> Iterator[Block]:
    settings, load = found.prepared.settings, found.prepared.load
    yield Heading("How far to trust it")
    year = zip(load.hours, load.levels, strict=True)
    levels = with_and(f"{level:.0%} for {amount(100 * hours, 2)}%" for hours, level in year)
    yield Paragraph(
        f"The loss is the mean of {len(found.for_loss.events):,} drawn events. In each, towers "
        "fall by their own rates, and the crews take first the line that restores most load for "
        f"each fallen tower. A site is back after {amount(settings.substation_repair_h)} hours. "
        f"Generation is moved to shed as little as it can. The load, as a share of the case's, is "
        f"{levels} of the hours."
    )
    yield Paragraph(
        "Left out are events that overlap or differ in strength, generator outages, blocked roads "
        "and cascades. Each of these would most likely raise the loss.",
        caution=True,
    )
    columns = {"assumption": "Assumption", "events_per_year": "Events a year"}
    columns |= {"event_radius_km": "Radius (km)"} if settings.event_radius_km else {}
    columns |= {"mwh_per_year": _YEARLY, "mwh_per_year_low": "From", "mwh_per_year_high": "To"}
    yield Listing("The same falls in larger or smaller events", found.sensitivity, columns)
    if len(tables.ac_check):
        columns = {"out": "Out together", "mwh_per_year": _YEARLY, "dc_mw": "DC (MW)"}
        columns |= {"ac_mw": "AC (MW)", "ac_status": "AC status"}
        caption = f"The costliest states, checked in AC at {load.levels[0]:.0%} of the case's load"
        yield Listing(caption, tables.ac_check, columns)
