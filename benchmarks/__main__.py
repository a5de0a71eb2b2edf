"""Run the benchmarks and print a Markdown table: `python -m benchmarks [NAME ...]`."""

import compileall
import os
import platform
import sys
from importlib import import_module

from benchmarks.measure import ROOT, SHARED, WORK

NAMES = (
    "start_up",
    "terrain",
    "hazard_map",
    "curtailment",
    "curtailment_optima",
    "california_ac",
    "scaling",
    "footprint",
    "web_map",
    "reinforcement",
    "loss_rts",
    "loss_california",
    "storm",
    "resilience",
    "accuracy",
)
_VERDICTS = {True: "met", False: "**missed**", None: ""}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(NAMES)}")
    if not SHARED.is_dir():
        sys.exit(f"The benchmarks read the reference data in {SHARED}, which is missing.")
    compileall.compile_dir(ROOT / "hazardmap", quiet=1)  # as installing the wheel does
    WORK.mkdir(parents=True, exist_ok=True)
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}\n")
    print("| Work | Measured | Target | | Remark |\n|---|---|---|---|---|")
    for name in names or NAMES:
        for row in import_module(f"benchmarks.{name}").measure():
            cells = (row.work, row.measured, row.target, _VERDICTS[row.met], row.remark)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
