"""What all algorithms share. A new one sets three texts, and writes `initAlgorithm` and `work`."""

import traceback

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputString,
    QgsProcessingParameterDefinition,
)

from .. import command, desktop


class Algorithm(QgsProcessingAlgorithm):
    NAME = TITLE = HELP = ""

    def work(self, parameters, context, feedback):
        """Run the command, and return the outputs by name."""
        raise NotImplementedError

    def name(self):
        return self.NAME

    def displayName(self):
        return self.TITLE

    def shortHelpString(self):
        """QGIS makes a paragraph of each line."""
        return "\n".join(" ".join(part.split()) for part in self.HELP.split("\n\n"))

    def icon(self):
        return self.provider().icon() if self.provider() else super().icon()

    def createInstance(self):
        return type(self)()

    def add(self, parameter, hint="", advanced=False):
        parameter.setHelp(hint)
        if advanced:
            parameter.setFlags(
                parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced
            )
        self.addParameter(parameter)

    def add_alarms_output(self):
        meaning = "What undoes the results; empty if nothing does"
        self.addOutput(QgsProcessingOutputString("ALARMS", meaning))

    def sound(self, alarms, feedback):
        """Last in the log and across the dialog, where nobody can miss them."""
        for text in alarms:
            feedback.reportError(f"ALARM: {text}", False)
        desktop.on_main_thread(desktop.show_alarms, self.TITLE, alarms)
        return {"ALARMS": "\n".join(alarms)}

    def source(self, parameters, name, context):
        """None only if it was left empty: QGIS also gives None for a layer that it cannot open."""
        return self._given(self.parameterAsSource, parameters, name, context)

    def raster(self, parameters, name, context):
        return self._given(self.parameterAsRasterLayer, parameters, name, context)

    def _given(self, read, parameters, name, context):
        found = read(parameters, name, context)
        if found is None and parameters.get(name):
            raise QgsProcessingException(self.invalidSourceError(parameters, name))
        return found

    def processAlgorithm(self, parameters, context, feedback):
        """QGIS would show any exception but its own as a traceback."""
        try:
            return self.work(parameters, context, feedback)
        except command.NoCommand as error:
            desktop.on_main_thread(desktop.offer_setup)
            text = str(error)
        except QgsProcessingException as error:
            text = str(error)
        except OSError as error:
            text = f"{error.filename or 'A file'}: {error.strerror}. Choose another place."
        except Exception as error:
            command.log(traceback.format_exc())
            text = f"The plugin failed ({error!r}). The details are in {command.LOG_PANEL}."
        raise QgsProcessingException(text)
