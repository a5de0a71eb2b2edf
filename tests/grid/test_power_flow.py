import numpy as np
import pytest

from hazardmap.errors import InputError
from hazardmap.grid.grid import dispatch_flows_mw
from hazardmap.grid.islands import label_islands
from tests.grid.opf.cases import make_case

REFERENCE = (0, {"is_reference": True})


def test_flows_divide_by_reactance_times_tap_and_the_reference_takes_the_mismatch():
    branches = [(0, 1, np.inf, 0.1), (0, 1, np.inf, 0.1, {"tap": 2.0}), (2, 1)]
    generators = [(0, 10), (2, 500, {"output_mw": 40})]
    case = make_case([REFERENCE, (95, 0, 5), 0], generators, branches)
    assert dispatch_flows_mw(case) == pytest.approx([40, 20, 40])


def test_a_phase_shift_drives_a_loop_flow():
    branches = [(0, 1, np.inf, 0.1, {"shift_deg": np.degrees(0.02)}), (0, 1, np.inf, 0.1)]
    case = make_case([REFERENCE, 0], [(0, 10)], branches)
    assert dispatch_flows_mw(case) == pytest.approx([-10, 10])


def test_islands_have_their_own_slack_or_no_flow():
    branches = [(0, 1), (2, 3), (4, 5), (1, 2, {"in_service": False})]
    links = [(1, 2, {"transfer_mw": 4})]
    case = make_case([REFERENCE, 10, 7, 0, 5, 5], [(0, 50), (2, 1), (3, 50)], branches, links)
    assert dispatch_flows_mw(case) == pytest.approx([14, -3, 0, 0])


def test_reactances_that_cancel_are_reported():
    case = make_case([REFERENCE, 10], [(0, 50)], [(0, 1, 99, 0.1), (0, 1, 99, -0.1)])
    with pytest.raises(InputError, match="add up to 0"):
        dispatch_flows_mw(case)


def test_islands_are_numbered_by_their_first_bus():
    assert label_islands(5, np.array([4, 3, 3]), np.array([1, 0, 0])).tolist() == [0, 1, 2, 0, 1]
