"""What `model.json` may hold. It is checked as strictly as the study file."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hazardmap import limits
from hazardmap.arrays import Floats
from hazardmap.landslide.settings import (
    TERRAIN_FACTORS,
    Kind,
    MethodName,
    check_breaks,
    check_thresholds,
)
from hazardmap.phrases import folded
from hazardmap.schema.base import Section

# Bounded, so that no sum of products overflows a float32.
Intensity = Annotated[float, Field(ge=0, le=1e15)]
Weight = Annotated[float, Field(ge=-1e15, le=1e15)]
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


class Calibration(Section):
    """The chance P of a hit, from a score s: logit P = intercept + slope × logit s."""

    intercept: Weight
    slope: Weight
    inside_share: float = Field(ge=0, le=1, description="The share of hits inside a polygon")

    def chance(self, scores: Floats) -> Floats:
        """NaN stays NaN."""
        return 0.5 + 0.5 * np.tanh(0.5 * (self.intercept + self.slope * score_logit(scores)))


def score_logit(scores: Floats) -> Floats:
    """Of scores that are first kept from 0 and 1."""
    kept = np.clip(scores, 0.001, 0.999)
    return np.log(kept / (1 - kept))


class ModelFile(Section):
    """The keys that all methods share."""

    format: Literal[1] = Field(description="The version of this file's layout")
    method: MethodName = Field("regression", description="The method that made the model")
    thresholds: Pair | None = Field(None, description="Where medium and hazardous begin")
    asset_thresholds: Pair | None = Field(None, description="The same for means over discs")
    radius_m: float | None = Field(None, ge=0, description="The radius of those discs")
    cell_size_m: float | None = Field(None, gt=0, description="The cell size of the fit's DEM")
    flat_is_safe: bool = Field(False, description="A flat site is never exposed")
    hit_chance: Calibration | None = Field(None, description="From a score to a chance")
    unsound: list[str] = Field([], description="Why the fit's inventory could not carry a map")
    factors: dict[str, FactorEntry] = Field(
        min_length=1, max_length=limits.FACTORS.most + 2, description="Each factor by its name"
    )

    @model_validator(mode="after")
    def _terrain_factors_have_their_kind(self) -> Self:
        for name, entry in self.factors.items():
            if (name in TERRAIN_FACTORS or entry.kind in TERRAIN_FACTORS) and entry.kind != name:
                raise ValueError(
                    f"The factor {name!r} is of kind {entry.kind!r}. "
                    "Give slope and elevation, and only them, their own name as kind"
                )
        return self
