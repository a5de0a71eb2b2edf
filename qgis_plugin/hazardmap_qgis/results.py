"""Results in the open project: let go of the earlier ones' files, and load the new."""

import json
import os
from contextlib import contextmanager

from qgis import utils
from qgis.core import (
    QgsDataProvider,
    QgsProcessingException,
    QgsProject,
    QgsProviderRegistry,
)
from qgis.PyQt.QtXml import QDomDocument

from .desktop import on_main_thread

_FOLDER = "hazardmap/folder"
"""Marks the group and the layers that came from one folder of results."""


def read_summary(folder):
    """The record of the run whose results the folder holds; empty if there are none."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        return summary if "hazardmap" in summary["versions"] else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def same_path(path):
    """One spelling for all names of a file."""
    return os.path.normcase(os.path.realpath(path))


@contextmanager
def released(files, project):
    """While the block runs, no layer holds these files open: they could not be replaced.

    The layers stay in the project, so that styles, joins and layouts outlast a failed run.
    """
    parked = on_main_thread(_park, {same_path(path) for path in files}, project)
    try:
        yield
    finally:
        if parked:
            on_main_thread(_unpark, parked)


def layers_on(paths, project):
    return [layer for layer in project.mapLayers().values() if _file_of(layer) in paths]


def _file_of(layer):
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return parts.get("path") and same_path(parts["path"])


def _park(paths, project):
    projects = {QgsProject.instance(), project} - {None}
    found = [(one, layer) for one in projects for layer in layers_on(paths, one)]
    for _, layer in found:
        if layer.isEditable():
            raise QgsProcessingException(
                f"{layer.name()}: This layer is being edited, and the run would replace its file. "
                "Save or discard the edits, or choose another place for the results."
            )
    if found and utils.iface:
        for canvas in utils.iface.mapCanvases():
            canvas.waitWhileRendering()  # a drawing has the files open too
    parked = []
    for owner, layer in found:
        parked.append((owner, layer.id(), layer.source(), layer.providerType(), _style_of(layer)))
        # With the path still legible, for a project that is saved meanwhile.
        _point_at(layer, f"being replaced/{layer.source()}", layer.providerType())
    return parked


def _unpark(parked):
    for project, identity, source, provider, style in parked:
        layer = project.mapLayer(identity)
        if layer is not None:
            _point_at(layer, source, provider)
            layer.importNamedStyle(style)
            layer.triggerRepaint()


def _style_of(layer):
    style = QDomDocument()
    layer.exportNamedStyle(style)
    return style


def _point_at(layer, source, provider):
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())


def load(folder, alarms, project):
    """Copy the groups and styled layers of `project.qgz`, in place of the folder's last."""
    mark = same_path(folder)
    root = project.layerTreeRoot()
    parent, place = _remove_earlier(project, mark) or (root, 0)
    summary = read_summary(folder)
    if "project.qgz" not in summary["files"]:
        return
    written = QgsProject()
    if not written.read(str(folder / "project.qgz")):
        raise QgsProcessingException(f"{folder}: QGIS cannot read project.qgz. {written.error()}")
    title = f"DO NOT RELY ON: {summary['name']}" if alarms else summary["name"]
    if not project.mapLayers():
        project.setCrs(written.crs())
    group = parent.insertGroup(place, title)
    group.setCustomProperty(_FOLDER, mark)
    _copy(written.layerTreeRoot(), group, project, folder, alarms)
    group.setExpanded(False)  # the panel follows only a change
    group.setExpanded(True)
    written.clear()


def _copy(source, group, project, folder, alarms):
    for node in source.children():
        if hasattr(node, "layerId"):
            layer = node.layer().clone()  # under a new id: two folders' layers have the same
            layer.importNamedStyle(_style_of(node.layer()))  # a clone loses a colour ramp's ends
            layer.setCustomProperty(_FOLDER, same_path(folder))
            # The dialog's lists show only names, and must not offer a result as its own input.
            if _is_taken(layer, project):
                layer.setName(f"{layer.name()} (result)")
            _link_report(layer, folder / "report.html", alarms)
            project.addMapLayer(layer, False)
            copy = group.addLayer(layer)
        else:
            copy = group.addGroup(node.name())
            copy.setCustomProperty(_FOLDER, same_path(folder))
            _copy(node, copy, project, folder, alarms)
        copy.setItemVisibilityChecked(node.itemVisibilityChecked())
        copy.setExpanded(node.isExpanded())


def _is_taken(layer, project):
    inputs = [one for one in project.mapLayers().values() if not one.customProperty(_FOLDER)]
    return layer.name().casefold() in {one.name().casefold() for one in inputs}


def _link_report(layer, report, alarms):
    metadata = layer.metadata()
    metadata.setAbstract(" ".join(alarms))
    metadata.addLink(metadata.Link("Report", "WWW:LINK", report.as_uri()))
    layer.setMetadata(metadata)


def _remove_earlier(project, mark):
    """Where their group stood, if anywhere. What the user moved into it stays."""
    layers = project.mapLayers().values()
    project.removeMapLayers([one.id() for one in layers if one.customProperty(_FOLDER) == mark])
    return _remove_groups(project.layerTreeRoot(), mark)


def _remove_groups(parent, mark):
    found = None
    for place, node in reversed(list(enumerate(parent.children()))):
        if hasattr(node, "layerId"):
            continue
        if node.customProperty(_FOLDER) != mark:
            found = _remove_groups(node, mark) or found
            continue
        for leaf in reversed(node.findLayers()):
            parent.insertChildNode(place + 1, leaf.clone())
        parent.removeChildNode(node)
        found = parent, place
    return found
