"""AC outages beside the best of plain Ipopt from three starts, and the time of a hard case.

Ipopt's answers are kept on disk. `python -m benchmarks.curtailment_optima N` compares at most N
outages for each case and load, in place of all.
"""

import json
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.curtailment_ipopt import STARTS, PlainIpopt
from benchmarks.measure import SHARED, WORK, Row
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.outage import Outage
from hazardmap.io.cases.read import read_case
from hazardmap.phrases import listed
from hazardmap.runtime.context import open_context
from hazardmap.schema.base import DataSource

CASES = ("179_goc", "14_ieee", "24_ieee_rts", "30_as", "30_ieee", "118_ieee", "300_ieee")
LOAD_SCALES = (1.0, 1.2, 0.8, 1.5)
TOLERANCE_MW = 0.1
HARD_CASE, HARD_SAMPLE = "1888_rte", 100


def measure(most: int | None = None) -> Iterator[Row]:
    for scale in LOAD_SCALES:
        for name in CASES:
            yield _compare(name, scale, most)
    yield _hard_case()


def _compare(name, scale, most):
    """An outage that sheds only what its islands force cannot be beaten, and is passed over."""
    case, excess = _read(name, scale), {}
    peer, intact = cache(lambda: PlainIpopt(case)), []
    with open_context(workers=1, cache=False) as context:
        analysis = ContingencyAnalysis(case, "ac", context, intact.append)
        for label, outage in [("intact", Outage()), *_shuffled_outages(case)]:
            ours = analysis.solve([outage], split=False)[0].curtailed_mw + intact[0].shed_mw
            if not ours <= peer().forced_mw(outage) + TOLERANCE_MW:
                theirs = _best_of_ipopt(f"{name}-{scale}", label, outage, peer)
                if theirs is not None:
                    # An outage that relieves the intact case is reported as adding nothing.
                    floor = 0 if label == "intact" else intact[0].shed_mw
                    excess[label] = np.nan_to_num(ours - max(theirs, floor), nan=np.inf)
            if len(excess) == most:
                break
    worse = [f"{label} (+{mw:.2f})" for label, mw in excess.items() if mw > TOLERANCE_MW]
    better = sum(mw < -TOLERANCE_MW for mw in excess.values())
    return Row(
        f"AC outages of case{name} at {scale:.0%} load that shed more than plain Ipopt",
        f"{len(worse)} of {len(excess)}",
        "none",
        not worse,
        f"{better} shed less. {listed(worse)}",
    )


def _best_of_ipopt(key, label, outage, peer):
    path = WORK / "ipopt" / f"{key}.json"
    known = json.loads(path.read_text()) if path.exists() else {}
    if label not in known:
        known[label] = [peer().shed_mw(outage, start) for start in STARTS]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(known))
    return min((mw for mw in known[label] if not np.isnan(mw)), default=None)


def _hard_case():
    case = _read(HARD_CASE, 1.0)
    outages = [outage for _, outage in _shuffled_outages(case)[:HARD_SAMPLE]]
    with open_context(workers=1, cache=False) as context:
        start = time.process_time()
        ContingencyAnalysis(case, "ac", context).solve(outages, split=False)
        seconds = (time.process_time() - start) / len(outages)
    remark = f"CPU time over {len(outages)} branches and buses, the intact case included."
    return Row(f"One AC outage of case{HARD_CASE}", f"{seconds:.2f} s", "1 s", seconds < 1, remark)


def _read(name, scale):
    with open_context(cache=False) as context:
        case = read_case(DataSource.of(SHARED / f"data/grids/pglib_opf_case{name}.m"), context)
    buses = case.buses
    scaled = replace(buses, load_mw=buses.load_mw * scale, load_mvar=buses.load_mvar * scale)
    return replace(case, buses=scaled)


def _shuffled_outages(case):
    outages = [(f"branch {n}", Outage.of_branch(i)) for i, n in enumerate(case.branch_ids)]
    outages += [(f"bus {n}", Outage.of_bus(i)) for i, n in enumerate(case.bus_ids)]
    return [outages[i] for i in np.random.default_rng(0).permutation(len(outages))]


if __name__ == "__main__":
    for row in measure(int(sys.argv[1]) if sys.argv[1:] else None):
        print(f"{row.work}: {row.measured}. {row.remark}", flush=True)
