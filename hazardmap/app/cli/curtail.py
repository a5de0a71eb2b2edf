"""`hazardmap curtail`: the least load shed after each of a list of outages, as a CSV."""

from pathlib import Path

from hazardmap.app.export.csv import write_csv
from hazardmap.grid.curtailment import load_shed_columns
from hazardmap.io.cases.read import read_case
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource


def write_curtailments(
    case: DataSource,
    outages: str,
    model: str,
    out: Path,
    context: Context,
    rating: str | None = None,
) -> None:
    """What `load_shed` gives, without the DataFrame: pandas is slow to import."""
    asked = DataSource.model_construct(path=[outages])  # so that "" gets an InputError
    found = read_case(case, context, rating)
    write_csv(out, load_shed_columns(found, asked, model, context, "--outages"))
