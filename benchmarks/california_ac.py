"""The whole California study with AC outages, and how those were settled."""

import re
import subprocess
import time
from collections.abc import Iterator

from benchmarks.measure import HAZARDMAP, WORK, Row, california_study


def measure() -> Iterator[Row]:
    study = WORK / "california-ac.toml"
    study.write_text(california_study().replace('model = "dc"', 'model = "ac"'), "utf-8")
    command = [*HAZARDMAP, "run", study, "--out", WORK / "california-ac", "--no-cache"]
    start = time.perf_counter()
    said = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
    minutes = (time.perf_counter() - start) / 60
    yield Row("California study in AC", f"{minutes:.1f} min", "30 min", minutes <= 30)
    line = re.search(r"^[\d,]+ AC outages: (.+)$", said, re.MULTILINE)
    parts = [part.split(" ", 1) for part in line[1].split(", ")]
    counts = {route: int(number.replace(",", "")) for number, route in parts}
    share = (counts.get("left to DC", 0) + counts.get("failed", 0)) / sum(counts.values())
    yield Row("Of those, left to DC or failed", f"{share:.2%}", "under 1%", share < 0.01, line[0])
