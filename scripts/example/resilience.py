"""A small rural feeder at 20 kV: a trunk, three spurs, and a tie that is normally open."""

from pathlib import Path

from scripts.example import island
from scripts.example.matpower import table_lines

# The bus that feeds each of the buses from 2 on.
PARENTS = (1, 2, 3, 4, 5, 6, 3, 8, 9, 5, 11, 2)
OPEN_TIE = (7, 10)
KV, BASE_MVA, LINE_KM = 20, 10, 1.5
OHMS_PER_KM = (0.32, 0.35)


def write_resilience(root: Path) -> None:
    loads = island.random("feeder loads").uniform(0.2, 0.7, len(PARENTS)).round(2)
    buses = [
        (bus, 1 if mw else 3, mw, mw * 0.3, 0, 0, 1, 1, 0, KV, 1, 1.1, 0.9)
        for bus, mw in enumerate([0, *loads], 1)
    ]
    series = [ohms * LINE_KM * BASE_MVA / KV**2 for ohms in OHMS_PER_KM]
    ends = [*((parent, bus) for bus, parent in enumerate(PARENTS, 2)), OPEN_TIE]
    branches = [(*pair, *series, 0, 9, 0, 0, 0, 0, pair != OPEN_TIE, -360, 360) for pair in ends]
    connection = [(1, 0, 0, 5, -5, 1.02, BASE_MVA, 1, 10, 0)]
    text = ["function mpc = feeder", "% Synthetic: the feeder of the hazardmap example."]
    text += ["% The generator at bus 1 stands for the connection to the grid."]
    text += ["mpc.version = '2';", f"mpc.baseMVA = {BASE_MVA};"]
    for name, rows in {"bus": buses, "gen": connection, "branch": branches}.items():
        text += ["", *table_lines(name, rows)]
    (root / "vectors" / "feeder.m").write_text("\n".join(text) + "\n", newline="\n")
