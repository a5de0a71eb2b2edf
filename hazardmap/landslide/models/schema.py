"""What `model.json` may hold. It is checked as strictly as the study file."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hazardmap import limits
from hazardmap.landslide.maps.landform import LANDFORM
from hazardmap.landslide.models.forest import MOST_NODES
from hazardmap.landslide.settings import (
    TERRAIN_FACTORS,
    Kind,
    Method,
    check_breaks,
    check_thresholds,
)
from hazardmap.phrases import folded
from hazardmap.schema.base import Section

# Bounded, so that no sum of products overflows a float32.
Intensity = Annotated[float, Field(ge=0, le=1e15)]
Weight = Annotated[float, Field(ge=-1e15, le=1e15)]
Byte = Annotated[int, Field(ge=0, le=255)]
Pair = Annotated[list[Weight], AfterValidator(check_thresholds)]


class FactorEntry(Section):
    kind: Kind = Field(description="slope, elevation, distance, values or classes")
    weight: Weight | None = Field(None, description="What the intensity is multiplied by")
    breaks: list[Weight] | None = Field(None, description="The edges between classes")
    intensity: list[Intensity | None] | dict[str, Intensity | None] = Field(
        description="A number for each class: by name for mapped classes, else a list"
    )
    unmapped: Intensity | None = Field(None, description="The intensity where the map has a gap")
    other: Intensity | None = Field(None, description="The intensity of a class not listed")

    @model_validator(mode="after")
    def _table_suits_kind(self) -> Self:
        if self.kind == "classes":
            self._check_names()
        else:
            self._check_ranges()
        if not self.known() and self.other is None:
            raise ValueError("No class has an intensity. Give at least one")
        return self

    def known(self) -> list[float]:
        """The intensities of the classes that have one."""
        values = self.intensity.values() if isinstance(self.intensity, dict) else self.intensity
        return [value for value in (*values, self.unmapped) if value is not None]

    def _check_names(self) -> None:
        if not isinstance(self.intensity, dict) or self.breaks:
            raise ValueError(
                'Mapped classes go by name. Write intensity as {"name": 0.5}, with no breaks'
            )
        if len(self.intensity) > limits.CLASSES.most:
            raise ValueError(f"There are too many classes. Keep {limits.CLASSES.most:,} at most")
        seen: dict[str, str] = {}
        for name in self.intensity:
            if (other := seen.setdefault(folded(name), name)) != name:
                raise ValueError(f"{other!r} and {name!r} are one class. Keep one of them")

    def _check_ranges(self) -> None:
        breaks = self.breaks or []
        if breaks or self.kind != "values":
            check_breaks(breaks)
        if self.kind in ("slope", "distance") and breaks[0] <= 0:
            raise ValueError("The first class starts at 0 by itself. Give breaks above 0")
        if not isinstance(self.intensity, list) or len(self.intensity) != len(breaks) + 1:
            raise ValueError(
                f"{len(breaks)} breaks make {len(breaks) + 1} classes. "
                "Give a list with one intensity for each, or null where it is not known"
            )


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


class ModelFile(Section):
    format: Literal[1] = Field(description="The version of this file's layout")
    method: Method = Field("regression", description="regression, logistic or forest")
    thresholds: Pair | None = Field(None, description="Where medium and hazardous begin")
    asset_thresholds: Pair | None = Field(None, description="The same for means over discs")
    radius_m: float | None = Field(None, ge=0, description="The radius of those discs")
    cell_size_m: float | None = Field(None, gt=0, description="The cell size of the fit's DEM")
    intercept: Weight | None = Field(None, description="The logistic model's constant")
    factors: dict[str, FactorEntry] = Field(
        min_length=1, max_length=limits.FACTORS.most + 2, description="Each factor by its name"
    )
    forest: ForestEntry | None = Field(None, description="The trees of a forest")

    @model_validator(mode="after")
    def _parts_suit_method(self) -> Self:
        for key, method in (("forest", "forest"), ("intercept", "logistic")):
            if (getattr(self, key) is None) == (self.method == method):
                raise ValueError(
                    f"The key {key!r} goes with the method {method!r}, and the method here is "
                    f"{self.method!r}. Give both or neither"
                )
        for name, entry in self.factors.items():
            self._check_factor(name, entry)
        if self.forest:
            inputs = [*self.forest.inputs[: len(self.factors)], *LANDFORM]
            tested = max(max(tree.input) for tree in self.forest.trees)
            whole = sorted(inputs[: len(self.factors)]) == sorted(self.factors)
            if not whole or self.forest.inputs != inputs or tested >= len(inputs):
                raise ValueError(
                    "The forest's inputs are not its factors and this version's landform "
                    "measures. Fit the model again"
                )
        return self

    def _check_factor(self, name: str, entry: FactorEntry) -> None:
        if (name in TERRAIN_FACTORS or entry.kind in TERRAIN_FACTORS) and entry.kind != name:
            raise ValueError(
                f"The factor {name!r} is of kind {entry.kind!r}. "
                "Give slope and elevation, and only them, their own name as kind"
            )
        if entry.weight is None and self.method != "forest":
            raise ValueError(f"The factor {name!r} has no weight. Add one")
        if self.method != "regression" and 0 in (*entry.known(), entry.other):
            raise ValueError(
                f"The factor {name!r} has an intensity of 0, which has no logarithm. "
                "Use a small positive number"
            )
