"""The `[multihazard]` table."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hazardmap import limits
from hazardmap.phrases import header_key, listed
from hazardmap.schema.base import AnalysisSection, DataSource, Section

Method = Literal["ahp", "entropy", "ahp-entropy", "improved-ahp", "pca"]
Period = Literal["extraordinary", "first-grade", "second-grade", "special", "general"]
Share = Annotated[float, Field(ge=0, le=1)]


class TripLog(DataSource):
    date: str | None = Field(None, description="The column of dates, if it has an unusual name")
    line: str | None = Field(None, description="The column of lines, likewise")
    cause: str | None = Field(None, description="The column of causes, likewise")


class Hazard(Section):
    probability: Share | None = Field(
        None, description="Of a trip; by default from `history` or `log`"
    )
    load_loss: Share | None = Field(None, description="The share of all load that one event cuts")
    trip_chance: Share | DataSource | None = Field(
        None, description="That one event trips a line, to simulate `load_loss`: one, or by line"
    )
    period: Period | None = Field(
        None, description="When it strikes; by default from `calendar`, else general"
    )
    causes: list[str] = Field([], description="What else the log calls this hazard")
    line_probability: DataSource | None = Field(
        None, description="Of a trip within a year, by line"
    )
    exposure: Literal["landslide"] | DataSource | None = Field(
        None, description="A raster, or this study's landslide map, to spread trips over lines by"
    )
    trips_per_year: float | None = Field(
        None, ge=0, description="The trips to spread by `exposure`; by default the log's"
    )

    @model_validator(mode="after")
    def _one_source_of_each(self) -> Self:
        if (self.load_loss is None) == (self.trip_chance is None):
            raise ValueError(
                "A hazard needs one source for its loss. Give either load_loss, or trip_chance "
                "to simulate it on the grid"
            )
        if self.line_probability and self.exposure:
            raise ValueError("line_probability and exposure answer one question. Keep one")
        if self.trips_per_year is not None and not self.exposure:
            raise ValueError("trips_per_year is spread over lines by a raster. Add exposure")
        return self


class Criterion(Section):
    importance: float = Field(description="Among the criteria; only the order matters")
    hazards: dict[str, float] = Field(description="Each hazard's importance under this criterion")


class Settings(AnalysisSection):
    """Risk under several hazards."""

    weights: Method | None = Field(
        None, description="How to weigh the hazards; by default the fullest that the inputs allow"
    )
    judgements: list[list[float | str]] | None = Field(
        None, description="For AHP: a reciprocal matrix on the 1-9 scale, in the hazards' order"
    )
    history: DataSource | None = Field(
        None, description="Yearly rates: `year`, and a column a hazard"
    )
    log: TripLog | None = Field(None, description="Trips, each with its date, line and cause")
    natural_share: float | None = Field(
        None, gt=0, le=1, description="Of all trips, where the log holds natural causes only"
    )
    other_causes: list[str] = Field([], description="Causes in the log that are no hazard here")
    quiet_years: list[int] = Field([], description="Years that the log covers and that had no trip")
    calendar: DataSource | None = Field(
        None, description="Periods of guarded supply: `start,end,period`"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Of the log and the calendar, where their dates do not show it"
    )
    line_since: DataSource | None = Field(None, description="The first year in service, by line")
    demand_mw: float | None = Field(
        None, gt=0, description="The load that a line's loss is a share of; by default the case's"
    )
    draws: int = Field(
        2000, ge=2, le=limits.SCENARIOS.most, description="Simulated events for each hazard"
    )
    hazards: dict[str, Hazard] = Field(
        min_length=1, max_length=100, description="Each hazard, under any name"
    )
    criteria: dict[str, Criterion] = Field(
        {}, max_length=100, description="For the improved AHP: each criterion, under any name"
    )

    def needs(self, tables: Collection[str]) -> tuple[str, ...]:
        exposures = [hazard.exposure for hazard in self.hazards.values()]
        return ("landslide",) if "landslide" in exposures else ()

    @field_validator("hazards")
    @classmethod
    def _names_can_head_columns(cls, hazards: dict[str, Hazard]) -> dict[str, Hazard]:
        taken = {"": "nothing", "year": "the column of years"}
        for name in hazards:
            if (key := header_key(name)) in taken:
                raise ValueError(f"The name {name!r} cannot be told from {taken[key]}. Rename it")
            taken[key] = repr(name)
        return hazards

    @model_validator(mode="after")
    def _keys_have_what_they_need(self) -> Self:
        for key in ("natural_share", "other_causes", "quiet_years", "calendar", "line_since"):
            if getattr(self, key) and not self.log:
                raise ValueError(f"{key} goes with a trip log. Add log, or remove {key}")
        for name, hazard in self.hazards.items():
            if hazard.probability is None and not (self.history or self.log):
                raise ValueError(f"{name} has no probability. Give one, or add history or log")
            if hazard.exposure and hazard.trips_per_year is None and not self.log:
                raise ValueError(f"{name} has no trips to spread. Give trips_per_year, or add log")
        for name, criterion in self.criteria.items():
            if odd := sorted(set(criterion.hazards) ^ set(self.hazards)):
                raise ValueError(
                    f"The criterion {name} and the study's hazards differ in {listed(odd)}. "
                    f"Give it an importance for each of {listed(self.hazards, 20)}"
                )
        return self
