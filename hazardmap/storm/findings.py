"""The answer in a few sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazardmap.arrays import Flags
from hazardmap.phrases import counted
from hazardmap.storm.fields import Weather
from hazardmap.storm.tables import Outcome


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


def why_harmless(outcome: Outcome) -> str | None:
    """The start of a sentence, if the storm strains no line."""
    weather = outcome.weather
    if is_strained(outcome).any():
        return None
    closest_m = outcome.timeline.closest_m
    if closest_m > max(np.median(field.radius_m.values) for field in weather.fields.values()):
        return (
            f"{called(weather)} misses the grid: its centre comes no nearer than about "
            f"{closest_m / 1000:,.0f} km"
        )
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
    sentence = (
        f"{called(outcome.weather)} is expected to bring down {lines['unreliability'].sum():,.2f} "
        f"of {counted(assessed, 'line')} within {period}."
    )
    if name := most_vulnerable(lines):
        top = lines.iloc[0]
        sentence += (
            f" Most vulnerable is {line_label(name)}, with a chance of failing of "
            f"{top['unreliability']:.1%} and a betweenness of {top['betweenness']:,.6g}"
        )
        sentence += (
            f"; of the buses, bus {bus}." if (bus := most_vulnerable(outcome.buses)) else "."
        )
    return [sentence]


def most_vulnerable(ranked: pd.DataFrame) -> str | None:
    """The id of the first row, unless it has no vulnerability."""
    return ranked["id"].iloc[0] if ranked["vulnerability"].iloc[0] > 0 else None
