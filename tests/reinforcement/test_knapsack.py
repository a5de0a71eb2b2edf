from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from hazardmap.reinforcement.knapsack import Knapsack


def knapsack(value, cost, needs, setup_cost, forced=None):
    return Knapsack(
        value=np.array(value, float),
        cost=np.array(cost, float),
        forced=np.zeros(len(value), bool) if forced is None else np.array(forced),
        needs=sparse.csr_array(np.array(needs, float)),
        setup_cost=np.array(setup_cost, float),
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_plan_is_the_best_of_every_subset(seed):
    random = np.random.default_rng(seed)
    currency = 10.0 ** random.integers(-3, 10)
    value = np.sort(random.random(10) * 10.0 ** random.integers(-4, 4))[::-1]
    cost, setup = random.integers(0, 9, 10) * currency, random.integers(0, 9, 4) * currency
    needs, forced = random.random((10, 4)) < 0.3, random.random(10) < 0.1
    subsets = np.array(list(product([False, True], repeat=10)))
    subsets = subsets[subsets[:, forced].all(axis=1)]
    prices = subsets @ cost + (subsets @ needs) @ setup
    budget = prices.min() + (random.integers(0, 30) + 0.5) * currency
    problem = knapsack(value, cost, needs, setup, forced)

    choice = problem.best(budget)

    assert value[choice.chosen].sum() == pytest.approx((subsets @ value)[prices <= budget].max())
    assert choice.chosen @ cost + (choice.chosen @ needs) @ setup <= budget
    assert choice.chosen[forced].all()
    assert choice.gap < 1e-6
    assert value[choice.chosen].sum() >= value[problem.down_the_ranking(budget)].sum()


@pytest.mark.parametrize("seed", range(4))
def test_settling_items_by_a_bound_gives_the_optimum_of_the_whole_program(seed):
    random, items, lines = np.random.default_rng(seed), 500, 30
    needs = np.eye(lines)[random.integers(0, lines, items)]
    needs[::7, 0], needs[::11] = 1, 0  # towers with two lines, and sites
    value, cost = np.sort(random.lognormal(size=items))[::-1], random.integers(2, 10, items)
    setup, budget = random.integers(0, 40, lines), 100 * 2**seed
    item, line = needs.nonzero()
    unit = np.eye(items + lines)
    rules = [
        LinearConstraint(np.append(cost, setup), ub=budget),
        LinearConstraint(unit[item] - unit[items + line], ub=0),
    ]
    gains, exact = np.append(value, np.zeros(lines)), {"mip_rel_gap": 0}
    plain = milp(-gains, constraints=rules, integrality=1, bounds=Bounds(0, 1), options=exact)

    problem = knapsack(value, cost, needs, setup)
    chosen = problem.best(budget).chosen

    assert value[chosen].sum() == pytest.approx(-plain.fun)
    assert problem.spent(chosen) <= budget


def test_many_equal_lines_and_an_odd_budget_need_no_search(monkeypatch):
    monkeypatch.delattr("highspy.Highs")
    towers = np.arange(5000)
    needs = sparse.csr_array((np.ones(5000), (towers, towers % 1000)))
    problem = Knapsack(np.ones(5000), np.full(5000, 4.0), towers < 0, needs, np.full(1000, 6.0))
    # A whole line costs 5 × 4 + 6, and no sum of the costs is odd.
    choice = problem.best(300 * 26 + 1, 1e-6)
    assert (choice.chosen.sum(), choice.gap) == (1500, pytest.approx(0, abs=1e-6))


def test_one_line_worked_in_full_beats_going_down_the_ranking():
    # The ranking pays the first line's setup for one tower, and has 1 left.
    problem = knapsack([10, 9, 8], [1, 1, 1], [[1, 0], [0, 1], [0, 1]], [3, 3])
    assert problem.down_the_ranking(5).tolist() == [True, False, False]
    assert problem.best(5).chosen.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("costs", "budget", "bought"),
    [([0.1, 0.2], 0.3, 2), ([5e9, 5e9 + 0.1], 1e10, 1), ([1, 0], 0, 1), ([1, 1], 0, 0)],
)
def test_the_budget_holds_to_the_cent(costs, budget, bought):
    assert knapsack([2, 1], costs, [[0], [0]], [0]).best(budget).chosen.sum() == bought
