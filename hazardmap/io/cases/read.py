"""Read a power flow case from any of its formats."""

import sys
from pathlib import Path

from hazardmap.errors import InputError
from hazardmap.io.archives import display_name
from hazardmap.io.cases.case import Case
from hazardmap.io.cases.m_file import read_m_file
from hazardmap.io.cases.mat_file import read_mat_file
from hazardmap.io.cases.matpower import build_case
from hazardmap.io.cases.pandapower.convert import read_pandapower
from hazardmap.io.files import single_file
from hazardmap.io.text import read_text
from hazardmap.phrases import counted
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource


def read_case(layer: DataSource, context: Context) -> Case:
    """The case in a MATPOWER `.m` or `.mat` file, in a pandapower `.json`, or in memory."""
    notes = context.notes
    if layer.data is None:
        path = single_file(layer, context, (".m", ".mat", ".json"))
        source = display_name(path, layer.folder)
        case = _from_file(path, layer.encoding, source, notes)
    else:
        source = layer.path[0]
        case = _from_memory(layer.data, source, notes)
    buses = case.buses
    notes.describe(
        source,
        case=f"{counted(len(buses), 'bus')}, "
        f"{counted(len(case.branches), 'branch')}, "
        f"{counted(len(case.generators), 'generator')}",
        load=f"{buses.demand_mw:,.6g} MW",
    )
    return case


def _from_file(path: Path, encoding: str | None, source: str, notes: Notes) -> Case:
    suffix = path.suffix.lower()
    if suffix == ".mat":
        return build_case(read_mat_file(path, source), source, notes)
    if suffix not in (".m", ".json", ".txt"):
        raise InputError(
            source,
            f"A case in a {suffix or 'suffixless'} file is not read",
            "Save it as MATPOWER .m or .mat (savecase), or as pandapower .json (to_json)",
        )
    # Only comments and names can be other than ASCII, and neither is used.
    text = read_text(path, encoding, source=source, lenient=True)
    if suffix == ".json":
        return read_pandapower(text, source, notes)
    return build_case(read_m_file(text, source, notes), source, notes)


def _from_memory(data: object, source: str, notes: Notes) -> Case:
    if isinstance(data, Case):
        return data
    pandapower = sys.modules.get("pandapower")  # whoever has a network has imported it
    if pandapower is None or not isinstance(data, pandapower.pandapowerNet):
        remedy = "Give the path of a case, a Case from read_case, or a pandapower network"
        raise InputError(source, "This is no power flow case", remedy)
    # By way of its file format, a network gets the checks of a file and is left as it was.
    try:
        text = pandapower.to_json(data)
    except Exception as error:  # a network can hold any object of the user's
        cause = f"pandapower cannot write this network as JSON: {error}"
        raise InputError(source, cause, "Remove what pandapower.to_json fails on") from error
    return read_pandapower(text, source, notes)
