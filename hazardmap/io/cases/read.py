"""Read a power flow case from any of its formats."""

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
    """The case in a MATPOWER `.m` or `.mat` file, or in a pandapower `.json`."""
    path = single_file(layer, context, (".m", ".mat", ".json"))
    source, notes = display_name(path, layer.folder), context.notes
    case = _read(path, layer.encoding, source, notes)
    buses = case.buses
    notes.describe(
        source,
        case=f"{counted(len(buses), 'bus')}, "
        f"{counted(len(case.branches), 'branch')}, "
        f"{counted(len(case.generators), 'generator')}",
        load=f"{buses.demand_mw:,.6g} MW",
    )
    return case


def _read(path: Path, encoding: str | None, source: str, notes: Notes) -> Case:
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
