"""The storms side by side, and the figures of summary.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazardmap.storm.findings import most_vulnerable
from hazardmap.storm.tables import Outcome
from hazardmap.storm.topology import Topology


def compare(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """One row for each storm."""
    rows = [
        {
            "storm": outcome.weather.name,
            "period_h": float(outcome.timeline.edges[-1]),
            "step_min": outcome.timeline.step_min,
            "peak_wind_ms": outcome.lines["peak_wind_ms"].max(),
            "ice_mm": outcome.lines["ice_mm"].max(),
            "total_unreliability": outcome.lines["unreliability"].sum(min_count=1),
            "total_vulnerability": outcome.lines["vulnerability"].sum(min_count=1),
            "top_line": most_vulnerable(outcome.lines),
            "top_bus": most_vulnerable(outcome.buses),
        }
        for outcome in outcomes
    ]
    return pd.DataFrame(rows)


def figures(topology: Topology, comparison: pd.DataFrame) -> dict[str, Any]:
    """This analysis's object in summary.json."""
    roles = {f"{role}s": int(np.sum(topology.roles == role)) for role in ("source", "sink", "link")}
    return {
        "period_h": float(comparison["period_h"].iloc[0]),
        **roles,
        "mean_degree": topology.mean_degree,
        "mean_distance_pu": topology.mean_distance_pu,
        "connected_share": topology.connected_share,
        "storms": comparison.drop(columns="period_h").set_index("storm").to_dict("index"),
    }
