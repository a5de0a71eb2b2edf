"""Each line's own probabilities, risk and level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.grid import ranking
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.grid import Grid
from hazardmap.multihazard.line_list import LineList
from hazardmap.multihazard.scores import Floats, level, loss_score, shrunk_rates
from hazardmap.multihazard.trip_log import OTHER, Trips
from hazardmap.phrases import counted
from hazardmap.runtime.notes import Notes


@dataclass(frozen=True, eq=False)
class LineTrips:
    """The log's trips by hazards, once for each line that they name."""

    line: list[int]
    hazard: list[int]
    year: list[int]
    years: list[int]


def trips_by_line(trips: Trips, cells: list[str], lines: LineList, notes: Notes) -> LineTrips:
    """Find the line of each trip."""
    found = {cell: lines.positions(cell) for cell in sorted(set(cells) - {""})}
    natural = np.flatnonzero(trips.hazard != OTHER).tolist()
    if nameless := sum(not cells[row] for row in natural):
        notes.warn(
            f"{trips.source}: no line is named for {counted(nameless, 'trip')}, which count for "
            "the grid but for no line."
        )
    pairs = [(row, line) for row in natural for line in sorted(found.get(cells[row], ()))]
    rows = [row for row, _ in pairs]
    line = [line for _, line in pairs]
    return LineTrips(line, trips.hazard[rows].tolist(), trips.year[rows].tolist(), trips.years)


def logged_rates(
    trips: LineTrips, since: Floats, hazards: int
) -> tuple[Floats, Floats, Floats, list[float]]:
    """Shrunk trips a year by line and hazard; each line's trips and years; the means' weights."""
    counts = np.zeros((len(since), hazards))
    np.add.at(counts, (trips.line, trips.hazard), 1)
    first = np.nan_to_num(since, nan=-np.inf)
    np.minimum.at(first, trips.line, trips.year)  # a line that tripped was in service
    years = (np.array(trips.years) >= np.floor(first)[:, None]).sum(axis=1).astype(float)
    if not years.any():
        return np.full_like(counts, np.nan), counts.sum(axis=1), years, [np.nan] * hazards
    rates, weights = zip(*(shrunk_rates(own, years) for own in counts.T), strict=True)
    return np.column_stack(rates), counts.sum(axis=1), years, list(weights)


def line_exposure(assets: Assets, at_towers: Floats, count: int) -> Floats:
    """Length × the mean of the towers' values, negative ones as 0; NaN where too few have one."""
    stations = assets.stations.assign(value=at_towers[assets.stations["tower"]].clip(0))
    by_line = stations.groupby("line")["value"]
    known = by_line.mean()[by_line.count() >= ranking.LEAST_COVERAGE * by_line.size()]
    return (known * assets.lines["length_km"]).reindex(range(count)).to_numpy(float)


def spread_rates(exposure: Floats, logged: Floats, trips_per_year: float | None) -> Floats:
    """Share trips among the lines by exposure. A line of unknown exposure keeps its logged rate."""
    known = ~np.isnan(exposure)
    total = logged[known].sum() if trips_per_year is None else trips_per_year
    return np.where(known, total * exposure / exposure[known].sum(), logged)


def rank_lines(
    lines: LineList, probability: pd.DataFrame, stakes: Floats, demand_mw: float, grid: Grid
) -> GeoDataFrame:
    """`probability` has a column for each hazard, and `stakes` is α · w for each."""
    terms = probability.to_numpy() * stakes
    threat = terms.sum(axis=1)
    sheds = grid.consequences(pd.DataFrame({"id": lines.ids}), split=False)
    curtailed_mw = np.array([shed.curtailed_mw for shed in sheds])
    score = loss_score(curtailed_mw / demand_mw)
    risk = threat * score
    leading = probability.columns.to_numpy(object)[np.nan_to_num(terms).argmax(axis=1)]
    geometries = np.full(len(lines.ids), None)
    geometries[: len(grid.assets.lines)] = grid.assets.lines.geometry.to_numpy()
    rank = ranking.ranks(risk.round(12), threat.round(12), ranking.id_order(lines.ids))
    columns = {
        "rank": pd.array(rank, dtype="Int64"),
        "id": lines.ids,
        "risk": risk,
        "level": [level(one) for one in risk],
        "leading_hazard": np.where(threat > 0, leading, np.array(None)),
        "weighted_probability": threat,
        "curtailed_mw": curtailed_mw,
        "loss_score": score,
        "status": np.where(np.isnan(threat), "not assessed", [shed.status for shed in sheds]),
    }
    table = pd.concat([pd.DataFrame(columns), probability.add_prefix("probability_")], axis=1)
    return GeoDataFrame(table, geometry=geometries, crs="EPSG:4326")
