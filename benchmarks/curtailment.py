"""`hazardmap curtail` on every branch of a case, beside a peer that is timed on a sample."""

import csv
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.curtailment_peers import HighsLoop, PandapowerLoop
from benchmarks.measure import HAZARDMAP, SHARED, WORK, Row, run_command, run_function, speed_row
from hazardmap.cli.curtail import write_curtailments
from hazardmap.phrases import listed
from hazardmap.readers.cases.read import read_case
from hazardmap.runtime.context import open_context
from hazardmap.study.base import Layer

CASES = {
    "118 buses": SHARED / "data/grids/pglib_opf_case118_ieee.m",
    "1,354 buses": SHARED / "data/grids/pglib_opf_case1354_pegase.m",
    "8,870 buses": SHARED / "data/california/CaliforniaTestSystem.m",
}
# The case, the model, the peer, the size of the peer's sample, and the target.
JOBS = (
    ("1,354 buses", "dc", "a pandapower `rundcopp` loop", 20, 500),
    ("118 buses", "ac", "a pandapower `runopp` loop", 15, 30),
    ("1,354 buses", "ac", "a pandapower `runopp` loop", 2, 100),
    ("8,870 buses", "dc", "one warm-started HiGHS model", 80, 10),
)
TOLERANCE_MW = {"dc": 0.01, "ac": 0.1}
# Longer runs are not repeated in this process: their start-up is timed on one outage.
_REPEATED_UNDER_S = 10


def measure() -> Iterator[Row]:
    WORK.mkdir(parents=True, exist_ok=True)
    for name, model, peer_name, sample_size, target in JOBS:
        path = CASES[name]
        with open_context(cache=False) as context:
            case = read_case(Layer.of(path), context)
        ours, ours_s, warm_s = _run_ours(path, model)
        _check_against_reference(path.stem, model, ours)
        if (name, model) == ("1,354 buses", "dc"):
            _check_against_highs(HighsLoop(case), ours, range(len(ours)))
        peer = HighsLoop(case) if "HiGHS" in peer_name else PandapowerLoop(case, model)
        sample = np.sort(np.random.default_rng(0).choice(len(ours), sample_size, replace=False))
        start = time.perf_counter()
        theirs = np.array([peer.shed_mw(int(branch)) for branch in sample])
        peer_s = (time.perf_counter() - start) * len(ours) / sample_size
        remark = _differences(sample, ours[sample], theirs, model)
        work = f"`curtail`, {len(ours):,} branches of {name}, {model.upper()}"
        yield speed_row(work, peer_name, peer_s, ours_s, warm_s, target, remark)


def _run_ours(path, model):
    """Our MW by branch, and our time with and without start-up."""
    out, one = WORK / "curtailed.csv", WORK / "one-outage.csv"
    command = [*HAZARDMAP, "curtail", path, "--model", model, "--out", out]
    one.write_text("kind,id\nbranch,1\n")
    # This also leaves the compiled loops on disk, as any earlier use would have.
    run_command([*HAZARDMAP, "curtail", CASES["118 buses"], "--model", model, "--out", out])
    seconds = run_command(command).seconds
    with out.open() as file:
        found = np.array([float(row["curtailed_mw"]) for row in csv.DictReader(file)])
    if seconds > _REPEATED_UNDER_S:
        return (
            found,
            seconds,
            seconds
            - run_command(
                [
                    *HAZARDMAP,
                    "curtail",
                    CASES["118 buses"],
                    "--model",
                    model,
                    "--out",
                    out,
                    "--outages",
                    one,
                ]
            ).seconds,
        )

    def in_process():
        with open_context(cache=False) as context:
            write_curtailments(Layer.of(path), "branches", model, out, context)

    return found, seconds, min(run_function(in_process) for _ in range(2))


def _check_against_reference(name, model, ours):
    with (SHARED / "reference/curtailment.csv").open() as file:
        for row in csv.DictReader(file):
            if (row["case"], row["kind"]) == (name, "branch"):
                error = abs(ours[int(row["id"]) - 1] - float(row[f"{model}_mw"]))
                assert error <= TOLERANCE_MW[model], f"{name}: branch {row['id']} is off by {error}"


def _check_against_highs(plain, ours, branches):
    for branch in branches:
        error = abs(ours[branch] - plain.shed_mw(branch))
        assert error <= TOLERANCE_MW["dc"], f"branch {branch + 1} is off by {error}"


def _differences(sample, ours, theirs, model):
    differing = [
        f"branch {branch + 1}: {'no solution' if np.isnan(peer) else f'{peer:.2f}'} against our {own:.2f} MW"
        for branch, own, peer in zip(sample, ours, theirs, strict=True)
        if not abs(own - peer) <= TOLERANCE_MW[model]
    ]
    verdict = f"differs at {listed(differing)}" if differing else "agrees on all of them"
    return f"The peer is timed on {len(sample)} outages and {verdict}."
