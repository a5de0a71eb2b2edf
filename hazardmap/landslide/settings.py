"""The `[landslide]` table."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from hazardmap import limits
from hazardmap.schema.base import AnalysisSection, DataSource, Section

Kind = Literal["slope", "elevation", "distance", "values", "classes"]
MethodName = Literal["regression", "logistic", "forest", "footprint"]
TERRAIN_FACTORS: tuple[Kind, ...] = ("slope", "elevation")


def check_breaks(breaks: list[float]) -> list[float]:
    """Refuse class edges that do not rise."""
    if not 0 < len(breaks) < limits.CLASSES.most:
        raise ValueError(f"There are {len(breaks)} breaks. Give 1 to {limits.CLASSES.most - 1:,}")
    for low, high in pairwise(breaks):
        if low >= high:
            raise ValueError(f"The break {high:g} follows {low:g}. List them in rising order")
    return breaks


def check_thresholds(pair: list[float]) -> list[float]:
    """Refuse anything but a lower and an upper threshold."""
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError(f"{pair} is not a lower and an upper threshold. Write it like [0.3, 0.5]")
    return pair


class FactorSettings(Section):
    """One thing that bears on where landslides happen."""

    classes: DataSource | None = Field(
        None, description="Polygons with a `field`, or a class raster"
    )
    distance_to: DataSource | None = Field(
        None, description="Features such as faults, roads or rivers"
    )
    values: DataSource | None = Field(None, description="A raster of numbers, such as rainfall")
    breaks: list[float] | None = Field(
        None, description="The edges between classes, in degrees, metres or the raster's unit"
    )
    intensity: Literal["percent", "density"] | None = Field(
        None, description="For distances: percent of all landslides (default), or per 100 km²"
    )

    @model_validator(mode="before")
    @classmethod
    def _field_beside_classes(cls, value: Any) -> Any:
        if isinstance(value, dict) and "field" in value and "classes" in value:
            value = dict(value)
            layer = (
                value["classes"] if type(value["classes"]) is dict else {"path": value["classes"]}
            )
            value["classes"] = {**layer, "field": value.pop("field")}
        return value

    @field_validator("breaks")
    @classmethod
    def _rising(cls, breaks: list[float] | None) -> list[float] | None:
        return breaks if breaks is None else check_breaks(breaks)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if sum(layer is not None for layer in (self.classes, self.distance_to, self.values)) > 1:
            raise ValueError(
                "A factor has one source. Keep one of classes, distance_to and values, "
                "and give the other a factor of its own"
            )
        if self.classes and self.breaks:
            raise ValueError("Mapped classes have no breaks. Remove them, or use values = ...")
        if self.intensity and not self.distance_to:
            raise ValueError("Only a distance factor has a choice of intensity. Remove that key")
        if self.distance_to and self.breaks and self.breaks[0] <= 0:
            raise ValueError("Distance classes start at 0 by themselves. Give breaks above 0")
        return self

    @property
    def layer(self) -> DataSource | None:
        """The factor's source; slope and elevation have none."""
        return self.classes or self.distance_to or self.values


class Settings(AnalysisSection):
    """Landslide hazard, and the risk that it poses to towers, lines and substations."""

    inventory: DataSource | None = Field(
        None,
        description="Past landslides, best as polygons; with none you get a list to survey",
    )
    surveyed_area: Literal["all"] | DataSource | None = Field(
        None, description="Polygons of the ground that was searched for landslides, or 'all'"
    )
    evidence_m: float = Field(
        2000,
        gt=0,
        le=1_000_000,
        description="With no surveyed_area, ground this near a landslide counts as searched",
    )
    method: Literal["auto"] | MethodName = Field(
        "regression", description="The model to fit; 'auto' is the best that the inventory allows"
    )
    model: DataSource | None = Field(
        None, description="A saved model.json to apply in place of a fit"
    )
    stable_distance_m: float = Field(
        20_000, ge=0, description="Ground this far from every landslide counts as stable"
    )
    thresholds: list[float] | Literal["auto"] | None = Field(
        None,
        description="Where medium and hazardous begin, or 'auto'; by default [0.3, 0.5] for the "
        "regression, 'auto' for other methods, and a saved model's own",
    )
    radius_m: float | None = Field(
        None,
        ge=0,
        description="An asset's hazard is the mean over this radius; by default 1,000, "
        "but 100 under 'auto' and none for the footprint",
    )
    block_m: float | None = Field(
        None, gt=0, description="The side of a validation block; by default from the area's size"
    )
    failures: DataSource | None = Field(
        None, description="Your own assets that landslides damaged, by id or position, as a test"
    )
    factors: dict[str, FactorSettings] = Field(
        {}, description="Further factors under any name; slope and elevation are always factors"
    )

    @field_validator("method", mode="wrap")
    @classmethod
    def _name_or_classifier(cls, value: Any, validate: Callable[[object], str]) -> Any:
        """From Python, a scikit-learn classifier may stand in place of a name."""
        if isinstance(value, type):
            raise ValueError(f"This is a class. Give one of its kind, as in {value.__name__}()")
        if not hasattr(value, "fit"):
            return validate(value)
        if not hasattr(value, "predict_proba"):
            raise ValueError(
                f"This {type(value).__name__} has no predict_proba. Give a classifier that has, "
                "or wrap it in CalibratedClassifierCV"
            )
        return value

    @field_serializer("method")
    def _as_text(self, method: object) -> str:
        return " ".join(str(method).split())

    @field_validator("thresholds", mode="before")
    @classmethod
    def _pair_or_auto(cls, value: object) -> object:
        if value is None or value == "auto":
            return value
        if isinstance(value, list) and all(type(number) in (int, float) for number in value):
            return check_thresholds(value)
        raise ValueError(f'{value!r} is neither two numbers nor "auto". Write it like [0.3, 0.5]')

    @field_validator("factors")
    @classmethod
    def _sources_suit_names(cls, factors: dict[str, FactorSettings]) -> dict[str, FactorSettings]:
        limit = limits.FACTORS.most
        if len(factors) > limit:
            raise ValueError(f"There are {len(factors)} factors. Keep {limit} at most")
        taken: dict[str, str] = {name: name for name in TERRAIN_FACTORS}
        for name, factor in factors.items():
            _check_factor(name, factor)
            if (other := taken.setdefault(name.casefold(), name)) != name:
                raise ValueError(f"{name!r} differs from {other!r} only in case. Rename it")
        return factors

    def why_not_built_on(self) -> str | None:
        if self.inventory or self.model:
            return None
        return "With no inventory and no model, it gives a list to survey and no ranking"

    def factor(self, name: str) -> FactorSettings:
        """A factor's keys; slope and elevation need have none."""
        return self.factors.get(name) or FactorSettings.model_validate({})

    def kinds(self) -> dict[str, Kind]:
        """Every factor's kind by its name: slope, elevation, then the others in name order."""
        kinds: dict[str, Kind] = {name: name for name in TERRAIN_FACTORS}
        for name, factor in sorted(self.factors.items()):
            if factor.layer:
                by_numbers: Kind = "values" if factor.values else "distance"
                kinds[name] = "classes" if factor.classes else by_numbers
        return kinds


def _check_factor(name: str, factor: FactorSettings) -> None:
    if not name.strip() or not name.isprintable():
        raise ValueError(f"{name!r} cannot be a factor's name. Give it a printable one")
    if name in TERRAIN_FACTORS and factor.layer:
        raise ValueError(f"{name} comes from the DEM and takes only breaks. Rename your factor")
    if name not in TERRAIN_FACTORS and not factor.layer:
        raise ValueError(f"The factor {name!r} has no source. Add classes, distance_to or values")
    if name == "slope" and factor.breaks and not 0 < factor.breaks[0] <= factor.breaks[-1] < 90:
        raise ValueError(
            "Slope classes start at 0° and end at 90° by themselves. Give breaks between the two"
        )
