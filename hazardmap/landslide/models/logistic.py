"""Logistic regression on the logarithms of the intensities, so that the factors multiply."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from hazardmap.arrays import Floats, Singles
from hazardmap.landslide.models.base import ClassTable, Method, Model, Samples, factor_parts
from hazardmap.landslide.models.regression import (
    WeightedFile,
    hazard_index,
    intensities,
    terms_of_cells,
    weighted_terms,
    with_weights,
)
from hazardmap.landslide.models.schema import Weight
from hazardmap.landslide.rasters.codes import Codes


class LogisticFile(WeightedFile):
    intercept: Weight = Field(description="The logistic model's constant")


@dataclass(frozen=True, eq=False)
class Logistic(Model):
    intercept: float

    def hazard(self, codes: Codes) -> Singles:
        return sigmoid(hazard_index(self._terms, codes) + self.intercept)

    def parts(self, codes: Codes) -> Singles:
        parts = terms_of_cells(self._terms - self._typical_terms[:, None], codes)
        parts *= _sigmoid_slope(self.intercept + self._typical_terms.sum(), parts.sum(axis=0))
        return parts

    @property
    def part_names(self) -> list[str]:
        return factor_parts(self.tables)

    @property
    def base(self) -> float:
        return float(sigmoid(self.intercept + self._typical_terms.sum()))

    def entries(self) -> dict[str, Any]:
        return {"intercept": self.intercept}

    @cached_property
    def _terms(self) -> Floats:
        return weighted_terms(self.tables, [np.log(table.filled) for table in self.tables])

    @cached_property
    def _typical_terms(self) -> Floats:
        return weighted_terms(self.tables, [np.log([table.mean]) for table in self.tables])[:, 0]


def sigmoid(logit: Any) -> Any:
    return 0.5 + 0.5 * np.tanh(0.5 * logit)


def _sigmoid_slope(start: float, step: Singles) -> Floats:
    """The mean slope of the sigmoid from `start` to `start + step`."""
    safe_step = np.where(np.abs(step) < 1e-6, 1e-6, step).astype(np.float64)
    return (sigmoid(start + safe_step) - sigmoid(start)) / safe_step


def _fit(method: Method, samples: Samples, random: np.random.Generator, rough: bool) -> Model:
    from sklearn.linear_model import LogisticRegression

    predictors = np.log(intensities(samples))
    centre = predictors.mean(axis=0)
    found = LogisticRegression(solver="newton-cholesky")
    weights = found.fit(predictors - centre, samples.is_landslide).coef_[0]
    intercept = float(found.intercept_[0] - weights @ centre)
    return Logistic(method, with_weights(samples.tables, weights), intercept)


def _load(method: Method, tables: tuple[ClassTable, ...], file: LogisticFile) -> Model:
    return Logistic(method, tables, file.intercept)


METHOD = Method(
    "logistic",
    "The hazard is a logistic function of the logarithms of the intensities of a cell's classes, "
    "fitted to tell landslides from stable ground.",
    _fit,
    _load,
    LogisticFile,
)
