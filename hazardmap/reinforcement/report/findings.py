"""The answer in a few sentences, and what it leaves out."""

from collections.abc import Iterator

from hazardmap.grid.ids import SEPARATOR
from hazardmap.phrases import amount, counted, listed, with_and
from hazardmap.reinforcement.analysis import Rankings, Reinforcement
from hazardmap.reinforcement.plan import Plan
from hazardmap.reinforcement.report.savings import savings_findings

UNITS = {
    "risk": "relative hazard index × MW",
    "hazard": "relative hazard index",
    "energy": "MWh a year",
}
REMOVED = {"risk": "Risk removed", "hazard": "Hazard removed", "energy": "MWh saved a year"}


def findings(found: Reinforcement) -> list[str]:
    """The plan, then the first of each other ranking."""
    others = _other_findings(found.rankings) if found.rankings else ()
    return [*_plan_findings(found.plan), *_not_judged(found.plan), *others]


def warnings(found: Reinforcement) -> Iterator[str]:
    """What the plan and the rankings leave out."""
    yield from _plan_warnings(found.plan)
    if found.rankings:
        yield from _ranking_warnings(found.rankings)


def _ranking_warnings(found: Rankings) -> Iterator[str]:
    if found.unsplit_outages:
        yield (
            f"The load points leave out {counted(found.unsplit_outages, 'outage')} whose loss at "
            "each bus is unknown, because it is unlinked, failed, or taken from the curtailment "
            "table."
        )
    if (candidates := found.candidates) is None:
        return
    if unseen := candidates["id"][candidates["status"] == "no evidence"].tolist():
        yield (
            f"No rank is given to {counted(len(unseen), 'candidate')} on steep ground with no "
            f"evidence: {listed(unseen)}. Survey that ground before you choose."
        )
    if off := candidates["id"][candidates["status"] == "not assessed"].tolist():
        yield (
            f"No rank is given to {counted(len(off), 'candidate')} wholly or partly off the "
            f"hazard map: {listed(off)}. Check the layer's CRS, or extend the DEM."
        )


def _plan_warnings(plan: Plan) -> Iterator[str]:
    if plan.basis == "hazard":
        yield (
            "No consequence is known for any exposed asset, so the plan removes hazard, not risk. "
            "To weigh each asset by its load, link it to grid.case or give it in grid.curtailment."
        )
    # With [loss], its own warnings name these.
    if (ids := plan.omissions.unknown_risk) and not plan.energy:
        yield (
            f"The plan leaves out {counted(len(ids), 'exposed asset')} of unknown risk: "
            f"{listed(ids)}. Link them to the case, or force them in with `include`."
        )
    if ids := plan.omissions.unknown_cost:
        yield (
            f"The plan leaves out {counted(len(ids), 'asset')} of unknown cost, with "
            f"{plan.omissions.unknown_cost_share:.0%} of all {_stake(plan)}: "
            f"{listed(ids)}. Give their costs, and the setup cost of their lines."
        )
    if ids := plan.omissions.forced_unknown_risk:
        yield (
            f"The {_stake(plan)} of {listed(ids)} is unknown, so the plan's totals leave out "
            "what their forced reinforcement removes."
        )


def _plan_findings(plan: Plan) -> Iterator[str]:
    kinds = plan.works["kind"].value_counts()
    parts = [
        counted(kinds[kind], kind) for kind in ("tower", "substation", "plant") if kind in kinds
    ]
    if not parts:
        why = (
            f"a budget of {plan.budget:,.12g} pays for no work that removes any {_lost(plan)}"
            if plan.total
            else f"no asset has any known {_lost(plan)} to remove"
        )
        unpriced = len(plan.omissions.unknown_cost)
        but = f", leaving out {counted(unpriced, 'asset')} of unknown cost" if unpriced else ""
        yield f"The plan is empty: {why}{but}."
        return
    first, *others = savings_findings(plan.energy, plan.spent) if plan.energy else [_removed(plan)]
    yield (
        f"Reinforce {with_and(parts)} for {plan.spent:,.12g} of the budget of "
        f"{plan.budget:,.12g}. {first}"
    )
    yield from others
    if plan.basis == "hazard":
        yield "No consequence is known, so the plan goes by hazard alone."
    if plan.works["assumed"].any():
        yield "Tower positions are assumed: the plan names stretches to survey, not real towers."


def _stake(plan: Plan) -> str:
    return "gain" if plan.energy else plan.basis


def _lost(plan: Plan) -> str:
    return "loss" if plan.energy else plan.basis


def _removed(plan: Plan) -> str:
    share = f", or {plan.removed / plan.total:.0%} of all there is" if plan.total else ""
    return (
        f"That removes a {plan.basis} of {amount(plan.removed)}{share}; going down the ranking "
        f"would remove {amount(plan.by_ranking)}. This is {UNITS[plan.basis]}, summed over towers "
        "and sites: not money, and no yearly expectation."
    )


def _not_judged(plan: Plan) -> Iterator[str]:
    if ids := plan.omissions.no_evidence:
        yield (
            f"The plan could not judge {counted(len(ids), 'asset')} on steep ground with no "
            "evidence, where work might do more good. landslide/survey.csv says where to look."
        )
    if (ids := plan.omissions.unknown_risk) and plan.energy:
        yield f"The plan could not judge {counted(len(ids), 'asset')} of unknown rate or link."


def _other_findings(found: Rankings) -> Iterator[str]:
    corridors, load_points, candidates = found.corridors, found.load_points, found.candidates
    if (worse := corridors[corridors["extra_mw"] > 0.01]).size:
        first = worse.iloc[0]
        lines = with_and(first["lines"].split(SEPARATOR))
        yield (
            f"One landslide {first['id']} could take the lines {lines} at "
            f"once and cut {first['curtailed_mw']:,.1f} MW, where the loss of one cuts at most "
            f"{first['worst_alone_mw']:,.1f} MW."
        )
    if len(load_points):
        first = load_points.iloc[0]
        yield (
            f"Bus {first['id']} is the first candidate for a microgrid: "
            f"{first['local_generation_mw']:,.1f} MW would carry it through its worst outage."
        )
    if candidates is not None:
        for first in candidates[candidates["rank"].eq(1).fillna(False)].itertuples():
            unranked = int(candidates["rank"][candidates["kind"] == first.kind].isna().sum())
            but = f", leaving out {unranked:,} that could not be judged" if unranked else ""
            yield f"The least exposed candidate {first.kind} is {first.id}{but}."
