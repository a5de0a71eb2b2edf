"""The report's section on storms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hazardmap.arrays import Floats, Indices
from hazardmap.phrases import counted, listed
from hazardmap.results.analysis import AnalysisResult
from hazardmap.results.report import (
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
from hazardmap.storm.analysis import Vulnerability
from hazardmap.storm.checks import HARMLESS
from hazardmap.storm.equations import unreliability
from hazardmap.storm.report.findings import findings, line_label, why_harmless
from hazardmap.storm.report.layers import (
    BUS_CAPTIONS,
    LINE_CAPTIONS,
    StormMap,
    line_captions,
    storm_maps,
)
from hazardmap.storm.topology import Topology, share_at_least
from hazardmap.storm.vulnerability import StormResult, is_strained

_LISTED, _LEADING, _DRAWN = 10, 5, 5
_LEADING_COLUMNS = ("rank", "id", "vulnerability", "unreliability", "betweenness", "curtailed_mw")
_STORM_CAPTIONS = {
    "storm": "Storm",
    "total_unreliability": "Lines expected to fail",
    "total_vulnerability": "Total vulnerability",
    "peak_wind_ms": "Peak wind (m/s)",
    "ice_mm": "Ice (mm)",
    "top_line": "Top line",
    "top_bus": "Top bus",
}
_METHOD = (
    "Unreliability is the chance that a line fails within the period, here {period:,.4g} h. "
    "Betweenness counts the shortest paths through it, by reactance and along the flow of power. "
    "Vulnerability is their product, after Xie et al. (2021). It orders the lines and has no unit."
)
_CAUTION = (
    "The failure rates come from a table of load against design load, not from this grid's "
    "records, unless the study replaces them. Trust the order more than the chances."
)


def present(found: Vulnerability, context: Context) -> AnalysisResult:
    """The results, ready for export."""
    results, comparison = found.storms, found.comparison
    for reason in filter(None, map(why_harmless, results)):
        context.notes.warn(HARMLESS.format(reason))
    maps = storm_maps(results, found.network.near_lon)
    return AnalysisResult(
        name="storm",
        title="Vulnerability in a storm",
        findings=findings(results),
        top=_top_listings(results, comparison),
        summary=_summary(found.topology, comparison),
        tables={
            "lines": pd.concat([result.lines for result in results], ignore_index=True),
            "buses": pd.concat([result.buses for result in results], ignore_index=True),
            "storms": comparison,
        },
        vectors=[layer for one in maps for layer in one.layers],
        animations=[one.animation for one in maps],
        report=_section(results, maps, found.topology),
    )


def _summary(topology: Topology, comparison: pd.DataFrame) -> dict[str, Any]:
    """This analysis's object in summary.json."""
    roles = {f"{role}s": int(np.sum(topology.roles == role)) for role in ("source", "sink", "link")}
    return {
        "period_h": float(comparison["period_h"].iloc[0]),
        **roles,
        "mean_degree": topology.mean_degree,
        "mean_distance_pu": topology.mean_distance_pu,
        "connected_share": topology.connected_share,
        "storms": comparison.drop(columns="period_h").set_index("storm").to_dict("index"),
    }


def _top_listings(results: Sequence[StormResult], comparison: pd.DataFrame) -> list[Listing]:
    """The storms side by side, or else the first lines of the only one."""
    if len(results) > 1:
        known = {name: text for name, text in _STORM_CAPTIONS.items() if comparison[name].count()}
        return [Listing("The storms compared", comparison, known)]
    (result,) = results
    captions = {column: LINE_CAPTIONS[column] for column in _LEADING_COLUMNS}
    return [Listing("Most vulnerable lines", result.lines.head(_LEADING), captions)]


def _section(
    results: Sequence[StormResult], maps: Sequence[StormMap], topology: Topology
) -> list[Block]:
    """Each storm in turn, then the grid that they all meet."""
    period = results[0].timeline.edges[-1]
    blocks: list[Block] = [Paragraph(_METHOD.format(period=period)), Paragraph(_CAUTION, True)]
    for result, storm_map in zip(results, maps, strict=True):
        blocks.append(Heading(result.weather.name if len(results) > 1 else "The storm"))
        blocks += _storm(result, storm_map)
    return [*blocks, *_disagreement(results[0]), *_topology(topology)]


def _storm(result: StormResult, storm_map: StormMap) -> Iterator[Block]:
    track, lines = storm_map.track, storm_map.lines
    yield Figure(
        "Where lines are likely to fail, and where that matters most to the grid.",
        [
            MapView(
                "Unreliability", vectors=[track, replace(lines, style=storm_map.animation.style)]
            ),
            MapView("Vulnerability", vectors=[track, lines]),
        ],
    )
    yield Listing("Lines by vulnerability", result.lines.head(_LISTED), line_captions(result))
    if not why_harmless(result):
        yield from _beside_the_ranking(result)
    yield Listing("Buses by vulnerability", result.buses.head(_LISTED), BUS_CAPTIONS)
    if panels := list(_over_time(result)):
        start = result.weather.track.labels(np.zeros(1))[0]
        since = "" if result.weather.track.began is None else f" Hours count from {start}."
        caption = f"The top lines over time. Wind and ice are those of the worst span.{since}"
        yield Figure(caption, panels, columns=min(len(panels), 2))


def _beside_the_ranking(result: StormResult) -> Iterator[Block]:
    top = result.exposed_lines.head(_LISTED)
    calm = top["id"][~is_strained(result)[top.index] & (top["vulnerability"] > 0)]
    if len(calm):
        yield Paragraph(
            "Some of these keep their fair-weather rate throughout, and owe their rank to their "
            f"betweenness and the length of the period: {listed(calm, _LISTED)}.",
            caution=True,
        )
    likeliest = result.exposed_lines.nlargest(_LEADING, "unreliability")
    yield Listing("Lines likeliest to fail, whatever their rank", likeliest, line_captions(result))


def _over_time(result: StormResult) -> Iterator[Curves]:
    weather, exposure = result.weather, result.exposure
    top = result.exposed_lines.dropna(subset=["rank"]).head(_DRAWN)
    charts = (
        ("Wind across the line", "m/s", exposure.wind_ms, weather.wind),
        ("Ice", "mm", exposure.ice_mm, weather.ice),
    )

    # Days at sea would squeeze the passage into a spike. Ice goes on doing harm after it.
    hours, (first_h, last_h) = result.timeline.hours, result.timeline.felt_h
    first, last = np.searchsorted(hours, [first_h, hours[-1] if weather.ice else last_h])
    shown = slice(max(first, 1), last + 1)

    def series(values: Floats) -> list[Series]:
        names = top["id"].items()
        return [Series(line_label(name), values[shown, at], hours[shown]) for at, name in names]

    if top.empty:
        return
    for title, unit, values, field in charts:
        if field:
            designs = np.unique(field.design[top.index])
            guides = {"design load": float(designs[0])} if len(designs) == 1 else {}
            yield Curves(title, "Hours", unit, series(values), guides)
    chances = series(unreliability(exposure.failures))
    yield Curves("Unreliability", "Hours", "Chance of having failed", chances)


def _disagreement(result: StormResult) -> Iterator[Block]:
    """The lines at the two ends of the gap between betweenness and the power flow."""
    lines = result.exposed_lines.dropna(subset=["curtailed_mw", "betweenness"])
    if lines.empty:
        return
    lines = lines.assign(place=lines["betweenness"].rank(ascending=False, method="min").astype(int))
    cutting = lines[lines["curtailed_mw"] > 0].nlargest(_LISTED, "curtailed_mw")
    central = lines.nlargest(_LISTED, "betweenness")
    yield Heading("Betweenness beside the power flow")
    yield Paragraph(
        "A central line often has a way round it, and a line at the grid's edge often has none. "
        f"Of the {len(central)} most central, {int((central['curtailed_mw'] > 0).sum())} would cut "
        f"load if lost alone; in the whole grid, {int((lines['curtailed_mw'] > 0).sum()):,} of "
        f"{len(lines):,} would."
    )
    captions = {
        "id": "Line",
        "curtailed_mw": "Load lost (MW)",
        "betweenness": "Betweenness",
        "place": "Place by betweenness",
    }
    if len(cutting):
        yield Listing("Lines that would cut most load", cutting, captions)


def _topology(topology: Topology) -> Iterator[Block]:
    graph = topology.graph
    roles = [
        counted(int(np.sum(topology.roles == role)), role) for role in ("source", "sink", "link")
    ]
    text = "The buses are {}, {} and {}".format(*roles)
    text += f", of mean degree {topology.mean_degree:.2f}."
    if topology.connected_share:
        text += (
            f" Power can flow between {100 * topology.connected_share:.3g}% of the ordered pairs "
            f"of buses, over a mean reactance of {topology.mean_distance_pu:.3g} p.u."
        )
    yield Heading("The grid as a graph")
    yield Paragraph(text)
    degrees = {"all": graph.degree, "in": graph.in_degree, "out": graph.out_degree}
    betweenness = {"buses": topology.bus_betweenness, "branches": topology.edge_betweenness}
    yield Figure(
        "Cumulative distributions. Parallel circuits count as one branch.",
        [_distribution("Degree", degrees), _distribution("Betweenness", betweenness)],
    )


def _distribution(title: str, values: dict[str, Floats] | dict[str, Indices]) -> Curves:
    shares = {label: share_at_least(one) for label, one in values.items()}
    series = [Series(label, share, level) for label, (level, share) in shares.items()]
    return Curves(title, title, "Share with at least this", series, markers=True, log_y=True)
