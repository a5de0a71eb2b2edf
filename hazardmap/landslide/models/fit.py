"""Fit a model to the landslides and ground of chosen blocks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Counts, Flags, Floats, Indices
from hazardmap.landslide.classes import Factor, intensity, mean_intensity
from hazardmap.landslide.maps.codes import Codes
from hazardmap.landslide.maps.survey import Survey
from hazardmap.landslide.models.forest import grow_forest
from hazardmap.landslide.models.model import ClassTable, Model, forest_inputs, predictor
from hazardmap.landslide.settings import Method
from hazardmap.raster.geodesy import EARTH_RADIUS_M

STABLE_PER_LANDSLIDE = 2
LEAST_FAR_SHARE = 0.1


@dataclass(frozen=True)
class Fit:
    model: Model
    stable: Codes
    """The samples that were given H = 0."""


def far_ground(survey: Survey, distance_m: float, blocks: Flags) -> Flags:
    """Which random points lie more than `distance_m` from every landslide in these blocks."""
    # Clustered points make the default, compacted tree slow to search from afar.
    tree = KDTree(survey.landslides.xyz[blocks[survey.landslides.block]], compact_nodes=False)
    reach = _chord_m(distance_m)
    # Most points are settled by a rough search: whatever it finds within reach is so.
    far = tree.query(survey.ground.xyz, eps=10, distance_upper_bound=reach)[0] > reach
    far[far] = tree.query(survey.ground.xyz[far], distance_upper_bound=reach)[0] > reach
    return far


def fit_model(
    survey: Survey,
    method: Method,
    repeats: Counts,
    far: Flags,
    random: np.random.Generator,
    trees: int,
) -> Fit:
    """Fit tables and weights. Each block counts `repeats` times, so 0 leaves it out."""
    tables = class_tables(survey, repeats, half_event=method != "regression")
    slid = np.repeat(survey.landslides.codes, repeats[survey.landslides.block], axis=1)
    drawn = _draw_stable(repeats[survey.ground.block], far, slid.shape[1], random)
    stable = survey.ground.codes.take(drawn, axis=1)
    codes = np.concatenate([slid, stable], axis=1)
    is_landslide = np.arange(codes.shape[1]) < slid.shape[1]
    if method == "forest":
        seed = int(random.integers(2**31))
        forest = grow_forest(forest_inputs(tables, codes), is_landslide, trees, seed)
        return Fit(Model(method, tables, forest=forest), stable)
    columns = [predictor(method, t.filled).take(row) for t, row in zip(tables, codes, strict=False)]
    weights, intercept = _solve(method, np.array(columns).T, is_landslide)
    weighted = (replace(t, weight=float(w)) for t, w in zip(tables, weights, strict=True))
    return Fit(Model(method, tuple(weighted), intercept), stable)


def class_tables(survey: Survey, repeats: Counts, half_event: bool) -> tuple[ClassTable, ...]:
    """Each factor's intensities. Half an event more in each class keeps logarithms finite."""
    counted = zip(survey.factors, survey.events(repeats), survey.area_km2(repeats), strict=True)
    return tuple(_table(factor, events, area, half_event) for factor, events, area in counted)


def _table(factor: Factor, events: Floats, area_km2: Floats, half_event: bool) -> ClassTable:
    values = intensity(events + 0.5 * half_event * (area_km2 > 0), area_km2, factor.as_percent)
    return ClassTable(factor, values, mean_intensity(values, area_km2))


def _draw_stable(
    repeats: Counts, far: Flags, landslides: int, random: np.random.Generator
) -> Indices:
    """Positions among the random points: far from landslides, unless too few are."""
    candidates = np.repeat(np.arange(len(repeats)), repeats)
    if far[candidates].mean() >= LEAST_FAR_SHARE:
        candidates = candidates[far[candidates]]
    wanted = STABLE_PER_LANDSLIDE * landslides
    return random.choice(candidates, wanted, replace=wanted > len(candidates))


def _solve(method: Method, predictors: Floats, is_landslide: Flags) -> tuple[Floats, float]:
    if method == "logistic":
        from sklearn.linear_model import LogisticRegression

        centre = predictors.mean(axis=0)
        fitted = LogisticRegression(solver="newton-cholesky").fit(predictors - centre, is_landslide)
        return fitted.coef_[0], float(fitted.intercept_[0] - fitted.coef_[0] @ centre)
    # Scaled, lest a percentage be cut off as noise beside a density many orders smaller.
    scale = np.maximum(np.abs(predictors).max(axis=0), np.finfo(float).tiny)
    return np.linalg.lstsq(predictors / scale, is_landslide.astype(float))[0] / scale, 0.0


def _chord_m(distance_m: float) -> float:
    diameter_m = 2 * EARTH_RADIUS_M
    return float(diameter_m * np.sin(min(distance_m / diameter_m, np.pi / 2)))
