"""Slope, and zonal means."""

import csv
import os
import tempfile
from pathlib import Path

from qgis.core import (
    QgsFeature,
    QgsField,
    QgsFields,
    QgsProcessingException,
    QgsProcessingParameterBand,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QVariant

from .. import desktop, results, sources
from ..command import Run, options
from .base import Algorithm

_HEIGHT_UNITS = {"As the file says, else metres": None, "Metres": "m", "Feet": "ft"}


class _GeoTiffDestination(QgsProcessingParameterRasterDestination):
    def defaultFileExtension(self):
        return "tif"

    def supportedOutputRasterLayerExtensions(self):
        return ["tif"]


def _whole_file(layer):
    keys = sources.raster_source(layer)
    if "layer" in keys and keys["path"].suffix.lower() != ".gpkg":
        raise QgsProcessingException(
            f"{layer.name()}: This is one of several rasters in its file. Export it as a GeoTIFF "
            "(Export > Save As), and choose that."
        )
    return keys["path"], keys.get("crs")


class Slope(Algorithm):
    NAME, TITLE = "slope", "Slope"
    HELP = """Slope in degrees. It is right in any CRS, also in degrees of latitude and longitude,
    and needs no Z factor."""

    def initAlgorithm(self, config=None):
        self.add(QgsProcessingParameterRasterLayer("DEM", "DEM"))
        units = list(_HEIGHT_UNITS)
        self.add(
            QgsProcessingParameterEnum("HEIGHT_UNIT", "Unit of heights", units, defaultValue=0)
        )
        self.add(_GeoTiffDestination("OUTPUT", "Slope"))

    def work(self, parameters, context, feedback):
        run, dem = Run(feedback), self.raster(parameters, "DEM", context)
        path, crs = _whole_file(dem)
        unit = list(_HEIGHT_UNITS.values())[
            self.parameterAsEnum(parameters, "HEIGHT_UNIT", context)
        ]
        given = options(crs=crs, height_unit=unit)
        given += [f"--nodata={value!r}" for value in sources.extra_nodata(dem)]
        out, project = self.parameterAsOutputLayer(parameters, "OUTPUT", context), context.project()
        with results.released([out], project):
            run("slope", path, "--out", os.path.abspath(out), *given)
        if project and desktop.on_main_thread(results.layers_on, {results.same_path(out)}, project):
            # The earlier run's layer now shows the new file.
            waiting = context.layersToLoadOnCompletion()
            context.setLayersToLoadOnCompletion({k: v for k, v in waiting.items() if k != out})
        self.sound(run.alarms, feedback)
        return {"OUTPUT": out}


class ZonalMeans(Algorithm):
    NAME, TITLE = "sample", "Zonal means around assets"
    HELP = """Copies the assets with two more fields: the raster's <b>mean</b> within a radius on
    the ground, and its <b>coverage</b>, the share of that circle that has data.

    Where nothing is known, the mean is NULL, never 0."""

    def initAlgorithm(self, config=None):
        self.add(QgsProcessingParameterRasterLayer("RASTER", "Raster"))
        self.add(QgsProcessingParameterBand("BAND", "Band", 1, "RASTER"))
        self.add(QgsProcessingParameterFeatureSource("ASSETS", "Assets"))
        kind = QgsProcessingParameterNumber.Type.Double
        self.add(
            QgsProcessingParameterNumber("RADIUS_M", "Radius in metres", kind, 1000, minValue=0)
        )
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Zonal means"))

    def work(self, parameters, context, feedback):
        run, raster = Run(feedback), self.raster(parameters, "RASTER", context)
        assets = self.source(parameters, "ASSETS", context)
        band = self.parameterAsInt(parameters, "BAND", context)
        sources.refuse_extra_nodata(raster, band)
        sources.require_crs(assets)
        path, crs = _whole_file(raster)
        radius_m = self.parameterAsDouble(parameters, "RADIUS_M", context)
        given = [f"--radius-m={radius_m!r}", *options(raster_crs=crs, band=band, id="row")]
        features = list(sources.features_of(assets))
        with tempfile.TemporaryDirectory(dir=QgsProcessingUtils.tempFolder()) as folder:
            copy, out = Path(folder, "assets.gpkg"), Path(folder, "means.csv")
            numbers = _fields(QVariant.Int, "row")
            sources.write_features(copy, assets, feedback, numbers, _numbered(features, numbers))
            run("sample", path, copy, "--out", out, *given)
            with out.open(encoding="utf-8-sig", newline="") as file:
                found = {int(row["id"]): row for row in csv.DictReader(file)}
        self.sound(run.alarms, feedback)
        return {"OUTPUT": self._write(assets, features, found, parameters, context)}

    def _write(self, assets, features, found, parameters, context):
        added = _fields(QVariant.Double, "mean", "coverage")
        fields = QgsProcessingUtils.combineFields(assets.fields(), added)
        sink, name = self.parameterAsSink(
            parameters, "OUTPUT", context, fields, assets.wkbType(), assets.sourceCrs()
        )
        for number, feature in enumerate(features, 1):
            cells = [found.get(number, {}).get(column) for column in added.names()]
            feature.setAttributes(feature.attributes() + [float(c) if c else None for c in cells])
            if not sink.addFeature(feature):
                raise QgsProcessingException(self.writeFeatureError(sink, parameters, "OUTPUT"))
        return name


def _fields(kind, *names):
    fields = QgsFields()
    for name in names:
        fields.append(QgsField(name, kind))
    return fields


def _numbered(features, fields):
    """The command leaves out what has no position, so its rows are matched by number."""
    for number, feature in enumerate(features, 1):
        bare = QgsFeature(fields)
        bare.setGeometry(feature.geometry())
        bare.setAttributes([number])
        yield bare
