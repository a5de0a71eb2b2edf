import numpy as np
import pytest

from hazardmap.grid.opf.contingency_solver import _without_traces

DEMAND = np.array([100.0, 100.0, 100.0])


def test_a_trace_goes_to_the_buses_that_have_load_left():
    shed = _without_traces(np.array([100, 50, 0.01]), DEMAND)
    assert shed.tolist() == pytest.approx([100, 50.01, 0])


def test_no_bus_is_made_to_lose_more_than_its_load():
    assert _without_traces(np.array([100, 0.02, 0.01]), DEMAND).tolist() == [100, 0.02, 0.01]
