"""Run by QGIS's own Python: open an output folder, draw it, and print what QGIS made of it."""

import json
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def describe(layer):
    facts = {"valid": layer.isValid(), "crs": layer.crs().authid(), "type": layer.renderer().type()}
    if isinstance(layer, QgsRasterLayer):
        return {**facts, "legend": [label for label, _ in layer.renderer().legendSymbologyItems()]}
    return {
        **facts,
        **contents(layer),
        "legend": [item.label() for item in layer.renderer().legendSymbolItems()],
    }


def contents(layer):
    return {
        "numeric": [field.name() for field in layer.fields() if field.isNumeric()],
        "ids": [feature["id"] for feature in layer.getFeatures() if "id" in layer.fields().names()],
    }


def draw(project, picture, places):
    """The view that the project opens on, and the colours at some longitudes and latitudes."""
    settings = QgsMapSettings()
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1000, 900))
    settings.setOutputDpi(150)
    settings.setExtent(project.viewSettings().defaultViewExtent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    image.save(picture)
    onto = QgsCoordinateTransform(QgsCoordinateReferenceSystem("EPSG:4326"), project.crs(), project)
    pixels = (settings.mapToPixel().transform(onto.transform(*place)) for place in places)
    return [image.pixelColor(int(pixel.x()), int(pixel.y())).name() for pixel in pixels]


def alone(folder, source):
    path = str(folder / source)
    if source.endswith(".csv"):
        return contents(
            QgsVectorLayer(Path(path).as_uri() + "?type=csv&geomType=none", "", "delimitedtext")
        )
    return describe(QgsRasterLayer(path) if source.endswith(".tif") else QgsVectorLayer(path))


def inspect(folder, picture, places, sources):
    project = QgsProject.instance()
    assert project.read(str(folder / "project.qgz"))
    return {
        "title": project.title(),
        "crs": project.crs().authid(),
        "groups": {
            group.name(): {
                leaf.name(): {**describe(leaf.layer()), "on": leaf.isVisible()}
                for leaf in group.findLayers()
            }
            for group in project.layerTreeRoot().findGroups()
        },
        "colours": draw(project, picture, places),
        "alone": {source: alone(folder, source) for source in sources},
    }


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps(inspect(Path(sys.argv[1]), sys.argv[2], *json.loads(sys.argv[3]))))
    application.exitQgis()
