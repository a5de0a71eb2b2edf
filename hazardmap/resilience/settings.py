"""The `[resilience]` table."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from hazardmap.errors import InputError, raise_all
from hazardmap.limits import SCENARIOS
from hazardmap.phrases import folded
from hazardmap.schema.base import DataSource, Section, as_recorded, objects_in
from hazardmap.schema.validation import validate_section
from hazardmap.weather.settings import STRAIGHT_KEYS, MovingWeather

BASE = "base"
Rule = Literal["most-load", "shortest"]
Priority = Literal["distribution", "transmission"]

_SAME_IN_ALL_CASES = ("scenarios", "step_min", "cases")
_OPERATION = ("generator_mw", "generator_mvar_per_mw", "backfeed", "priority", "crews", "repair")


class Conductors(Section):
    diameter_mm: float = Field(gt=0, le=1000, description="The conductor's diameter")
    thresholds_n_m: list[float] = Field(
        min_length=2,
        max_length=2,
        description="The load at which failures begin, and that at which they are certain",
    )
    repair_h: float = Field(gt=0, le=10_000, description="The mean time to repair a span")
    span_factor: float = Field(1, gt=0, le=100, description="Multiplies the wind load")

    @field_validator("thresholds_n_m")
    @classmethod
    def _rising(cls, pair: list[float]) -> list[float]:
        low, high = pair
        if not 0 <= low < high:
            raise ValueError(
                f"The thresholds [{low:g}, {high:g}] do not rise from 0 or more. Give first the "
                "load at which failures begin, then the higher one at which they are certain"
            )
        return pair


class FeederConductors(Conductors):
    line_km: float = Field(gt=0, le=1000, description="The length of each of a feeder's lines")


class FeederSettings(Section):
    case: DataSource = Field(description="The feeder: a radial case with one reference bus")
    bus: int | str = Field(description="The bus of `grid.case` that it hangs on")
    generators: list[int | str] = Field(
        [], description="The feeder's buses that each get a generator of `generator_mw`"
    )


class Settings(MovingWeather):
    """An ice storm over the grid and its feeders, the repairs, and the measures to compare."""

    radius_km: float = Field(
        gt=0, le=5000, description="The distance from the centre at which wind and rain peak"
    )
    wind_ms: float = Field(ge=0, le=150, description="The peak wind")
    rain_mm_h: float = Field(ge=0, le=1000, description="The peak rate of freezing rain")
    wind_coefficient: float = Field(
        6.964e-3, ge=0, le=1, description="C in the wind load; plain drag is about a tenth of this"
    )
    transmission: Conductors = Field(description="The lines of `grid.case`")
    hardening: float = Field(1, gt=0, le=1e6, description="Multiplies the transmission thresholds")
    distribution: FeederConductors | None = Field(None, description="The lines of the feeders")
    feeders: list[FeederSettings] = Field([], description="The distribution feeders")
    generator_mw: float | None = Field(
        None, ge=0, le=1e5, description="The size of each generator in a feeder's `generators`"
    )
    generator_mvar_per_mw: float = Field(
        0.75, ge=0, le=100, description="Their reactive limit, either way, as a share of that size"
    )
    backfeed: bool = Field(True, description="Whether feeders may send power up to the grid")
    priority: Priority = Field(
        "distribution", description="Whose load is served first where the total is the same"
    )
    angle_limit_deg: float = Field(
        180, gt=0, le=3600, description="The limit on transmission bus angles, either side of 0"
    )
    crews: int = Field(description="How many lines can be under repair at once")
    repair: Rule = Field("most-load", description="Which waiting line a free crew takes")
    scenarios: int = Field(100, ge=1, le=SCENARIOS.most, description="How many to draw")
    cases: dict[str, dict[str, Any]] = Field(
        {}, description="Variants by name, each a table of the keys above that it changes"
    )

    @field_validator("crews")
    @classmethod
    def _some_crew(cls, crews: int) -> int:
        if crews < 1:
            raise ValueError(
                f"With {crews} crews nothing is repaired, so a scenario never ends. Give 1 or more"
            )
        return crews

    @field_validator("cases")
    @classmethod
    def _usable_names(cls, cases: dict[str, Any]) -> dict[str, Any]:
        for name in cases:
            if folded(name) in ("", BASE):
                raise ValueError(
                    f"A case cannot be called '{name}', as the settings themselves are the case "
                    f"'{BASE}'. Give it another name"
                )
        return cases

    @model_validator(mode="after")
    def _feeders_are_described(self) -> Self:
        if self.feeders and self.distribution is None:
            raise ValueError(
                "There are feeders, but their lines are not described. Add `distribution`, with "
                "diameter_mm, thresholds_n_m, repair_h and line_km"
            )
        if self.generator_mw is None and any(feeder.generators for feeder in self.feeders):
            raise ValueError("The feeders' generators have no size. Add generator_mw")
        return self

    @field_serializer("cases", when_used="json")
    def _recorded_cases(self, cases: dict[str, Any]) -> Any:
        return as_recorded(cases)

    def in_memory(self) -> dict[str, str]:
        return super().in_memory() | dict(objects_in(self.cases, f"{self.key}.cases"))

    def without_operation(self) -> dict[str, Any]:
        """The keys that decide which lines fail, and when."""
        return self.model_dump(exclude={*_OPERATION, "cases"})

    def with_case(self, name: str) -> "Settings":
        """These settings as one of the `cases` changes them."""
        changes, key = self.cases[name], f"{self.key}.cases.{name}"
        for fixed in _SAME_IN_ALL_CASES:
            if fixed in changes:
                raise InputError(
                    self.source(f"cases.{name}.{fixed}"),
                    f"`{fixed}` is the same for all cases, so that they can be compared",
                    "Remove it from this case",
                )
        # A course of one kind replaces a course of the other.
        replaced = {"cases", *(STRAIGHT_KEYS if "track" in changes else ())}
        replaced |= {"track"} if any(key in changes for key in STRAIGHT_KEYS) else set()
        table = self.model_dump(exclude_unset=True, exclude=replaced)
        for changed, value in changes.items():
            partial = isinstance(value, dict) and isinstance(table.get(changed), dict)
            table[changed] = table[changed] | value if partial else value
        study = Path(self._where) if self._where else None
        settings, errors = validate_section(Settings, table, study, key)
        raise_all(errors)
        assert settings is not None
        return settings
