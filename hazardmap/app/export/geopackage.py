"""All vector layers in one GeoPackage, each with the style that QGIS gives it by default."""

import re
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from hazardmap.app.export.outlines import main_kind
from hazardmap.app.export.qgis.styles import style_document, vector_style
from hazardmap.results.layers import VectorLayer
from hazardmap.runtime.folders import private_folder, removing

# Older GDAL, as in many a QGIS, warns about later versions.
_VERSION = {"VERSION": "1.2"}
_GEOMETRY_COLUMN = "geom"
# pyogrio takes a path for a URL, and would write to what is left of it after cutting at these.
_URL_SIGNS = re.compile("[!;?#]")
_UNWRITTEN = "{} could not be written ({}). Check that the disk has room, and run again."
_DATE_OPTION, _FIXED_DATE = "OGR_CURRENT_DATE", "2000-01-01T00:00:00.000Z"


def write_geopackage(layers: Sequence[VectorLayer], path: Path) -> None:
    """The same layers always give the same bytes."""
    if not _URL_SIGNS.search(str(path)):
        _write(layers, path)
        return
    with removing(private_folder()) as elsewhere:
        _write(layers, elsewhere / path.name)
        shutil.copyfile(elsewhere / path.name, path)


def _write(layers: Sequence[VectorLayer], path: Path) -> None:
    path.unlink(missing_ok=True)
    try:
        with _fixed_date():
            for layer in layers:
                _write_layer(layer, path)
            pyogrio.write_dataframe(_styles(layers), path, layer="layer_styles", driver="GPKG")
    except (DataLayerError, DataSourceError) as error:
        if not re.search("sqlite3|commit", str(error)):
            raise
        raise OSError(_UNWRITTEN.format(path.name, error)) from error
    _check_indexes(layers, path)


def _check_indexes(layers: Sequence[VectorLayer], path: Path) -> None:
    """GDAL builds a spatial index as it closes the file, and a failure there raises nothing."""
    with closing(sqlite3.connect(path)) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    for layer in layers:
        if f"rtree_{layer.name}_{_GEOMETRY_COLUMN}" not in tables:
            raise OSError(_UNWRITTEN.format(path.name, f"{layer.name} has no spatial index"))


def _write_layer(layer: VectorLayer, path: Path) -> None:
    geometries = layer.features.geometry.dropna().to_numpy()
    # A layer with one declared type opens in QGIS as one layer.
    types, dimensions = shapely.get_type_id(geometries), shapely.get_dimensions(geometries)
    single_and_multi = len(set(types.tolist())) > 1 and len(set(dimensions.tolist())) == 1
    pyogrio.write_dataframe(
        layer.features,
        path,
        layer=layer.name,
        driver="GPKG",
        promote_to_multi=single_and_multi,
        dataset_options=_VERSION,
        layer_options={"GEOMETRY_NAME": _GEOMETRY_COLUMN, "DESCRIPTION": layer.title},
    )


def _styles(layers: Sequence[VectorLayer]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": layer.name,
            "f_geometry_column": _GEOMETRY_COLUMN,
            "styleName": layer.name,
            "styleQML": style_document(
                vector_style(layer, main_kind(layer.features.geometry.to_numpy()))
            ),
            "styleSLD": "",
            "useAsDefault": True,
            "description": layer.title,
            "owner": "",
            "ui": "",
            "update_time": _FIXED_DATE,
        }
        for layer in layers
    )


@contextmanager
def _fixed_date() -> Iterator[None]:
    before = pyogrio.get_gdal_config_option(_DATE_OPTION)
    pyogrio.set_gdal_config_options({_DATE_OPTION: _FIXED_DATE})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_DATE_OPTION: before})
