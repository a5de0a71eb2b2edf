from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from hazardmap.errors import InputError
from hazardmap.grid.grid import load_grid
from hazardmap.schema.tables import GridSettings
from hazardmap.weather.overhead_network import Spans, cut_spans, overhead_network
from tests.weather.samples import section, write_case, write_lines

GEOD = Geod(ellps="WGS84")
HALF_DEGREE_M = 55_659.745


def branch_lengths(folder, keys, context):
    grid = load_grid(section(GridSettings, folder, "grid", keys), context)
    opened = overhead_network(grid, context.notes, "storm")
    span, branch = opened.spans_of_branches
    lines, spans = opened.lines, replace(opened.spans[span], owner=branch)
    return lines, np.bincount(spans.owner, spans.length_m, len(grid.case.branches))


def test_spans_follow_each_bend_and_skip_gaps():
    bent = shapely.LineString([(0, 0), (0.01, 0), (0.01, 0), (0.01, 0.005)])
    parted = shapely.MultiLineString([[(1, 0), (1.001, 0)], [(2, 0), (1.999, 0)]])
    spans = cut_spans(np.array([bent, None, parted]), 600, "")
    assert spans.owner.tolist() == [0, 0, 0, 2, 2]
    assert spans.length_m == pytest.approx([556.6, 556.6, 552.9, 111.3, 111.3], abs=0.1)
    assert spans.bearing_deg == pytest.approx([90, 90, 0, 90, 270])
    assert spans.middle[0] == pytest.approx([0.0025, 0])


def test_too_many_spans_are_refused():
    with pytest.raises(InputError, match="past the limit"):
        cut_spans(np.array([shapely.LineString([(0, 0), (9, 0)])]), 0.001, "span_m")


@given(
    st.floats(-180, 180),
    st.floats(-85, 85),
    st.floats(0, 360),
    st.floats(0, 360),
    st.floats(1e3, 1e6),
)
def test_distance_and_angle_agree_with_geodesics(lon, lat, bearing, towards, metres):
    span = Spans(np.zeros(1, int), np.array([[lon, lat]]), np.ones(1), np.array([bearing]))
    distance, sine = span.seen_from(np.array([GEOD.fwd(lon, lat, towards, metres)[:2]]))
    assert distance.item() == pytest.approx(metres, rel=2e-5)
    assert sine.item() == pytest.approx(abs(np.cos(np.radians(towards - bearing))), abs=1e-4)


def test_branches_take_their_routes_or_run_straight(tmp_path, context):
    keys = write_case(tmp_path)
    keys["lines"] = write_lines(tmp_path, ("Bent", 1, "", "10 0, 10.25 0.2, 10.5 0"))
    lines, lengths = branch_lengths(tmp_path, keys, context)
    assert lines.ids == ["Bent", "branch 2"]
    assert lengths == pytest.approx(
        [GEOD.line_length([10, 10.25, 10.5], [0, 0.2, 0]), HALF_DEGREE_M]
    )


def test_circuits_share_a_route_and_sections_divide_it(tmp_path, context):
    keys = write_case(tmp_path, branches=[(1, 2, 0.1), (2, 1, 0.1), (2, 3, 0.1)])
    keys["lines"] = write_lines(tmp_path, ("Long", "1;2;3", "", "10 0, 10.5 0, 11 0"))
    assert branch_lengths(tmp_path, keys, context)[1] == pytest.approx([HALF_DEGREE_M] * 3)


def test_a_line_through_towers_replaces_the_straight_one(tmp_path, context):
    (tmp_path / "towers.csv").write_text("line,lon,lat\nX,10,0\nX,10.25,0.1\nX,10.5,0\n")
    keys = {**write_case(tmp_path), "towers": {"path": "towers.csv", "line": "line"}}
    expected = [GEOD.line_length([10, 10.25, 10.5], [0, 0.1, 0]), HALF_DEGREE_M]
    assert branch_lengths(tmp_path, keys, context)[1] == pytest.approx(expected)


def test_a_transformer_is_sheltered_and_a_branch_with_no_place_is_unknown(tmp_path, context):
    buses = [(0, 30, 220), (10, 0, 220), (10, 0, 110), (10, 0, 110)]
    branches = [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1)]
    keys = write_case(tmp_path, buses, branches, [(10, 0), (10.5, 0), (10.501, 0), None])
    lines, lengths = branch_lengths(tmp_path, keys, context)
    assert lines.sheltered.tolist() == [False, True, False]
    assert lines.unplaced.tolist() == [False, False, True]
    assert lengths == pytest.approx([HALF_DEGREE_M, 0, 0])
    assert "The weather is unknown on 1 branch (3)" in context.notes.warnings[-1]


def test_unknown_weather_on_most_branches_raises_an_alarm(tmp_path, context):
    buses = [(0, 30, 220), *[(10, 0, 220)] * 3]
    branches = [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1)]
    places = [(10, 0), (10.5, 0), None, None]
    branch_lengths(tmp_path, write_case(tmp_path, buses, branches, places), context)
    assert any("The weather is unknown on 2 branches" in one for one in context.notes.alarms)
