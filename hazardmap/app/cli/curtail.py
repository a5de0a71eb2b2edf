"""`hazardmap curtail`: the least load shed after each of a list of outages, as a CSV."""

from pathlib import Path

from hazardmap.app.export.csv import write_csv
from hazardmap.errors import InputError, try_each
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.ids import IdIndex
from hazardmap.grid.outage import Outage
from hazardmap.io.cases.read import read_case
from hazardmap.phrases import counted, folded, listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

_ALL_OF_A_KIND = {"branches": "branch", "buses": "bus"}
_OUTAGE_OF = {"branch": Outage.of_branch, "bus": Outage.of_bus}
_MOST_ERRORS = 10


def write_curtailments(
    case: DataSource, outages: str, model: str, out: Path, context: Context
) -> None:
    """`outages` is `branches`, `buses`, or a table with the columns `kind` and `id`."""
    grid = read_case(case, context)
    ids = {"branch": grid.branches.id.tolist(), "bus": grid.buses.id.tolist()}
    if kind := _ALL_OF_A_KIND.get(outages):
        asked = [(kind, position) for position in range(len(ids[kind]))]
    else:
        asked = _read_outages(outages, ids, context)
    curtailment = ContingencyAnalysis(grid, model, context)
    lost = [_OUTAGE_OF[kind](position) for kind, position in asked]
    sheds = curtailment.solve(lost, split=False)
    context.progress.say(curtailment.summary())
    named = [(kind, ids[kind][position]) for kind, position in asked]
    rows = zip(named, sheds, strict=True)
    if failed := [" ".join(row) for row, shed in rows if shed.status == "failed"]:
        context.notes.warn(
            f"No solution was found for {counted(len(failed), 'outage')}, whose curtailment is "
            f"left empty: {listed(failed)}."
        )
    columns = {
        "kind": [kind for kind, _ in named],
        "id": [name for _, name in named],
        "curtailed_mw": [shed.curtailed_mw for shed in sheds],
        "status": [shed.status for shed in sheds],
        "solved_by": [shed.solved_by for shed in sheds],
    }
    write_csv(out, columns)


def _read_outages(path: str, ids: dict[str, list[str]], context: Context) -> list[tuple[str, int]]:
    """The kind of each row, and its position in the case."""
    from hazardmap.io.tables import read_table

    if not Path(path).suffix and not Path(path).exists():
        raise InputError(
            "--outages",
            f"{path!r} is not 'branches', 'buses' or a file",
            "Give one of those two words, or a table with the columns kind and id",
        )
    table = read_table(DataSource.of(path), context)
    kinds, names = table.text("kind"), table.text("id")
    indexes = {kind: IdIndex(known) for kind, known in ids.items()}

    def find(row: int) -> tuple[str, int]:
        kind, name = folded(kinds[row]), names[row]
        if kind not in ids:
            cause = f"The kind {kind!r} is unknown"
            raise InputError(table.place(row), cause, "Write 'branch' or 'bus'")
        if (position := indexes[kind].find(name)) is None:
            remedy = f"Use one of its {kind} ids: {listed(ids[kind])}"
            raise InputError(table.place(row), f"The case has no {kind} {name!r}", remedy)
        return kind, position

    return try_each(find, range(len(table)), _MOST_ERRORS)
