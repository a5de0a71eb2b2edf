"""Run a study file, or check one."""

import os
from pathlib import Path

from qgis.core import (
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterString,
)

from .. import desktop, results
from ..command import Run
from .base import Algorithm


class StudyAlgorithm(Algorithm):
    """One that ends in a folder of results."""

    def add_results(self):
        self.add(QgsProcessingParameterBoolean("LOAD", "Load the results into the project", True))
        self.add(
            QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results"),
            "A second run replaces the results in this folder, and their layers.",
        )
        self.addOutput(QgsProcessingOutputHtml("REPORT", "hazardmap report"))
        self.addOutput(QgsProcessingOutputVectorLayer("RANKED_TOWERS", "Ranked towers"))
        self.addOutput(QgsProcessingOutputRasterLayer("HAZARD", "Landslide hazard"))
        self.add_alarms_output()

    def folder(self, parameters, context):
        return Path(os.path.abspath(self.parameterAsFileOutput(parameters, "OUTPUT", context)))

    def run_study(self, run, study, folder, options, context):
        earlier = [folder / name for name in results.read_summary(folder).get("files", ())]
        # Windows can only kill, which must not fall into the moment when the files are swapped.
        swap = folder / ".hazardmap-work" / "plan.json"
        with results.released(earlier, context.project()):
            run("run", study, "--out", folder, *options, may_stop=lambda: not swap.exists())

    def present(self, run, folder, parameters, context, feedback):
        """Load the results, and return the outputs."""
        report, project = folder / "report.html", context.project()
        if project and self.parameterAsBoolean(parameters, "LOAD", context):
            desktop.on_main_thread(results.load, folder, run.alarms, project)
        desktop.on_main_thread(desktop.announce_results, report, run.warnings, run.alarms)
        files = results.read_summary(folder)["files"]
        outputs = {"OUTPUT": str(folder), "REPORT": str(report)}
        if "landslide/towers.csv" in files:
            outputs["RANKED_TOWERS"] = f"{folder / 'results.gpkg'}|layername=towers"
        if "landslide/hazard.tif" in files:
            outputs["HAZARD"] = str(folder / "landslide" / "hazard.tif")
        return {**outputs, **self.sound(run.alarms, feedback)}


def _study_parameter():
    return QgsProcessingParameterFile("STUDY", "Study file", fileFilter="Studies (*.toml)")


class RunStudy(StudyAlgorithm):
    NAME, TITLE = "run", "Run a study file"
    HELP = """Runs each analysis that has a table in a study.toml: landslides, reinforcement,
    storms and the rest. The results load into the project, grouped and styled.

    'Rank towers' writes such a file beside its results. Edit it to use any key of the manual."""

    def initAlgorithm(self, config=None):
        self.add(_study_parameter())
        self.add(
            QgsProcessingParameterString("ONLY", "Only this analysis", optional=True),
            "The name of a table, such as storm. Those that it builds on run too.",
            advanced=True,
        )
        self.add_results()

    def work(self, parameters, context, feedback):
        run, folder = Run(feedback), self.folder(parameters, context)
        study = os.path.abspath(self.parameterAsFile(parameters, "STUDY", context))
        only = self.parameterAsString(parameters, "ONLY", context).strip()
        self.run_study(run, study, folder, ["--only", only] if only else [], context)
        return self.present(run, folder, parameters, context, feedback)


class CheckStudy(Algorithm):
    NAME, TITLE = "check", "Check a study file"
    HELP = """Reads every input of a study.toml, shows how each was understood, and lists all
    problems at once. It writes nothing."""

    def initAlgorithm(self, config=None):
        self.add(_study_parameter())
        self.addOutput(QgsProcessingOutputNumber("WARNINGS", "Number of warnings"))
        self.add_alarms_output()

    def work(self, parameters, context, feedback):
        study = os.path.abspath(self.parameterAsFile(parameters, "STUDY", context))
        run = Run(feedback)("check", study)
        if not run.alarms:
            feedback.pushInfo("No errors. The study is ready to run.")
        return {"WARNINGS": len(run.warnings), **self.sound(run.alarms, feedback)}
