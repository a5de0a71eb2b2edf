"""Lines and buses as ranked tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import id_order
from hazardmap.grid.outage import Outage, Shed
from hazardmap.grid.ranking import ranks
from hazardmap.grid.tables import as_points, geo_table, in_rank_order
from hazardmap.io.crs import WGS84
from hazardmap.storm.equations import unreliability
from hazardmap.storm.exposure import Exposure
from hazardmap.storm.fields import Weather
from hazardmap.storm.timeline import Timeline
from hazardmap.storm.topology import Topology
from hazardmap.weather.overhead_network import OverheadLines, OverheadNetwork

_LINE_COLUMNS = (
    "rank id betweenness peak_wind_ms ice_mm unreliability vulnerability curtailed_mw status "
    "kind from_bus to_bus length_km assumed storm geometry"
)
_BUS_COLUMNS = (
    "rank id role degree betweenness vulnerability_degree vulnerability unreliability "
    "in_degree out_degree lon lat storm geometry"
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one storm does. The tables are in order of rank, indexed by position."""

    weather: Weather
    timeline: Timeline
    exposure: Exposure
    lines: GeoDataFrame
    buses: GeoDataFrame

    @property
    def exposed_lines(self) -> GeoDataFrame:
        """Without transformers and other rows of no length."""
        return self.lines[self.lines["length_km"] != 0]


def describe_lines(
    network: OverheadNetwork, topology: Topology, sheds: list[Shed] | None
) -> GeoDataFrame:
    """What holds for each line in any storm."""
    lines, spans, branches = network.lines, network.spans, network.case.branches
    graph, (line, branch) = topology.graph, lines.links.T
    edge = graph.edge_of_branch[branch]
    links = pd.DataFrame(
        {
            "line": line,
            "edge": edge,
            "betweenness": graph.shared_out(topology.edge_betweenness)[branch],
            "from_bus": np.where(
                edge < 0, branches.from_bus[branch], np.append(graph.tail, 0)[edge]
            ),
            "to_bus": np.where(edge < 0, branches.to_bus[branch], np.append(graph.head, 0)[edge]),
            "kind": np.select(
                [branches.is_transformer, branches.is_switch], ["transformer", "switch"], "line"
            )[branch],
        }
    )
    for end in ("from_bus", "to_bus"):
        links[end] = network.case.buses.id[links[end]].astype(object)
    # A line's parallel circuits add up. Of its sections in series, the most central counts.
    links["betweenness"] = links.groupby(["line", "edge"])["betweenness"].transform("sum")
    central = links.sort_values("betweenness", ascending=False, kind="stable")
    table = central.drop_duplicates("line").set_index("line").reindex(range(len(lines.ids)))
    sheds = sheds or [Shed(np.nan, "ok")] * len(table)
    length_km = np.bincount(spans.owner, spans.length_m, len(table)) / 1000
    table = table.assign(
        id=pd.Series(lines.ids, dtype=object),
        kind=table["kind"].fillna("line"),
        curtailed_mw=[shed.curtailed_mw for shed in sheds],
        status=np.where(table["edge"].isna(), "unlinked", [shed.status for shed in sheds]),
        length_km=np.where(lines.unplaced, np.nan, length_km.round(4)),
        assumed=lines.assumed,
    )
    return GeoDataFrame(table.rename_axis(None), geometry=lines.geometries, crs=WGS84)


def rank_lines(
    described: GeoDataFrame, network: OverheadNetwork, weather: Weather, exposure: Exposure
) -> GeoDataFrame:
    """The lines by F × betweenness."""
    chance = np.where(network.lines.unplaced, np.nan, unreliability(exposure.failures[-1]))
    in_the_open = described["length_km"].to_numpy() > 0
    table = described.assign(
        peak_wind_ms=_load(exposure.wind_ms, in_the_open & bool(weather.wind)),
        ice_mm=_load(exposure.ice_mm, in_the_open & bool(weather.ice)),
        unreliability=chance,
        vulnerability=chance * described["betweenness"],
        status=np.where(np.isnan(chance), "not assessed", described["status"]),
        storm=weather.name,
    )
    return _ranked(table)[_LINE_COLUMNS.split()]


def rank_buses(
    network: OverheadNetwork, topology: Topology, name: str, exposure: Exposure
) -> GeoDataFrame:
    """The buses by F × betweenness."""
    case, lines, graph = network.case, network.lines, topology.graph
    span, branch = network.spans_of_branches
    failures = np.bincount(branch, exposure.span_failures[span], len(case.branches)).astype(float)
    failures[lines.links[lines.unplaced[lines.links[:, 0]], 1]] = np.nan
    chance = graph.unreliability_of_buses(unreliability(failures))
    lon, lat = network.positions.T
    columns = {
        "id": case.buses.id.astype(object),
        "role": topology.roles.astype(object),
        "degree": graph.degree,
        "betweenness": topology.bus_betweenness,
        "vulnerability_degree": chance * graph.degree,
        "vulnerability": chance * topology.bus_betweenness,
        "unreliability": chance,
        "in_degree": graph.in_degree,
        "out_degree": graph.out_degree,
        "lon": lon,
        "lat": lat,
        "storm": name,
    }
    return _ranked(geo_table(as_points(network.positions), **columns))[_BUS_COLUMNS.split()]


def line_sheds(grid: Grid, lines: OverheadLines) -> list[Shed]:
    """Without a layer of lines the grid knows every branch by its id; with one, only the lines."""
    known = len(grid.assets.lines) if grid.settings.lines else len(lines.ids)
    sheds = grid.consequences(pd.DataFrame({"id": lines.ids[:known]}), split=False)
    rest = lines.links[lines.links[:, 0] >= known, 1].tolist()
    assert grid.curtailment
    outages = [Outage.of_branch(branch) for branch in rest]
    return sheds + (grid.curtailment.solve(outages, split=False) if outages else [])


def _load(over_time: Floats, known: np.ndarray) -> Floats:
    return np.where(known, over_time.max(axis=0).round(4), np.nan)


def _ranked(table: GeoDataFrame) -> GeoDataFrame:
    index, chance = table["vulnerability"].to_numpy(), table["unreliability"].to_numpy()
    by_id = id_order(table["id"])
    return in_rank_order(table.iloc[by_id], ranks(index, chance, by_id)[by_id])
