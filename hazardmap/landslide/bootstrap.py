"""A block bootstrap: how far hazard and rank move when the model is fitted to resampled ground."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hazardmap.arrays import Flags, Floats, Singles
from hazardmap.landslide.exposure import DECIMALS, Places
from hazardmap.landslide.fitting import Fitted, Fitter
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.models.base import Model
from hazardmap.landslide.probes import probe_means
from hazardmap.landslide.risk import KINDS, Ranker
from hazardmap.runtime.context import Context

TOP = 20
COLUMNS = ("hazard_low", "hazard_high", "rank_best", "rank_worst", "top20_share")
_TAIL = 0.05


@dataclass(frozen=True)
class Intervals:
    """For one kind of asset."""

    columns: dict[str, Floats]
    """`COLUMNS`: 90% intervals, and the share of refits with a rank of `TOP` or better."""
    unsolved: int = 0
    """Assets that a refit made exposed, but whose outage was not solved: they have no rank here."""


def bootstrap_intervals(
    ranker: Ranker, fitted: Floats, shifts: Singles, context: Context
) -> dict[str, Intervals]:
    """`shifts` has a row for each refit, and a column for each tower and then each site."""
    own = ranker.rank(fitted)
    hazard = {kind: np.empty((len(shifts), len(own[kind].rank)), np.float32) for kind in KINDS}
    ranks = {kind: np.empty_like(hazard[kind]) for kind in KINDS}
    exposed = {kind: np.zeros_like(own[kind].exposed) for kind in KINDS}
    with context.progress.step("Ranking with each refit", len(shifts)) as advance:
        for number, shift in enumerate(shifts):
            for kind, standing in ranker.rank((fitted + shift).round(DECIMALS)).items():
                hazard[kind][number], ranks[kind][number] = standing.hazard, standing.rank
                exposed[kind] |= standing.exposed
            advance(1)
    result = {}
    for kind in KINDS:
        unknown = np.array([shed is None for shed in ranker.sheds[kind]], bool)
        # Without any consequences all assets are ranked by hazard, and nothing is missing.
        unsolved = exposed[kind] & unknown & ranker.has_consequences
        columns = _summarise(hazard[kind], ranks[kind], own[kind].hazard, own[kind].rank)
        for name in COLUMNS[2:]:
            columns[name][unsolved] = np.nan
        result[kind] = Intervals(columns, int(unsolved.sum()))
    return result


def _summarise(hazards: Singles, ranks: Singles, hazard: Floats, rank: Floats) -> dict[str, Floats]:
    in_top = np.where(np.isnan(rank), np.nan, (ranks <= TOP).mean(axis=0))
    bounds = (*_interval(hazards, hazard), *_interval(ranks, rank), in_top)
    return dict(zip(COLUMNS, bounds, strict=True))


def _interval(draws: Singles, own: Floats) -> tuple[Floats, Floats]:
    """The middle of the draws that have a value, widened to hold the value of the fit itself."""
    draws.sort(axis=0)
    last = np.maximum(np.sum(~np.isnan(draws), axis=0) - 1, 0)
    cut, columns = np.rint(_TAIL * last).astype(np.intp), np.arange(len(own))
    low, high = (draws[at, columns].astype(np.float64).round(DECIMALS) for at in (cut, last - cut))
    return np.minimum(low, own), np.maximum(high, own)


def refit_shifts(hazard: HazardMap, at: Places, own: Floats, context: Context) -> Singles | None:
    """How each refit moves each asset's hazard; None with too few blocks to resample."""
    fitted, assessed = hazard.fitted, ~np.isnan(own)
    if not (fitted and fitted.validation and assessed.any()):
        return None
    known = (at[0][assessed], at[1][assessed])

    def compute() -> dict[str, Singles]:
        stack, others = hazard.stack, refit(fitted, context)
        return {"shifts": probe_means(stack, others, known, hazard.radius_m, context, hazard.model)}

    key = (fitted.fitter.fingerprint, known, hazard.radius_m)
    found = context.cache.arrays("refits", key, compute)["shifts"]
    moves = np.zeros((len(found), len(own)), np.float32)
    moves[:, assessed] = found
    return moves


def refit(fitted: Fitted, context: Context) -> list[Model]:
    """Models fitted to blocks that are drawn with replacement."""
    streams = [context.random(f"refit {number}") for number in range(fitted.model.method.refits)]
    task = partial(_refit_once, fitted.fitter, fitted.far)
    return list(context.workers.on_threads(task, streams, "Refitting on resampled blocks"))


def _refit_once(fitter: Fitter, far: Flags, random: np.random.Generator) -> Model:
    count = fitter.training.block_count
    while True:  # five blocks or more hold landslides, so a draw without any is rare
        repeats = np.bincount(random.integers(count, size=count), minlength=count)
        if fitter.can_fit(chosen := fitter.training.select(repeats)):
            return fitter.fit(chosen, random, rough=True, far=far).model
