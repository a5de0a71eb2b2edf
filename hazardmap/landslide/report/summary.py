"""The figures of a run, for `summary.json` and `intensity.csv`."""

from typing import Any

import numpy as np
import pandas as pd

from hazardmap.grid.ranking import HAZARD_CLASSES
from hazardmap.landslide.factors import Factor, classify, density, intensity
from hazardmap.landslide.fitting import LEAST_FAR_SHARE
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.report.diagnostics import why_not_validated
from hazardmap.landslide.tower_test import TOP_SHARE, TowerTest

_SPREAD = Factor("hazard", "values", breaks=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7))


def intensity_table(hazard: HazardMap) -> pd.DataFrame:
    """The class tables. With a saved model, `intensity` is the model's and the rest is local."""
    training = hazard.training
    counts = (training.events(), training.area_km2())
    everywhere = training.area_km2(unsurveyed=True)
    parts = []
    for table, events, km2, all_km2 in zip(hazard.model.tables, *counts, everywhere, strict=True):
        factor = table.factor
        own = intensity(events, km2, factor.as_percent) if hazard.fitted else table.intensity
        columns = {
            "factor": factor.name,
            "label": factor.labels,
            "events": pd.array(events if events.any() else events * np.nan, "Int64"),
            "area_km2": km2,
            "events_per_100km2": density(events, km2) if events.any() else np.nan,
            "intensity": own,
            "unsurveyed_km2": np.maximum(all_km2 - km2, 0).round(9),
        }
        # Slope, distance and value classes are listed even where empty, as in the paper.
        always = np.arange(factor.count) < factor.ordered * (factor.kind != "elevation")
        parts.append(pd.DataFrame(columns)[always | (all_km2 > 0)])
    return pd.concat(parts, ignore_index=True)


def spread_table(hazard: HazardMap) -> pd.DataFrame:
    """H over the two kinds of sample, as in Table 7 of the paper."""
    assert hazard.fitted is not None
    landslides, stable = (
        np.bincount(classify(hazard.model.hazard(codes), _SPREAD.breaks, np.uint8), minlength=8)
        for codes in (hazard.training.landslides.codes, hazard.fitted.stable)
    )
    columns = {
        "hazard": _SPREAD.labels[:-1],
        "landslides": landslides,
        "landslides_share_here_or_above": landslides[::-1].cumsum()[::-1] / landslides.sum(),
        "stable": stable,
        "stable_share_here_or_below": stable.cumsum() / stable.sum(),
    }
    return pd.DataFrame(columns)


def summary(hazard: HazardMap, assets: RankedAssets) -> dict[str, Any]:
    """The analysis's object in `summary.json`."""
    training, model, scores = hazard.training, hazard.model, hazard.scores
    inventory, evidence = hazard.prepared.inventory, hazard.prepared.evidence
    tables = {"towers": assets.towers, "lines": assets.lines, "substations": assets.sites}
    return {
        "method": model.method.name,
        "events_used": len(training.landslides),
        "events_off_dem": inventory.off_dem,
        "events_outside_survey": inventory.unsurveyed,
        "area_km2": float(training.area_km2()[0].sum()),
        "mapped_area_km2": float(hazard.classes.area_km2.sum()),
        "class_area_km2": _by_class(hazard.classes.area_km2),
        "extrapolated_share": hazard.classes.extrapolated_share,
        "evidence_share": evidence.share,
        "inventory_carries_map": hazard.prepared.is_sound,
        "radius_m": hazard.radius_m,
        "weights": model.weights,
        "thresholds": list(hazard.thresholds.cells),
        "asset_thresholds": list(hazard.thresholds.assets),
        "thresholds_from": hazard.thresholds.origin,
        **_validation(hazard),
        "auc_not_held_out": scores and scores.auc,
        "tower_test": _tower_test(hazard.tower_test),
        **_failures(assets.failures),
        **_samples(hazard),
        "assets": {
            name: {
                status: int(count) for status, count in sorted(t["status"].value_counts().items())
            }
            for name, t in tables.items()
        },
    }


def _validation(hazard: HazardMap) -> dict[str, Any]:
    validation = hazard.fitted and hazard.fitted.validation
    if not validation:
        why = why_not_validated(hazard)
        return {"auc": None, "auc_slope_only": None, "not_validated_because": why}
    landslides, ground = validation.class_shares(hazard.thresholds.cells)
    return {
        "auc": float(validation.aucs.mean()),
        "auc_sd": float(validation.aucs.std(ddof=1)),
        "auc_folds": validation.aucs.tolist(),
        "auc_slope_only": float(validation.slope_aucs.mean()),
        "auc_slope_only_folds": validation.slope_aucs.tolist(),
        "block_m": hazard.training.block_m,
        "held_out_landslide_share": _by_class(landslides),
        "held_out_area_share": _by_class(ground),
    }


def _samples(hazard: HazardMap) -> dict[str, Any]:
    if hazard.fitted is None:
        return {}
    enough_far = hazard.fitted.far.mean() >= LEAST_FAR_SHARE
    return {
        "stable_samples": hazard.fitted.stable.shape[1],
        "stable_samples_from": "far ground" if enough_far else "all surveyed ground",
        "hazard_of_samples": spread_table(hazard).to_dict("records"),
    }


def _by_class(values: Any) -> dict[str, float]:
    return dict(zip(HAZARD_CLASSES[1:], values.tolist(), strict=False))


def _tower_test(test: TowerTest | None) -> dict[str, Any] | None:
    if test is None:
        return None
    return {
        "auc": test.own.auc,
        "auc_paper": test.paper.auc,
        "top_tenth_share": test.own.top_tenth_share,
        "top_tenth_share_paper": test.paper.top_tenth_share,
        "chances_over_hits": test.predicted_over_observed,
    }


def _failures(failures: pd.DataFrame | None) -> dict[str, Any]:
    if failures is None:
        return {}
    ahead = failures["share_ahead"].dropna()
    found = {"ranked": len(ahead), "in_top_tenth": int((ahead <= TOP_SHARE).sum())}
    return {
        "failures": found | {"median_share_ahead": float(np.median(ahead)) if len(ahead) else None}
    }
