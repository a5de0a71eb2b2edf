from pathlib import Path

import pytest

from hazardmap.landslide.settings import Settings
from hazardmap.schema.validation import validate_section


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"thresholds": [0.5, 0.3]}, "lower and an upper"),
        ({"thresholds": 0.3}, "neither two numbers"),
        ({"thresholds": [0.3, float("nan")]}, "thresholds"),
        ({"factors": {"soil": {}}}, "no source"),
        ({"factors": {"slope": {"values": "a.tif"}}}, "takes only breaks"),
        ({"factors": {"Slope": {"values": "a.tif"}}}, "only in case"),
        ({"factors": {"slope": {"breaks": [0, 10]}}}, "between the two"),
        ({"factors": {"a": {"values": "a.tif", "classes": "b.tif"}}}, "one source"),
        ({"factors": {"a": {"values": "a.tif", "breaks": [2, 2]}}}, "rising order"),
        ({"factors": {"a": {"values": "a.tif", "intensity": "percent"}}}, "Only a distance"),
        ({"factors": {"a": {"classes": "a.tif", "breaks": [2]}}}, "no breaks"),
        ({"factors": {"a": {"distance_to": "a.shp", "breaks": [-5]}}}, "above 0"),
    ],
)
def test_faults_are_named(keys, words):
    table = {"inventory": "slides.csv"} | keys
    _, errors = validate_section(Settings, table, Path("study.toml"), "landslide")
    assert words in str(errors[0])


def test_factors_have_one_order_however_they_are_written():
    factors = {"b": {"distance_to": "b.shp"}, "elevation": {"breaks": [9]}, "a": {"values": "a"}}
    kinds = Settings.model_validate({"inventory": "slides.csv", "factors": factors}).kinds()
    assert list(kinds.values()) == ["slope", "elevation", "values", "distance"]
