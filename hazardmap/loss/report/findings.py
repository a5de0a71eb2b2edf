"""The yearly loss in a few sentences, and how far to trust it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from hazardmap.loss.analysis import Loss
from hazardmap.loss.report.tables import statuses
from hazardmap.loss.sampling import WANTED_ERROR
from hazardmap.phrases import amount, counted, listed, roughly, these, with_and
from hazardmap.runtime.notes import Notes

# How much higher another reckoning must be to deserve a warning, and to undo the figure.
_NOTABLE, _UNDOING = 1.25, 2
_WHY = {
    "no evidence": "with no evidence",
    "not assessed": "off the hazard map",
    "no rate": "with no rate",
    "unlinked": "not linked to the case",
}


def findings(found: Loss) -> list[str]:
    """The figure, what it leaves out and assumes, and what else would lower it."""
    sentences = [_figure(found), _left_out(found), assumptions(found), _measures(found)]
    return list(filter(None, sentences))


def warn(found: Loss, notes: Notes) -> None:
    """Of all that makes the figure weaker than it looks."""
    guessed, total = found.with_guessed_rates, found.total
    if guessed and guessed.mean > _UNDOING * total.mean and guessed.low > total.high:
        notes.alarm(
            f"The yearly loss leaves out most of what may be at stake. {_if_guessed(found)} "
            f"{_remedy(found)}"
        )
    elif found.rates.guessed.any() and np.isnan(found.rates.guess):
        notes.alarm(
            "The yearly loss leaves out every steep asset, since none has a known rate. "
            f"{_remedy(found)}"
        )
    if (ratio := ac_ratio(found)) > _NOTABLE:
        (notes.alarm if ratio > _UNDOING else notes.warn)(
            f"The yearly loss is worked out in DC, and is probably too low: in its costliest "
            f"states, AC sheds {amount(ratio, 2)} times as much. See loss/ac_check.csv."
        )
    if (unlinked := statuses(found) == "unlinked").any():
        ids, rates = found.prepared.grid.assets.ids, found.rates.falls_per_year
        share = rates[unlinked].sum() / np.nansum(rates)
        (notes.alarm if share > 1 - 1 / _UNDOING else notes.warn)(
            f"The yearly loss leaves out {these(ids[unlinked], 'asset')} with no link to the "
            f"case, where {share:.0%} of all falls happen. See the warnings on their links."
        )
    for text in _warnings(found):
        notes.warn(text)


def ac_ratio(found: Loss) -> float:
    """AC over DC in the states that were checked, weighted by their energy; NaN if none was."""
    known = found.in_ac[found.in_ac["ac_mw"].notna() & (found.in_ac["dc_mw"] > 0)]
    if known.empty:
        return np.nan
    return float(np.average(known["ac_mw"] / known["dc_mw"], weights=known["mwh_per_year"]))


def assumptions(found: Loss) -> str:
    """What the figure rests on, and how it moves with the least certain part of that."""
    settings, rates = found.prepared.settings, found.for_loss.triggers.rates
    towers, sites = (
        part.sum() for part in np.split(rates, [len(found.prepared.grid.assets.towers)])
    )
    falls = [
        f"{amount(rate)} falls of {noun}"
        for rate, noun in ((towers, "towers"), (sites, "sites"))
        if rate
    ]
    often, radius = settings.events_per_year, settings.event_radius_km
    when = f"once in {amount(1 / often)} years" if often < 1 else f"{amount(often)} times a year"
    when = "once a year" if often == 1 else when
    where = f"reach {amount(radius)} km and strike any one place" if radius else "cover the grid"
    losses = found.sensitivity["mwh_per_year"]
    return (
        f"This assumes {with_and(falls)} a year, in storms or earthquakes that {where} "
        f"{when}, and {counted(settings.crews, 'crew')} with {amount(settings.repair_h)} hours "
        "for each tower. The interval covers only the noise of the draws: with the same falls in "
        f"larger or smaller events, the loss runs from {roughly(losses.min())} to "
        f"{roughly(losses.max())} MWh."
    )


def _figure(found: Loss) -> str:
    (mean, low, high), value = map(float, found.total), found.prepared.settings.value_per_mwh
    alone = f"If assets fell one at a time, it would be {roughly(found.one_at_a_time)} MWh."
    if not mean:
        return (
            f"None of {len(found.for_loss.events):,} drawn events cut any load, so the yearly loss "
            f"is too small to measure, though it may not be 0. {alone}"
        )
    worth = f", worth {roughly(mean * value)} at {value:,.12g} a MWh" if value else ""
    return (
        f"Landslides cut about {roughly(mean)} MWh a year (95% interval {roughly(max(low, 0))} to "
        f"{roughly(high)}){worth}. {alone}"
    )


def _left_out(found: Loss) -> str:
    counts = Counter(statuses(found).tolist())
    if not (unknown := len(found.gains) - counts["ok"]):
        return ""
    parts = with_and(
        f"all {why}" if counts[status] == unknown > 1 else f"{counts[status]:,} {why}"
        for status, why in _WHY.items()
        if counts[status]
    )
    return (
        f"That leaves out {unknown:,} of {counted(len(found.gains), 'asset')} "
        f"({amount(100 * unknown / len(found.gains), 2)}%), whose loss is unknown: {parts}. "
        f"{_if_guessed(found)}"
    ).strip()


def _if_guessed(found: Loss) -> str:
    if (guessed := found.with_guessed_rates) is None:
        return ""
    count = int((found.rates.guessed & (found.prepared.sections.of_asset >= 0)).sum())
    noun, like = ("steep asset", "steep ones") if found.ranked else ("asset", "those")
    return (
        f"If the {counted(count, noun)} of unknown rate fell as often as {like} of known rate, the "
        f"loss would be about {roughly(float(guessed.mean))} MWh a year "
        f"({roughly(float(guessed.low))} to {roughly(float(guessed.high))})."
    )


def _remedy(found: Loss) -> str:
    if (statuses(found) == "no evidence").any():
        return "landslide/survey.csv says where to look first."
    return "loss/towers.csv and loss/substations.csv give each one's status."


def _measures(found: Loss) -> str:
    if not (total := float(found.total.mean)):
        return ""
    crew, faster = (
        f"{roughly(mwh)} MWh a year ({mwh / total:.0%})"
        for mwh in found.measures["saved_mwh_per_year"]
    )
    return (
        f"One more crew would save {crew}. Repairs in half the time, as with emergency masts in "
        f"stock, would save {faster}."
    )


def _warnings(found: Loss) -> Iterator[str]:
    yield from _unknown_assets(found)
    total, load = found.total, found.prepared.load
    if total.mean and (error := float(total.high / total.mean - 1)) > 1.1 * WANTED_ERROR:
        yield (
            f"After {len(found.for_loss.events):,} draws the yearly loss is known only to within "
            f"{error:.0%}. Set loss.draws higher for a narrower interval."
        )
    if shed_mw := found.intact_mw[0]:
        yield (
            f"With no outage, the case already sheds {amount(shed_mw)} MW in DC at "
            f"{load.levels[0]:.0%} of its load. The yearly loss counts only what outages cut on "
            "top of that. A grid with no margin loses load to most outages, so check the case's "
            "ratings and loss.load."
        )
    if found.for_loss.simulation.unsolved:
        yield (
            "In some states of the grid no dispatch was found. Only the load that is cut off "
            "counts there, so the yearly loss may be too low. Check the case's DC lines, phase "
            "shifters and negative reactances."
        )
    if failed := int(found.in_ac["ac_mw"].isna().sum()):
        yield (
            f"AC found no solution for {failed} of the {len(found.in_ac)} costliest states, so "
            "they may cut more load than the yearly loss counts. See loss/ac_check.csv."
        )
    if found.unplaced > 0.01 * total.mean:
        yield f"{roughly(found.unplaced)} MWh a year of the loss could not be placed at any bus."


def _unknown_assets(found: Loss) -> Iterator[str]:
    assets = found.prepared.grid.assets
    if (unrated := np.isnan(found.rates.falls_per_year)).any():
        yield (
            f"The yearly loss leaves out {these(assets.ids[unrated], 'asset')} of unknown rate. "
            f"{_remedy(found)}"
        )
    bare = np.setdiff1d(np.arange(len(assets.lines)), assets.line_towers["line"])
    if len(bare):
        yield (
            f"The yearly loss leaves out {len(bare):,} of {counted(len(assets.lines), 'line')}, "
            f"on which no tower stands: {listed(assets.lines['id'].iloc[bare])}."
        )
