"""Write the tables of keys and limits into the docs: `python -m scripts.reference`."""

import re
from pathlib import Path

from hazardmap import limits
from hazardmap.app.study import schema_of
from hazardmap.schema.base import DataSource
from hazardmap.schema.reference import key_table
from hazardmap.schema.tables import StudyHeader

DOCS = Path(__file__).resolve().parents[1] / "docs"
_GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def refreshed(page: str) -> str:
    """A page with each of its generated tables up to date."""
    return _GENERATED.sub(lambda found: f"{found[1]}{_table(found[2])}\n{found[3]}", page)


def _table(name: str) -> str:
    if name != "limits":
        return key_table({"heading": StudyHeader, "layer": DataSource}.get(name) or schema_of(name))
    declared = [limit for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    rows = [f"| {limit.things.capitalize()} | {limit.most:,} |" for limit in declared]
    return "\n".join(["| What | At most |", "|---|--:|", *rows])


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8", newline="\n")
