"""Twelve years of trips, and the periods in which supply is specially guarded."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from scripts.example import island

YEARS = range(2013, 2025)
# Trips a year, the day of the year when they peak, their spread in days, and how much likelier
# they are on a line that crosses the mountains.
CAUSES = {
    "Lightning": (11, 200, 35, 1.5),
    "Icing": (3, 15, 25, 5),
    "Snow": (1, 30, 30, 3),
    "Wind": (5, 320, 50, 1),
    "Landslide": (1.5, 300, 60, 12),
    "Equipment": (6, 180, 180, 1),
    "Birds": (2, 120, 30, 0.5),
}
IN_THE_MOUNTAINS = "Fernside [12]|Ironpit|Snowgap|-Northgate"
PERIODS = (
    ("12-23", "12-31", "first-grade"),
    ("01-01", "02-15", "special"),
    ("07-10", "07-16", "second-grade"),
)


def write_multihazard(root: Path) -> None:
    generator, lines = island.random("trips"), gpd.read_file(root / "vectors/lines.gpkg")
    high = lines["name"].str.contains(IN_THE_MOUNTAINS)
    trips = []
    for cause, (rate, peak, spread, in_mountains) in CAUSES.items():
        odds = lines.length * np.where(high, in_mountains, 1)
        for year in YEARS:
            for day in generator.normal(peak, spread, generator.poisson(rate)) % 365:
                time = pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day)
                line = generator.choice(lines["name"], p=odds / odds.sum())
                trips.append((f"{time:%Y-%m-%d %H:%M}", line, cause))
    periods = [(f"{y}-{start}", f"{y}-{end}", name) for y in YEARS for start, end, name in PERIODS]
    tables = {
        "trips": pd.DataFrame(sorted(trips), columns=["date", "line", "cause"]),
        "periods": pd.DataFrame(sorted(periods), columns=["start", "end", "period"]),
    }
    for name, table in tables.items():
        table = table.assign(note="synthetic")
        table.to_csv(root / f"vectors/{name}.csv", index=False, lineterminator="\n")
