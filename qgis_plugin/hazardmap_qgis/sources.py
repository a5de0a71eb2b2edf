"""QGIS's layers as files that the command reads."""

import os
import re
from pathlib import Path

from osgeo import gdal
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsWkbTypes,
)


def features_of(source):
    """With invalid shapes too: the command repairs them, and says so."""
    if isinstance(source, QgsProcessingFeatureSource):
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        return source.getFeatures(QgsFeatureRequest(), unchecked)
    return source.getFeatures()


def write_features(path, source, feedback, fields=None, features=None):
    """A GeoPackage of the layer as QGIS has it: with its filter, selection, joins and edits."""
    name = source.sourceName()
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "features", "UTF-8"
    # Under names of their own, so that a field called fid or geom stays an ordinary one.
    options.layerOptions = ["FID=_qgis_row", "GEOMETRY_NAME=_qgis_shape", "SPATIAL_INDEX=NO"]
    # The same features then give the same bytes, which the command's cache knows again.
    gdal.SetThreadLocalConfigOption("OGR_CURRENT_DATE", "2000-01-01T00:00:00.000Z")
    writer = QgsVectorFileWriter.create(
        str(path),
        source.fields() if fields is None else fields,
        source.wkbType(),
        source.sourceCrs(),
        QgsCoordinateTransformContext(),
        options,
    )
    try:
        count = _fill(writer, features or features_of(source), name, feedback)
    finally:
        del writer  # closes the file
        gdal.SetThreadLocalConfigOption("OGR_CURRENT_DATE", None)
    if not count:
        raise QgsProcessingException(
            f"{name}: The layer gives no features. Check its filter and its selection."
        )


def _fill(writer, features, name, feedback):
    count = 0
    for feature in features:
        if feedback.isCanceled():
            raise QgsProcessingException("Cancelled.")
        if writer.hasError() or not writer.addFeature(feature):
            raise QgsProcessingException(
                f"{name}: The layer cannot be copied for the run. {writer.errorMessage()}"
            )
        count += 1
    return count


def require_crs(source):
    if source.sourceCrs().isValid() or source.wkbType() == QgsWkbTypes.Type.NoGeometry:
        return
    raise QgsProcessingException(
        f"{source.sourceName()}: The layer has no CRS. Set it under Layer Properties > Source."
    )


def raster_source(layer):
    """The keys of a study file that name this raster: its path, and perhaps `layer` and `crs`."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    variable = re.fullmatch(r'NETCDF:"(.+)":(.+)', layer.source())  # QGIS 3.22 leaves it whole
    if variable:
        parts = {"path": variable[1], "layerName": variable[2]}
    path = parts.get("path") or ""
    if layer.providerType() != "gdal" or not os.path.exists(path):
        raise QgsProcessingException(
            f"{layer.name()}: This raster is not a file on disk. Export it as a GeoTIFF "
            "(Export > Save As), and choose that."
        )
    # In an archive, the command takes the member's name as the rest of the path.
    keys = {"path": Path(os.path.abspath(path + (parts.get("vsiSuffix") or "")))}
    if parts.get("layerName"):
        keys["layer"] = parts["layerName"]
    own, shown = layer.dataProvider().crs(), layer.crs()
    if shown.isValid() and not own.isValid():
        keys["crs"] = shown.authid() if shown.authid().startswith("EPSG:") else shown.toWkt()
    elif shown.isValid() and shown != own:
        raise QgsProcessingException(
            f"{layer.name()}: QGIS shows this raster in {_crs_name(shown)}, but its file says "
            f"{_crs_name(own)}. Mend the file (Raster > Projections > Assign Projection), or set "
            "the layer's CRS back."
        )
    return keys


def _crs_name(crs):
    return crs.authid() or "a CRS of its own"


def extra_nodata(layer, band=1):
    """The values that the user made nodata under Layer Properties > Transparency."""
    ranges = layer.dataProvider().userNoDataValues(band)
    if any(one.min() != one.max() for one in ranges):
        raise _only_in_qgis(layer)
    return [one.min() for one in ranges]


def refuse_extra_nodata(layer, band=1):
    """Only a DEM's can be handed on. Elsewhere they would silently count as values."""
    if layer.dataProvider().userNoDataValues(band):
        raise _only_in_qgis(layer)


def _only_in_qgis(layer):
    return QgsProcessingException(
        f"{layer.name()}: This raster has nodata values that only QGIS knows (Layer Properties > "
        "Transparency). Export it as a GeoTIFF with that nodata, and choose that."
    )
