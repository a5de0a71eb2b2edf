"""Read the feeders, and check that each is a tree that hangs on a known bus."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from hazardmap.arrays import Indices
from hazardmap.errors import InputError
from hazardmap.io.cases.case import Case
from hazardmap.io.cases.read import read_case
from hazardmap.phrases import counted, listed
from hazardmap.resilience.settings import FeederSettings
from hazardmap.runtime.context import Context


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str
    """The id of the bus that it hangs on, with a number if it is not the first there."""
    case: Case
    bus: int
    """Its place among the transmission buses."""
    root: int
    generator_buses: Indices
    """Both among its own buses."""


def read_feeder(
    settings: FeederSettings, earlier: list[Feeder], grid: Case, context: Context
) -> Feeder:
    """One feeder of `grid`, named apart from the `earlier` ones."""
    bus = _find_bus(settings.bus, grid, settings.source("bus"), "grid.case")
    case = read_case(settings.case, context)
    source = f"{settings.source('case')} ({listed(settings.case.path)})"
    root = _root(case, source)
    _require_tree(case, root, source)
    generators = [
        _find_bus(name, case, settings.source("generators"), "this feeder")
        for name in settings.generators
    ]
    before = sum(feeder.bus == bus for feeder in earlier)
    name = str(grid.buses.id[bus]) + (f" ({before + 1})" if before else "")
    return Feeder(name, case, bus, root, np.array(generators, np.intp))


def _find_bus(name: int | str, case: Case, source: str, within: str) -> int:
    buses = case.buses
    found = np.flatnonzero(buses.id == str(name).strip())
    if not len(found):
        remedy = f"Use one of its bus numbers: {listed(buses.id, 8)}"
        raise InputError(source, f"There is no bus {name} in {within}", remedy)
    if not buses.in_service[found[0]]:
        raise InputError(source, f"Bus {name} is out of service in {within}", "Choose another")
    return int(found[0])


def _root(case: Case, source: str) -> int:
    roots = np.flatnonzero(case.buses.is_reference & case.buses.in_service)
    if len(roots) != 1:
        named = f" ({listed(case.buses.id[roots])})" if len(roots) else ""
        raise InputError(
            source,
            f"The feeder has {counted(len(roots), 'reference bus')}{named}",
            "Make the bus where it meets the grid, and no other, its reference bus (type 3)",
        )
    return int(roots[0])


def _require_tree(case: Case, root: int, source: str) -> None:
    buses, branches = case.buses, case.branches
    joined = DisjointSet(range(len(buses)))
    for branch in np.flatnonzero(branches.in_service):
        ends = [int(branches.from_bus[branch]), int(branches.to_bus[branch])]
        if not joined.merge(*ends):
            raise InputError(
                source,
                f"Branch {branches.id[branch]}, from bus {' to bus '.join(buses.id[ends])}, "
                "closes a loop, and a feeder must be radial",
                "Open one branch of the loop (status 0), or merge parallel circuits into one",
            )
    loaded = np.flatnonzero(buses.in_service & (buses.load_mw > 0)).tolist()
    if apart := [bus for bus in loaded if not joined.connected(root, bus)]:
        raise InputError(
            source,
            f"No closed branch leads from the reference bus to bus {listed(buses.id[apart])}",
            "Close the branch that feeds its load, or take it out of service (type 4)",
        )
