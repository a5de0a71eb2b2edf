from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hazardmap.app.export.symbols import grade, round_breaks, symbolise
from hazardmap.app.export.wording import coded_texts, headline, number
from hazardmap.results.styles import UNKNOWN_COLOUR, Categories, Graded, Swatch
from tests.app.export.samples import GREEN, RED, STEPS, towers


def labels(symbology):
    return [symbology.symbols[place].label for place in symbology.index]


def test_unknown_and_zero_are_set_apart_and_an_edge_belongs_above():
    symbology = grade(STEPS, np.array([np.nan, 0, 9.99, 10, -1]))
    assert labels(symbology) == ["unknown", "0", "under 10", "10 or more", "under 10"]
    assert [symbol.colour for symbol in symbology.symbols[2:]] == [GREEN, RED]


def test_a_legend_has_no_steps_without_values_for_them():
    assert [symbol.label for symbol in grade(STEPS, np.zeros(3)).symbols] == ["0"]


@pytest.mark.parametrize(
    ("values", "breaks"),
    [
        (np.linspace(0.05, 0.95, 19), [0.2, 0.4, 0.6, 0.8]),
        (np.geomspace(0.02, 700, 50), [1, 10, 100]),
        (np.array([-12, 7]), [-10, -5, 0, 5]),
        (np.array([3.0, 3.0]), []),
    ],
)
def test_round_breaks(values, breaks):
    assert round_breaks(values, 5) == breaks


@given(st.lists(st.floats(width=32), max_size=30))
def test_every_value_lies_in_its_step(values):
    symbology = grade(Graded("", "x"), np.array(values))
    for value, place in zip(values, symbology.index, strict=True):
        symbol = symbology.symbols[place]
        if symbol.between:
            assert symbol.between[0] <= value <= symbol.between[1]
        else:
            assert symbol.label == ("0" if value == 0 else "unknown")
            assert value == 0 or np.isnan(value)
    assert sum(symbol.between is not None for symbol in symbology.symbols) <= 5


def test_a_value_without_a_swatch_is_not_taken_for_another():
    style = Categories(
        "", {"safe": Swatch("Safe", GREEN), "medium": Swatch("Medium", RED)}, "hazard_class"
    )
    symbology = symbolise(replace(towers(), style=style))
    assert labels(symbology)[:4] == ["Medium", "unknown", "Safe", "unknown"]
    assert symbology.symbols[0].colour == UNKNOWN_COLOUR


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.012345, "0.0123"),
        (99.96, "100"),
        (2024, "2,024"),
        (1234567.8, "1,234,568"),
        (-0.0, "0"),
        (1.2e-7, "1.2e-07"),
        (np.nan, "unknown"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        (pd.Series([0.12341, 0.12342, np.nan], name="x"), ["0.123", "0.123", "unknown"]),
        (pd.Series([123456], name="id"), ["123456"]),
        (pd.Series([137.123456], name="lon"), ["137.12346"]),
        (pd.Series([None, None], name="x"), ["unknown", "unknown"]),
    ],
)
def test_columns_as_text(column, shown):
    texts, codes = coded_texts(column)
    assert [texts[code] for code in codes] == shown


@pytest.mark.parametrize("name", ["dem.tif", "01. Data/dem.tif", "Mt. Hood.tif"])
def test_a_stop_in_a_files_name_does_not_end_the_headline(name):
    first = f"{name} seems to hold no heights."
    assert headline(f"{first} Give the DEM. Run again.") == (first, "Give the DEM. Run again.")
    assert headline(first) == (first, "")
