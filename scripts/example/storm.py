"""The track of a synthetic winter storm that curves across the island."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

_START = datetime(2030, 1, 14, 18)
_HOURS = np.arange(0, 13)


def write_storm(root: Path) -> None:
    """Hourly fixes from the south-west. The wind is strongest just before landfall."""
    lon = -29.35 + 0.1 * (_HOURS - 6) - 0.003 * (_HOURS - 6) ** 2
    lat = 47.13 + 0.075 * (_HOURS - 6) + 0.003 * (_HOURS - 6) ** 2
    wind_kt = 50 + 30 * np.exp(-(((_HOURS - 5) / 4) ** 2))
    rows = [
        f"Synthetic,{_START + timedelta(hours=int(hour)):%Y-%m-%d %H:%M},{x:.3f},{y:.3f},{kt:.0f}"
        for hour, x, y, kt in zip(_HOURS, lon, lat, wind_kt, strict=True)
    ]
    text = "\n".join(["name,time,lon,lat,wind", *rows, ""])
    (root / "vectors" / "storm_track.csv").write_text(text, encoding="utf-8", newline="\n")
