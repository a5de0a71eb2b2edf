"""Places where one landslide would take several lines at once, ranked by the load cut."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats, Indices
from hazardmap.grid import ranking
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import SEPARATOR
from hazardmap.grid.islands import joined, members
from hazardmap.grid.outage import Shed
from hazardmap.grid.tables import positions_of, ranked_points
from hazardmap.raster.geodesy import earth_centred
from hazardmap.raster.routes import Routes, pairs_within


@dataclass(frozen=True)
class Corridor:
    """Rows of the grid's tables: lines that fall together, and the towers where they would."""

    lines: tuple[int, ...]
    towers: tuple[int, ...]


def find_corridors(
    assets: Assets, exposed: Indices, reach_m: float, snap_m: float
) -> list[Corridor]:
    """Runs of `exposed` towers at each of which a slide would take the same set of lines."""
    points = positions_of(assets.towers)
    pairs = exposed[pairs_within(points[exposed, 0], points[exposed, 1], reach_m)]
    # A tower is its own neighbour, since it may carry two lines.
    neighbours = np.vstack([pairs, pairs[:, ::-1], np.column_stack([exposed, exposed])])
    circuit = _circuits(assets)
    taken: dict[int, set[int]] = defaultdict(set)
    for tower, own, other in _lines_in_reach(assets, neighbours, circuit, points, snap_m).tolist():
        taken[tower] |= {own, other}
    sets: dict[frozenset[int], int] = {}
    label = np.full(len(points), -1)
    for tower, lines in taken.items():
        label[tower] = sets.setdefault(frozenset(circuit[list(lines)].tolist()), len(sets))
    along = assets.line_towers[["line", "tower"]].to_numpy(np.intp)
    in_a_row = np.column_stack([along[:-1, 1], along[1:, 1]])[along[:-1, 0] == along[1:, 0]]
    links, places = np.vstack([pairs, in_a_row]), np.flatnonzero(label >= 0)
    links = links[(label[links[:, 0]] == label[links[:, 1]]) & (label[links[:, 0]] >= 0)]
    runs = members(joined(len(places), np.searchsorted(places, links))) if len(places) else []
    corridors = []
    for towers in (places[run].tolist() for run in runs):
        pieces = sorted({line for tower in towers for line in taken[tower]}, reverse=True)
        first_pieces = {circuit[line]: line for line in pieces}
        corridors.append(Corridor(tuple(sorted(first_pieces.values())), tuple(towers)))
    return corridors


class _Meetings:
    """Where two lines come to one substation: a mapped one, or a place where both end."""

    def __init__(self, assets: Assets, snap_m: float) -> None:
        self._snap_m = snap_m
        routes = Routes(assets.lines.geometry.to_numpy())
        points = positions_of(assets.sites[assets.sites["kind"] == "substation"])
        self._sites = earth_centred(*points.T)
        self._sites_of: dict[int, set[int]] = defaultdict(set)
        for site, line in zip(*routes.near(points, snap_m)[:2], strict=True):
            self._sites_of[line].add(site)
        lines = np.arange(len(assets.lines))
        ends = [routes.points_at(lines, share * routes.length_m) for share in (0, 1)]
        self._ends = np.stack([earth_centred(*end.T) for end in ends], axis=1)

    def of(self, line: int, other: int) -> Floats:
        apart = np.linalg.norm(self._ends[line][:, None] - self._ends[other], axis=2)
        own, others = np.nonzero(apart <= self._snap_m)
        shared = sorted(self._sites_of[line] & self._sites_of[other])
        return np.vstack(
            [self._sites[shared], (self._ends[line][own] + self._ends[other][others]) / 2]
        )


def rank_corridors(
    corridors: list[Corridor], sheds: list[Shed], grid: Grid, hazard: Floats
) -> GeoDataFrame:
    """Each corridor at its worst tower, by that tower's hazard × the joint outage's MW."""
    lines, towers = grid.assets.lines, grid.assets.towers
    names, tags = lines["id"].tolist(), towers["id"].tolist()
    involved = sorted({line for corridor in corridors for line in corridor.lines})
    singles = grid.consequences(lines.iloc[involved]) if involved else []
    alone = {line: shed.curtailed_mw for line, shed in zip(involved, singles, strict=True)}
    worst = np.array([max(one.towers, key=hazard.__getitem__) for one in corridors], np.intp)
    joint = np.array([shed.curtailed_mw for shed in sheds])
    worst_alone = np.array([np.max([alone[line] for line in one.lines]) for one in corridors])
    # A relaxed value can be a mere floor, as where a table of MW gives the lines one by one.
    floor = np.array([shed.status == "relaxed" for shed in sheds], bool) & (joint <= worst_alone)
    assumed = towers["assumed"].to_numpy(bool)
    columns = {
        "id": [f"near {tags[tower]}" for tower in worst],
        "lines": [SEPARATOR.join(names[line] for line in one.lines) for one in corridors],
        "hazard": hazard[worst],
        "curtailed_mw": joint,
        "risk": hazard[worst] * joint,
        "alone_mw": [SEPARATOR.join(_mw(alone[line]) for line in one.lines) for one in corridors],
        "worst_alone_mw": worst_alone,
        "extra_mw": np.where(floor, np.nan, joint - worst_alone),
        "status": [shed.status for shed in sheds],
        "towers": np.array([len(one.towers) for one in corridors], int),
        "assumed": np.array([assumed[list(one.towers)].any() for one in corridors], bool),
    }
    rank = ranking.ranks(hazard[worst] * joint, hazard[worst], np.arange(len(worst)))
    return ranked_points(positions_of(towers)[worst], rank, **columns)


def _circuits(assets: Assets) -> Indices:
    """A number for each line. Pieces of one circuit have the same outage, and so one number."""
    first: dict[object, int] = {}
    outages = enumerate(assets.lines["outage"])
    return np.array([first.setdefault(outage or line, line) for line, outage in outages], np.intp)


def _lines_in_reach(
    assets: Assets, neighbours: Indices, circuit: Indices, points: Floats, snap_m: float
) -> Indices:
    """Rows of a tower, one of its lines, and another circuit near it in open country."""
    carried = assets.line_towers[["tower", "line"]].drop_duplicates()
    found = (
        pd.DataFrame(neighbours, columns=["tower", "near"])
        .merge(carried)
        .merge(carried.set_axis(["near", "other"], axis=1))
        .astype(np.intp)
    )
    found = found[circuit[found["line"]] != circuit[found["other"]]]
    xyz, towers = earth_centred(*points.T), found[["tower", "near"]].to_numpy()
    lines, meetings = found[["line", "other"]].to_numpy(), _Meetings(assets, snap_m)
    in_the_open = np.ones(len(found), bool)
    for rows in found.groupby(["line", "other"]).indices.values():
        offsets = meetings.of(*lines[rows[0]]) - xyz[towers[rows]][:, :, None]
        in_the_open[rows] = (np.linalg.norm(offsets, axis=3) > snap_m).all(axis=(1, 2))
    return found.loc[in_the_open, ["tower", "line", "other"]].drop_duplicates().to_numpy()


def _mw(value: float) -> str:
    return "unknown" if np.isnan(value) else f"{round(value, 2):.10g}"
