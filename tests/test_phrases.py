import math

import pytest

from hazardmap.phrases import amount, counted, listed, with_and


@pytest.mark.parametrize(
    ("value", "text"),
    [
        *((0.0123456, "0.0123"), (45.67, "45.7"), (12345.6, "12,346"), (100, "100"), (2.5, "2.5")),
        *(
            (0, "0"),
            (-0.0, "0"),
            (-1.234e-7, "-0.000000123"),
            (99.99, "100"),
            (math.nan, "unknown"),
        ),
    ],
)
def test_amounts(value, text):
    assert amount(value) == text


def test_lists_and_counts():
    assert [counted(2, noun) for noun in ("bus", "branch")] == ["2 buses", "2 branches"]
    assert listed(["6; 4328", "7", 8], most=2) == "[6; 4328], 7 and 1 more"
    assert [with_and("abc"[:count]) for count in (1, 2, 3)] == ["a", "a and b", "a, b and c"]
