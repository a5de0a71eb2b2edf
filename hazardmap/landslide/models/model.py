"""A fitted or hand-written model: class tables, and the rule that turns them into hazard."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hazardmap.arrays import Bytes, Floats, Singles
from hazardmap.landslide.classes import Factor, fill_gaps
from hazardmap.landslide.maps.codes import Codes
from hazardmap.landslide.maps.landform import LANDFORM, factor_behind
from hazardmap.landslide.models.forest import Forest
from hazardmap.landslide.settings import Method
from hazardmap.phrases import folded
from hazardmap.runtime.compiled import compiled

_LEVELS_PER_DOUBLING = 16
_CELLS_PER_STEP = 2048  # stays in the processor's nearest cache


@dataclass(frozen=True, eq=False)
class ClassTable:
    """One factor's part of a model."""

    factor: Factor
    intensity: Floats
    """S of each class; NaN where the model saw no ground of it."""
    mean: float
    weight: float = 0.0

    @cached_property
    def filled(self) -> Floats:
        """S of each class, as it is used to predict."""
        return fill_gaps(self.intensity, self.factor.ordered, self.mean)

    @cached_property
    def levels(self) -> Bytes:
        """What a forest sees of each class: its place in their order, else its log intensity."""
        count = self.factor.count
        if self.factor.ordered:
            return (np.arange(count) * min(1, 256 / count)).astype(np.uint8)
        doublings = np.log2(self.filled) - np.log2(self.mean)
        return np.clip(128 + _LEVELS_PER_DOUBLING * doublings, 0, 255).astype(np.uint8)

    def on_map(self, factor: Factor) -> "ClassTable":
        """This table for the classes of another map, matched by name."""
        if factor.kind != "classes":
            return replace(self, factor=factor)
        known = dict(zip(map(folded, self.factor.names), self.intensity, strict=False))
        matched = [known.get(folded(name), np.nan) for name in factor.names]
        return replace(self, factor=factor, intensity=np.array([*matched, self.intensity[-1]]))


@dataclass(frozen=True, eq=False)
class Model:
    """Its methods take `codes`, with a column for each cell.

    The rows are the factors' classes, followed by the landform measures where it is a forest.
    """

    method: Method
    tables: tuple[ClassTable, ...]
    intercept: float = 0.0
    forest: Forest | None = None

    def hazard(self, codes: Codes) -> Singles:
        """H of each cell."""
        if self.forest:
            return self.forest.predict(forest_inputs(self.tables, codes))
        total = _sum_terms(self._terms, codes)
        return total if self.method == "regression" else _sigmoid(total + self.intercept)

    def parts(self, codes: Codes) -> Singles:
        """H less `base`, split into a row for each factor, and for a forest one for landform."""
        if self.forest:
            return self.forest.explain(forest_inputs(self.tables, codes), self._part_of_input)
        terms = (self._terms - self._typical_terms[:, None]).astype(np.float32)
        parts = np.stack([row.take(codes[number]) for number, row in enumerate(terms)])
        if self.method == "logistic":
            parts *= _sigmoid_slope(self.intercept + self._typical_terms.sum(), parts.sum(axis=0))
        return parts

    def on_maps(self, factors: Sequence[Factor]) -> "Model":
        """This model for the codes of these factors, which are in the order of its tables."""
        pairs = zip(self.tables, factors, strict=True)
        return replace(self, tables=tuple(table.on_map(factor) for table, factor in pairs))

    @property
    def part_count(self) -> int:
        """The rows that `parts` gives."""
        return len(self.tables) + bool(self.forest)

    @property
    def base(self) -> float:
        """The part of H that belongs to no factor: none in the regression."""
        if self.forest:
            return self.forest.base
        if self.method == "regression":
            return 0.0
        return float(_sigmoid(self.intercept + self._typical_terms.sum()))

    @cached_property
    def _part_of_input(self) -> Bytes:
        """A measure of slope or height counts towards that factor, and the rest as landform."""
        part = {table.factor.name: number for number, table in enumerate(self.tables)}
        landform = (part.get(factor_behind(measure), len(part)) for measure in LANDFORM)
        return np.array([*part.values(), *landform], np.uint8)

    @cached_property
    def _terms(self) -> Floats:
        """Each class's term of the sum, in a row for each factor."""
        terms = np.zeros((len(self.tables), max(table.factor.count for table in self.tables)))
        for row, table in zip(terms, self.tables, strict=True):
            row[: table.factor.count] = table.weight * predictor(self.method, table.filled)
        return terms

    @cached_property
    def _typical_terms(self) -> Floats:
        if self.method == "regression":
            return np.zeros(len(self.tables))
        return np.array([table.weight * np.log(table.mean) for table in self.tables])


def predictor(method: Method, intensities: Floats) -> Floats:
    """What a weight multiplies: S in the regression, its logarithm in the logistic model."""
    return np.log(intensities) if method == "logistic" else intensities


def forest_inputs(tables: Sequence[ClassTable], codes: Codes) -> Bytes:
    """The rows that a forest's trees ask about."""
    inputs = codes.astype(np.uint8)
    for number, table in enumerate(tables):
        inputs[number] = table.levels.take(codes[number])
    return inputs


def _sigmoid(logit: Any) -> Any:
    return 0.5 + 0.5 * np.tanh(0.5 * logit)


def _sigmoid_slope(start: float, step: Singles) -> Floats:
    """The mean slope of the sigmoid from `start` to `start + step`."""
    safe_step = np.where(np.abs(step) < 1e-6, 1e-6, step).astype(np.float64)
    return (_sigmoid(start + safe_step) - _sigmoid(start)) / safe_step


@compiled
def _sum_terms(terms: Floats, codes: Codes) -> Singles:
    total = np.empty(codes.shape[1], np.float32)
    for start in range(0, len(total), _CELLS_PER_STEP):
        out = total[start : start + _CELLS_PER_STEP]
        sums = np.zeros(len(out))
        for factor in range(len(terms)):
            table, row = terms[factor], codes[factor, start : start + len(out)]
            for cell in range(len(out)):
                sums[cell] += table[row[cell]]
        for cell in range(len(out)):
            out[cell] = sums[cell]
    return total
