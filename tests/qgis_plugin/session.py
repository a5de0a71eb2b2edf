"""An analyst's session in QGIS's own Python. It prints what it saw as JSON.

Each algorithm runs as the dialog runs it: in a task, away from the main thread.
"""

import fcntl
import hashlib
import json
import os
import shlex
import socket
import struct
import sys
import threading
import zipfile
from contextlib import suppress
from functools import partial
from http import server
from pathlib import Path

from qgis import core, utils
from qgis.PyQt.QtCore import QEventLoop, Qt
from qgis.PyQt.QtWidgets import QLabel

archive, example, wheel, python, awkward = sys.argv[1:]
example = Path(example)
out = example / "résults [1]"
real_command = os.environ["HAZARDMAP_COMMAND"]
application = core.QgsApplication([], True)
application.initQgis()
project = core.QgsProject.instance()


class Log(core.QgsProcessingFeedback):
    def __init__(self, cancel_at):
        super().__init__(False)
        self.cancel_at, self.info, self.warnings, self.errors, self.bar = cancel_at, [], [], [], []
        self.progressChanged.connect(self.bar.append, Qt.DirectConnection)

    def setProgressText(self, text):
        if text == self.cancel_at:
            self.info.append(open_results())
            self.cancel()

    def pushInfo(self, text):
        self.info.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)


def install():
    plugins = Path(application.qgisSettingsDirPath(), "python/plugins")
    zipfile.ZipFile(archive).extractall(plugins)
    sys.path += [str(plugins), f"{application.pkgDataPath()}/python/plugins"]
    from processing.core.Processing import Processing

    Processing.initialize()
    utils.plugin_paths = [str(plugins)]
    utils.updateAvailablePlugins()
    assert utils.loadPlugin("hazardmap_qgis")
    assert utils.startProcessingPlugin("hazardmap_qgis")


def run(algorithm, cancel_at=None, **parameters):
    if isinstance(algorithm, str):
        algorithm = application.processingRegistry().algorithmById(f"hazardmap:{algorithm}")
    log, context, loop, ended = Log(cancel_at), core.QgsProcessingContext(), QEventLoop(), {}
    context.setProject(project)
    task = core.QgsProcessingAlgRunnerTask(algorithm, parameters, context, log)
    task.executed.connect(lambda ok, outputs: (ended.update(ok=ok, outputs=outputs), loop.quit()))
    application.taskManager().addTask(task)
    loop.exec()
    said = {name: getattr(log, name) for name in ("info", "warnings", "errors", "bar")}
    study = (out / "study.toml").read_text("utf-8") if out.exists() else None
    said["to_load"] = list(context.layersToLoadOnCompletion())
    return {**ended, **said, "study": study, "files": files(), "tree": tree()}


def files():
    found = [path for path in out.rglob("*") if path.is_file() and "results.gpkg-" not in path.name]
    return {str(p.relative_to(out)): hashlib.sha256(p.read_bytes()).hexdigest() for p in found}


def commands_running():
    lines = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            lines.append(path.read_bytes())
    return sum(bytes(out) in line for line in lines)


def tree():
    """Each loaded layer, by its place in the layer tree."""
    seen = []
    for leaf in project.layerTreeRoot().findLayers():
        layer, node, place = leaf.layer(), leaf, []
        while node.parent():
            node, place = node.parent(), [node.name(), *place]
        is_vector = isinstance(layer, core.QgsVectorLayer)
        seen.append(
            {
                "place": place,
                "id": layer.id(),
                "valid": layer.isValid(),
                "style": layer.renderer() and layer.renderer().type(),
                "count": layer.featureCount() if is_vector else None,
                "ramp_top": ramp_top(layer.renderer()),
                "links": [link.url for link in layer.metadata().links()],
            }
        )
    return seen


def ramp_top(renderer):
    return (
        renderer.shader().rasterShaderFunction().maximumValue()
        if hasattr(renderer, "shader")
        else None
    )


def open_results():
    """Windows could replace none of these."""
    held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    return [path for path in held if path.startswith(str(out)) and not path.endswith(".lock")]


def add(layer, name):
    layer.setName(name)
    return project.addMapLayer(layer)


def vector(name):
    return core.QgsVectorLayer(str(example / f"vectors/{name}.gpkg"))


def awkward_towers():
    """In memory, with fields that a GeoPackage reserves, and every second tower selected."""
    towers = core.QgsVectorLayer("Point?crs=EPSG:32626&field=fid:int&field=geom", "", "memory")
    towers.dataProvider().addAttributes([core.QgsField(awkward, towers.fields()[1].type())])
    towers.updateFields()
    for original in vector("towers").getFeatures():
        feature = core.QgsFeature(towers.fields())
        feature.setGeometry(original.geometry())
        feature.setAttributes([7, "steel", original["tag"]])
        towers.dataProvider().addFeature(feature)
    towers.selectByIds(sorted(towers.allFeatureIds())[::2])
    return core.QgsProcessingFeatureSourceDefinition(add(towers, awkward).id(), True)


def slope_then_means():
    source = core.QgsProcessingModelChildParameterSource
    model = core.QgsProcessingModelAlgorithm("Steepness")
    slope = core.QgsProcessingModelChildAlgorithm("hazardmap:slope")
    slope.setChildId("slope")
    slope.addParameterSources("DEM", [source.fromStaticValue(str(example / "dem.tif"))])
    means = core.QgsProcessingModelChildAlgorithm("hazardmap:sample")
    means.setChildId("means")
    means.addParameterSources("RASTER", [source.fromChildOutput("slope", "OUTPUT")])
    means.addParameterSources("ASSETS", [source.fromStaticValue(str(example / "assets.geojson"))])
    means.addParameterSources("RADIUS_M", [source.fromStaticValue(250)])
    result = core.QgsProcessingModelOutput("means")
    result.setChildOutputName("OUTPUT")
    means.setModelOutputs({"means": result})
    model.addChildAlgorithm(slope)
    model.addChildAlgorithm(means)
    model.updateDestinationParameters()
    return run(model, **{"means:means": str(example / "means.gpkg")})["errors"]


def fetch_from_mirror():
    if not Path("/proc/net/route").read_text().partition("\n")[2]:
        # Under `unshare -n` loopback is down. This is `ip link set lo up`.
        with suppress(PermissionError), socket.socket() as handle:
            fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", 0x41))
    files = partial(server.SimpleHTTPRequestHandler, directory=example / "mirror")
    with server.ThreadingHTTPServer(("127.0.0.1", 0), files) as mirror:
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        return run(
            "fetch",
            AREA="1160000,1170000,1160000,1170000 [EPSG:3857]",
            ONLY=[0],
            MIRROR=f"http://127.0.0.1:{mirror.server_port}",
            OUTPUT=str(example / "fetched"),
        )


def open_dialog(name):
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    dialog = AlgorithmDialog(application.processingRegistry().createAlgorithmById(name))
    dialog.show()
    return dialog


def with_command(command, *arguments, **parameters):
    os.environ["HAZARDMAP_COMMAND"] = command
    return run(*arguments, **parameters)


install()
os.environ.update(dict.fromkeys(["PYTHONHOME", "PROJ_DATA", "PROJ_LIB"], str(example)))
dem = add(core.QgsRasterLayer(str(example / "dem.tif")), "DEM")
dem.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(0, 0)])
landslides = add(vector("landslides"), "Landslides")
landslides.setSubsetString("fid <= 600")
least = {"DEM": dem.id(), "TOWERS": awkward_towers(), "TOWER_ID": awkward, "OUTPUT": str(out)}
full = {
    **least,
    "LANDSLIDES": landslides.id(),
    "SURVEYED_ALL": True,
    "METHOD": 4,
    "DISTANCE_TO": [add(vector("faults"), awkward).id(), add(vector("lines"), "Slope").id()],
    "BUDGET": 200_000,
    "TOWER_COST": 40_000,
}
seen = {"first": run("rank", **full)}
seen["ranked"] = (out / "landslide/towers.csv").read_text("utf-8-sig")
add(core.QgsVectorLayer(seen["first"]["outputs"]["RANKED_TOWERS"]), "My own view")
seen["before"] = {"files": files(), "tree": tree(), "open": open_results()}
seen["cancelled"] = run("rank", "Reading the inputs", **{**full, "BUDGET": 1})
seen["left_running"] = commands_running()
seen["refused"] = run("rank", **least, CASE=str(example / "gone.m"))
with (out / "study.toml").open("a") as file:
    file.write("# my remark\n")
seen["second"] = run("rank", **least)
seen["foreign_study"] = run("rank", **{**least, "OUTPUT": str(example)})
dialog = open_dialog("hazardmap:run")
seen["alarm"] = run("run", STUDY=str(example / "alarm.toml"), OUTPUT=str(example / "alarm"))
seen["labels"] = [one.text() for one in dialog.findChildren(QLabel) if one.isVisible()]
seen["model"] = slope_then_means()
seen["fetched"] = fetch_from_mirror()

study = {"STUDY": str(example / "study.toml")}
for case in ("newer", "older", "foreign", "crash"):
    stand_in = shlex.join([sys.executable, str(Path(__file__).with_name("stand_in.py")), case])
    seen[case] = with_command(stand_in, "check", **study)
seen["missing"] = with_command("", "check", **study)
seen["no_wheel"] = run("setup", WHEEL=study["STUDY"])
seen["setup"] = run("setup", WHEEL=wheel, PYTHON=python)
seen["after_setup"] = with_command(real_command, "check", **study)
print(json.dumps(seen), flush=True)
os._exit(0)  # QGIS may crash as Python clears its objects away
