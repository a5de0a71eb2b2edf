"""Held-out scores on real inventories, as means over several seeds."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import geopandas as gpd
import numpy as np

import hazardmap as hm
from benchmarks.measure import SHARED, Row
from hazardmap.app.study import load_study
from hazardmap.inputs import SharedInputs
from hazardmap.landslide.fitting import Fitter, fit_and_validate
from hazardmap.landslide.hazard_map import map_ground
from hazardmap.landslide.preparation import prepare
from hazardmap.landslide.tower_test import tower_test
from hazardmap.runtime.context import open_context
from hazardmap.schema.tables import GridSettings

SEEDS = range(5)
TOLERANCE = 0.03
TOWER_TEST = {"balakot": 0.78, "olivares": 0.86}
# Computed apart from this project. The forest's landform measures were chosen on noto.
REFERENCE = {
    "balakot": {"regression": 0.77, "logistic": 0.78, "forest": 0.81},
    "california": {"regression": 0.72, "logistic": 0.73, "forest": 0.82},
    "noto": dict.fromkeys(("regression", "logistic", "forest")),
}


def measure() -> Iterator[Row]:
    for name, references in REFERENCE.items():
        for method, reference in references.items():
            found = [fitted.validation for fitted, _ in _fits(name, method, SEEDS)]
            yield _row(f"AUC, {name}, {method}", found, reference)
    for name, least in TOWER_TEST.items():
        yield _tower_row(name, [test for _, test in _fits(name, "auto", range(3))], least)
    yield from _bias_test()


def _fits(name: str, method: str, seeds: range) -> Iterator[tuple]:
    study = load_study(SHARED / "studies" / f"{name}.toml")
    settings = study.tables["landslide"].model_copy(update={"method": method})
    with open_context(cache=False) as context:
        inputs = SharedInputs(study.tables["terrain"], GridSettings(), context)
        prepared = prepare(settings, inputs, context)
        for seeded in (replace(context, seed=seed) for seed in seeds):
            _, stack, holdout = map_ground(prepared, seeded)
            fitter = Fitter.of(holdout.training, prepared.method, settings.stable_distance_m)
            fitted = fit_and_validate(fitter, holdout, seeded)
            yield (
                fitted,
                method == "auto"
                and tower_test(fitted, holdout, stack, prepared.evidence, 0, seeded),
            )


def _tower_row(name: str, tests: list, least: float) -> Row:
    own, paper = (np.mean([getattr(t, side).auc for t in tests]) for side in ("own", "paper"))
    tops = [np.mean([getattr(t, side).top_tenth_share for t in tests]) for side in ("own", "paper")]
    ratio = np.mean([test.predicted_over_observed for test in tests])
    return Row(
        f"Tower test, {name}",
        f"AUC {own:.3f}; the paper's method {paper:.3f}; chances {ratio:.2f} of the hits",
        f"{least}, 0.07 above the paper's; 0.8 to 1.2",
        bool(own >= least and own >= paper + 0.07 and abs(ratio - 1) <= 0.2),
        f"Hits in the top tenth: {tops[0]:.0%} against {tops[1]:.0%}",
    )


def _bias_test() -> Iterator[Row]:
    """Fit on 100 landslides from 15% of Balakot's, and see where the other 85% lie."""
    data = SHARED / "data" / "balakot"
    dem, slides = data / "AW3D30.tif", gpd.read_file(data / "landslides.shp")
    factors = {
        "geology": {"classes": data / "Geology.shp", "field": "Name"},
        "landcover": {"classes": data / "Landcover.tif"},
        "faults": {"distance_to": data / "Confirmed_faults.shp"},
    }
    warnings.simplefilter("ignore", UserWarning)
    points = slides.make_valid().representative_point()
    orders = {"lowest": hm.zonal_mean(dem, points, 0)["mean"], "in a corner": points.x + points.y}
    for name, order in orders.items():
        known, shares = order <= order.quantile(0.15), {}
        for method in ("regression", "logistic", "forest", "auto"):
            model = hm.LandslideModel(method).fit(
                dem, slides[known].sample(100, random_state=0), factors
            )
            classes = hm.zonal_mean(model.predict(dem, factors).classes, points[~known], 0)["mean"]
            shares[method] = (classes.dropna() == 1).mean()
        found = ", ".join(f"{method} {share:.0%}" for method, share in shares.items())
        yield Row(
            f"Bias test, {name}: left out and `safe`",
            found,
            "20% at most",
            max(shares.values()) <= 0.2,
        )


def _row(work: str, validations: list, reference: float | None) -> Row:
    aucs = np.array([validation.aucs.mean() for validation in validations])
    slope = np.mean([validation.slope_aucs for validation in validations])
    return Row(
        work,
        f"{aucs.mean():.3f} ({aucs.min():.3f} to {aucs.max():.3f})",
        "" if reference is None else f"{reference - TOLERANCE:.2f} at least",
        None if reference is None else bool(aucs.mean() >= reference - TOLERANCE),
        f"Slope alone: {slope:.3f}" + ("" if reference is None else f". Reference: {reference}"),
    )
