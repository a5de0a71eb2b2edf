"""Rank towers: a study made from the project's layers."""

from pathlib import Path

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from .. import sources
from ..command import Run
from ..study import StudyFolder
from .studies import StudyAlgorithm

_TYPES = QgsProcessing.SourceType
_POINTS, _LINES, _POLYGONS = _TYPES.TypeVectorPoint, _TYPES.TypeVectorLine, _TYPES.TypeVectorPolygon
_METHODS = ["auto", "footprint", "forest", "logistic", "regression"]
_MODELS = ["ac", "dc"]
# For each layer of the grid: its key in the study, and the parameter for each of its columns.
_GRID = {
    "TOWERS": ("towers", {"id": "TOWER_ID", "line": "TOWER_LINE"}),
    "LINES": ("lines", {"id": "LINE_ID", "branch": "LINE_BRANCH"}),
    "BUSES": ("buses", {"id": "BUS_ID"}),
    "SUBSTATIONS": ("substations", {"id": "SUBSTATION_ID", "buses": "SUBSTATION_BUSES"}),
}
_COSTS = {
    "TOWER_COST": "tower_cost",
    "SUBSTATION_COST": "substation_cost",
    "LINE_SETUP_COST": "line_setup_cost",
}


class RankTowers(StudyAlgorithm):
    NAME, TITLE = "rank", "Rank towers"
    HELP = """Maps landslide hazard from a DEM and past landslides, and ranks your towers by it.

    <b>Without landslides</b> you get no ranking, but a list of towers to survey, steepest first.

    <b>Factors</b> such as geology or faults improve the map. Slope and elevation always count.

    <b>With a case</b> and its buses, towers are ranked by risk: hazard times the load that their
    loss would cut.

    <b>With a budget</b> and a cost, you also get the towers to reinforce.

    Filters, selections and unsaved edits count. The folder gets a report, and a study.toml that
    repeats the run."""

    def initAlgorithm(self, config=None):
        self.add(QgsProcessingParameterRasterLayer("DEM", "DEM"))
        self._layer("LANDSLIDES", "Past landslides, best as polygons", [_POLYGONS, _POINTS, _LINES])
        self._layer(
            "SURVEYED_AREA",
            "Area that was searched for landslides",
            [_POLYGONS],
            "Without it, only the ground near a mapped landslide counts as searched.",
        )
        self.add(QgsProcessingParameterBoolean("SURVEYED_ALL", "The whole DEM was searched", False))
        self.add(QgsProcessingParameterFeatureSource("TOWERS", "Towers", [_POINTS, _POLYGONS]))
        self._field("TOWER_ID", "Field that names each tower", "TOWERS")
        self._add_factors()
        self._add_grid()
        self._money("BUDGET", "Budget for reinforcement")
        self._money("TOWER_COST", "Cost of reinforcing a tower")
        self._money("SUBSTATION_COST", "Cost of reinforcing a substation", advanced=True)
        self._money("LINE_SETUP_COST", "Cost of starting work on a line", advanced=True)
        self.add(
            QgsProcessingParameterEnum("METHOD", "Hazard model", _METHODS, defaultValue=0),
            "'auto' is the best that the landslides allow.",
            advanced=True,
        )
        self.add(QgsProcessingParameterString("NAME", "Title", optional=True), advanced=True)
        self.add_results()

    def _add_factors(self):
        self._layer("CLASSES", "Factor: polygons of classes, such as geology", [_POLYGONS])
        self._field("CLASS_FIELD", "Field of their classes", "CLASSES")
        for name, title, kind in (
            ("CLASS_RASTERS", "rasters of classes, such as land cover", _TYPES.TypeRaster),
            ("VALUE_RASTERS", "rasters of numbers, such as rainfall", _TYPES.TypeRaster),
            ("DISTANCE_TO", "distance to faults, roads or rivers", _TYPES.TypeVectorAnyGeometry),
        ):
            self.add(
                QgsProcessingParameterMultipleLayers(name, f"Factors: {title}", kind, optional=True)
            )
        self._layer("CLASSES_2", "Factor: more polygons of classes", [_POLYGONS], advanced=True)
        self._field("CLASS_FIELD_2", "Field of their classes", "CLASSES_2", advanced=True)

    def _add_grid(self):
        self._layer("LINES", "Lines", [_LINES])
        self._field("LINE_ID", "Field that names each line", "LINES")
        self.add(
            QgsProcessingParameterFile("CASE", "Power flow case", optional=True),
            "The planners' model of the grid, such as a MATPOWER or pandapower file.",
        )
        self._layer("BUSES", "Positions of the case's buses", [_TYPES.TypeVector])
        self._field("BUS_ID", "Field of bus numbers", "BUSES")
        self._layer("SUBSTATIONS", "Substations", [_POINTS, _POLYGONS], advanced=True)
        for name, title, layer in (
            ("SUBSTATION_ID", "Field that names each substation", "SUBSTATIONS"),
            ("SUBSTATION_BUSES", "Field of each substation's buses", "SUBSTATIONS"),
            ("TOWER_LINE", "Field of the lines on each tower", "TOWERS"),
            ("LINE_BRANCH", "Field of each line's branches in the case", "LINES"),
        ):
            self._field(name, title, layer, advanced=True)
        self.add(
            QgsProcessingParameterEnum("MODEL", "Power flow", ["AC", "DC"], defaultValue=0),
            "DC is much quicker, but ignores voltage.",
            advanced=True,
        )

    def _layer(self, name, title, kinds, hint="", advanced=False):
        parameter = QgsProcessingParameterFeatureSource(name, title, kinds, optional=True)
        self.add(parameter, hint, advanced)

    def _field(self, name, title, layer, advanced=False):
        parameter = QgsProcessingParameterField(name, title, None, layer, optional=True)
        self.add(parameter, advanced=advanced)

    def _money(self, name, title, advanced=False):
        kind = QgsProcessingParameterNumber.Type.Double
        parameter = QgsProcessingParameterNumber(name, title, kind, optional=True, minValue=0)
        parameter.setMetadata({"widget_wrapper": {"decimals": 2}})
        self.add(parameter, advanced=advanced)

    def work(self, parameters, context, feedback):
        run, path = Run(feedback), self.folder(parameters, context)
        with StudyFolder(path, feedback).claimed() as folder:
            folder.write(_Form(self, parameters, context, folder).study())
            self.run_study(run, folder.study, path, [], context)
        return self.present(run, path, parameters, context, feedback)


class _Form:
    """The filled-in dialog, read as the tables of a study."""

    def __init__(self, algorithm, parameters, context, folder):
        self._algorithm, self._parameters, self._context = algorithm, parameters, context
        self._folder = folder

    def study(self):
        dem = self._read("raster", "DEM")
        towers = self._read("source", "TOWERS").sourceName()
        inventory = self._vector("LANDSLIDES", "landslides")
        title = f"Ranking of {towers}" if inventory else f"{towers} to survey"
        return {
            "format": 1,
            "name": self._text("NAME") or title,
            "terrain": {
                "dem": self._folder.raster(dem, "dem"),
                "nodata": sources.extra_nodata(dem) or None,
            },
            "landslide": {
                "inventory": inventory,
                "method": _METHODS[self._read("parameterAsEnum", "METHOD")],
                "surveyed_area": self._surveyed_area(),
                "factors": self._factors(),
            },
            "grid": self._grid(),
            "reinforcement": self._reinforcement(),
        }

    def _read(self, method, name):
        return getattr(self._algorithm, method)(self._parameters, name, self._context)

    def _text(self, name):
        return self._read("parameterAsString", name) or None

    def _number(self, name):
        return self._read("parameterAsDouble", name) if self._text(name) else None

    def _title(self, name):
        return f"'{self._algorithm.parameterDefinition(name).description()}'"

    def _vector(self, name, role, **columns):
        source = self._read("source", name)
        if source is None:
            return None
        keys = {key: self._text(field) for key, field in columns.items()}
        return self._folder.vector(source, role, **keys)

    def _surveyed_area(self):
        area = self._vector("SURVEYED_AREA", "surveyed")
        if not self._read("parameterAsBoolean", "SURVEYED_ALL"):
            return area
        if area:
            raise QgsProcessingException(
                f"Give either {self._title('SURVEYED_AREA')} or {self._title('SURVEYED_ALL')}."
            )
        return "all"

    def _factors(self):
        factors = {}
        for title, keys in self._each_factor():
            name = stem = "".join(filter(str.isprintable, title)).strip() or "factor"
            taken, number = {"slope", "elevation", *map(str.casefold, factors)}, 1
            while name.casefold() in taken:
                number += 1
                name = f"{stem} {number}"
            factors[name] = keys
        return factors

    def _each_factor(self):
        for name, field in (("CLASSES", "CLASS_FIELD"), ("CLASSES_2", "CLASS_FIELD_2")):
            source = self._read("source", name)
            if source is not None:
                title = source.sourceName()
                if not self._text(field):
                    raise QgsProcessingException(f"{title}: Choose the {self._title(field)}.")
                yield (
                    title,
                    {"classes": self._folder.vector(source, title, field=self._text(field))},
                )
        for name, key in (("CLASS_RASTERS", "classes"), ("VALUE_RASTERS", "values")):
            for layer in self._layers(name):
                sources.refuse_extra_nodata(layer)
                yield layer.name(), {key: self._folder.raster(layer, layer.name())}
        for layer in self._layers("DISTANCE_TO"):
            yield layer.name(), {"distance_to": self._folder.vector(layer, layer.name())}

    def _layers(self, name):
        """QGIS leaves out those that it cannot open, which would quietly change the model."""
        layers, given = self._read("parameterAsLayerList", name), self._parameters.get(name)
        if len(layers) < (len(given) if isinstance(given, list) else bool(given)):
            raise QgsProcessingException(f"{self._title(name)}: QGIS cannot open all of {given}.")
        return layers

    def _grid(self):
        grid = {key: self._vector(name, key, **columns) for name, (key, columns) in _GRID.items()}
        case = self._read("parameterAsFile", "CASE")
        if case:
            grid["case"] = Path(case).absolute().as_posix()
            grid["model"] = _MODELS[self._read("parameterAsEnum", "MODEL")]
        return grid

    def _reinforcement(self):
        budget = self._number("BUDGET")
        if budget is None:
            return None
        costs = {key: self._number(name) for name, key in _COSTS.items()}
        if costs["tower_cost"] is None:
            raise QgsProcessingException(f"A budget needs the {self._title('TOWER_COST')}.")
        return {"budget": budget, **costs}
