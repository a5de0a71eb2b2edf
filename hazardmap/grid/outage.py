"""What an outage takes out, how it was solved, and the load that must then be shed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from hazardmap.arrays import Floats

SolveStatus = Literal["proved", "solved", "shunts off", "DC lines off", "left to DC", "failed"]
"""How an outage was solved, from the best way to the worst."""
SOLVE_STATUSES: tuple[SolveStatus, ...] = get_args(SolveStatus)
EXACT_STATUSES = SOLVE_STATUSES[:2]


@dataclass(frozen=True)
class Outage:
    """Elements that are lost together, by their positions in the case."""

    branches: frozenset[int] = frozenset()
    buses: frozenset[int] = frozenset()
    generators: frozenset[int] = frozenset()

    @classmethod
    def of_branch(cls, branch: int) -> "Outage":
        return cls(branches=frozenset({branch}))

    @classmethod
    def of_bus(cls, bus: int) -> "Outage":
        return cls(buses=frozenset({bus}))

    @property
    def is_one_branch(self) -> bool:
        return len(self.branches) == 1 and not self.buses and not self.generators

    def __or__(self, other: "Outage") -> "Outage":
        return Outage(
            self.branches | other.branches,
            self.buses | other.buses,
            self.generators | other.generators,
        )


@dataclass(frozen=True, eq=False)
class OpfSolution:
    """What an optimal power flow finds for one outage."""

    shed: Floats
    """Per unit, by bus, with what the intact case sheds."""
    solve_status: SolveStatus
    is_split: bool = True
    """False where only the sum of `shed` means anything."""
    is_fair: bool = True
    """False where the second stage failed, so that the split is one of several."""


@dataclass(frozen=True)
class Shed:
    """The least load shed after an outage, beyond what the intact case sheds."""

    curtailed_mw: float
    """NaN where it is unknown."""
    status: Literal["ok", "relaxed", "failed", "unlinked"]
    solved_by: str = ""
    by_bus: Mapping[int, float] = field(default_factory=dict)
    """MW by bus position, for the buses that lose any."""
