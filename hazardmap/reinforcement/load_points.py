"""The buses that lose the most load: candidates for microgrids."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from geopandas import GeoDataFrame

from hazardmap.grid import ranking
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import id_order
from hazardmap.grid.outage import Outage, Shed
from hazardmap.grid.tables import ranked_points
from hazardmap.phrases import megawatts
from hazardmap.results.analysis import RankedHazard

_OUTAGES_NAMED = 10


@dataclass(frozen=True)
class Threat:
    """An outage, with the highest hazard of any place that would cause it."""

    name: str
    outage: Outage | None
    hazard: float
    shed: Shed


def line_threat(grid: Grid, lines: Iterable[str], hazard: float, shed: Shed) -> Threat:
    """The loss of these lines at once."""
    names = list(lines)
    outages = [outage for name in names if (outage := grid.line_outages.get(name))]
    joint = reduce(operator.or_, outages) if len(outages) == len(names) > 0 else None
    noun = "lines" if len(names) > 1 else "line"
    return Threat(f"{noun} {' + '.join(names)}", joint, hazard, shed)


def asset_threats(grid: Grid, ranked: RankedHazard) -> Iterator[Threat]:
    """The outages that the ranking solved: those of its exposed towers, lines and sites."""
    assets, lower = grid.assets, ranked.thresholds[0]
    towers = assets.towers.assign(hazard=ranked.towers["hazard"])
    towers = towers[towers["hazard"] >= lower]
    worst = towers.sort_values("hazard", ascending=False, kind="stable").drop_duplicates("lines")
    for tower, shed in zip(worst.itertuples(), grid.consequences(worst), strict=True):
        yield line_threat(grid, tower.lines, tower.hazard, shed)
    lines = assets.lines.assign(hazard=ranked.lines["max_tower_hazard"])
    lines = lines[lines["hazard"] >= lower]
    for line, shed in zip(lines.itertuples(), grid.consequences(lines), strict=True):
        yield line_threat(grid, [line.id], line.hazard, shed)
    sites = assets.sites.assign(hazard=ranked.sites["hazard"])
    sites = sites[sites["hazard"] >= lower]
    for site, shed in zip(sites.itertuples(), grid.consequences(sites), strict=True):
        yield Threat(f"{site.kind} {site.id}", site.outage, site.hazard, shed)


def rank_load_points(threats: Iterable[Threat], grid: Grid) -> tuple[GeoDataFrame, int]:
    """Buses by the sum over distinct outages of hazard × the MW that the bus loses.

    Also counts the outages that are left out, because their loss at each bus is unknown.
    """
    distinct: dict[Outage | str, Threat] = {}
    for threat in sorted(threats, key=lambda threat: -threat.hazard):
        distinct.setdefault(threat.outage or threat.name, threat)
    losses: dict[int, list[tuple[float, Threat]]] = defaultdict(list)
    for threat in distinct.values():
        for bus, mw in threat.shed.by_bus.items():
            losses[bus].append((mw, threat))
    unsplit = sum(one.shed.curtailed_mw != 0 and not one.shed.by_bus for one in distinct.values())
    buses = sorted(losses)
    behind = [sorted(losses[bus], key=lambda loss: -loss[0] * loss[1].hazard) for bus in buses]
    worst = [max(own, key=lambda loss: loss[0]) for own in behind]
    weighted = np.array([sum(mw * threat.hazard for mw, threat in own) for own in behind])
    ids = grid.case.buses.id[buses].tolist() if grid.case else []
    columns = {
        "id": ids,
        "weighted_mw": weighted,
        "load_mw": grid.case.buses.load_mw[buses] if grid.case else np.empty(0),
        "local_generation_mw": np.array([mw for mw, _ in worst]),
        "worst_outage": [threat.name for _, threat in worst],
        "outage_count": np.array([len(own) for own in behind], int),
        "outages": [_named(own) for own in behind],
    }
    rank = ranking.ranks(weighted.round(6), np.zeros(len(buses)), id_order(ids))
    points = np.empty((0, 2)) if grid.bus_positions is None else grid.bus_positions[buses]
    return ranked_points(points, rank, **columns), unsplit if grid.case else 0


def _named(losses: list[tuple[float, Threat]]) -> str:
    names = [f"{threat.name} ({megawatts(mw)})" for mw, threat in losses[:_OUTAGES_NAMED]]
    more = len(losses) - len(names)
    return "; ".join([*names, f"{more:,} more"] if more else names)
