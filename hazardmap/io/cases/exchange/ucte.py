"""UCTE-DEF: a bus is its node code, and a branch is two of those with an order code."""

from hazardmap.io.cases.exchange.model import Model, extra, parse
from hazardmap.runtime.notes import Notes

_REMEDY = "Export the case again as UCTE-DEF, whose fields must stay in their columns"


def read_ucte(text: str, source: str, notes: Notes) -> Model:
    """The model in a `.uct` file."""
    model = parse(text.encode(), "ucte", source, _REMEDY)
    notes.describe(source, format="UCTE-DEF")
    for bus in model.buses.values():
        bus |= {"label": bus["name"].strip(), "names": [extra(bus, "ucte_geographical_name")]}
    for load in model.loads:  # At an X node, a negative one is the neighbour's grid.
        load["may_supply"] = model.buses[load["bus"]]["label"].startswith("X")
    for generator in model.generators:
        generator["label"] = model.buses[generator["bus"]]["label"]
    for branch in model.branches:
        ends = [model.buses[branch[end]] for end in ("from", "to")]
        circuit = branch["circuit"] = extra(branch, "ucte_order_code", "1")
        # powerio starts a transformer at its regulated winding, which the file names second.
        branch["is_reversed"] = branch["is_transformer"]
        branch["names"] = [f"{a['label']} {b['label']} {circuit}" for a, b in (ends, ends[::-1])]
        branch["names"].append(branch.get("name") or extra(branch, "ucte_element_name"))
        if amperes := branch.get("current_rating"):
            branch["ratings"][1] = 3**0.5 * ends[0]["base_kv"] * amperes / 1000
    return model
