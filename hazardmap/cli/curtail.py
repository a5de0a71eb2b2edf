"""`hazardmap curtail`: the least load shed after each of a list of outages, as a CSV."""

from pathlib import Path

from hazardmap.errors import InputError, raise_all
from hazardmap.export.csv import write_csv
from hazardmap.grid.curtailment import Curtailment
from hazardmap.grid.outage import Outage
from hazardmap.phrases import counted, listed
from hazardmap.readers.cases.case import Case
from hazardmap.readers.cases.read import read_case
from hazardmap.runtime.context import Context
from hazardmap.study.base import Layer

_ALL_OF_A_KIND = {"branches": "branch", "buses": "bus"}
_MOST_ERRORS = 10

Positions = dict[str, dict[str, int]]
"""For each kind of outage, the position in the case of each id."""


def write_curtailments(case: Layer, outages: str, model: str, out: Path, context: Context) -> None:
    """`outages` is `branches`, `buses`, or a table with the columns `kind` and `id`."""
    grid = read_case(case, context)
    positions = _positions(grid)
    if kind := _ALL_OF_A_KIND.get(outages):
        asked = [(kind, name) for name in positions[kind]]
    else:
        asked = _read_outages(outages, positions, context)
    curtailment = Curtailment(grid, model, context)
    lost = [_outage(kind, positions[kind][name]) for kind, name in asked]
    sheds = curtailment.solve(lost, split=False)
    context.progress.say(curtailment.summary())
    failed = [
        " ".join(row) for row, shed in zip(asked, sheds, strict=True) if shed.status == "failed"
    ]
    if failed:
        context.notes.warn(
            f"No solution was found for {counted(len(failed), 'outage')}, whose curtailment is "
            f"left empty: {listed(failed)}."
        )
    columns = {
        "kind": [kind for kind, _ in asked],
        "id": [name for _, name in asked],
        "curtailed_mw": [shed.curtailed_mw for shed in sheds],
        "status": [shed.status for shed in sheds],
        "solved_by": [shed.solved_by for shed in sheds],
    }
    write_csv(out, columns)


def _positions(case: Case) -> Positions:
    ids = {"branch": case.branches.id.tolist(), "bus": case.buses.id.tolist()}
    return {kind: {name: row for row, name in enumerate(names)} for kind, names in ids.items()}


def _outage(kind: str, position: int) -> Outage:
    lost = frozenset([position])
    return Outage(branches=lost) if kind == "branch" else Outage(buses=lost)


def _read_outages(path: str, positions: Positions, context: Context) -> list[tuple[str, str]]:
    from hazardmap.readers.tables import read_table

    if not Path(path).suffix and not Path(path).exists():
        raise InputError(
            "--outages",
            f"{path!r} is not 'branches', 'buses' or a file",
            "Give one of those two words, or a table with the columns kind and id",
        )
    table = read_table(Layer.of(path), context)
    rows = zip(table.text(table.require("kind")), table.text(table.require("id")), strict=True)
    asked, errors = [], []
    for row, (kind, name) in enumerate(rows):
        try:
            asked.append(_known(kind.strip().casefold(), name.strip(), positions, table.place(row)))
        except InputError as error:
            errors.append(error)
    raise_all(errors[:_MOST_ERRORS])
    return asked


def _known(kind: str, name: str, positions: Positions, place: str) -> tuple[str, str]:
    if kind not in positions:
        raise InputError(place, f"the kind {kind!r} is unknown", "Write 'branch' or 'bus'")
    # Spreadsheets and data frames write the number 7 as 7.0.
    whole, _, decimals = name.partition(".")
    for candidate in (name, name if decimals.strip("0") else whole.lstrip("0")):
        if candidate in positions[kind]:
            return kind, candidate
    raise InputError(
        place,
        f"the case has no {kind} {name!r}",
        f"Use one of its {kind} ids: {listed(positions[kind])}",
    )
