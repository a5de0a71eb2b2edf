"""Any scikit-learn classifier as a method. It sees what the forest sees, scaled to 0-1."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hazardmap.arrays import Singles
from hazardmap.errors import InputError
from hazardmap.landslide.models.base import ClassTable, Method, Model, Samples, with_levels
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.landslide.rasters.landform import LANDFORM

_CELLS_PER_STEP = 65_536


@dataclass(frozen=True, eq=False)
class Classifier(Model):
    estimator: Any

    def hazard(self, codes: Codes) -> Singles:
        chances = np.empty(codes.shape[1], np.float32)
        for start in range(0, len(chances), _CELLS_PER_STEP):
            step = slice(start, start + _CELLS_PER_STEP)
            inputs = _inputs(self.tables, codes[:, step])
            chances[step] = self.estimator.predict_proba(inputs)[:, 1]
        return chances


def classifier_method(estimator: Any) -> Method:
    """The method that fits copies of `estimator`, and leaves the estimator itself alone."""
    name = type(estimator).__name__
    return Method(
        name,
        f"The hazard is the probability that a {name} gives a cell, from its classes and the shape "
        "of the ground around it.",
        partial(_fit, estimator),
        measures=(LANDFORM,),
        memorises=True,
        refits=20,
    )


def _inputs(tables: Sequence[ClassTable], codes: Codes) -> Singles:
    return with_levels(tables, codes).T.astype(np.float32) / np.float32(255)


def _fit(
    estimator: Any, method: Method, samples: Samples, random: np.random.Generator, rough: bool
) -> Model:
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    settings = copy.get_params() if hasattr(copy, "get_params") else {}
    for key, value in settings.items():
        if key.rpartition("__")[2] == "random_state" and value is None:
            copy.set_params(**{key: int(random.integers(2**31))})
    inputs = _inputs(samples.tables, samples.codes)
    try:
        copy.fit(inputs, samples.is_landslide.astype(int))
    except (ValueError, TypeError) as error:
        cause = f"The {method.name} cannot be fitted: {str(error).rstrip('.')}"
        remedy = "It gets an array of numbers from 0 to 1, with no column names. Check its settings"
        raise InputError("method", cause, remedy) from error
    return Classifier(method, samples.tables, copy)
