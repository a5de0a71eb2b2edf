"""Read a power flow case from any of its formats."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from hazardmap.errors import InputError
from hazardmap.io.archives import display_name
from hazardmap.io.cases.case import Case
from hazardmap.io.cases.exchange.cgmes import read_cgmes
from hazardmap.io.cases.exchange.convert import to_case
from hazardmap.io.cases.exchange.psse import read_raw, read_rawx
from hazardmap.io.cases.exchange.ucte import read_ucte
from hazardmap.io.cases.m_file import read_m_file
from hazardmap.io.cases.mat_file import read_mat_file
from hazardmap.io.cases.matpower import build_case
from hazardmap.io.cases.pandapower.convert import read_pandapower
from hazardmap.io.cases.ratings import rating_number, warn_of_placeholders
from hazardmap.io.files import find_files
from hazardmap.io.text import UNDECODED, read_bytes, read_text
from hazardmap.phrases import counted, listed, megawatts, these
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_EXCHANGE_READERS = {".raw": read_raw, ".rawx": read_rawx, ".uct": read_ucte, ".ucte": read_ucte}
_OF_ONE_FILE = (".m", ".mat", ".json", *_EXCHANGE_READERS)
_OF_CGMES = (".xml", ".rdf")
_FROM_POWERWORLD = (
    "In PowerWorld, choose File > Save Case As, and the type PTI RAW, version 33 or later"
)
_FROM_POWERFACTORY = (
    "In PowerFactory, choose File > Export, and PSS/E RAW (33 or later), CGMES or UCTE"
)
_OTHER_PROGRAMS = {
    **dict.fromkeys((".pwb", ".aux"), ("PowerWorld", _FROM_POWERWORLD)),
    **dict.fromkeys((".pfd", ".dgs", ".dz", ".dle"), ("PowerFactory", _FROM_POWERFACTORY)),
    ".sav": ("PSS/E or PSLF", "Open it there, and save it as PSS/E RAW, version 33 to 35"),
    ".epc": ("PSLF", "Open it there, and save it as PSS/E RAW, version 33 to 35"),
}
_ANY_FORMAT = (
    "Save it as PSS/E RAW or RAWX, CGMES, UCTE, MATPOWER .m or .mat (savecase), or pandapower "
    ".json (to_json)"
)


def read_case(layer: DataSource, context: Context, rating: int | str | None = None) -> Case:
    """The case in a file, in the files of CGMES, or in memory, with one set of its ratings."""
    notes = context.notes
    if layer.data is None:
        paths = _files(layer, context)
        is_cgmes = paths[0].suffix.lower() in _OF_CGMES
        source = listed(layer.path) if is_cgmes else display_name(paths[0], layer.folder)
        case = _from_files(paths, layer, rating_number(rating, source), source, notes)
    else:
        source = layer.path[0]
        case = _from_memory(layer, rating_number(rating, source), source, notes)
    case = _with_dispatchable_loads(case, source, notes)
    warn_of_placeholders(case, source, notes)
    buses = case.buses
    if not buses.demand_mw:
        alarm = (
            f"Do not rely on any MW from this case. {source} has no load in service, so every "
            "outage cuts 0 MW: check that the loads were exported, and that they are positive."
        )
        context.progress.say(alarm)
        notes.alarm(alarm)
    notes.describe(
        source,
        case=f"{counted(len(buses), 'bus')}, "
        f"{counted(len(case.branches), 'branch')}, "
        f"{counted(len(case.generators), 'generator')}",
        load=f"{buses.demand_mw:,.6g} MW",
    )
    return case


def _files(layer: DataSource, context: Context) -> list[Path]:
    """One file, or all those of a CGMES model."""
    found = find_files(layer, context, (*_OF_ONE_FILE, *_OF_CGMES, *_OTHER_PROGRAMS))
    cim = [path for path in found if path.suffix.lower() in _OF_CGMES and _is_cim(path)]
    whole = [path for path in found if path.suffix.lower() in _OF_ONE_FILE]
    if cim and all(path.suffix.lower() == ".json" for path in whole):
        return cim
    if len(paths := [*whole, *cim] or found) > 1:
        names = listed(display_name(path, layer.folder) for path in paths)
        cause = f"One case is needed, but this means {counted(len(paths), 'file')}: {names}"
        raise InputError(listed(layer.path), cause, "Name one of them")
    if paths[0].suffix.lower() not in (*_OF_ONE_FILE, ".txt"):
        suffix, source = paths[0].suffix.lower(), display_name(paths[0], layer.folder)
        if suffix in _OTHER_PROGRAMS:
            program, remedy = _OTHER_PROGRAMS[suffix]
            raise InputError(source, f"The {suffix} files of {program} are not read", remedy)
        raise InputError(
            source, f"A case in this {suffix or 'suffixless'} file is not read", _ANY_FORMAT
        )
    return paths


def _is_cim(path: Path) -> bool:
    return b"iec.ch/TC57" in read_bytes(path, display_name(path), 20_000)


def _from_files(
    paths: list[Path], layer: DataSource, rating: int | None, source: str, notes: Notes
) -> Case:
    suffix = paths[0].suffix.lower()
    if suffix in _OF_CGMES:
        documents = {
            f"{n}/{path.stem}.xml": read_bytes(path, source) for n, path in enumerate(paths)
        }
        return to_case(read_cgmes(documents, source, notes), rating, notes)
    if suffix == ".mat":
        return build_case(read_mat_file(paths[0], source), rating, source, notes)
    # Only comments and names can be other than ASCII, so an unknown code page is no reason to stop.
    text = read_text(paths[0], layer.encoding, source=source, lenient=True)
    text = UNDECODED.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )
    if suffix == ".json" and '"caseid"' not in text[:5000]:
        return read_pandapower(text, layer.crs, rating, source, notes)
    if read := _EXCHANGE_READERS.get(".rawx" if suffix == ".json" else suffix):
        return to_case(read(text, source, notes), rating, notes)
    return build_case(read_m_file(text, source, notes), rating, source, notes)


def _from_memory(layer: DataSource, rating: int | None, source: str, notes: Notes) -> Case:
    data = layer.data
    if isinstance(data, Case):
        if rating is not None:
            remedy = "Leave `rating` out here, and give it to read_case with the file"
            raise InputError(source, "A Case has its ratings already", remedy)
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
    return read_pandapower(text, layer.crs, rating, source, notes)


def _with_dispatchable_loads(case: Case, source: str, notes: Notes) -> Case:
    """A generator that can only draw power is a load of all that it can draw, as in MATPOWER."""
    sources, buses = case.generators, case.buses
    draws = sources.in_service & (sources.max_mw == 0) & (sources.min_mw < 0)
    draws &= np.isfinite(sources.min_mw) & ~np.char.startswith(sources.id, "storage ")
    if not draws.any():
        return case
    # One limit of MVAr sets its power factor. With a range, it goes on holding its voltage.
    low, high = sources.min_mvar, sources.max_mvar
    plain = draws & ((low == 0) | (high == 0)) & np.isfinite(low) & np.isfinite(high)
    mvar = -np.where(plain, np.where(low == 0, high, low), 0)[draws]
    mw, at = -sources.min_mw[draws], sources.bus[draws]
    notes.assume(
        f"{source}: {megawatts(mw.sum())} count as load, from "
        f"{these(sources.id[draws], 'generator')} that can only draw power."
    )
    if len(netted := np.unique(at[buses.load_mw[at] < 0])):
        notes.warn(
            f"{source}: the negative load at {these(buses.id[netted], 'bus')} is taken off what a "
            "generator draws there, whose loss then seems smaller. Make that load a generator."
        )
    buses = replace(
        buses,
        load_mw=buses.load_mw + np.bincount(at, mw, len(buses)),
        load_mvar=buses.load_mvar + np.bincount(at, mvar, len(buses)),
    )
    sources = replace(
        sources,
        in_service=sources.in_service & ~plain,
        output_mw=np.where(draws, 0, sources.output_mw),
        min_mw=np.where(draws, 0, sources.min_mw),
    )
    return replace(case, buses=buses, generators=sources)
