"""Shared corridors ranked by the load that their lines would cut together."""

import numpy as np
from geopandas import GeoDataFrame

from hazardmap.arrays import Floats
from hazardmap.grid import ranking
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import SEPARATOR
from hazardmap.grid.outage import Shed
from hazardmap.grid.tables import positions_of, ranked_points
from hazardmap.reinforcement.corridors import Corridor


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


def _mw(value: float) -> str:
    return "unknown" if np.isnan(value) else f"{round(value, 2):.10g}"
