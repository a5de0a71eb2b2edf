"""The hazard index of Ghorani et al. (2021): H = Σ wᵢ Sᵢ, by least squares with no intercept."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from hazardmap.arrays import Floats, Singles
from hazardmap.landslide.models.base import ClassTable, Method, Model, Samples, factor_parts
from hazardmap.landslide.models.schema import ModelFile
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.runtime.compiled import compiled

_CELLS_PER_STEP = 2048  # stays in the processor's nearest cache


class WeightedFile(ModelFile):
    @model_validator(mode="after")
    def _has_weights(self) -> Self:
        for name, entry in self.factors.items():
            if entry.weight is None:
                raise ValueError(f"The factor {name!r} has no weight. Add one")
        return self


class Regression(Model):
    def hazard(self, codes: Codes) -> Singles:
        return hazard_index(self._terms, codes)

    def parts(self, codes: Codes) -> Singles:
        return terms_of_cells(self._terms, codes)

    @property
    def part_names(self) -> list[str]:
        return factor_parts(self.tables)

    @cached_property
    def _terms(self) -> Floats:
        return weighted_terms(self.tables, [table.filled for table in self.tables])


def intensities(samples: Samples) -> Floats:
    """S, with a row for each sample and a column for each factor."""
    rows = zip(samples.tables, samples.codes, strict=False)
    return np.array([table.filled.take(codes) for table, codes in rows]).T


def with_weights(tables: Sequence[ClassTable], weights: Floats) -> tuple[ClassTable, ...]:
    """The tables, each with its weight."""
    return tuple(replace(t, weight=float(w)) for t, w in zip(tables, weights, strict=True))


def weighted_terms(tables: Sequence[ClassTable], values: Sequence[Floats]) -> Floats:
    """Each class's value times its factor's weight, in a row for each factor."""
    terms = np.zeros((len(tables), max(map(len, values))))
    for row, table, own in zip(terms, tables, values, strict=True):
        row[: len(own)] = (table.weight or 0) * own
    return terms


def terms_of_cells(terms: Floats, codes: Codes) -> Singles:
    """The term of each cell's class, in a row for each factor."""
    return np.stack([row.take(codes[n]) for n, row in enumerate(terms.astype(np.float32))])


@compiled
def hazard_index(terms: Floats, codes: Codes) -> Singles:
    """Σ over the factors of the term of each cell's class."""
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


def _fit(method: Method, samples: Samples, random: np.random.Generator, rough: bool) -> Model:
    predictors = intensities(samples)
    # Scaled, lest a percentage be cut off as noise beside a density many orders smaller.
    scale = np.maximum(np.abs(predictors).max(axis=0), np.finfo(float).tiny)
    weights = np.linalg.lstsq(predictors / scale, samples.is_landslide.astype(float))[0] / scale
    return Regression(method, with_weights(samples.tables, weights))


def _load(method: Method, tables: tuple[ClassTable, ...], file: WeightedFile) -> Model:
    return Regression(method, tables)


METHOD = Method(
    "regression",
    "The hazard is a weighted sum of the intensities of a cell's classes, fitted by least squares "
    "to give 1 at landslides and 0 on stable ground (Ghorani et al., 2021).",
    _fit,
    _load,
    WeightedFile,
    half_event=False,
    thresholds=(0.3, 0.5),
)
