"""Batches, workers and the cache never change an answer."""

from dataclasses import replace

import pytest

from hazardmap.grid import contingency as module
from hazardmap.grid.curtailment import contingency_analysis, outage_summary
from hazardmap.grid.opf.contingency_solver import ContingencySolver
from hazardmap.runtime.context import open_context
from tests.grid.opf.cases import lose, make_case, random_case, random_outages, single_branches

CASE = random_case(1)
OUTAGES = list(dict.fromkeys(single_branches(CASE) + random_outages(CASE, 0, 12)))


@pytest.fixture
def settled(monkeypatch):
    """The outages that reach a solver in this process."""
    seen, settle = [], ContingencySolver.__call__

    def watched(solver, batch):
        seen.extend(batch[0])
        return settle(solver, batch)

    monkeypatch.setattr(ContingencySolver, "__call__", watched)
    return seen


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_answers_do_not_depend_on_order_company_or_workers(model, context, monkeypatch):
    expected = contingency_analysis(CASE, model, context).solve(OUTAGES)
    with open_context(workers=1, cache=False) as fresh:
        one_by_one = contingency_analysis(CASE, model, fresh)
        totals = [one_by_one.solve([outage], split=False)[0] for outage in reversed(OUTAGES)]
        assert totals[::-1] == [replace(shed, by_bus={}) for shed in expected]
        assert one_by_one.solve(OUTAGES) == expected
    monkeypatch.setattr(module, "_WORTH_WORKERS_S", 0)
    with open_context(workers=2, cache=False) as fresh:
        on_workers = contingency_analysis(CASE, model, fresh)
        assert on_workers.solve(OUTAGES) == expected
    assert on_workers.counts == one_by_one.counts


def test_each_distinct_outage_is_solved_once_across_runs(context, settled):
    first = contingency_analysis(CASE, "dc", context).solve(OUTAGES[:5] * 2)
    again = contingency_analysis(CASE, "dc", context)
    assert again.solve(OUTAGES)[:5] * 2 == first
    assert settled == OUTAGES
    assert sum(again.counts.values()) == len(OUTAGES)
    assert outage_summary(again).startswith(f"{len(OUTAGES)} DC outages: ")


def test_an_interrupted_sweep_goes_on_where_it_stopped(context, settled, monkeypatch):
    monkeypatch.setattr(module, "_MOST_IN_BATCH", 4)
    settle = ContingencySolver.__call__

    def interrupted(solver, batch):
        if len(settled) >= 8:
            raise KeyboardInterrupt
        return settle(solver, batch)

    with monkeypatch.context() as patch:
        patch.setattr(ContingencySolver, "__call__", interrupted)
        with pytest.raises(KeyboardInterrupt):
            contingency_analysis(CASE, "dc", context).solve(OUTAGES)
    contingency_analysis(CASE, "dc", context).solve(OUTAGES)
    assert settled == OUTAGES


def test_a_changed_case_is_not_served_from_the_cache(context):
    cases = [make_case([0, load], [(0, 200)], [(0, 1)]) for load in (10, 11)]
    sheds = [contingency_analysis(case, "dc", context).solve([lose([0])])[0] for case in cases]
    assert [shed.curtailed_mw for shed in sheds] == [10, 11]


def test_the_intact_warning_also_comes_from_the_cache(context, settled):
    case = make_case([0, 100], [(0, 70)], [(0, 1)])
    for _ in range(2):
        context.notes.warnings.clear()
        context.notes.alarms.clear()
        contingency_analysis(case, "dc", context).solve([lose([0])])
        assert "already sheds 30 of its 100 MW" in context.notes.warnings[0]
    assert len(settled) == 1
