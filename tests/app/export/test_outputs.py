import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest

from tests.app.export.samples import AWKWARD, export, lines, study_of, towers


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def test_all_files_are_there(outputs):
    rasters = {
        f"first/{stem}.{kind}"
        for stem in ("hillshade", "hazard", "classes")
        for kind in ("tif", "qml")
    }
    shared = {"report.html", "map.html", "project.qgz", "results.gpkg", "summary.json"}
    assert set(files(outputs)) == {
        *shared,
        *rasters,
        "first/towers.csv",
        "first/towers.csvt",
        "first/model.json",
    }


def test_the_same_result_gives_the_same_bytes_in_any_folder(study, outputs, tmp_path):
    first, again = files(outputs), files(export(study, tmp_path / "a!b;c#d", workers=3))
    assert [name for name in first if first[name] != again[name]] == []
    assert pyogrio.get_gdal_config_option("OGR_CURRENT_DATE") is None


def test_rasters_are_copies(study, outputs):
    source, copy = study.analyses[0].rasters[1].path, outputs / "first/hazard.tif"
    assert copy.read_bytes() == source.read_bytes()
    assert not copy.samefile(source)


def test_json_is_strict_and_exact(outputs):
    summary = json.loads((outputs / "summary.json").read_bytes(), parse_constant=pytest.fail)
    assert (summary["format"], summary["name"], summary["warnings"]) == (
        1,
        AWKWARD[1],
        ["A doubt."],
    )
    assert summary["first"] == {"auc": 0.5, "missing": None, "weights": [1.0, None]}
    assert summary["inputs"] == [{"path": "a.tif", "sha256": "ab" * 32}]
    assert json.loads((outputs / "first/model.json").read_bytes()) == {"weight": 0.1 + 0.2}


def test_a_csv_has_no_geometry(outputs):
    rows = (outputs / "first/towers.csv").read_text("utf-8-sig").splitlines()
    assert rows[0] == "rank,id,risk,hazard_class,assumed"
    assert rows[4] == ",T-unknown,,,false"


def test_the_geopackage_keeps_types_and_text(outputs):
    with closing(sqlite3.connect(outputs / "results.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
        rows = database.execute("SELECT rank, id, risk FROM towers").fetchall()
        types = dict(
            database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns")
        )
    assert (rows[0], rows[3]) == ((2, "007", 2.5), (None, "T-unknown", None))
    assert [row[1] for row in rows[4:]] == AWKWARD
    assert (types["towers"], types["lines"]) == ("POINT", "MULTILINESTRING")


def test_a_study_with_no_positions_gets_no_maps(tmp_path):
    layer = lines()
    nowhere = layer.features.set_geometry(gpd.GeoSeries([None, None], crs="EPSG:4326"))
    result = study_of(
        tables={"lines": pd.DataFrame({"id": ["a"]})}, vectors=[replace(layer, features=nowhere)]
    )
    assert set(files(export(result, tmp_path))) == {
        "report.html",
        "summary.json",
        "only/lines.csv",
        "only/lines.csvt",
    }
    assert "map.html" not in (tmp_path / "report.html").read_text("utf-8")


def test_an_empty_layer_is_in_the_geopackage_but_not_on_the_map(tmp_path):
    empty = replace(towers(), features=towers().features.iloc[:0])
    export(study_of(vectors=[lines(), empty]), tmp_path)
    assert pyogrio.read_info(tmp_path / "results.gpkg", layer="towers")["features"] == 0
    assert '"title":"Towers"' not in (tmp_path / "map.html").read_text("utf-8")
    assert '"title":"Lines"' in (tmp_path / "map.html").read_text("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on file size")
def test_a_geopackage_that_runs_out_of_room_never_passes_for_whole(tmp_path):
    code = """
import resource, sys, numpy, pathlib, shapely
from dataclasses import replace
from hazardmap.app.export.geopackage import write_geopackage
from tests.app.export.samples import features, slides
layer = replace(slides(), features=features(shapely.points(numpy.linspace((0, 0), (9, 9), 20_000))))
path = pathlib.Path(sys.argv[1])
write_geopackage([layer], path)
whole = path.stat().st_size
for share in (0.01, 0.3, 0.6, 0.9, 0.99):
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(whole * share), -1))
    try:
        write_geopackage([layer], path)
    except OSError as error:
        print("disk has room" in str(error))
"""
    command = [sys.executable, "-c", code, tmp_path / "a.gpkg"]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.stdout.split() == ["True"] * 5, done.stderr
