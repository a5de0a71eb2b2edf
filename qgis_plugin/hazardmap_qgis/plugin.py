"""The plugin and its Processing provider."""

from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import command, desktop
from .algorithms import ALGORITHMS


class Provider(QgsProcessingProvider):
    def id(self):
        return "hazardmap"

    def name(self):
        return "hazardmap"

    def versionInfo(self):
        return command.PLUGIN_VERSION

    def icon(self):
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def load(self):
        meaning = "The hazardmap command (if empty: HAZARDMAP_COMMAND, then PATH)"
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        ProcessingConfig.addSetting(
            Setting(self.name(), command.SETTING, meaning, "", Setting.FILE, validator=_any_text)
        )
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self):
        ProcessingConfig.removeSetting(command.SETTING)

    def loadAlgorithms(self):
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())


def _any_text(value):
    """Processing's own check wants a file, and `python -m hazardmap` is none."""


class Plugin:
    def __init__(self, iface):
        self._provider = None

    def initProcessing(self):
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self):
        self.initProcessing()
        try:
            command.find_command()
        except QgsProcessingException:
            desktop.offer_setup()

    def unload(self):
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
