"""Ice-storm scenarios on RTS-GMLC, beside a linear program that is built anew at every step."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import SHARED, Row
from hazardmap.resilience.analysis import simulate_variants
from hazardmap.resilience.indices import curve_hours
from hazardmap.resilience.restoration import lines_out
from hazardmap.runtime.context import open_context
from tests.resilience.fresh import fresh_opf
from tests.resilience.studies import prepare_rts

SCENARIOS, SAMPLED_STEPS, TARGET = 100, 800, 30


def measure() -> Iterator[Row]:
    """The peer is spared the weather and the crews' choices: it is told which lines are out."""
    with open_context(workers=1, cache=False) as context:
        prepared = prepare_rts(SHARED, context, cases={}, scenarios=SCENARIOS)
        start = time.process_time()
        (result,) = simulate_variants(prepared.variants, context)
        ours_s = time.process_time() - start

    variant = result.variant
    steps = [
        (scenario, hour)
        for scenario, period_h in enumerate(result.period_h)
        for hour in curve_hours(period_h, variant.settings.step_min)
    ]
    worst_mw, start = 0.0, time.process_time()
    for step in np.random.default_rng(0).choice(len(steps), SAMPLED_STEPS, replace=False):
        scenario, hour = steps[step]
        restoration = result.restorations[scenario]
        out = lines_out(result.failures.damage(scenario), restoration.back_h, hour)
        fresh_mw = fresh_opf(prepared.grid.case, variant, out).total_shed_mw()
        ours_mw = restoration.shed[np.searchsorted(restoration.hours, hour, "right") - 1, :2].sum()
        worst_mw = max(worst_mw, abs(fresh_mw - ours_mw))
    peer_s = (time.process_time() - start) * len(steps) / SAMPLED_STEPS

    yield Row(
        f"{SCENARIOS} ice-storm scenarios on RTS-GMLC, beside a fresh LP at each step",
        f"{peer_s / ours_s:,.1f}× ({ours_s:.1f} s against {peer_s:,.0f} s, CPU time on one core)",
        f"{TARGET}×",
        peer_s / ours_s >= TARGET and worst_mw < 1e-3,
        f"The peer is timed on {SAMPLED_STEPS} of {len(steps):,} steps; the load shed differs by "
        f"at most {worst_mw:.0e} MW",
    )
