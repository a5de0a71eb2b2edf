"""What a plan saves of the yearly loss, in words and figures."""

import math
from collections.abc import Iterator
from typing import Any

from hazardmap.phrases import amount, roughly
from hazardmap.reinforcement.energy import EnergyPlan
from hazardmap.results.report import Bars, Block, Figure, Listing, Paragraph, Series

_SAVED = "saved_mwh_per_year"


def savings_summary(plan: EnergyPlan, spent: float) -> dict[str, Any]:
    """A payback that never comes, or has no money value, is null."""
    mean, low, high = map(float, plan.saved)
    return {
        _SAVED: mean,
        f"{_SAVED}_low": low,
        f"{_SAVED}_high": high,
        f"{_SAVED}_by_single_outages": plan.saved_by("by single outages"),
        f"{_SAVED}_by_hazard": plan.saved_by("by hazard"),
        "saved_money_per_year": mean * (plan.loss.value_per_mwh or math.nan),
        "payback_years": _payback_years(plan, spent, mean),
        "payback_years_low": _payback_years(plan, spent, high),
        "payback_years_high": _payback_years(plan, spent, low),
    }


def savings_findings(plan: EnergyPlan, spent: float) -> Iterator[str]:
    """The first goes on from the sentence that says what is bought."""
    (mean, low, high), total = map(float, plan.saved), plan.loss.mwh_per_year
    if mean <= 0:
        yield "On fresh draws, that saves nothing that can be measured."
        return
    yield (
        f"If the work prevents {plan.effect:.0%} of their falls, it saves {roughly(mean)} MWh a "
        f"year (95% interval {roughly(low)} to {roughly(high)}, on fresh draws), or "
        f"{mean / total:.0%} of the loss.{_worth(plan, spent)}"
    )
    outages, hazard = (plan.saved_by(way) / total for way in ("by single outages", "by hazard"))
    same, *others = plan.sensitivity["share_that_stays"]
    least, most = (f"{100 * end(others):.0f}" for end in (min, max))
    yield (
        f"The same budget would save {outages:.0%} if spent by single outages, and {hazard:.0%} "
        f"by hazard alone. With larger or smaller events, "
        f"{least if least == most else f'{least} to {most}'}% of the money would go to the same "
        f"assets; with nothing changed but the draws, {same:.0%}."
    )


def savings_section(plan: EnergyPlan) -> Iterator[Block]:
    """How the plan was chosen and judged, beside other plans and under other assumptions."""
    yield Paragraph(
        f"Work on an asset is taken to prevent {plan.effect:.0%} of its falls. That is your "
        "assumption, and every saving rests on it. The plan was chosen on one set of drawn events, "
        "and all savings here are measured on another."
    )
    rivals = plan.comparison
    saved = Series(
        "Saved", rivals[_SAVED], low=rivals[f"{_SAVED}_low"], high=rivals[f"{_SAVED}_high"]
    )
    chart = Bars(
        "Four ways to spend the budget", "MWh saved a year", rivals["plan"].tolist(), [saved]
    )
    caption = "The ranking is that by gain in loss/towers.csv. Whiskers are 95% intervals."
    yield Figure(caption, [chart], 1)
    if plan.choice.chosen.any():
        stays = [f"{share:.0%}" for share in plan.sensitivity["share_that_stays"]]
        columns = {"assumption": "Assumption", _SAVED: "This plan saves (MWh a year)"}
        columns |= {f"{_SAVED}_low": "From", f"{_SAVED}_high": "To", "stays": "Plan that stays"}
        rows = plan.sensitivity.assign(stays=stays)
        yield Listing("The plan in larger or smaller events", rows, columns)
        yield Paragraph(
            "The last column is the share of the money that would go to the same assets if the "
            "plan were made again. Each row has fewer draws than the plan itself. The first "
            "changes nothing else, so it shows how much of the choice is a close call."
        )


def _worth(plan: EnergyPlan, spent: float) -> str:
    if not (value := plan.loss.value_per_mwh):
        return ""
    years, longest, shortest = (_payback_years(plan, spent, float(mwh)) for mwh in plan.saved)
    upper = f"to {amount(longest, 2)}" if math.isfinite(longest) else "or more, perhaps never"
    return (
        f" It is worth {roughly(float(plan.saved.mean) * value)} a year, and pays back in "
        f"{amount(years, 2)} years ({amount(shortest, 2)} {upper}), without interest."
    )


def _payback_years(plan: EnergyPlan, spent: float, mwh: float) -> float:
    return spent / (mwh * (plan.loss.value_per_mwh or math.nan)) if mwh > 0 else math.inf
