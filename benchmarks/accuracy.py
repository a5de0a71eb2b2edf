"""Cross-validated AUC on real inventories, as means over five seeds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.measure import SHARED, Row
from hazardmap.app.study import load_study
from hazardmap.inputs import SharedInputs
from hazardmap.landslide.fitting import fit_and_validate
from hazardmap.landslide.hazard_map import map_ground
from hazardmap.landslide.preparation import prepare
from hazardmap.runtime.context import open_context
from hazardmap.schema.tables import GridSettings

SEEDS = range(5)
TOLERANCE = 0.03
# Computed apart from this project. The forest's landform measures were chosen on noto.
REFERENCE = {
    "balakot": {"regression": 0.77, "logistic": 0.78, "forest": 0.81},
    "california": {"regression": 0.72, "logistic": 0.73, "forest": 0.82},
    "noto": dict.fromkeys(("regression", "logistic", "forest")),
}


def measure() -> Iterator[Row]:
    for name, references in REFERENCE.items():
        study = load_study(SHARED / "studies" / f"{name}.toml")
        with open_context(cache=False) as context:
            inputs = SharedInputs(study.tables["terrain"], GridSettings(), context)
            prepared = prepare(study.tables["landslide"], inputs, context)
            for method, reference in references.items():
                settings = prepared.settings.model_copy(update={"method": method})
                found = []
                for seeded in (replace(context, seed=seed) for seed in SEEDS):
                    own = replace(prepared, settings=settings)
                    training, distance_m = map_ground(own, seeded)[2], settings.stable_distance_m
                    fitted = fit_and_validate(training, own.method, distance_m, seeded)
                    found.append(fitted.validation)
                yield _row(f"AUC, {name}, {method}", found, reference)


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
