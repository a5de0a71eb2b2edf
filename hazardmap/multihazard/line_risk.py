"""Each line's own probabilities, risk and level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.grid import ranking
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import id_order
from hazardmap.io.crs import WGS84
from hazardmap.multihazard.line_list import LineList
from hazardmap.multihazard.scores import level, loss_score, shrunk_rates
from hazardmap.multihazard.trip_log import OTHER, Trips
from hazardmap.phrases import counted, listed
from hazardmap.runtime.notes import Notes


@dataclass(frozen=True, eq=False)
class LineTrips:
    """The log's trips by hazards, once for each line that they name."""

    line: list[int]
    hazard: list[int]
    year: list[int]
    years: list[int]
    unplaced: Floats
    """For each hazard, the trips a year that name no line."""


def trips_by_line(trips: Trips, hazards: int, lines: LineList, notes: Notes) -> LineTrips:
    """Find the line of each trip."""
    cells = trips.line or [""] * len(trips.day)
    names = sorted(set(cells) - {""})
    if names and lines.in_grid and not lines.knows_any(names):
        # Else every line of the grid would pass for one that never tripped.
        notes.warn(
            f"{trips.source} rates no line: it has {listed(names)}, where the grid has "
            f"{listed(lines.ids)}. Name lines in the log by the `id` of grid.lines or, without "
            "that layer, by their branch's row in the case."
        )
        names = []
    found = {cell: lines.positions(cell) for cell in names}
    natural = np.flatnonzero(trips.hazard != OTHER).tolist()
    nameless = [row for row in natural if not found.get(cells[row])]
    if nameless and (names or (trips.line and not any(cells))):
        notes.warn(
            f"{trips.source}: no line is named for {counted(len(nameless), 'trip')}. Such trips "
            "count for the grid and for `exposure`, but in no line's record."
        )
    pairs = [(row, line) for row in natural for line in sorted(found.get(cells[row], ()))]
    rows = [row for row, _ in pairs]
    line, hazard, year = [line for _, line in pairs], trips.hazard[rows], trips.year[rows]
    unplaced = np.bincount(trips.hazard[nameless], minlength=hazards) / len(trips.years)
    return LineTrips(line, hazard.tolist(), year.tolist(), trips.years, unplaced)


def logged_rates(
    trips: LineTrips, since: Floats, hazards: int
) -> tuple[Floats, Floats, Floats, list[float]]:
    """Shrunk trips a year by line and hazard; each line's trips and years; the means' weights.

    A hazard that has no trip on any line has unknown rates: the log may just not record it.
    """
    counts = np.zeros((len(since), hazards))
    np.add.at(counts, (trips.line, trips.hazard), 1)
    first = np.nan_to_num(since, nan=-np.inf)
    np.minimum.at(first, trips.line, trips.year)  # a line that tripped was in service
    years = (np.array(trips.years) >= np.floor(first)[:, None]).sum(axis=1).astype(float)
    if not years.any():
        return np.full_like(counts, np.nan), counts.sum(axis=1), years, [np.nan] * hazards
    rates, weights = zip(*(shrunk_rates(own, years) for own in counts.T), strict=True)
    seen = np.where(counts.any(axis=0), 1, np.nan)
    return np.column_stack(rates) * seen, counts.sum(axis=1), years, list(seen * weights)


def line_exposure(assets: Assets, at_towers: Floats, count: int) -> Floats:
    """Length × the mean of the towers' values, negative ones as 0; NaN where too few have one."""
    line_towers = assets.line_towers.assign(value=at_towers[assets.line_towers["tower"]].clip(0))
    by_line = line_towers.groupby("line")["value"]
    known = by_line.mean()[by_line.count() >= ranking.LEAST_COVERAGE * by_line.size()]
    return (known * assets.lines["length_km"]).reindex(range(count)).to_numpy(float)


def spread_rates(exposure: Floats, logged: Floats, trips_per_year: float) -> Floats:
    """Share trips among the lines by exposure. A line of unknown exposure keeps its logged rate."""
    known = ~np.isnan(exposure)
    return np.where(known, trips_per_year * exposure / exposure[known].sum(), logged)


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
    rank = ranking.ranks(risk.round(12), threat.round(12), id_order(lines.ids))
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
    return GeoDataFrame(table, geometry=geometries, crs=WGS84)
