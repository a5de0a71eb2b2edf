"""Read a power flow case from any of its formats."""

from pathlib import Path

from hazardmap.errors import InputError
from hazardmap.readers.cases.case import Case
from hazardmap.readers.cases.m_file import read_m_file
from hazardmap.readers.cases.matpower import build_case
from hazardmap.readers.files import single_file
from hazardmap.readers.text import read_text
from hazardmap.runtime.context import Context
from hazardmap.study.base import Layer


def read_case(layer: Layer, context: Context) -> Case:
    """The case in a MATPOWER `.m` file."""
    path = single_file(layer, context, (".m",))
    fields = read_m_file(_code(path, layer.encoding), str(path), context.notes)
    return build_case(fields, str(path), context.notes)


def _code(path: Path, encoding: str | None) -> str:
    try:
        return read_text(path, encoding)
    except InputError:
        # Only comments and names can be other than ASCII, and neither is used.
        return read_text(path, encoding or "latin-1")
