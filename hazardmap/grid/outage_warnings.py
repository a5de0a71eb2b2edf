"""What the user is told of a case that fails with no outage, and of doubtful splits by bus."""

from collections.abc import Sequence

import numpy as np

from hazardmap.grid.intact import IntactCase, ShedCauses, shed_causes
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.grid.outage import EXACT_STATUSES, Outage
from hazardmap.io.cases.case import Case
from hazardmap.phrases import amount, counted, listed, megawatts, these
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes

# A cause of less than this share of the shed is not named.
_MINOR_SHARE = 0.05
# Where this share of the load cannot be served, a slip in units is likelier than a weak grid.
_UNITS_SHARE = 0.9
# A line of this impedance, in per unit on about twice the mean load, could not carry that load.
_HIGH_IMPEDANCE_PU = 1.0


def warn_of_intact(case: Case, context: Context, intact: IntactCase) -> None:
    """An alarm if the case is broken, told at once since a long run follows; else any warning."""
    if not intact.demand_mw:  # Reading the case has raised that alarm.
        return
    troubles = [_shedding(case, intact)] if intact.shed_mw else []
    if intact.solve_status not in EXACT_STATUSES:
        troubles.append(_unsolved(case, intact))
    if not intact.is_broken:
        for trouble in troubles:
            context.notes.warn(trouble)
        return
    alarm = " ".join(["Do not rely on any MW from this case.", *troubles])
    if alarm not in context.notes.alarms:
        context.progress.say(alarm)
        context.notes.alarm(alarm)


def warn_of_splits(case: Case, notes: Notes, outages: Sequence[Outage]) -> None:
    """Name the outages whose second stage did not converge."""
    names = [_outage_name(case, outage) for outage in outages]
    notes.warn(
        f"For {these(names, 'outage')} the total load shed holds, but its split among the buses "
        "is only one of several: the search for the fairest did not converge."
    )


def _outage_name(case: Case, outage: Outage) -> str:
    kinds = (
        ("branch", case.branches.id, outage.branches),
        ("bus", case.buses.id, outage.buses),
        ("generator", case.generators.id, outage.generators),
    )
    return " + ".join(f"{kind} {ids[at]}" for kind, ids, lost in kinds for at in sorted(lost))


def _shedding(case: Case, intact: IntactCase) -> str:
    shed_mw = intact.shed_mw or 0
    causes = shed_causes(PerUnitCase(case), shed_mw)
    parts = (
        (causes.dark_mw, _dark),
        (causes.short_mw, _short),
        (causes.congested_mw, _congested),
        (causes.ac_only_mw, _ac_only),
    )
    named = [
        f"{megawatts(mw)} {describe(case, causes)}"
        for mw, describe in sorted(parts, key=lambda part: -part[0])
        if mw >= _MINOR_SHARE * shed_mw
    ]
    return (
        f"With no outage, the case already sheds {amount(shed_mw, 4)} of its "
        f"{megawatts(intact.demand_mw)} in the {intact.model.upper()} model, and each outage "
        f"reports only what it cuts on top of that. {' '.join(named)}"
    )


def _dark(case: Case, causes: ShedCauses) -> str:
    return (
        f"are in islands without generation, at {these(case.buses.id[causes.dark_buses], 'bus')}: "
        "look for missing or open branches, and give each infeed a generator with a capacity."
    )


def _short(case: Case, causes: ShedCauses) -> str:
    is_whole = np.isclose(causes.short_load_mw, case.demand_mw)
    where = "" if is_whole else f" around {these(case.buses.id[causes.short_buses], 'bus')}"
    remedy = (
        "check the units, since loads may be in kW"
        if causes.short_mw > _UNITS_SHARE * causes.short_load_mw
        else "look for missing generators and imports, and check each capacity (Pmax)"
    )
    supply = megawatts(causes.short_load_mw - causes.short_mw)
    return f"are beyond the {supply} that can be generated{where}: {remedy}."


def _congested(case: Case, causes: ShedCauses) -> str:
    if not len(full := causes.bottlenecks):
        return "cannot pass the DC lines: check their limits."
    ratings, counts = np.unique(case.branches.rating_mva[full], return_counts=True)
    usual = f"{amount(ratings[counts.argmax()])} MVA"
    rated = f"rated {usual}" if len(ratings) == 1 else f"{counts.max():,} of them rated {usual}"
    remedy = (
        "check the units, since ratings must be in MVA and loads in MW"
        if causes.congested_mw > _UNITS_SHARE * case.demand_mw
        else "look for placeholder ratings, and for missing circuits and transformers"
    )
    branches = f"{counted(len(full), 'full branch')} ({listed(case.branches.id[full])})"
    return f"are held back by the ratings of {branches}, {rated}: {remedy}."


def _ac_only(case: Case, _: ShedCauses) -> str:
    return f"are lost to voltage limits, reactive power and losses: {_ac_remedy(case)}."


def _ac_remedy(case: Case) -> str:
    branches = PerUnitCase(case).intact.branches
    impedances = abs(branches.impedance[branches.closed])
    if len(impedances) and np.median(impedances) > _HIGH_IMPEDANCE_PU:
        return f"check the units, since impedances must be per unit on {case.base_mva:g} MVA"
    return "check Vmin, Vmax, the generators' MVAr limits, the shunts, the taps and the ratings"


def _unsolved(case: Case, intact: IntactCase) -> str:
    remedy = (
        _ac_remedy(case)
        if intact.model == "ac"
        else "check the limits of DC lines, the phase shifts and any negative reactances"
    )
    return (
        f"Even with no outage, the case has no {intact.model.upper()} solution within its limits, "
        f"so the MW that this affects are approximate (`relaxed`) or unknown (`failed`): {remedy}."
    )
