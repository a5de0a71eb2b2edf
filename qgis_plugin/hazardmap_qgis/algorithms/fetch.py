"""Fetch open data."""

import os
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterString,
    QgsProviderRegistry,
)

from .. import desktop, results
from ..command import Run, options
from .base import Algorithm

_SOURCES = {"dem": "DEM", "landcover": "Land cover", "faults": "Faults", "grid": "Power grid"}


class Fetch(Algorithm):
    NAME, TITLE = "fetch", "Fetch open data"
    HELP = """Downloads the Copernicus DEM, ESA WorldCover, GEM's active faults and OpenStreetMap's
    power grid for an area, and loads them. CREDITS.txt in the folder has their terms.

    It also writes a study.toml. 'Run a study file' makes a list of steep sites to survey from it.
    For a ranking, add your past landslides to that file.

    If it stops, run it again with the same area and folder: it goes on where it was."""

    def initAlgorithm(self, config=None):
        self.add(QgsProcessingParameterExtent("AREA", "Area"))
        every = list(range(len(_SOURCES)))
        self.add(QgsProcessingParameterEnum("ONLY", "Data", list(_SOURCES.values()), True, every))
        self.add(
            QgsProcessingParameterFile("OSM", "Take the grid from an .osm.pbf", optional=True),
            "The operators of OpenStreetMap's service ask this of commercial users.",
        )
        self.add(
            QgsProcessingParameterString("MIRROR", "Address of your own mirror", optional=True),
            advanced=True,
        )
        self.add(QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the data"))
        self.addOutput(QgsProcessingOutputFile("STUDY", "Study file"))

    def work(self, parameters, context, feedback):
        if not self.parameterAsExtentCrs(parameters, "AREA", context).isValid():
            raise QgsProcessingException("The area has no CRS. Add one, such as [EPSG:4326].")
        degrees = QgsCoordinateReferenceSystem("EPSG:4326")
        box = self.parameterAsExtent(parameters, "AREA", context, degrees)
        edges = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        only = [list(_SOURCES)[one] for one in self.parameterAsEnums(parameters, "ONLY", context)]
        folder = Path(os.path.abspath(self.parameterAsFileOutput(parameters, "OUTPUT", context)))
        given = options(
            area=",".join(f"{edge:.5f}" for edge in edges),
            only=",".join(only),
            osm=self.parameterAsFile(parameters, "OSM", context),
            mirror=self.parameterAsString(parameters, "MIRROR", context).strip(),
        )
        run = Run(feedback)("fetch", folder, *given)
        for name in only if context.project() else ():
            for path in sorted([*folder.glob(f"{name}/*.tif"), *folder.glob(f"{name}/*.gpkg")]):
                _load_once(path, _SOURCES[name], context)
        return {"OUTPUT": str(folder), "STUDY": run.files[0] if run.files else None}


def _load_once(path, title, context):
    project = context.project()
    if desktop.on_main_thread(results.layers_on, {results.same_path(path)}, project):
        return
    layers = {str(path): f"{title} {path.stem}"}
    if path.suffix == ".gpkg":
        parts = QgsProviderRegistry.instance().querySublayers(str(path))
        layers = {part.uri(): part.name().capitalize() for part in parts}
    for source, name in layers.items():
        details = context.LayerDetails(name, project)
        details.forceName = True
        context.addLayerToLoadOnCompletion(source, details)
