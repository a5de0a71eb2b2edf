"""What the footprint model costs, beside the plain forest on points."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.landslide_study import make_study, with_polygons
from benchmarks.measure import HAZARDMAP, WORK, Row, Usage, run_command
from benchmarks.tiles import make_tiles

LANDSLIDES, TOWERS = 1040, 100_000


def measure() -> Iterator[Row]:
    study = make_study(make_tiles(4), LANDSLIDES, TOWERS)
    points = study.with_name("forest.toml")
    points.write_text(study.read_text().replace("[landslide]", '[landslide]\nmethod = "forest"'))
    forest, auto = _run(points, "forest"), _run(with_polygons(study), "footprint")
    yield Row(
        "`auto` on 52 million cells with 100,000 towers, beside `forest`",
        f"{auto.seconds / forest.seconds:.1f} times ({auto.seconds:.0f} against "
        f"{forest.seconds:.0f} s), {auto.peak_mb:,.0f} MB",
        "3 at most, under 2,000 MB",
        auto.seconds <= 3 * forest.seconds and auto.peak_mb < 2000,
    )
    tiles = make_tiles(16)
    one, ten = (
        _run(with_polygons(make_study(chosen, LANDSLIDES, TOWERS // 10)), "footprint")
        for chosen in (tiles[:1], [*tiles[:3], *tiles[4:7], *tiles[8:11], tiles[12]])
    )
    yield Row(
        "`auto`: time for ten times the cells (13 to 130 million)",
        f"{ten.seconds / one.seconds:.1f} times ({one.seconds:.0f} to {ten.seconds:.0f} s), "
        f"{ten.peak_mb:,.0f} MB",
        "12 at most",
        ten.seconds <= 12 * one.seconds,
    )


def _run(study: Path, method: str) -> Usage:
    out = WORK / "footprint"
    usage = run_command([*HAZARDMAP, "run", study, "--out", out])
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))["landslide"]
    assert (summary["method"], summary["events_used"]) == (method, LANDSLIDES)
    assert summary["auc"] > 0.6
    shutil.rmtree(out)
    return usage
