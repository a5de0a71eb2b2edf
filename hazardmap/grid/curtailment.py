"""Contingency analysis as a user meets it: outages by their ids, and diagnostics in words."""

from functools import partial
from pathlib import Path
from typing import Any

from hazardmap.errors import InputError, try_each
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.names import case_indexes, fitted_by_kind
from hazardmap.grid.outage import Outage
from hazardmap.grid.outage_warnings import warn_of_intact, warn_of_splits
from hazardmap.io.cases.case import Case
from hazardmap.phrases import counted, folded, listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

_ALL_OF_A_KIND = {"branches": "branch", "buses": "bus"}
_OUTAGE_OF = {"branch": Outage.of_branch, "bus": Outage.of_bus}
_MOST_ERRORS = 10
_OTHER_NAMES = {
    "branch": "FROM-TO-CIRCUIT",
    "bus": "a name, followed by its kV if several buses share it",
}
_SPELT_OUT = {
    "proved": "proved by one power flow",
    "shunts off": "solved with shunts off",
    "DC lines off": "solved with DC lines off",
}


def contingency_analysis(case: Case, model: str, context: Context) -> ContingencyAnalysis:
    """An analysis that warns, when it first solves, if the case has trouble with no outage."""
    reports = partial(warn_of_intact, case, context), partial(warn_of_splits, case, context.notes)
    return ContingencyAnalysis(case, model, context, *reports)


def load_shed_columns(
    case: Case, outages: DataSource, model: str, context: Context, argument: str
) -> dict[str, list[Any]]:
    """The table of `curtail` and `load_shed`. Errors call `outages` by the name `argument`."""
    ids = {"branch": case.branch_ids, "bus": case.bus_ids}
    asked = _outages_asked(outages, case, context, argument)
    analysis = contingency_analysis(case, model, context)
    sheds = analysis.solve([_OUTAGE_OF[kind](position) for kind, position in asked], split=False)
    context.progress.say(outage_summary(analysis))
    named = [(kind, ids[kind][position]) for kind, position in asked]
    rows = zip(named, sheds, strict=True)
    if failed := [" ".join(row) for row, shed in rows if shed.status == "failed"]:
        context.notes.warn(
            f"No solution was found for {counted(len(failed), 'outage')}, so the load shed is "
            f"unknown and curtailed_mw is left empty: {listed(failed)}."
        )
    return {
        "kind": [kind for kind, _ in named],
        "id": [name for _, name in named],
        "curtailed_mw": [shed.curtailed_mw for shed in sheds],
        "status": [shed.status for shed in sheds],
        "solved_by": [shed.solved_by for shed in sheds],
    }


def outage_summary(analysis: ContingencyAnalysis) -> str:
    """How the outages so far were solved, as a line for the terminal."""
    counts = analysis.counts
    ways = ", ".join(f"{count:,} {_SPELT_OUT.get(way, way)}" for way, count in counts.items())
    return f"{counted(sum(counts.values()), analysis.model.upper() + ' outage')}: {ways or 'none'}"


def _outages_asked(
    outages: DataSource, case: Case, context: Context, argument: str
) -> list[tuple[str, int]]:
    """The kind of each outage, and its position in the case."""
    if outages.data is None and len(outages.path) == 1:
        word = outages.path[0]
        if kind := _ALL_OF_A_KIND.get(word):
            count = len(case.branches if kind == "branch" else case.buses)
            return [(kind, position) for position in range(count)]
        if not word or not (Path(word).suffix or Path(word).exists()):
            raise InputError(
                argument,
                f"{word!r} is not 'branches', 'buses' or a file",
                "Give one of those two words, or a table with the columns kind and id",
            )
    return _read_outages(outages, case, context)


def _read_outages(outages: DataSource, case: Case, context: Context) -> list[tuple[str, int]]:
    from hazardmap.io.tables import read_table  # brings pandas

    table = read_table(outages, context)
    kinds, names = list(map(folded, table.text("kind"))), table.text("id")
    indexes = fitted_by_kind(case_indexes(case), kinds, names, table.source, context.notes)

    def find(row: int) -> tuple[str, int]:
        kind, name = kinds[row], names[row]
        if kind not in indexes:
            cause = f"The kind {kind!r} is unknown"
            raise InputError(table.place(row), cause, "Write 'branch' or 'bus'")
        if (position := indexes[kind].find(name)) is not None:
            return kind, position
        # A transformer with three windings is lost whole with the bus at which they meet.
        star = indexes["bus"].find(name)
        if star is not None and f"{case.buses.id[star]} w1" in case.branches.id:
            return "bus", star
        ids = case.branch_ids if kind == "branch" else case.bus_ids
        remedy = f"Use one of its {kind} ids: {listed(ids)}; or {_OTHER_NAMES[kind]}"
        raise InputError(table.place(row), f"The case has no {kind} {name!r}", remedy)

    return try_each(find, range(len(table)), _MOST_ERRORS)
