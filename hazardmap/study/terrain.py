"""The `[terrain]` table."""

from typing import Literal

from pydantic import Field, field_validator

from hazardmap.study.base import Layer, Section


class TerrainSettings(Section):
    """The ground: any number of DEM tiles, read as one surface."""

    dem: Layer = Field(description="The DEM tiles")
    height_unit: Literal["m", "ft"] | None = Field(
        None, description="The unit of heights; by default what the file says, else metres"
    )
    nodata: list[float] = Field([], description="Further values that are not ground, like the sea")
    area: Layer | None = Field(None, description="Polygons to clip the DEM to")
    crs: str | None = Field(None, description="The CRS of the results; by default the DEM's own")
    resolution_m: float | None = Field(
        None, gt=0, description="The cell size of the results; by default the DEM's own"
    )

    @field_validator("nodata", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
        return [value] if type(value) in (int, float) else value
