"""A plan for the California study, and a second budget on the first run's cache."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import HAZARDMAP, WORK, Row, california_study, run_command

COSTS = "tower_cost = 40_000\nsubstation_cost = 500_000\nline_setup_cost = 60_000\n"


def measure() -> Iterator[Row]:
    text = california_study()
    study, out = WORK / "california-plan.toml", WORK / "california-plan"
    runs = {"California study and plan, empty cache": 5_000_000, "The same, new budget": 8_000_000}
    with tempfile.TemporaryDirectory() as cache:
        for work, budget in runs.items():
            study.write_text(f"{text}\n[reinforcement]\nbudget = {budget}\n{COSTS}", "utf-8")
            seconds = run_command([*HAZARDMAP, "run", study, "--out", out], Path(cache)).seconds
            gap = json.loads((out / "summary.json").read_bytes())["reinforcement"]["gap"]
            measured = f"{seconds:.0f} s, gap {gap:.4%}"
            if "empty" in work:
                yield Row(work, measured, "gap 0.1%", gap <= 1e-3, "With all outages and corridors")
            else:
                yield Row(work, measured, "60 s, gap 0.1%", gap <= 1e-3 and seconds < 60)
