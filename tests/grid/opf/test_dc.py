"""The DC shortcuts against the plain program."""

import numpy as np
import pytest

from hazardmap.grid.opf.dc_opf import DcDispatch, DcOpf, light_dispatch
from hazardmap.grid.opf.network import PerUnitCase
from tests.grid.opf.cases import random_case, random_outages, single_branches
from tests.grid.opf.plain import PlainDc


def sheds_mw(case, outages, start=None):
    per_unit = PerUnitCase(case)
    model = DcOpf(per_unit, start or light_dispatch(per_unit.intact))
    return [
        (a.solve_status, a.shed * per_unit.base_mva) for a in model.solve_each(outages, split=True)
    ]


def test_proofs_and_lazy_ratings_give_the_plain_optimum():
    statuses = []
    for seed in range(12):
        case = random_case(seed)
        outages = single_branches(case) + random_outages(case, seed, 15)
        for outage, (solve_status, shed) in zip(outages, sheds_mw(case, outages), strict=True):
            assert shed.sum() == pytest.approx(PlainDc(case, outage).least(), abs=1e-4), seed
            statuses.append(solve_status)
    assert min(statuses.count("proved"), statuses.count("solved")) > 50


@pytest.mark.parametrize("seed", range(6))
def test_the_split_is_feasible_and_no_other_optimal_split_is_fairer(seed):
    case = random_case(seed)
    outages = random_outages(case, seed, 15)
    for outage, (_, shed) in zip(outages, sheds_mw(case, outages), strict=True):
        plain = PlainDc(case, outage)
        assert plain.allows(shed, leeway=1e-3)
        # A convex function is least where no feasible direction goes down its gradient.
        gradient = shed / case.buses.load_mw.clip(1e-9)
        assert plain.least(gradient, plain.least() + 1e-7) >= gradient @ shed - 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_split_does_not_depend_on_the_start(seed):
    case = random_case(seed)
    outages = random_outages(case, seed, 25)
    idle = DcDispatch(np.zeros(len(case.buses)), np.zeros(len(case.dc_lines)))
    light, poor = ([shed for _, shed in sheds_mw(case, outages, s)] for s in (None, idle))
    np.testing.assert_allclose(light, poor, atol=2e-3)
