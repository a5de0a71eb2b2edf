"""Tables of hourly load, for a case of 2,000 MW."""

from types import SimpleNamespace

import pytest

from hazardmap.loss.load import read_load
from tests.io.samples import refusal, text_layer


@pytest.fixture
def levels(tmp_path, context):
    def read(text, demand_mw=2000, **keys):
        settings = SimpleNamespace(load=text_layer(tmp_path, text, **keys))
        return read_load(settings, SimpleNamespace(demand_mw=demand_mw), context).levels.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "hour,Load (GW)\n1,1.8\n2,1.2",
        "hour,load\nh,GW\n1,1.8\n2,1.2",
        "hour,demand_kw\n1,1800000\n2,1200000",
        "hour,Load [%]\n1,90\n2,60",
    ],
)
def test_a_stated_unit_counts(levels, text):
    assert levels(text) == pytest.approx([0.9, 0.6])


def test_a_case_of_a_few_mw_takes_shares_as_well_as_mw(levels):
    assert levels("load\n1\n0.5", demand_mw=6) == [1, 0.5]
    assert levels("load\n3\n1.5", demand_mw=6) == [0.5, 0.25]


def test_a_load_in_a_unit_of_another_kind_is_not_found(levels):
    assert "There is no column" in refusal(levels, "hour,Load (Mvar)\n1,1800\n2,1200")


def test_an_hour_with_no_reading_is_not_one_with_no_load(levels, context):
    assert levels("hour,mw\n1,1800\n2,0\n3,N/A\n4,1200") == [0.9, 0.6]
    assert "lines 3, 4" in context.notes.warnings[0]
