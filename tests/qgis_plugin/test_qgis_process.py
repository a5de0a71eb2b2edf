"""The zip in `qgis_process`, against the command itself."""

import ast
import configparser
import json
import zipfile

import geopandas as gpd
import numpy as np
import rasterio

import hazardmap
from tests.app.cli.running import contents


def test_balakot_gives_the_commands_own_numbers(in_qgis, plugin_zip, shared, tmp_path):
    data = shared / "data/balakot"
    with rasterio.open(data / "AW3D30.tif") as dem:
        x, y = dem.xy(np.linspace(0.3, 0.7, 40) * dem.height, np.linspace(0.3, 0.6, 40) * dem.width)
        made_up = gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y), crs=dem.crs)
    made_up.assign(tag=[f"{number:03}" for number in range(40)]).to_file(tmp_path / "towers.gpkg")
    zipfile.ZipFile(plugin_zip).extractall(tmp_path / "plugins")
    parameters = {
        "DEM": data / "AW3D30.tif",
        "LANDSLIDES": data / "landslides.shp",
        "CLASSES": data / "Geology.shp",
        "CLASS_FIELD": "Name",
        "TOWERS": tmp_path / "towers.gpkg",
        "TOWER_ID": "tag",
        "METHOD": "4",  # the regression, which is the quickest
        "OUTPUT": tmp_path / "qgis",
    }
    # Right for QGIS, and fatal to the command's own Python and PROJ.
    foreign = {"PYTHONHOME": "/usr", "PROJ_DATA": "/usr/share/proj"}
    for arguments in (
        ["plugins", "enable", "hazardmap_qgis"],
        ["--json", "run", "hazardmap:rank", "--", *(f"{k}={v}" for k, v in parameters.items())],
    ):
        plugins = {"QGIS_PLUGINPATH": str(tmp_path / "plugins")}
        said = in_qgis(tmp_path / "profile", "qgis_process.bin", *arguments, **plugins, **foreign)
    assert json.loads(said)["results"]["REPORT"] == str(tmp_path / "qgis/report.html")

    geology = {"classes": {"path": data / "Geology.shp", "field": "Name"}}
    study = {
        "terrain": {"dem": data / "AW3D30.tif"},
        "landslide": {"inventory": data / "landslides.shp", "factors": {"Geology": geology}},
        "grid": {"towers": {"path": tmp_path / "towers.gpkg", "id": "tag"}},
    }
    own = hazardmap.run(study, tmp_path / "own")
    assert own.layers["towers"]["hazard"].nunique() > 20
    ours, theirs = contents(tmp_path / "qgis"), contents(tmp_path / "own")
    for name in ("landslide/towers.csv", "landslide/hazard.tif"):
        assert ours[name] == theirs[name]


def test_the_zip_has_our_version_a_licence_and_syntax_for_python_3_7(plugin_zip):
    with zipfile.ZipFile(plugin_zip) as archive:
        metadata = configparser.ConfigParser()
        metadata.read_string(archive.read("hazardmap_qgis/metadata.txt").decode())
        assert metadata["general"]["version"] == hazardmap.__version__
        assert "hazardmap_qgis/LICENSE" in archive.namelist()
        for name in archive.namelist():
            if name.endswith(".py"):
                ast.parse(archive.read(name), feature_version=(3, 7))
