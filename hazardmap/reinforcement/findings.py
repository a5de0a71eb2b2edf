"""The answer in a few sentences."""

from collections.abc import Iterator

from geopandas import GeoDataFrame

from hazardmap.grid.ids import SEPARATOR
from hazardmap.phrases import amount, counted, with_and
from hazardmap.reinforcement.plan import Plan


def findings(
    plan: Plan, corridors: GeoDataFrame, load_points: GeoDataFrame, candidates: GeoDataFrame | None
) -> list[str]:
    """The plan, then the first of each other ranking."""
    return [*_plan_findings(plan), *_other_findings(corridors, load_points, candidates)]


def _plan_findings(plan: Plan) -> Iterator[str]:
    kinds = plan.works["kind"].value_counts()
    parts = [
        counted(kinds[kind], kind) for kind in ("tower", "substation", "plant") if kind in kinds
    ]
    if not parts:
        why = (
            f"a budget of {plan.budget:,.12g} pays for no work that removes any {plan.basis}"
            if plan.total
            else f"no asset has any known {plan.basis} to remove"
        )
        yield f"The plan is empty: {why}."
        return
    share = f", or {plan.removed / plan.total:.0%} of all there is" if plan.total else ""
    yield (
        f"Reinforce {with_and(parts)} for {plan.spent:,.12g} of the budget of "
        f"{plan.budget:,.12g}. That removes a {plan.basis} of {amount(plan.removed)}{share}; going "
        f"down the ranking would remove {amount(plan.by_ranking)}. This is {plan.unit}, summed "
        "over towers and sites: not money, and no yearly expectation."
    )
    if plan.basis == "hazard":
        yield "No consequence is known, so the plan goes by hazard alone."
    if plan.works["assumed"].any():
        yield "Tower positions are assumed: the plan names stretches to survey, not real towers."


def _other_findings(
    corridors: GeoDataFrame, load_points: GeoDataFrame, candidates: GeoDataFrame | None
) -> Iterator[str]:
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
            yield f"The least exposed candidate {first.kind} is {first.id}."
