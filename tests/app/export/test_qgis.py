import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hazardmap.results.styles import UNKNOWN_COLOUR, Categories, Swatch, rgb
from tests.app.export.samples import (
    AWKWARD,
    BLUE,
    GREEN,
    RED,
    chequers,
    export,
    ground,
    study_of,
    towers,
    write_raster,
)

TOWERS = [(10.2, 60.1), (10.4, 60.1), (10.6, 60.1), (10.8, 60.1)]
ALONE = [
    "first/hazard.tif",
    "first/classes.tif",
    "results.gpkg|layername=towers",
    "first/towers.csv",
]


def open_moved(qgis_python, folder, places, sources=()):
    moved = folder.rename(folder.with_name("moved é"))
    script = Path(__file__).with_name("open_in_qgis.py")
    command = [qgis_python, script, moved, moved / "view.png", json.dumps([places, sources])]
    settings = {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": str(moved / "profile")}
    done = subprocess.run(command, env={**os.environ, **settings}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def seen(qgis_python, study, tmp_path_factory):
    folder = export(study, tmp_path_factory.mktemp("qgis") / "out")
    return open_moved(qgis_python, folder, [*TOWERS, (10.3, 60.3), (10.04, 60.05)], ALONE)


def test_every_layer_is_grouped_and_found_after_a_move(seen):
    assert seen["title"] == AWKWARD[1]
    on = {
        group: {name: layer["on"] for name, layer in layers.items()}
        for group, layers in seen["groups"].items()
    }
    assert on == {
        "Second analysis": {"Lines": False},
        "First analysis": {
            "Towers": True,
            "Lines": True,
            "Landslides (points)": True,
            "Landslides (polygons)": True,
            "Classes": False,
            "Hazard": True,
        },
        "Terrain": {"Relief": True},
    }
    layers = [layer for group in seen["groups"].values() for layer in group.values()]
    assert all(layer["valid"] and layer["crs"] == "EPSG:4326" for layer in layers)


def test_features_are_drawn_in_their_colours(seen):
    *assets, slide = seen["colours"]
    assert assets == [GREEN, RED, "#ffffff", UNKNOWN_COLOUR, RED]
    assert rgb(slide)[2] > 200 > 100 > rgb(slide)[0]


def test_files_opened_alone_are_styled_and_typed(seen):
    hazard, classes, layer, table = (seen["alone"][source] for source in ALONE)
    assert (hazard["type"], hazard["legend"][-1]) == ("singlebandpseudocolor", "1")
    assert classes["legend"] == [AWKWARD[0], "high"]
    assert layer["legend"] == ["Risk (MW): 10 or more", "under 10", "0", "unknown"]
    assert layer["ids"][4:] == AWKWARD
    assert layer["numeric"] == ["fid", "rank", "risk"]
    assert (table["ids"][0], table["ids"][-1]) == ("007", AWKWARD[-1])
    assert table["numeric"] == ["rank", "risk"]


def test_categories_and_a_raster_in_a_crs_without_a_code(qgis_python, tmp_path):
    crs = "+proj=laea +lat_0=55 +lon_0=20 +datum=WGS84"
    raster, centres, colours = chequers(tmp_path, crs, (10.0, 60.45), 15_000)
    swatches = {"medium": Swatch("a\x01\nb", BLUE), "hazardous": Swatch("high", "#123456")}
    layer = replace(towers(), style=Categories("Class", swatches, "hazard_class"))
    folder = export(study_of(rasters=[raster], vectors=[layer]), tmp_path / "out")
    seen = open_moved(qgis_python, folder, [*TOWERS, *centres])
    assert seen["colours"][:4] == [BLUE, "#123456", UNKNOWN_COLOUR, UNKNOWN_COLOUR]
    faded = {RED: "#ff4040", GREEN: "#40ff40"}  # three quarters opaque, on white
    assert seen["colours"][4:] == [faded[colour] for colour in colours]
    assert seen["groups"]["Only"]["Towers"]["legend"] == ["high", "a\ufffd\nb", "unknown"]


@pytest.mark.parametrize(("is_covered", "grey"), [(True, 25.5), (False, 255 - 0.4 * 229.5)])
def test_relief_is_lighter_with_no_map_over_it(qgis_python, tmp_path, is_covered, grey):
    """The deepest shadow is a tenth of white. It is looked at through a gap in the map."""
    relief, hazard, _ = ground(tmp_path)
    write_raster(relief.path, np.zeros((60, 80), "uint8"))
    study = study_of(rasters=[relief, replace(hazard, visible=is_covered)], vectors=[towers()])
    seen = open_moved(qgis_python, export(study, tmp_path / "out"), [(10.025, 60.485), TOWERS[1]])
    assert rgb(seen["colours"][0]) == pytest.approx([grey] * 3, abs=1.5)
    assert seen["colours"][1] == RED


def test_rasters_lie_under_the_assets_of_the_analysis_that_leads(qgis_python, study, tmp_path):
    folder = export(replace(study, analyses=study.analyses[::-1]), tmp_path / "out")
    seen = open_moved(qgis_python, folder, [])
    assert list(seen["groups"]) == ["Second analysis", "First analysis", "Terrain"]
    assert seen["groups"]["Second analysis"]["Lines"]["on"]
