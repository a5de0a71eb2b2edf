"""The figures of a run, for `summary.json` and `intensity.csv`."""

from typing import Any

import numpy as np
import pandas as pd

from hazardmap.grid.ranking import HAZARD_CLASSES
from hazardmap.landslide.assets.tables import RankedAssets
from hazardmap.landslide.classes import Factor, classify, density, intensity
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.inventory import Inventory
from hazardmap.landslide.models.fit import LEAST_FAR_SHARE

_SPREAD = Factor("hazard", "values", breaks=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7))


def intensity_table(hazard: HazardMap) -> pd.DataFrame:
    """The class tables. With a saved model, `intensity` is the model's and the rest is local."""
    survey = hazard.survey
    counts = (survey.events(survey.once), survey.area_km2(survey.once))
    everywhere = survey.area_km2(survey.once, unsurveyed=True)
    parts = []
    for table, events, km2, all_km2 in zip(hazard.model.tables, *counts, everywhere, strict=True):
        factor = table.factor
        own = intensity(events, km2, factor.as_percent) if hazard.learned else table.intensity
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
    assert hazard.learned is not None
    landslides, stable = (
        np.bincount(classify(hazard.model.hazard(codes), _SPREAD.breaks, np.uint8), minlength=8)
        for codes in (hazard.survey.landslides.codes, hazard.learned.stable)
    )
    columns = {
        "hazard": _SPREAD.labels[:-1],
        "landslides": landslides,
        "landslides_share_here_or_above": landslides[::-1].cumsum()[::-1] / landslides.sum(),
        "stable": stable,
        "stable_share_here_or_below": stable.cumsum() / stable.sum(),
    }
    return pd.DataFrame(columns)


def summary(hazard: HazardMap, inventory: Inventory, assets: RankedAssets) -> dict[str, Any]:
    """The analysis's object in `summary.json`."""
    survey, model, scores = hazard.survey, hazard.model, hazard.scores
    tables = {"towers": assets.towers, "lines": assets.lines, "substations": assets.sites}
    return {
        "method": model.method,
        "events_used": len(survey.landslides),
        "events_off_dem": inventory.off_dem,
        "events_outside_survey": inventory.unsurveyed,
        "area_km2": float(survey.area_km2(survey.once)[0].sum()),
        "mapped_area_km2": float(hazard.classes.area_km2.sum()),
        "class_area_km2": _by_class(hazard.classes.area_km2),
        "extrapolated_share": hazard.classes.extrapolated_share,
        "weights": {} if model.forest else {t.factor.name: t.weight for t in model.tables},
        "thresholds": list(hazard.thresholds.cells),
        "asset_thresholds": list(hazard.thresholds.assets),
        "thresholds_from": hazard.thresholds.origin,
        **_validation(hazard),
        "auc_not_held_out": scores and scores.auc,
        **_samples(hazard),
        "assets": {
            name: {
                status: int(count) for status, count in sorted(t["status"].value_counts().items())
            }
            for name, t in tables.items()
        },
    }


def _validation(hazard: HazardMap) -> dict[str, Any]:
    validation = hazard.learned and hazard.learned.validation
    if not validation:
        why = hazard.learned.obstacle if hazard.learned else "a saved model was applied"
        return {"auc": None, "auc_slope_only": None, "not_validated_because": why}
    landslides, ground = validation.class_shares(hazard.thresholds.cells)
    return {
        "auc": float(validation.aucs.mean()),
        "auc_sd": float(validation.aucs.std(ddof=1)),
        "auc_folds": validation.aucs.tolist(),
        "auc_slope_only": float(validation.slope_aucs.mean()),
        "auc_slope_only_folds": validation.slope_aucs.tolist(),
        "block_m": hazard.survey.block_m,
        "held_out_landslide_share": _by_class(landslides),
        "held_out_area_share": _by_class(ground),
    }


def _samples(hazard: HazardMap) -> dict[str, Any]:
    if hazard.learned is None:
        return {}
    enough_far = hazard.learned.far.mean() >= LEAST_FAR_SHARE
    return {
        "stable_samples": hazard.learned.stable.shape[1],
        "stable_samples_from": "far ground" if enough_far else "all surveyed ground",
        "hazard_of_samples": spread_table(hazard).to_dict("records"),
    }


def _by_class(values: Any) -> dict[str, float]:
    return dict(zip(HAZARD_CLASSES[1:], values.tolist(), strict=True))
