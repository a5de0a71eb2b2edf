"""Against values that were computed apart from the project."""

import csv

import pytest

from hazardmap.grid.contingency import ContingencyAnalysis
from tests.grid.opf.cases import lose, shared_case

AC_CASES = [f"pglib_opf_case{name}" for name in ("14_ieee", "24_ieee_rts", "30_ieee", "118_ieee")]
DC_CASES = [*AC_CASES, "pglib_opf_case300_ieee", "CaliforniaTestSystem"]
WITH_THE_REACTOR_OFF = {"branch": 41.4, "bus": 236.4}


def solved_rows(shared, name, model, context):
    with (shared / "reference" / "curtailment.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == name]
    case = shared_case(shared, name, context)
    buses = case.buses.id.tolist()
    outages = [
        lose([int(row["id"]) - 1])
        if row["kind"] == "branch"
        else lose(buses=[buses.index(row["id"])])
        for row in rows
    ]
    assert len(rows) >= 34
    return zip(rows, ContingencyAnalysis(case, model, context).solve(outages), strict=True)


@pytest.mark.parametrize("name", DC_CASES)
def test_dc(shared, name, context):
    for row, shed in solved_rows(shared, name, "dc", context):
        assert shed.curtailed_mw == pytest.approx(float(row["dc_mw"]), abs=0.01), row
        assert shed.status == "ok"


@pytest.mark.parametrize("name", AC_CASES)
def test_ac(shared, name, context):
    for row, shed in solved_rows(shared, name, "ac", context):
        if row["ac_mw"]:
            assert shed.curtailed_mw == pytest.approx(float(row["ac_mw"]), abs=0.02), row
            assert shed.status == "ok"
        else:
            assert shed.curtailed_mw == pytest.approx(WITH_THE_REACTOR_OFF[row["kind"]], abs=0.1)
            assert (shed.status, shed.solved_by) == ("relaxed", "ac_shunts_off")
        assert sum(shed.by_bus.values()) == pytest.approx(shed.curtailed_mw)
