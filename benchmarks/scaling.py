"""How time and memory grow with cells, towers and landslides."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.landslide_study import make_study
from benchmarks.measure import HAZARDMAP, WORK, Row, Usage, run_command
from benchmarks.tiles import make_tiles

LANDSLIDES, TOWERS = 1040, 10_000
KM2_PER_TILE = 10_000


def measure() -> Iterator[Row]:
    tiles = make_tiles(16)
    paper = _run(tiles, LANDSLIDES, 10 * TOWERS)
    yield Row(
        "The paper's area, 207 million cells, with 100,000 towers",
        f"{paper.peak_mb:,.0f} MB, {paper.seconds:.0f} s",
        "under 2,000 MB",
        paper.peak_mb < 2000,
        "Lost load is given as a table: outages are timed on their own",
    )
    one, ten = tiles[:1], [*tiles[:3], *tiles[4:7], *tiles[8:11], tiles[12]]
    base = _run(one, LANDSLIDES, TOWERS)
    cells = _run(ten, LANDSLIDES, TOWERS)
    yield _time_row("cells (13 to 130 million)", base, cells)
    yield Row(
        "Memory for ten times the cells",
        f"{cells.peak_mb / base.peak_mb:.2f} times ({base.peak_mb:.0f} to {cells.peak_mb:.0f} MB)",
        "1.5 at most",
        cells.peak_mb <= 1.5 * base.peak_mb,
    )
    yield _time_row("towers (10,000 to 100,000)", base, _run(one, LANDSLIDES, 10 * TOWERS))
    many, more = (_run(one, count, TOWERS) for count in (10_000, 100_000))
    yield _time_row("landslides (10,000 to 100,000)", many, more)


def _run(tiles: list[Path], landslides: int, towers: int) -> Usage:
    out = WORK / "scaling"
    usage = run_command([*HAZARDMAP, "run", make_study(tiles, landslides, towers), "--out", out])
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))["landslide"]
    assert summary["events_used"] == landslides
    assert sum(summary["assets"]["towers"].values()) == towers
    assert abs(summary["area_km2"] / len(tiles) / KM2_PER_TILE - 1) < 0.03
    assert summary["auc"] > 0.6
    shutil.rmtree(out)
    return usage


def _time_row(what: str, small: Usage, large: Usage) -> Row:
    ratio = large.seconds / small.seconds
    measured = f"{ratio:.1f} times ({small.seconds:.1f} to {large.seconds:.1f} s)"
    return Row(f"Time for ten times the {what}", measured, "12 at most", ratio <= 12)
