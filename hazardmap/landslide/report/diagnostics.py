"""Warnings about what makes a hazard map or a ranking weaker than it looks."""

from itertools import combinations

import numpy as np

from hazardmap.arrays import Flags
from hazardmap.grid.tables import positions_of
from hazardmap.landslide.factors import Factor
from hazardmap.landslide.fitting import LEAST_FAR_SHARE, Fitted
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.landslide.training import TrainingData
from hazardmap.landslide.validation import FOLDS, LEAST_LANDSLIDES
from hazardmap.phrases import amount, counted, listed
from hazardmap.runtime.notes import Notes

WEAK_AUC = 0.6
_LEARNED_BY_HEART = 0.1
_FEW_LANDSLIDES = 5
_LEAST_EXPECTED = 3
_LITTLE_GROUND = 0.001
_MUCH_UNMAPPED = 0.05
_SAME_CLASSES, _SAME_ORDER = 0.8, 0.9
_POINTS_COMPARED = 40_000


def warn_of_map(hazard: HazardMap, notes: Notes) -> None:
    """Warn about the factors, the fit and its validation."""
    if hazard.fitted and hazard.model.weights.get("slope", 0) > 0:
        _check_steep_ground(hazard, notes)
    if hazard.prepared.evidence.basis == "nothing":
        notes.warn(
            "With no inventory, nothing shows that the saved model holds here. Steep ground that "
            "it calls safe is left so, and may not be."
        )
    _check_maps(hazard.training, notes)
    _check_extrapolation(hazard, notes)
    if hazard.fitted:
        if not hazard.model.method.footprint:  # which hardly leans on a single class
            _check_classes(hazard.training, notes)
        _check_repeats(hazard.training, notes)
        _check_fit(hazard, hazard.fitted, notes)
        _check_memory(hazard, notes)
    lower = hazard.thresholds.cells[0]
    if hazard.scores and (missed := np.mean(hazard.scores.landslides < lower)) > 0.5:
        (notes.alarm if hazard.prepared.is_sound else notes.warn)(
            f"Do not rely on the class `safe`. {missed:.0%} of the landslides lie on ground "
            f"classed as safe, below {lower:g}, so these thresholds do not suit this map: set "
            'thresholds = "auto".'
        )


def warn_of_ranking(assets: RankedAssets, hazard: HazardMap, notes: Notes) -> None:
    """Warn about assets without data, and about a threshold that leaves nothing to rank."""
    sites = counted(len(assets.sites), "substation or plant", "substations or plants")
    towers, geobox = counted(len(assets.towers), "tower"), hazard.stack.geobox
    for total, table in ((towers, assets.towers), (sites, assets.sites)):
        # Those beyond the DEM's extent were reported with the inputs.
        within = geobox.contains(*geobox.cells_at(*positions_of(table).T))
        if (missing := table["hazard"].isna() & within).any():
            notes.warn(
                f"Too little hazard data lies around {missing.sum():,} of {total} within the "
                f"DEM's extent, marked `not assessed`: {listed(table['id'][missing])}."
            )
        if (flagged := table["extrapolated_share"] > 0).any():
            notes.warn(
                f"The hazard of {flagged.sum():,} of {total} rests in part on classes that the "
                f"model never saw (see `extrapolated_share`): {listed(table['id'][flagged])}."
            )
    known = np.concatenate([table["hazard"].dropna() for table in (assets.towers, assets.sites)])
    lower = hazard.thresholds.assets[0]
    if len(known) and known.max() < lower:
        advice = "" if hazard.thresholds.origin == "auto" else ' Try thresholds = "auto".'
        notes.warn(
            f"No asset passes the lower threshold of {lower:g}; the highest hazard is "
            f"{known.max():.3f}. They are ranked by hazard alone.{advice}"
        )


def why_not_validated(hazard: HazardMap) -> str:
    """The end of a sentence."""
    if hazard.fitted is None:
        return "a saved model was applied"
    blocks, side = hazard.training.landslides.block, f"{hazard.training.block_m:,.0f} m"
    if hazard.fitted.obstacle == "few landslides":
        return f"it needs {LEAST_LANDSLIDES} landslides, and there are only {len(blocks)}"
    if hazard.fitted.obstacle == "few blocks":
        return (
            f"the landslides lie in only {counted(len(np.unique(blocks)), 'block')} of {side}, "
            f"and it needs {FOLDS}; try a smaller block_m"
        )
    return f"some blocks of {side} hold too little ground; try another block_m"


def association(first: Codes, second: Codes) -> float:
    """Cramér's V of two sets of classes: 0 if unrelated, 1 if one gives the other."""
    sizes = [np.bincount(codes) for codes in (first, second)]
    fewest = min(map(np.count_nonzero, sizes))
    if fewest < 2:
        return 0.0
    pairs, both = np.unique(first.astype(int) * len(sizes[1]) + second, return_counts=True)
    rows, cols = np.divmod(pairs, len(sizes[1]))
    phi_squared = np.sum(both**2 / (sizes[0][rows] * sizes[1][cols])) - 1
    return float(np.sqrt(max(phi_squared, 0) / (fewest - 1)))


def _check_steep_ground(hazard: HazardMap, notes: Notes) -> None:
    """Cliffs are rare, so the steepest class may have no landslides by chance alone."""
    training, slope = hazard.training, hazard.training.factors[0]
    events, km2 = training.events()[0], training.area_km2()[0]
    last = int(np.flatnonzero(events)[-1])
    steeper_km2 = km2[last + 1 :].sum()
    if last and 0 < steeper_km2 * events[last] / km2[last] < _LEAST_EXPECTED:
        breaks = ", ".join(f"{edge:g}" for edge in slope.breaks[:last])
        notes.warn(
            f"Slopes from {slope.breaks[last]:g}° are mapped as less hazardous than those just "
            f"below, only because their {amount(steeper_km2)} km² are too little to expect a "
            f"landslide on. Join them to the class below: breaks = [{breaks}] under "
            "[landslide.factors.slope]."
        )


def _check_maps(training: TrainingData, notes: Notes) -> None:
    for factor, km2 in zip(training.factors, training.area_km2(unsurveyed=True), strict=True):
        if np.count_nonzero(km2) == 1:
            notes.warn(
                f"All the ground is in one class of {factor.name}, {factor.labels[km2.argmax()]}, "
                "so that factor tells no place from another. Check its layer and its breaks."
            )
        elif factor.has_gaps and (share := km2[-1] / km2.sum()) > _MUCH_UNMAPPED:
            notes.warn(
                f"The map of {factor.name} leaves out {share:.0%} of the ground, "
                "which is a class of its own."
            )


def _check_extrapolation(hazard: HazardMap, notes: Notes) -> None:
    names = _class_names(list(zip(hazard.training.factors, hazard.field.unknown, strict=True)))
    if names:
        why = "with no surveyed ground" if hazard.fitted else "that the saved model never saw"
        share = hazard.classes.extrapolated_share
        notes.warn(
            f"{f'{share:.0%}' if share >= 0.01 else 'Under 1%'} of the ground is of classes {why} "
            f"({names}). There the hazard takes the nearest known class, or the mean intensity "
            "where classes have no order."
        )


def _check_classes(training: TrainingData, notes: Notes) -> None:
    unproven, few, small = [], [], []
    tables = zip(
        training.factors,
        training.events(),
        training.area_km2(),
        strict=True,
    )
    for factor, events, km2 in tables:
        share = km2 / km2.sum()
        expected = share * events.sum()
        unproven.append((factor, (events == 0) & (km2 > 0) & (expected < _LEAST_EXPECTED)))
        few.append((factor, (events > 0) & (events < _FEW_LANDSLIDES)))
        small.append((factor, (events > 0) & (share < _LITTLE_GROUND)))
    if names := _class_names(unproven):
        notes.warn(
            f"Some classes have no landslides, but under {_LEAST_EXPECTED} were to be expected on "
            f"so little ground, so they are not shown to be safe ({names}). "
            "Merge classes, or set wider `breaks`."
        )
    for found, what in (
        (few, f"fewer than {_FEW_LANDSLIDES} landslides"),
        (small, f"very little ground, under {_LITTLE_GROUND:.1%} of the surveyed area"),
    ):
        if names := _class_names(found):
            notes.warn(
                f"The intensity of some classes rests on {what} ({names}). "
                "Merge classes, or set wider `breaks`."
            )


def _check_repeats(training: TrainingData, notes: Notes) -> None:
    codes = training.ground.codes[:, :: max(1, len(training.ground) // _POINTS_COMPARED)]
    for (one, first), (other, second) in combinations(
        zip(training.factors, codes, strict=False), 2
    ):
        ordered = (first < one.ordered) & (second < other.ordered)
        in_step = _correlation(first[ordered], second[ordered]) >= _SAME_ORDER
        if in_step or association(first, second) >= _SAME_CLASSES:
            notes.warn(
                f"The factors {one.name} and {other.name} largely repeat each other, so their "
                "weights and their parts of the hazard cannot be read apart. Consider dropping one."
            )


def _check_fit(hazard: HazardMap, fitted: Fitted, notes: Notes) -> None:
    distance_m = fitted.fitter.stable_distance_m
    if fitted.far.mean() < LEAST_FAR_SHARE and not hazard.prepared.flat_is_safe:
        notes.warn(
            f"Under a tenth of the surveyed ground is more than {distance_m:g} m "
            "(stable_distance_m) from every landslide, so the stable samples were drawn from the "
            "whole surveyed area."
        )
    if fitted.validation is None:
        notes.warn(
            f"The map is not validated, and ranks have no intervals: {why_not_validated(hazard)}."
        )
        if fitted.model.method.memorises:
            notes.warn(
                "With no held-out blocks, `auto` thresholds can only come from the model's own "
                "landslides, and are likely too high."
            )
        return
    auc, slope = fitted.validation.aucs.mean(), fitted.validation.slope_aucs.mean()
    if not fitted.validation.beats_slope:
        notes.warn(
            f"The model is no better than slope alone on held-out blocks (AUC {auc:.2f} against "
            f"{slope:.2f}), given the spread of the folds. Try other factors, or another method."
        )
    if auc < WEAK_AUC and hazard.prepared.is_sound:  # or a graver alarm has said it
        notes.alarm(
            "The map barely tells landslides from other ground, so spend nothing on its ranking "
            f"alone. Its AUC on held-out blocks is {auc:.2f}, where 0.5 is chance. Check the "
            "landslides' positions, and try other factors or another method."
        )


def _check_memory(hazard: HazardMap, notes: Notes) -> None:
    """A forest always knows its own landslides. Class tables should not."""
    validation, scores = hazard.fitted and hazard.fitted.validation, hazard.scores
    if hazard.model.method.memorises or not (validation and scores):
        return
    if scores.auc - (held_out := validation.aucs.mean()) > _LEARNED_BY_HEART:
        notes.warn(
            f"The model fits its own landslides far better than held-out ones (AUC "
            f"{scores.auc:.2f} against {held_out:.2f}), so the map shows in part where they were. "
            "Use fewer classes."
        )


def _correlation(first: Codes, second: Codes) -> float:
    if len(first) < 2 or not (np.ptp(first) and np.ptp(second)):
        return 0.0
    return float(abs(np.corrcoef(first, second)[0, 1]))


def _class_names(found: list[tuple[Factor, Flags]]) -> str:
    return "; ".join(
        f"{factor.name}: {listed(np.array(factor.labels)[chosen].tolist())}"
        for factor, chosen in found
        if chosen.any()
    )
