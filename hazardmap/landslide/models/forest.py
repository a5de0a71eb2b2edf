"""A random forest on the factors' classes and on the shape of the ground."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hazardmap.arrays import Bytes, Singles
from hazardmap.landslide.models.base import (
    ClassTable,
    Method,
    Model,
    Samples,
    factor_parts,
    method_named,
    with_levels,
)
from hazardmap.landslide.models.schema import ModelFile
from hazardmap.landslide.models.trees import MOST_NODES, Trees, grow_trees
from hazardmap.landslide.rasters.codes import Codes
from hazardmap.landslide.rasters.landform import LANDFORM
from hazardmap.schema.base import Section

_TREES, _ROUGH_TREES = 100, 25
_TREE_KEYS = ("input", "cut", "left", "right", "value")
Byte = Annotated[int, Field(ge=0, le=255)]


class TreeEntry(Section):
    input: list[Byte]
    cut: list[Byte]
    left: list[Byte]
    right: list[Byte]
    value: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1, max_length=MOST_NODES)

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        size = len(self.value)
        lists = (self.input, self.cut, self.left, self.right)
        children = [pair for pair in zip(self.left, self.right, strict=False) if pair[0]]
        if (
            any(len(column) != size for column in lists)
            or sorted(child for pair in children for child in pair) != list(range(1, size))
            or any(left and min(left, self.right[at]) <= at for at, left in enumerate(self.left))
        ):
            raise ValueError("These nodes do not form a tree. Save the model again")
        return self


class ForestEntry(Section):
    inputs: list[str]
    trees: list[TreeEntry] = Field(min_length=1, max_length=10_000)


class ForestFile(ModelFile):
    forest: ForestEntry = Field(description="The trees of a forest")

    @model_validator(mode="after")
    def _inputs_are_known(self) -> Self:
        names = self.forest.inputs[: len(self.factors)]
        inputs = [*names, *method_named(self.method).measure_names]
        tested = max(max(tree.input) for tree in self.forest.trees)
        whole = sorted(names) == sorted(self.factors)
        if not whole or self.forest.inputs != inputs or tested >= len(inputs):
            raise ValueError(
                "The forest's inputs are not its factors and this version's measures of the "
                "terrain. Fit the model again"
            )
        return self


@dataclass(frozen=True, eq=False)
class Forest(Model):
    trees: Trees

    def hazard(self, codes: Codes) -> Singles:
        return self.trees.predict(with_levels(self.tables, codes))

    def parts(self, codes: Codes) -> Singles:
        return self.trees.explain(with_levels(self.tables, codes), self._part_of_input)

    @property
    def part_names(self) -> list[str]:
        return [*factor_parts(self.tables), *(f"hazard_{m.title}" for m in self.method.measures)]

    @property
    def base(self) -> float:
        return self.trees.base

    def entries(self) -> dict[str, Any]:
        sizes = 2 * np.count_nonzero(self.trees.left, axis=1) + 1
        columns = {key: getattr(self.trees, key) for key in _TREE_KEYS}
        columns["value"] = self.trees.value.astype(np.float64).round(7)
        trees = [
            {key: column[tree, :size].tolist() for key, column in columns.items()}
            for tree, size in enumerate(sizes)
        ]
        inputs = [*(table.factor.name for table in self.tables), *self.method.measure_names]
        return {"forest": {"inputs": inputs, "trees": trees}}

    @cached_property
    def _part_of_input(self) -> Bytes:
        """A measure of slope or height counts towards that factor, and the rest to their group."""
        part = {table.factor.name: number for number, table in enumerate(self.tables)}
        of_measures = [
            part.get(group.factor_behind.get(name, ""), number)
            for number, group in enumerate(self.method.measures, len(part))
            for name in group.names
        ]
        return np.array([*part.values(), *of_measures], np.uint8)


def _fit(method: Method, samples: Samples, random: np.random.Generator, rough: bool) -> Model:
    inputs, seed = with_levels(samples.tables, samples.codes), int(random.integers(2**31))
    trees = grow_trees(inputs, samples.is_landslide, _ROUGH_TREES if rough else _TREES, seed)
    return Forest(method, samples.tables, trees)


def _load(method: Method, tables: tuple[ClassTable, ...], file: ForestFile) -> Model:
    by_name = {table.factor.name: replace(table, weight=None) for table in tables}
    in_order = tuple(by_name[name] for name in file.forest.inputs[: len(tables)])
    trees = Trees.of([[getattr(tree, key) for key in _TREE_KEYS] for tree in file.forest.trees])
    return Forest(method, in_order, trees)


METHOD = Method(
    "forest",
    "The hazard is the mean vote of a random forest that tells landslides from stable ground by a "
    "cell's classes and by the shape of the ground around it.",
    _fit,
    _load,
    ForestFile,
    measures=(LANDFORM,),
    memorises=True,
    refits=30,
)
