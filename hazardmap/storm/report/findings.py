"""The answer in a few sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardmap.phrases import counted
from hazardmap.storm.checks import called, misses
from hazardmap.storm.equations import RATE_LENGTH_M, unreliability
from hazardmap.storm.vulnerability import StormResult, is_strained, most_vulnerable


def why_harmless(result: StormResult) -> str | None:
    """The start of a sentence, if the storm strains no line."""
    weather = result.weather
    if is_strained(result).any():
        return None
    radius_m = max(np.median(field.radius_m.values) for field in weather.fields.values())
    if result.timeline.closest_m > radius_m:
        return misses(weather, result.timeline)
    if result.lines["unreliability"].isna().any():
        return None
    return f"{called(weather)} stays below the loads that raise the rates"


def findings(results: Sequence[StormResult]) -> list[str]:
    """What each storm does, and whether the power flow agrees with the first one's ranking."""
    sentences = [sentence for result in results for sentence in _findings(result)]
    lines = results[0].exposed_lines
    if (lines["curtailed_mw"] > 0).any():
        worst = lines.loc[lines["curtailed_mw"].idxmax()]
        place = "" if pd.isna(worst["rank"]) else f"; its rank is {worst['rank']:,}"
        where = f" in '{worst['storm']}'" if place and len(results) > 1 else ""
        sentences.append(
            f"By power flow, {line_label(worst['id'])} would cut most load if lost, "
            f"{worst['curtailed_mw']:,.1f} MW{place}{where}."
        )
    return sentences


def line_label(name: str) -> str:
    """A bare number needs its noun."""
    return f"line {name}" if name.isdigit() else name


def _findings(result: StormResult) -> list[str]:
    if reason := why_harmless(result):
        return [f"{reason}. Its ranking reflects only length and betweenness."]
    lines, period = result.exposed_lines, f"{result.timeline.edges[-1]:,.4g} h"
    assessed = int(lines["unreliability"].count())
    if not assessed:
        return [f"{called(result.weather)} could be assessed on no line."]
    sentences = [
        f"{called(result.weather)} is expected to bring down {lines['unreliability'].sum():,.2f} "
        f"of {counted(assessed, 'line')} within {period}; fair weather alone would account for "
        f"{_fair_weather_failures(result):,.2f}."
    ]
    if name := most_vulnerable(lines):
        top, bus = lines.iloc[0], most_vulnerable(result.buses)
        sentences.append(
            f"Most vulnerable is {line_label(name)}, with a chance of failing of "
            f"{top['unreliability']:.1%} and a betweenness of {top['betweenness']:,.6g}"
            + (f"; of the buses, bus {bus}." if bus else ".")
        )
    likeliest = lines.loc[lines["unreliability"].idxmax()]
    if likeliest["id"] != name and likeliest["unreliability"] > 0:
        chance = likeliest["unreliability"]
        sentences.append(f"Likeliest to fail is {line_label(likeliest['id'])}, at {chance:.1%}.")
    return [" ".join(sentences)]


def _fair_weather_failures(result: StormResult) -> float:
    """The assessed lines that would fail at the first rate of each table."""
    fields, lines = result.weather.fields.values(), result.exposed_lines
    rate = sum(field.weight * field.settings.failures_h_50km[0] for field in fields)
    length_m = 1000 * lines["length_km"][lines["unreliability"].notna()].to_numpy()
    return float(unreliability(rate * result.timeline.edges[-1] * length_m / RATE_LENGTH_M).sum())
