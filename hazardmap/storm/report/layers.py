"""Each storm on the map: its track, the lines and buses, and the time slider."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from geopandas import GeoDataFrame

from hazardmap.results.layers import Animation, VectorLayer
from hazardmap.results.styles import HAZARD_RAMP, Graded
from hazardmap.storm.equations import unreliability
from hazardmap.storm.vulnerability import StormResult
from hazardmap.weather.layers import drawn, track_layer
from hazardmap.weather.track import unbroken

LINE_CAPTIONS = {
    "rank": "Rank",
    "id": "Line",
    "from_bus": "From bus",
    "to_bus": "To bus",
    "vulnerability": "Vulnerability",
    "unreliability": "Unreliability",
    "betweenness": "Betweenness",
    "curtailed_mw": "Load lost (MW)",
    "peak_wind_ms": "Peak wind (m/s)",
    "ice_mm": "Ice (mm)",
}
BUS_CAPTIONS = {
    "rank": "Rank",
    "id": "Bus",
    "vulnerability": "Vulnerability",
    "unreliability": "Unreliability",
    "betweenness": "Betweenness",
    "role": "Role",
    "degree": "Degree",
    "vulnerability_degree": "Vulnerability by degree",
}
_STEPS = 5
_MOST_BUSES_SHOWN = 1000
"""More would hide the lines, so their layer starts switched off."""


@dataclass(frozen=True, eq=False)
class StormMap:
    track: VectorLayer
    lines: VectorLayer
    buses: VectorLayer
    animation: Animation

    @property
    def layers(self) -> list[VectorLayer]:
        return [one for one in (self.track, self.lines, self.buses) if len(one.features)]


def storm_maps(results: Sequence[StormResult], near_lon: float) -> list[StormMap]:
    """Each storm is a view of its own. The layers of later ones are numbered from 2."""
    lines_of, buses_of = [one.lines for one in results], [one.buses for one in results]
    styles = _graded(lines_of, "vulnerability"), _graded(buses_of, "vulnerability")
    chance = replace(_graded(lines_of, "unreliability"), colours=HAZARD_RAMP)
    maps = []
    for number, result in enumerate(results, 1):
        label = result.weather.name if len(results) > 1 else "Storm"
        suffix = f"_{number}" if number > 1 else ""
        track, lines, buses = (
            replace(
                layer,
                name=f"storm_{layer.name}{suffix}",
                title=f"{label}: {layer.title}",
                view=label if len(results) > 1 else "",
            )
            for layer in _layers(result, near_lon, *styles)
        )
        animation = _animation(result, label, lines, near_lon, chance)
        maps.append(StormMap(track, lines, buses, animation))
    return maps


def line_captions(result: StormResult) -> dict[str, str]:
    """Without the loads that this storm lacks, and without the buses where lines have names."""
    named = not result.lines["id"].str.isdigit().all()
    needless = {"peak_wind_ms": not result.weather.wind, "ice_mm": not result.weather.ice}
    needless |= {"from_bus": named, "to_bus": named}
    return {column: text for column, text in LINE_CAPTIONS.items() if not needless.get(column)}


def _graded(tables: Sequence[GeoDataFrame], column: str) -> Graded:
    """Steps of 1, 3, 10 and so on below the largest value, the same for every storm."""
    largest = max(float(table[column].fillna(0).max()) for table in tables)
    ladder = (float(f"{digit}e{power}") for power in range(-12, 13) for digit in (1, 3))
    breaks = [edge for edge in ladder if edge < largest][1 - _STEPS :]
    return Graded(column.capitalize(), column, breaks=breaks)


def _layers(
    result: StormResult, near_lon: float, line_style: Graded, bus_style: Graded
) -> list[VectorLayer]:
    lines, buses = (drawn(table, near_lon) for table in (result.lines, result.buses))
    few = len(buses) <= _MOST_BUSES_SHOWN
    return [
        track_layer("track", "track", result.weather.name, result.weather.track, near_lon),
        VectorLayer("lines", "lines", lines, line_style, line_captions(result)),
        VectorLayer("buses", "buses", buses, bus_style, BUS_CAPTIONS, visible=few, square=True),
    ]


def _animation(
    result: StormResult, label: str, lines: VectorLayer, near_lon: float, style: Graded
) -> Animation:
    weather, hours = result.weather, result.timeline.hours
    lasts = hours <= weather.track.duration_h
    return Animation(
        title=f"{label}: unreliability over time",
        layer=lines.name,
        times=weather.track.labels(hours),
        centres=unbroken(weather.track.at(hours), near_lon),
        radii_m={
            f"{name.capitalize()} radius": field.radius_m.at(hours) * lasts
            for name, field in weather.fields.items()
        },
        values=unreliability(result.exposure.failures[:, lines.features.index]),
        style=style,
    )
