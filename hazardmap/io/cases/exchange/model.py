"""What powerio reads from a file, as rows that each format's module then completes."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

from hazardmap.errors import InputError
from hazardmap.limits import BUSES

Row = dict[str, Any]

_SUFFIXES = {"psse": "raw", "psse-rawx": "rawx", "ucte": "uct", "cgmes": "zip"}
_STAR_VOLTAGE_LIMITS_PU = {"vmin": 0.5, "vmax": 1.5}


@dataclass
class Model:
    """Rows with powerio's keys, and ours.

    A format gives each bus, branch and generator a `label`, its id for the user, and each branch
    a `circuit`. It may add `names`, a bus's `position`, and that a load `may_supply` an island.
    """

    source: str
    base_mva: float
    buses: dict[int, Row]
    branches: list[Row]
    """With switches, and with each `winding` of a transformer that has three."""
    loads: list[Row]
    shunts: list[Row]
    generators: list[Row]
    dc_lines: list[Row]
    compensators: list[Row]
    details: Row
    findings: list[tuple[str, str]] = field(default_factory=list)
    """The code and the text of what powerio has to say."""

    def metadata(self, kind: str) -> dict[str, Row]:
        """Names and properties of the components of one kind, by their `uid`."""
        return {
            row["component"]["local_id"]: row
            for row in self.details.get("component_metadata", ())
            if row["component"]["component_type"] == kind
        }

    def name_branches(self) -> None:
        """Label the branches `FROM-TO-CIRCUIT`, once the buses have their labels."""
        for branch in self.branches:
            ends = [self.buses[branch[end]]["label"] for end in ("from", "to")]
            if "winding" in branch:
                branch["label"] = f"{ends[1]} w{branch['winding']}"
            else:
                ends = ends[::-1] if branch.get("is_reversed") else ends
                branch["label"] = "-".join([*ends, branch["circuit"]])

    def name_stars(self) -> None:
        """Label the bus inside a transformer with three windings as people name the whole."""
        for star in self.buses.values():
            if "ends" in star:
                ends = [self.buses[end]["label"] for end in star["ends"]]
                names = ["-".join([*order, star["circuit"]]) for order in permutations(ends)]
                star["label"], star["names"] = names[0], [*names, *star.get("names", ())]


def parse(content: bytes, form: str, source: str, remedy: str) -> Model:
    """The model in `content`. From memory, powerio opens no other file."""
    import powerio

    try:
        module = powerio.parse(content, format=form, name=f"case.{_SUFFIXES[form]}")
        tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        reason = str(error).removeprefix(f"{getattr(error, 'code', '')}: ").rstrip(".")
        raise InputError(source, reason[:1].upper() + reason[1:400], remedy) from None
    if not tables.get("buses"):
        raise InputError(source, "The case has no buses", remedy)
    BUSES.enforce(len(tables["buses"]), source, "Reduce the case to the region of the study")
    model = Model(
        source,
        tables["base_mva"],
        {bus["id"]: bus for bus in tables["buses"]},
        [*map(_rated, tables["branches"]), *map(_switch, tables.get("switches", ()))],
        tables.get("loads", []),
        tables.get("shunts", []),
        tables.get("generators", []),
        tables.get("hvdc", []),
        tables.get("static_var_compensators", []),
        tables.get("detailed_connectivity") or {},
        [(finding.code, finding.message) for finding in module.diagnostics],
    )
    for star, transformer in enumerate(tables.get("transformers_3w", ()), max(model.buses) + 1):
        # One with a winding out of service comes wrapped.
        _add_star(model, transformer.get("value", transformer), star)
    return model


def extra(row: Row, key: str, default: Any = None) -> Any:
    """What powerio keeps of a format's own fields. It leaves out those at their default."""
    return (row.get("extras") or {}).get(key, default)


def told_apart(labels: Iterable[str]) -> list[str]:
    """The labels, with a number after each that an earlier one has."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return distinct


def _rated(row: Row) -> Row:
    """The row with its `ratings` by the number of their set."""
    ratings = {number: row[f"rate_{name}"] for number, name in enumerate("abc", 1)}
    for further in row.get("rating_sets") or ():
        if (number := further["name"].removeprefix("RATE")).isdigit():
            ratings[int(number)] = further["rate_mva"]
    return {**row, "ratings": ratings, "is_transformer": row["tap"] != 0}


def _switch(row: Row) -> Row:
    ratings = {number: extra(row, f"psse_rate{number}", 0) for number in range(2, 13)}
    return {
        **row,
        **dict.fromkeys(("r", "b", "tap", "shift"), 0.0),
        "x": extra(row, "psse_xpu", 0.0),
        "in_service": row["closed"],
        "ratings": {1: row.get("thermal_rating") or 0, **ratings},
        "is_transformer": False,
        "is_switch": True,
    }


def _add_star(model: Model, transformer: Row, star: int) -> None:
    """Three branches, each from its own bus to a new one."""
    windings, pairs = transformer["windings"], transformer["z"]
    shared = {key: transformer.get(key) for key in ("uid", "name", "extras")}
    closed = extra(transformer, "winding_in_service", [True] * 3)
    further = extra(transformer, "winding_rating_sets", [[]] * 3)
    for at, winding in enumerate(windings):
        leg = {
            part: (pairs[at][part] + pairs[at - 1][part] - pairs[at - 2][part]) / 2 for part in "rx"
        }
        iron = {"g_to": transformer["mag_g"], "b_to": transformer["mag_b"]} if at == 0 else {}
        row = {**winding, **shared, **leg, "from": winding["bus"], "to": star, "winding": at + 1}
        row |= {"b": 0.0, "charging": iron, "rating_sets": further[at]}
        model.branches.append(
            _rated(row) | {"in_service": transformer["in_service"] and closed[at]}
        )
    model.buses[star] = {
        **shared,
        **_STAR_VOLTAGE_LIMITS_PU,
        "id": star,
        "kind": "PQ",
        "vm": transformer["star_vm"],
        "va": transformer["star_va"],
        "base_kv": model.buses[windings[0]["bus"]]["base_kv"],
        "ends": [winding["bus"] for winding in windings],
    }
