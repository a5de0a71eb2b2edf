"""`hazardmap curtail` on every branch of a case, beside a peer that is timed on a sample."""

import csv
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.curtailment_peers import HighsLoop, PandapowerLoop
from benchmarks.measure import HAZARDMAP, SHARED, WORK, Row, run_command, run_function, speed_row
from hazardmap.app.cli.curtail import write_curtailments
from hazardmap.io.cases.read import read_case
from hazardmap.phrases import listed
from hazardmap.runtime.context import open_context
from hazardmap.schema.base import DataSource

CASES = {
    "118 buses": SHARED / "data/grids/pglib_opf_case118_ieee.m",
    "1,354 buses": SHARED / "data/grids/pglib_opf_case1354_pegase.m",
    "8,870 buses": SHARED / "data/california/CaliforniaTestSystem.m",
}
# The case, the model, the peer, how many outages it is timed on, and the target.
JOBS = (
    ("1,354 buses", "dc", "a pandapower `rundcopp` loop", 12, 500),
    ("118 buses", "ac", "a pandapower `runopp` loop", 12, 30),
    ("1,354 buses", "ac", "a pandapower `runopp` loop", 2, 100),
    ("8,870 buses", "dc", "one warm-started HiGHS model", 80, 10),
)
TOLERANCE_MW = {"dc": 0.01, "ac": 0.1}
WHY_PANDAPOWER_DIFFERS = (
    "probably because pandapower drops an island that has no slack bus and, in AC, limits current "
    "in place of MVA and sheds P and Q apart."
)
OUT = WORK / "curtailed.csv"
_REPEATED_UNDER_S = 10


def measure() -> Iterator[Row]:
    WORK.mkdir(parents=True, exist_ok=True)
    _run_command(CASES["118 buses"], "ac")  # leaves the compiled loops on disk, as any use does
    for name, model, peer_name, sample_size, target in JOBS:
        path = CASES[name]
        with open_context(cache=False) as context:
            case = read_case(DataSource.of(path), context)
        ours_s = _run_command(path, model)
        with OUT.open() as file:
            ours = np.array([float(row["curtailed_mw"]) for row in csv.DictReader(file)])
        _check_against_reference(path.stem, model, ours)
        peer = HighsLoop(case) if "HiGHS" in peer_name else PandapowerLoop(case, model)
        sample = np.sort(np.random.default_rng(0).choice(len(ours), sample_size, replace=False))
        start = time.perf_counter()
        theirs = {branch: peer.shed_mw(branch) for branch in sample.tolist()}
        peer_s = (time.perf_counter() - start) * len(ours) / sample_size
        # Most outages shed nothing, so a few that do are compared too, untimed.
        shedding = np.flatnonzero(ours)[: min(sample_size // 3, 5)].tolist()
        theirs |= {branch: peer.shed_mw(branch) for branch in shedding}
        if model == "dc":
            plain = peer if isinstance(peer, HighsLoop) else HighsLoop(case)
            checked = (
                theirs if plain is peer else {b: plain.shed_mw(b) for b in range(0, len(ours), 4)}
            )
            assert not _differences(ours, checked, model), "we differ from the plain solve"
        remark = f"Peer timed on {sample_size} outages. " + _verdict(ours, theirs, model)
        work = f"`curtail`, {len(ours):,} branches of {name}, {model.upper()}"
        warm_s = _without_start_up(path, model, ours_s)
        yield speed_row(work, peer_name, peer_s, ours_s, warm_s, target, remark)


def _run_command(path, model, *options):
    return run_command(
        [*HAZARDMAP, "curtail", path, "--model", model, "--out", OUT, *options]
    ).seconds


def _without_start_up(path, model, seconds):
    """A short run is repeated in this process; from a long one, a trivial run is taken off."""
    if seconds > _REPEATED_UNDER_S:
        one = WORK / "one-outage.csv"
        one.write_text("kind,id\nbranch,1\n")
        return seconds - _run_command(CASES["118 buses"], model, "--outages", one)

    def in_process():
        with open_context(cache=False) as context:
            write_curtailments(DataSource.of(path), "branches", model, OUT, context)

    return min(run_function(in_process) for _ in range(2))


def _check_against_reference(name, model, ours):
    with (SHARED / "reference/curtailment.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["case"], row["kind"]) == (name, "branch")
        ]
    expected = {int(row["id"]) - 1: float(row[f"{model}_mw"]) for row in rows}
    assert not _differences(ours, expected, model), "we differ from the reference"


def _differences(ours, theirs, model):
    return [
        f"{branch + 1} ({'no solution' if np.isnan(mw) else f'{mw:.1f}'} / {ours[branch]:.1f})"
        for branch, mw in sorted(theirs.items())
        if not abs(ours[branch] - mw) <= TOLERANCE_MW[model]
    ]


def _verdict(ours, theirs, model):
    if differing := _differences(ours, theirs, model):
        return f"Its MW / ours differ at branch {listed(differing)}: {WHY_PANDAPOWER_DIFFERS}"
    return f"It agrees on all {len(theirs)} compared."
