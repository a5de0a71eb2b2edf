"""The `[reinforcement]` table."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from hazardmap.schema.base import AnalysisSection, DataSource

Cost = Annotated[float, Field(ge=0)] | str


class Settings(AnalysisSection):
    """What to reinforce within a budget. It goes by `[loss]`, or else by `[landslide]`."""

    budget: float = Field(ge=0, description="The money to spend, in the currency of the costs")
    tower_cost: Cost | None = Field(None, description="For each tower: a number, or a column")
    substation_cost: Cost | None = Field(
        None, description="For each substation: a number, or a column"
    )
    plant_cost: Cost | None = Field(
        None, description="For each plant: a number, or a column; by default `substation_cost`"
    )
    line_setup_cost: Cost = Field(
        0.0, description="Once for each line that is worked on: a number, or a column"
    )
    effect: float = Field(
        0.8,
        gt=0,
        le=1,
        description="The share of an asset's risk, or of its falls, that the work removes",
    )
    include: list[str] = Field(
        [], description="Ids of assets that the plan must have, such as 'T7' or 'tower:7'"
    )
    exclude: list[str] = Field([], description="Ids of assets that the plan must not have")
    reach_m: float = Field(
        200, ge=0, le=10_000, description="One landslide takes every tower this close"
    )
    candidates: DataSource | None = Field(None, description="New routes or sites to compare")

    def needs(self, tables: Collection[str]) -> tuple[str, ...]:
        if "loss" not in tables:
            return ("landslide",)
        return ("landslide", "loss") if "landslide" in tables or self.candidates else ("loss",)

    @field_validator("include", "exclude", mode="before")
    @classmethod
    def _ids_as_text(cls, ids: object) -> object:
        if not isinstance(ids, list):
            return ids
        return [str(name) if type(name) is int else name for name in ids]

    @model_validator(mode="after")
    def _some_cost(self) -> Self:
        if self.tower_cost is None and self.substation_cost is None and self.plant_cost is None:
            raise ValueError("No cost is given. Set tower_cost, substation_cost or both")
        return self
