"""The report's section: curves, indices, the measures ranked and the paper's findings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from hazardmap.phrases import amount
from hazardmap.resilience.analysis import Resilience
from hazardmap.resilience.claims import SAME_WITHIN, UNTESTED
from hazardmap.resilience.indices import ENERGY, SYSTEMS, VariantResult
from hazardmap.resilience.report import layers
from hazardmap.resilience.report.findings import cell, findings, warn_of_intact_shed, warnings
from hazardmap.resilience.settings import BASE, Settings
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

Tables = Mapping[str, pd.DataFrame]

_MOST_CURVES = 8
_TOP_ROWS = 10
_QUANTITIES = {"lines_in_service": "Lines in service", "load_served_mw": "Load served (MW)"}
_PRIORITY = {
    "distribution": "a feeder serves its own load first",
    "transmission": "transmission load is served first",
}


def present(found: Resilience, context: Context) -> AnalysisResult:
    """The results, ready for export."""
    for warning in warnings(found):
        context.notes.warn(warning)
    warn_of_intact_shed(found, context.notes)
    base, lines, near_lon = found.base, found.lines, found.grid.near_lon
    tables = {
        "indices": found.indices,
        "curve": found.curve,
        "lines": lines.reset_index(drop=True),
        "findings": found.verdicts,
    }
    top = _top_lines(lines)
    if found.differences is not None:
        tables["differences"], top = found.differences, _ranked_measures(found.differences)
    vectors = layers.map_layers(base, lines, found.feeders, near_lon)
    return AnalysisResult(
        name="resilience",
        title="Resilience in an ice storm",
        findings=findings(found),
        top=[top],
        summary=_summary(base, found.indices),
        tables=tables,
        vectors=vectors,
        animations=[layers.animation(base, lines, near_lon)],
        report=_section(base.variant.settings, tables, vectors),
    )


def _summary(base: VariantResult, indices: pd.DataFrame) -> dict[str, Any]:
    columns = ["ri", "ro", "energy_not_served_mwh"]
    total = indices[indices["system"] == "all"].set_index("case")[columns].to_dict("index")
    return {
        "scenarios": len(base.restorations),
        "common_period_h": base.common_period_h,
        **total.pop(BASE),
        "cases": total,
    }


def _section(settings: Settings, tables: Tables, vectors: Sequence[VectorLayer]) -> list[Block]:
    """All of it; the parts that compare cases only where there are some."""
    indices, curve = tables["indices"], tables["curve"]
    present = indices[(indices["lines"] > 0) | (indices["demand_mw"] > 0)]
    systems = [system for system in SYSTEMS[:2] if system in set(present["system"])]
    shown = present if len(systems) > 1 else indices[indices["system"] == "all"]
    blocks: list[Block] = [
        Paragraph(
            "RI is the share of lines in service and RO the share of energy served, from the "
            "storm's start until it is over and the last line is back. Figures are means over "
            "the scenarios. Brackets and bands are 95% intervals of those means: single "
            "scenarios vary more widely."
        ),
        Figure("The base case.", _curves(curve, [BASE], systems, bands=True)),
        _index_listing("Indices, each scenario over its own period", shown),
        *_maps(vectors),
    ]
    # The findings already lead with one table: the measures, or else the lines.
    if "differences" in tables:
        blocks += [_top_lines(tables["lines"]), *_measures(tables, shown, systems)]
    return [*blocks, *_findings(settings, tables["findings"])]


def _top_lines(lines: pd.DataFrame) -> Listing:
    """The first rows of `lines.csv`."""
    return Listing("The lines likeliest to fail", lines.head(_TOP_ROWS), layers.LINE_CAPTIONS)


def _ranked_measures(differences: pd.DataFrame) -> Listing:
    """The energy that each case saves, in all and in each system."""
    rows = differences[differences["system"] == "all"][["rank", "case", "changes"]].copy()
    rows["rank"] = [("" if pd.isna(rank) else str(rank)) for rank in rows["rank"]]
    columns = {"rank": "Rank", "case": "Case", "changes": "Change", "all": "Saved (MWh)"}
    for system in SYSTEMS:
        rows[system] = _cells(_saved(differences, system), ENERGY)
    if differences[differences["system"] == "distribution"]["ro"].notna().any():
        columns |= {system: f"In {system}" for system in SYSTEMS[:2]}
    return Listing("Measures ranked by the energy that they save", rows, columns)


def _saved(differences: pd.DataFrame, system: str) -> pd.DataFrame:
    """A fall in the energy not served, as a positive number."""
    rows = differences[differences["system"] == system]
    mirrored = {
        ENERGY: ENERGY,
        f"{ENERGY}_low": f"{ENERGY}_high",
        f"{ENERGY}_high": f"{ENERGY}_low",
    }
    return rows.assign(**{name: 0 - rows[source] for name, source in mirrored.items()})


def _measures(tables: Tables, indices: pd.DataFrame, systems: list[str]) -> list[Block]:
    differences = tables["differences"]
    cases = list(differences["case"].unique())
    bars = [
        Bars(
            system.capitalize(),
            "MWh saved",
            cases,
            [_series("Saved", _saved(differences, system), ENERGY)],
        )
        for system in systems
    ]
    drawn = [BASE, *cases][:_MOST_CURVES]
    which = (
        "each case" if len(drawn) > len(cases) else f"the base and the first {len(drawn) - 1} cases"
    )
    period = amount(indices["common_period_h"].iloc[0])
    return [
        Heading("Which measure helps most"),
        Paragraph(
            "Every case meets the same random draws, so each interval here is that of the "
            "difference from the base, scenario by scenario. Where it includes 0, the scenarios "
            "do not tell the case from the base. Costs are not considered."
        ),
        Figure("Energy saved against the base, with 95% intervals.", bars),
        Figure(
            f"Means of {which}. Where cases agree, the last hides the others.",
            _curves(tables["curve"], drawn, systems, bands=False),
        ),
        Paragraph(
            "A slower recovery lengthens a scenario's own period and can thereby raise its "
            f"indices. So compare cases over one period: {period} h, the longest of any scenario."
        ),
        _index_listing("Indices over the common period", indices, "_common"),
    ]


def _findings(settings: Settings, verdicts: pd.DataFrame) -> list[Block]:
    tested = verdicts[verdicts["verdict"] != UNTESTED]
    blocks: list[Block] = [Heading("The findings of Wang et al. (2023) in this study")]
    if len(tested):
        ties = tested["priority"].map(
            lambda rule: "" if rule == settings.priority else f" ({rule} first)"
        )
        rows = tested.assign(
            pair=tested["case"] + " against " + tested["compared_with"] + ties,
            change=_cells(tested, "change", scale=100),
        )
        columns = {"finding": "Finding", "pair": "Cases", "change": "Change (% points)"}
        columns |= {"verdict": "Verdict", "verdict_own_period": "Over own periods"}
        blocks += [
            Paragraph(
                "Each finding of Wang et al. (2023) is put to the cases that differ in its one "
                "setting. It holds if the whole 95% interval of the change over the common "
                "period lies on its side of 0, and does not hold if none of it does. An index "
                f"is left as it is if it moves by under {SAME_WITHIN:.0%} of its distance from 1. "
                "The last column uses the paper's own periods. Unless a row says otherwise, "
                f"{_PRIORITY[settings.priority]} where the total shed is the same."
            ),
            Listing("Findings and verdicts", rows, columns),
        ]
    if untested := verdicts["finding"][verdicts["verdict"] == UNTESTED].tolist():
        names = "; ".join(text[0].lower() + text[1:] for text in untested)
        blocks.append(Paragraph(f"No pair of cases in this study tests these findings: {names}."))
    return blocks


def _index_listing(caption: str, indices: pd.DataFrame, period: str = "") -> Listing:
    rows = indices if period else indices[indices["case"] == BASE]
    measures = {f"ri{period}": "RI", f"ro{period}": "RO", ENERGY: "Not served (MWh)"}
    rows = rows.assign(**{measure: _cells(rows, measure) for measure in measures})
    own = {"ri": "RI, own period", "ro": "RO, own period"} if period else {}
    rows = rows.assign(
        **{name: [cell(mean, mean, mean, True) for mean in rows[name]] for name in own}
    )
    return Listing(caption, rows, {"case": "Case", "system": "System", **measures, **own})


def _cells(rows: pd.DataFrame, column: str, scale: float = 1) -> list[str]:
    values = rows[[column, f"{column}_low", f"{column}_high"]].to_numpy(float) * scale
    is_index = column.startswith(("ri", "ro"))
    return [cell(mean, low, high, is_index) for mean, low, high in values.tolist()]


def _series(label: str, rows: pd.DataFrame, column: str) -> Series:
    return Series(
        label, rows[column], rows.get("time_h"), rows[f"{column}_low"], rows[f"{column}_high"]
    )


def _curves(curve: pd.DataFrame, cases: list[str], systems: list[str], bands: bool) -> list[Curves]:
    panels = []
    for system in systems:
        own = curve[curve["system"] == system]
        for column, axis in _QUANTITIES.items():
            series = [_series(case, own[own["case"] == case], column) for case in cases]
            if not bands:
                series = [replace(one, low=None, high=None) for one in series]
            panels.append(Curves(system.capitalize(), "Hours from the storm's start", axis, series))
    return panels


def _maps(vectors: Sequence[VectorLayer]) -> list[Block]:
    panels = [
        MapView(
            style.title,
            vectors=[one if one.backdrop else replace(one, style=style) for one in vectors],
        )
        for style in (layers.FAILURE, layers.TIME_OUT)
    ]
    return [Figure("The base case. A square is a feeder, with the mean of its lines.", panels)]
