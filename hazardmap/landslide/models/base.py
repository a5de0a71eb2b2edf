"""What every landslide model offers, and the class tables that all of them start from.

A method is a module of this package that defines `METHOD`, and its name in `settings.MethodName`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any, Self

import numpy as np

from hazardmap.arrays import Bytes, Flags, Floats, Singles
from hazardmap.grid.ranking import Thresholds
from hazardmap.landslide.factors import Factor, fill_gaps
from hazardmap.landslide.models.schema import ModelFile
from hazardmap.landslide.rasters.codes import Codes, Measures
from hazardmap.phrases import folded

_LEVELS_PER_DOUBLING = 16


@dataclass(frozen=True, eq=False)
class ClassTable:
    """One factor's part of a model."""

    factor: Factor
    intensity: Floats
    """S of each class; NaN where the model saw no ground of it."""
    mean: float
    weight: float | None = None

    @cached_property
    def filled(self) -> Floats:
        """S of each class, as it is used to predict."""
        return fill_gaps(self.intensity, self.factor.ordered, self.mean)

    @cached_property
    def levels(self) -> Bytes:
        """What trees see of each class: its place in their order, else its log intensity."""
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


@dataclass(frozen=True)
class Samples:
    """What a model is fitted to."""

    tables: tuple[ClassTable, ...]
    codes: Codes
    is_landslide: Flags


@dataclass(frozen=True)
class Method:
    """One way to make a model."""

    name: str
    description: str
    """A sentence for the report."""
    fit: "Callable[[Method, Samples, np.random.Generator, bool], Model]"
    """The flag asks for a rough fit, as one of many."""
    load: "Callable[[Method, tuple[ClassTable, ...], Any], Model] | None" = None
    """Makes a model from a checked `file`. Without it, models are neither saved nor cached."""
    file: type[ModelFile] = ModelFile
    measures: tuple[Measures, ...] = ()
    """What the model reads of the terrain, beside the factors."""
    half_event: bool = True
    """Add half a landslide to each class, which keeps logarithms finite."""
    thresholds: Thresholds | None = None
    """The default ones, where they are not found from the landslides."""
    memorises: bool = False
    """It knows its own landslides, so only held-out scores count. It is also slow to apply."""
    refits: int = 100
    footprint: bool = False
    """It learns the cells that polygons hit. Its map is a mean of 3 × 3 cells, with no discs."""

    @property
    def measure_names(self) -> list[str]:
        return [name for group in self.measures for name in group.names]


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A fitted or hand-written model.

    `codes` has a column for each cell. Its rows are the factors' classes, then the method's
    measures.
    """

    method: Method
    tables: tuple[ClassTable, ...]

    @abstractmethod
    def hazard(self, codes: Codes) -> Singles:
        """H of each cell."""

    def parts(self, codes: Codes) -> Singles:
        """H less `base`, split into a row for each of `part_names`."""
        return np.empty((0, codes.shape[1]), np.float32)

    @property
    def part_names(self) -> list[str]:
        """The columns that an asset's hazard is split into; none if it cannot be split."""
        return []

    @property
    def base(self) -> float | None:
        """The part of H that is the same everywhere, if there is one."""
        return None

    @property
    def weights(self) -> dict[str, float]:
        """By factor, if the model has any."""
        return {t.factor.name: t.weight for t in self.tables if t.weight is not None}

    def entries(self) -> dict[str, Any]:
        """The keys that the method adds to `model.json`."""
        return {}

    def on_maps(self, factors: Sequence[Factor]) -> Self:
        """This model for the codes of these factors, which are in the order of its tables."""
        pairs = zip(self.tables, factors, strict=True)
        return replace(self, tables=tuple(table.on_map(factor) for table, factor in pairs))


def method_named(name: str) -> Method:
    """One of `settings.MethodName`. Each is imported only when it is used."""
    return import_module(f"hazardmap.landslide.models.{name}").METHOD


def factor_parts(tables: Sequence[ClassTable]) -> list[str]:
    """The names of the factors' parts of the hazard."""
    return [f"hazard_from_{table.factor.name}" for table in tables]


def with_levels(tables: Sequence[ClassTable], codes: Codes) -> Bytes:
    """The codes with each class as its level, which is a number that a classifier can cut."""
    inputs = codes.astype(np.uint8)
    for number, table in enumerate(tables):
        inputs[number] = table.levels.take(codes[number])
    return inputs
