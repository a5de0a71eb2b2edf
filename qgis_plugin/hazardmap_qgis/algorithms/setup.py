"""Set up the command."""

from qgis.core import (
    QgsProcessingOutputFile,
    QgsProcessingParameterFile,
    QgsProcessingParameterString,
)

from .. import desktop, installation
from .base import Algorithm


class SetUp(Algorithm):
    NAME, TITLE = "setup", "Set up hazardmap"
    HELP = """The plugin does its work through the hazardmap command. This installs the command in
    a folder of its own in your QGIS profile, and leaves QGIS's Python as it is.

    Give hazardmap's wheel (a .whl file), or its git URL. It needs Python 3.11 or
    later on this computer, and downloads its libraries with pip: about 1.4 GB once installed.

    Run it again to change to another version."""

    def initAlgorithm(self, config=None):
        wheels = "Wheels (*.whl)"
        self.add(QgsProcessingParameterFile("WHEEL", "Wheel", optional=True, fileFilter=wheels))
        self.add(QgsProcessingParameterString("GIT_URL", "Or a git URL", optional=True))
        self.add(
            QgsProcessingParameterFile("PYTHON", "Python 3.11 or later", optional=True),
            "If left empty, the plugin looks for one.",
        )
        self.addOutput(QgsProcessingOutputFile("COMMAND", "The command"))

    def work(self, parameters, context, feedback):
        wheel, url, python = (
            self.parameterAsString(parameters, name, context).strip()
            for name in ("WHEEL", "GIT_URL", "PYTHON")
        )
        path = installation.install(installation.requirement(wheel, url), python, feedback)
        desktop.on_main_thread(desktop.announce_setup)
        return {"COMMAND": str(path)}
