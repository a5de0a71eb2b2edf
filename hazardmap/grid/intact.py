"""How a case fares with no outage, and why it sheds load if it does."""

from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Indices, add_up
from hazardmap.grid.opf.dc_opf import DcOpf, light_dispatch
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.outage import Outage, SolveStatus

# A case that cannot serve this share of its load misleads more than it tells.
_BROKEN_SHARE = 0.01


@dataclass(frozen=True)
class IntactCase:
    """Every outage is measured from this."""

    model: str
    solve_status: SolveStatus
    shed_mw: float | None
    demand_mw: float
    unsolved_mw: float
    """The load of the islands that have no solution in the model, even with relaxed limits."""

    @property
    def is_broken(self) -> bool:
        """Whether there is no load, or so much is shed or unsolved that no MW can be relied on."""
        lost_mw = max(self.shed_mw or 0, self.unsolved_mw)
        return not self.demand_mw or lost_mw > _BROKEN_SHARE * self.demand_mw


@dataclass(frozen=True, eq=False)
class ShedCauses:
    """What the intact case sheds, by cause. Each counts only what the ones before it leave."""

    dark_mw: float
    """In islands with no generation."""
    dark_buses: Indices
    """Those that have load, the largest first."""
    short_mw: float
    """In islands with too little generation."""
    short_buses: Indices
    short_load_mw: float
    """All the load of those islands."""
    congested_mw: float
    """Behind the ratings of branches, in the DC model."""
    bottlenecks: Indices
    ac_only_mw: float


def shed_causes(case: PerUnitCase, shed_mw: float) -> ShedCauses:
    """Add one kind of limit after another, and see what each adds to the load shed."""
    network = case.intact
    demand, groups = network.demand * case.base_mva, network.groups
    dark = demand * ~network.live
    lack = add_up(groups, (demand - network.supply * case.base_mva) * network.live).clip(0)
    short = demand * (lack > 0)[groups]
    dc = DcOpf(case, light_dispatch(network))
    solution, forced = dc.solve(Outage(), split=False), dark.sum() + lack.sum()
    dc_mw = forced if solution.solve_status == "failed" else solution.shed.sum() * case.base_mva
    congested = max(min(dc_mw, shed_mw) - forced, 0)
    return ShedCauses(
        dark_mw=dark.sum(),
        dark_buses=np.argsort(-dark, kind="stable")[: np.count_nonzero(dark)],
        short_mw=lack.sum(),
        short_buses=np.argsort(-short, kind="stable")[: np.count_nonzero(short)],
        short_load_mw=short.sum(),
        congested_mw=congested,
        bottlenecks=dc.bottlenecks(),
        ac_only_mw=max(shed_mw - forced - congested, 0),
    )
