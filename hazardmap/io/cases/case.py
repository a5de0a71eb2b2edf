"""A checked power flow case, in MATPOWER's terms whatever file it came from.

Elements keep the order of their file and refer to buses by position, from 0. Their `id` is the
user's name for them: a bus's number, a branch's or a generator's row from 1. In a pandapower
network it is the index of a bus, a line or a `gen`, and table and index for the rest: `trafo 3`.
Formats that name a branch by its ends give it the id `FROM-TO-CIRCUIT`.

The case's own operating point is kept whole, so that any power flow can check how it was read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hazardmap.arrays import Flags, Floats, Indices, Names

TIE_REACTANCE_PU = 1e-6
"""Stands in for no impedance at all, which has no admittance."""
USUAL_VOLTAGE_LIMITS_PU = (0.9, 1.1)


@dataclass(frozen=True, eq=False)
class Buses:
    id: Names
    in_service: Flags
    is_reference: Flags
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    """Drawn at 1 p.u."""
    shunt_mvar: Floats
    """Injected at 1 p.u."""
    base_kv: Floats
    voltage_pu: Floats
    angle_deg: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats

    @property
    def demand_mw(self) -> float:
        """All load in service. Negative load is no part of it."""
        return float(self.load_mw[self.in_service].clip(0).sum())

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Generators:
    id: Names
    in_service: Flags
    """False also where the bus is out."""
    holds_voltage: Flags
    """False where a power flow takes its MW and MVAr as given, as on a bus of type 1."""
    bus: Indices
    output_mw: Floats
    output_mvar: Floats
    voltage_pu: Floats
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Branches:
    id: Names
    in_service: Flags
    """False also where either bus is out."""
    is_transformer: Flags
    """True where the two ends differ in base voltage: such a branch is no line."""
    is_switch: Flags
    """True for a coupler between two buses, which is no line either."""
    from_bus: Indices
    to_bus: Indices
    resistance_pu: Floats
    reactance_pu: Floats
    charging_pu: Floats
    """The total of both ends."""
    rating_mva: Floats
    """Infinite where there is no limit."""
    tap: Floats
    """At the from end; 1 where there is none."""
    shift_deg: Floats

    @property
    def is_line(self) -> Flags:
        """Neither a transformer nor a switch."""
        return ~(self.is_transformer | self.is_switch)

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class DcLines:
    in_service: Flags
    from_bus: Indices
    to_bus: Indices
    transfer_mw: Floats
    min_mw: Floats
    max_mw: Floats

    def __len__(self) -> int:
        return len(self.in_service)


@dataclass(frozen=True, eq=False)
class Labels:
    """What a file says of its elements that no power flow needs."""

    bus_names: Sequence[tuple[str, int]] = ()
    """Each name with its bus. Where a bus has several, the usual one comes first."""
    branch_names: Sequence[tuple[str, int]] = ()
    circuits: Sequence[str] = ()
    """For each branch, if the format has them."""
    positions: Floats | None = None
    """For each bus its longitude and latitude, or NaN."""


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A checked power flow case: buses, branches, generators and loads. `read_case` makes one.

    Give it wherever the path of a case may stand. Only the attributes below are public.

    Attributes
    ----------
    bus_ids, branch_ids : list of str
        The ids that outages and layers refer to, in the order of the case.
    demand_mw : float
        All load that is in service.

    Examples
    --------
    >>> import hazardmap as hm
    >>> case = hm.read_case("vectors/network.m")
    >>> case.bus_ids[-2:], case.branch_ids[:2], case.demand_mw
    (['204', '205'], ['1', '2'], 519.0)
    """

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dc_lines: DcLines
    labels: Labels = field(default_factory=Labels)

    @property
    def bus_ids(self) -> list[str]:
        """The id of each bus."""
        return list(map(str, self.buses.id))

    @property
    def branch_ids(self) -> list[str]:
        """The id of each branch."""
        return list(map(str, self.branches.id))

    @property
    def demand_mw(self) -> float:
        """All load that is in service."""
        return self.buses.demand_mw

    def __repr__(self) -> str:
        return (
            f"<Case buses={len(self.buses)} branches={len(self.branches)} "
            f"generators={len(self.generators)} demand_mw={self.demand_mw:g}>"
        )
