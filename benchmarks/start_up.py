"""What a new user waits for first."""

from collections.abc import Iterator

from benchmarks.measure import HAZARDMAP, WORK, Row, run_command


def measure() -> Iterator[Row]:
    seconds = min(run_command([*HAZARDMAP, "--help"]).seconds for _ in range(3))
    yield Row("`hazardmap --help`", f"{seconds:.2f} s", "0.5 s", seconds < 0.5)
    seconds = run_command([*HAZARDMAP, "demo", "--out", WORK / "demo"]).seconds
    yield Row("`hazardmap demo`, empty cache", f"{seconds:.1f} s", "60 s", seconds < 60)
