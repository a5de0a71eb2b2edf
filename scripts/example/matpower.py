"""Tables in the text form of a MATPOWER case."""

from collections.abc import Iterable


def table_lines(name: str, rows: Iterable[Iterable[float]]) -> list[str]:
    lines = ("\t" + "\t".join(f"{round(value, 5):g}" for value in row) + ";" for row in rows)
    return [f"mpc.{name} = [", *lines, "];"]
