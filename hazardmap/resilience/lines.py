"""How each line and each feeder fares."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.arrays import Indices
from hazardmap.grid.assets.carried import carried_together, with_carried
from hazardmap.grid.monte_carlo import estimate, interval_columns
from hazardmap.io.cases.case import Case
from hazardmap.io.crs import WGS84
from hazardmap.resilience.indices import SYSTEMS, VariantResult
from hazardmap.weather.overhead_network import OverheadNetwork


def line_table(result: VariantResult, grid: OverheadNetwork) -> GeoDataFrame:
    """The lines of each system, from the likeliest to fail. The index is the line's edge.

    A feeder's lines have no geometry. A line with no known place has no results and no rank.
    """
    variant, failures = result.variant, result.failures
    edges, exposed = variant.network.edges, variant.exposed
    parts = []
    for number, case in enumerate([grid.case, *(one.case for one in variant.feeders)], -1):
        own = np.flatnonzero(edges.feeder == number)
        own = own[exposed[own] | case.branches.is_line[edges.branch[own]]]
        branches = edges.branch[own]
        if number < 0:
            names = _transmission_names(branches, grid)
        else:
            names = _feeder_names(branches, case, variant.feeders[number].name)
        parts.append(pd.DataFrame(names | _ends(branches, case), index=own))
    figures = {
        "length_km": variant.length_km,
        "ice_mm": failures.ice_mm,
        "peak_load_n_m": failures.peak_load_n_m,
        "failure_probability": failures.probability[-1],
        **interval_columns("time_out_h", estimate(result.time_out_h).rounded(6, least=0)),
    }
    table = pd.concat([part for part in parts if len(part)]).join(pd.DataFrame(figures)[exposed])
    order = ["system", "failure_probability", "time_out_h", "peak_load_n_m"]
    table = table.sort_values(order, ascending=False, kind="stable")
    ranks = (table.groupby("system").cumcount() + 1).astype("Int64")
    table.insert(0, "rank", ranks.where(exposed[table.index]))
    own = np.flatnonzero(edges.feeder < 0)
    carried = carried_together(grid.lines.carried, _lines_of(edges.branch[own], grid))
    table = with_carried(table, carried.set_axis(own))
    geometry = table.pop("geometry").to_numpy(object)
    return GeoDataFrame(table, geometry=geometry, crs=WGS84)


def feeder_table(result: VariantResult, lines: pd.DataFrame, grid: OverheadNetwork) -> GeoDataFrame:
    """A point for each feeder, at its bus."""
    feeders = result.variant.feeders
    own = [lines[lines["feeder"] == feeder.name] for feeder in feeders]
    columns = {
        "id": [feeder.name for feeder in feeders],
        "load_mw": [feeder.case.buses.demand_mw for feeder in feeders],
        "lines": [len(part) for part in own],
        "lines_failing": [part["failure_probability"].sum() for part in own],
        **{
            column: [part[column].mean() for part in own]
            for column in ("ice_mm", "failure_probability", "time_out_h")
        },
    }
    places = shapely.points(grid.positions[[feeder.bus for feeder in feeders]])
    return GeoDataFrame(columns, geometry=places, crs=WGS84)


def _ends(branches: Indices, case: Case) -> dict[str, Any]:
    return {
        "branch": case.branches.id[branches],
        "from_bus": case.buses.id[case.branches.from_bus[branches]],
        "to_bus": case.buses.id[case.branches.to_bus[branches]],
    }


def _feeder_names(branches: Indices, case: Case, feeder: str) -> dict[str, Any]:
    ids = [f"feeder {feeder}, line {name}" for name in case.branches.id[branches]]
    return {"id": ids, "system": SYSTEMS[1], "feeder": feeder, "assumed": True, "geometry": None}


def _lines_of(branches: Indices, grid: OverheadNetwork) -> list[list[int]]:
    pieces = defaultdict(list)
    for line, branch in grid.lines.links.tolist():
        pieces[branch].append(line)
    return [pieces[branch] for branch in branches.tolist()]


def _transmission_names(branches: Indices, grid: OverheadNetwork) -> dict[str, Any]:
    """A branch goes by its lines' ids, and by its own as well where it shares them with another."""
    lines, own = grid.lines, _lines_of(branches, grid)
    names = [" + ".join(lines.ids[line] for line in some) for some in own]
    uses = Counter(names)
    return {
        "id": [
            name if uses[name] == 1 else f"{name} (branch {branch})"
            for name, branch in zip(names, grid.case.branches.id[branches], strict=True)
        ],
        "system": SYSTEMS[0],
        "feeder": "",
        "assumed": [bool(lines.assumed[some].any()) for some in own],
        "geometry": [_joined(lines.geometries[some]) for some in own],
    }


def _joined(routes: np.ndarray) -> shapely.Geometry | None:
    return routes[0] if len(routes) == 1 else shapely.multilinestrings(shapely.get_parts(routes))
