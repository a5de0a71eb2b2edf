"""The user's own table of what each outage curtails."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hazardmap.errors import InputError
from hazardmap.grid.ids import IdIndex
from hazardmap.grid.outage import Shed
from hazardmap.phrases import counted, folded, listed
from hazardmap.readers.tables import Table
from hazardmap.runtime.notes import Notes

MwTable = dict[tuple[str, str], Shed]
"""By kind and id."""

_ASSET_KINDS = ("line", "substation", "plant")
_CASE_KINDS = ("branch", "bus")


def parse_mw_table(table: Table, ids: Mapping[str, Sequence[str]], notes: Notes) -> MwTable:
    """The rows that name one of the `ids` of their kind. An empty value says nothing."""
    kinds = [folded(kind) for kind in table.text(table.require("kind"))]
    names = table.text(table.require("id"))
    values = table.numbers(table.require("curtailed_mw"), allow_empty=True).tolist()
    statuses, methods = _optional(table, "status"), _optional(table, "solved_by")
    indexes = {kind: IdIndex(known) for kind, known in ids.items()}
    sheds: MwTable = {}
    unknown = set()
    for row, (kind, name, value) in enumerate(zip(kinds, names, values, strict=True)):
        if kind not in ids:
            raise _wrong_kind(kind, table.place(row))
        if value < 0 or math.isinf(value):
            remedy = "Give the MW lost as 0 or more, or leave the cell empty"
            raise InputError(table.place(row), f"curtailed_mw is {value:g}", remedy)
        if (position := indexes[kind].find(name)) is None:
            unknown.add(f"{kind} {name}")
        elif shed := _shed(value, statuses[row], methods[row]):
            earlier = sheds.setdefault((kind, ids[kind][position]), shed)
            if earlier is not shed and not np.array_equal(
                earlier.curtailed_mw, shed.curtailed_mw, equal_nan=True
            ):
                cause = (
                    f"The {kind} {name!r} has {value:g} MW here and {earlier.curtailed_mw:g} above"
                )
                raise InputError(table.place(row), cause, "Keep one row for it")
    if unknown:
        notes.warn(
            f"{table.source}: nothing in the grid matches {counted(len(unknown), 'row')}: "
            f"{listed(sorted(unknown))}."
        )
    notes.describe(table.source, outages_given=f"{len(sheds):,}")
    return sheds


def _optional(table: Table, name: str) -> list[str]:
    column = table.find(name)
    return [folded(text) for text in table.text(column)] if column else [""] * len(table)


def _shed(value: float, status: str, solved_by: str) -> Shed | None:
    if status == "failed":
        return Shed(math.nan, "failed", "table")
    if math.isnan(value):
        return None
    if status == "relaxed":
        return Shed(value, "relaxed", solved_by or "table")
    return Shed(value + 0.0, "ok", "table")


def _wrong_kind(kind: str, place: str) -> InputError:
    kinds = ", ".join(_ASSET_KINDS)
    if kind in _CASE_KINDS:
        cause = f"The kind {kind!r} names part of a case, and the study has none"
        return InputError(place, cause, f"Add grid.case, or use one of {kinds}")
    remedy = f"Use one of {kinds}; beside a case also {' or '.join(_CASE_KINDS)}"
    return InputError(place, f"The kind {kind!r} is unknown", remedy)
