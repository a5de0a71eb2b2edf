"""The `[loss]` table."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from hazardmap.limits import SCENARIOS
from hazardmap.phrases import with_and
from hazardmap.schema.base import AnalysisSection, DataSource

SCALE_KEYS = ("tower_rate", "falls_per_year", "inventory_years")
# Lets three thirds be written as 0.33.
_ROUNDED_SHARES = 0.0101
MOST_LOAD = 3


class Settings(AnalysisSection):
    """The energy that landslides cut in a year. It needs `grid.case`, and one key for the scale."""

    tower_rate: str | None = Field(
        None, description="Scale: the column of falls a year, of towers and of any sites"
    )
    falls_per_year: float | None = Field(
        None, gt=0, description="Scale: how many of the assessed towers fall in a year"
    )
    inventory_years: float | None = Field(
        None, gt=0, description="Scale: the years that the inventory covers, or its return period"
    )
    vulnerability: Annotated[float, Field(gt=0, le=1)] | str = Field(
        1.0, description="With `inventory_years`, the chance that a hit fells: a number or a column"
    )
    events_per_year: float = Field(
        gt=0, description="How many storms or earthquakes that start landslides one place sees"
    )
    event_radius_km: float | None = Field(
        None, gt=0, description="How far one event reaches; by default over the whole study"
    )
    repair_h: float = Field(120, gt=0, description="The hours that one crew needs for one tower")
    substation_repair_h: float = Field(
        168, gt=0, description="The hours until a substation or plant is back"
    )
    crews: int = Field(3, ge=1, description="How many towers can be repaired at once")
    load: list[list[float]] | DataSource = Field(
        [[1.0, 1.0]],
        description="Pairs of a share of the hours and a share of the case's load, or a table of "
        "hourly load",
    )
    value_per_mwh: float | None = Field(
        None, gt=0, description="What one MWh that is not served costs, in the currency of the plan"
    )
    draws: int | None = Field(
        None,
        ge=100,
        le=SCENARIOS.most,
        description="How many events to draw; by default enough for an interval of ±5%",
    )

    def needs(self, tables: Collection[str]) -> tuple[str, ...]:
        return ("landslide",) if self.tower_rate is None or "landslide" in tables else ()

    @field_validator("load")
    @classmethod
    def _a_whole_year(cls, load: list[list[float]] | DataSource) -> list[list[float]] | DataSource:
        if isinstance(load, DataSource):
            return load
        if not load or any(len(pair) != 2 or min(pair) < 0 for pair in load):
            raise ValueError("Give pairs of shares of 0 or more, such as [[0.1, 1.0], [0.9, 0.6]]")
        if abs((hours := sum(share for share, _ in load)) - 1) > _ROUNDED_SHARES:
            raise ValueError(
                f"The shares of the hours add up to {hours:g}. Make them add up to 1; in each "
                "pair they come first"
            )
        if not 0 < (highest := max(level for share, level in load if share)) <= MOST_LOAD:
            raise ValueError(
                f"The highest load is {highest:g} times the case's. Give shares such as 0.6, not "
                "MW or per cent"
            )
        return load

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        given = [key for key in SCALE_KEYS if getattr(self, key) is not None]
        if not given:
            raise ValueError(
                "Nothing says how often towers fall, so there can be no yearly figure. Set one of "
                "tower_rate, falls_per_year or inventory_years"
            )
        if len(given) > 1:
            raise ValueError(f"{with_and(given)} each set how often towers fall. Keep one")
        if self.vulnerability != 1 and self.inventory_years is None:
            raise ValueError(
                f"vulnerability goes with inventory_years; {given[0]} counts falls already. "
                "Remove it"
            )
        return self
