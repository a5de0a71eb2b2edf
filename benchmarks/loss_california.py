"""The yearly loss and its plan in California, a second budget, and one state's program."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hazardmap
from benchmarks.measure import HAZARDMAP, SHARED, WORK, Row, run_command
from hazardmap.grid.opf.dc_opf import DcOpf, light_dispatch
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.outage import Outage
from hazardmap.loss.redispatch import Redispatch

EVENTS, BRANCHES_OUT, NEIGHBOURS = 20, 6, 200


def measure() -> Iterator[Row]:
    yield from _studies()
    yield _states()


def _studies() -> Iterator[Row]:
    text = (SHARED / "studies/loss-california.toml").read_text("utf-8")
    text = text.replace("../data", (SHARED / "data").as_posix())
    study, out = WORK / "loss-california.toml", WORK / "loss-california"
    runs = {"Yearly loss and plan in California": "5_000_000", "The same, new budget": "8_000_000"}
    with tempfile.TemporaryDirectory() as cache:
        for work, budget in runs.items():
            study.write_text(text.replace("5_000_000", budget), "utf-8")
            usage = run_command([*HAZARDMAP, "run", study, "--out", out], Path(cache))
            summary = json.loads((out / "summary.json").read_bytes())
            loss, saved = summary["loss"], summary["reinforcement"]["saved_mwh_per_year"]
            error = loss["mwh_per_year_high"] / loss["mwh_per_year"] - 1
            yield Row(
                work,
                f"{usage.seconds / 60:.1f} min, {usage.peak_mb:,.0f} MB, within {error:.1%}",
                "15 min, 2,000 MB, 5%",
                usage.seconds < 900 and usage.peak_mb < 2000 and error <= 0.05,
                f"{loss['draws']:,} draws; the plan saves {saved / loss['mwh_per_year']:.0%}",
            )


def _states() -> Row:
    """Branches from nearby rows of the case are out, and then each of them is back in turn."""
    case = PerUnitCase(hazardmap.read_case(SHARED / "data/california/CaliforniaTestSystem.m"))
    start, random = light_dispatch(case.intact), np.random.default_rng(0)
    program, plain = Redispatch(case.intact, start), DcOpf(case, start)
    ours_s = peer_s = worst_mw = 0.0
    for first in random.integers(len(case.intact.branches.closed) - NEIGHBOURS, size=EVENTS):
        out = frozenset((first + random.choice(NEIGHBOURS, BRANCHES_OUT, replace=False)).tolist())
        program.clear()
        for outage in map(Outage, (out, *(out - {branch} for branch in out))):
            began = time.process_time()
            network = case.after(outage)
            ours = program.least_shed(network, network, network.demand[~network.live].sum())
            between = time.process_time()
            peer = plain.solve(outage, split=False).shed.sum()
            ours_s, peer_s = ours_s + between - began, peer_s + time.process_time() - between
            worst_mw = max(worst_mw, np.inf if ours is None else abs(ours - peer) * case.base_mva)
    return Row(
        "The states of an event on 8,870 buses, beside a program for each",
        f"{peer_s / ours_s:.1f}× ({ours_s:.1f} s against {peer_s:.1f} s, CPU time)",
        "The same shed to 0.1 MW",
        worst_mw < 0.1,
        f"The load shed differs by at most {worst_mw:.0e} MW",
    )
