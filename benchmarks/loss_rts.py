"""The yearly loss and its plan on RTS-GMLC, beside a figure that was computed apart."""

import json
from collections.abc import Iterator

from benchmarks.measure import HAZARDMAP, SHARED, WORK, Row, run_command

REFERENCE_MWH = 475


def measure() -> Iterator[Row]:
    out = WORK / "loss-rts"
    usage = run_command([*HAZARDMAP, "run", SHARED / "studies/loss-rts.toml", "--out", out])
    summary = json.loads((out / "summary.json").read_bytes())
    loss, plan = summary["loss"], summary["reinforcement"]
    mean, low, high = (loss[f"mwh_per_year{end}"] for end in ("", "_low", "_high"))
    yield Row(
        "Yearly loss and plan on RTS-GMLC",
        f"{usage.seconds:.0f} s; {mean:.0f} MWh ({low:.0f} to {high:.0f})",
        f"60 s; {REFERENCE_MWH} MWh",
        usage.seconds < 60 and low <= REFERENCE_MWH <= high,
        f"{loss['draws']:,} draws",
    )
    saved, by_outages, by_hazard = (
        plan[f"saved_mwh_per_year{way}"] / mean for way in ("", "_by_single_outages", "_by_hazard")
    )
    remark = f"By single outages {by_outages:.0%}, by hazard {by_hazard:.0%}"
    yield Row("Its plan's saving, on fresh draws", f"{saved:.0%}", "30%", saved >= 0.3, remark)
