"""The answer in a few sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardmap.arrays import Flags
from hazardmap.phrases import counted
from hazardmap.storm.equations import RATE_LENGTH_M, unreliability
from hazardmap.storm.fields import Weather
from hazardmap.storm.tables import Outcome
from hazardmap.storm.timeline import Timeline


def called(weather: Weather) -> str:
    """A storm's name at the start of a sentence."""
    return "The storm" if weather.name == "storm" else f"The storm '{weather.name}'"


def is_strained(outcome: Outcome) -> Flags:
    """For each line, whether some load leaves the first step of its table of rates."""
    loads = {"wind": outcome.exposure.wind_ms, "ice": outcome.exposure.ice_mm}
    beyond = [
        loads[name].max(axis=0) > (field.settings.load_ratios or [0])[0] * field.design
        for name, field in outcome.weather.fields.items()
    ]
    return np.any(beyond, axis=0)


def misses(weather: Weather, timeline: Timeline) -> str:
    """The start of a sentence on a storm that stays away."""
    return (
        f"{called(weather)} misses the grid: its centre comes no nearer than about "
        f"{timeline.closest_m / 1000:,.0f} km"
    )


def why_harmless(outcome: Outcome) -> str | None:
    """The start of a sentence, if the storm strains no line."""
    weather = outcome.weather
    if is_strained(outcome).any():
        return None
    radius_m = max(np.median(field.radius_m.values) for field in weather.fields.values())
    if outcome.timeline.closest_m > radius_m:
        return misses(weather, outcome.timeline)
    if outcome.lines["unreliability"].isna().any():
        return None
    return f"{called(weather)} stays below the loads that raise the rates"


def findings(outcomes: Sequence[Outcome]) -> list[str]:
    """What each storm does, and whether the power flow agrees with the first one's ranking."""
    sentences = [sentence for outcome in outcomes for sentence in _findings(outcome)]
    lines = outcomes[0].exposed_lines
    if (lines["curtailed_mw"] > 0).any():
        worst = lines.loc[lines["curtailed_mw"].idxmax()]
        place = "" if pd.isna(worst["rank"]) else f"; its rank is {worst['rank']:,}"
        where = f" in '{worst['storm']}'" if place and len(outcomes) > 1 else ""
        sentences.append(
            f"By power flow, {line_label(worst['id'])} would cut most load if lost, "
            f"{worst['curtailed_mw']:,.1f} MW{place}{where}."
        )
    return sentences


def line_label(name: str) -> str:
    """A bare number needs its noun."""
    return f"line {name}" if name.isdigit() else name


def _findings(outcome: Outcome) -> list[str]:
    if reason := why_harmless(outcome):
        return [f"{reason}. Its ranking reflects only length and betweenness."]
    lines, period = outcome.exposed_lines, f"{outcome.timeline.edges[-1]:,.4g} h"
    assessed = int(lines["unreliability"].count())
    if not assessed:
        return [f"{called(outcome.weather)} could be assessed on no line."]
    sentences = [
        f"{called(outcome.weather)} is expected to bring down {lines['unreliability'].sum():,.2f} "
        f"of {counted(assessed, 'line')} within {period}; fair weather alone would account for "
        f"{_fair_weather_failures(outcome):,.2f}."
    ]
    if name := most_vulnerable(lines):
        top, bus = lines.iloc[0], most_vulnerable(outcome.buses)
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


def _fair_weather_failures(outcome: Outcome) -> float:
    """The assessed lines that would fail at the first rate of each table."""
    fields, lines = outcome.weather.fields.values(), outcome.exposed_lines
    rate = sum(field.weight * field.settings.failures_h_50km[0] for field in fields)
    length_m = 1000 * lines["length_km"][lines["unreliability"].notna()].to_numpy()
    return float(unreliability(rate * outcome.timeline.edges[-1] * length_m / RATE_LENGTH_M).sum())


def most_vulnerable(ranked: pd.DataFrame) -> str | None:
    """The id of the first row, unless it has no vulnerability."""
    return ranked["id"].iloc[0] if ranked["vulnerability"].iloc[0] > 0 else None
