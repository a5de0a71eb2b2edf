"""The `[grid]` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hazardmap.study.base import Layer, Section


class SubstationLayer(Layer):
    buses: str | None = Field(None, description="The column that lists each substation's buses")


class PlantLayer(Layer):
    generators: str | None = Field(
        None, description="The column that lists each plant's generators, by row from 1"
    )


class LineLayer(Layer):
    branch: str | None = Field(
        None, description="The column that lists each line's branches, by row from 1"
    )


class TowerLayer(Layer):
    line: str | None = Field(None, description="The column that lists the lines on each tower")


class GridSettings(Section):
    """The power grid. Every key is optional, and each level of data gives a result."""

    case: Layer | None = Field(None, description="A MATPOWER .m or .mat, or a pandapower .json")
    model: Literal["ac", "dc"] = Field("ac", description="The power flow model for outages")
    buses: Layer | None = Field(None, description="Bus positions; `id` is the column of buses")
    substations: SubstationLayer | None = Field(None, description="Points or polygons")
    plants: PlantLayer | None = Field(None, description="Points or polygons")
    lines: LineLayer | None = Field(
        None, description="Routes; by default straight between the buses of each branch"
    )
    towers: Literal["vertices"] | TowerLayer | None = Field(
        None, description="Points, or 'vertices' for those of the lines; by default every `span_m`"
    )
    span_m: float = Field(350, gt=0, description="Tower spacing where no towers are given")
    snap_m: float = Field(
        250, ge=0, le=20_000, description="How near things must be to count as joined"
    )
    curtailment: Layer | None = Field(
        None, description="A table `kind,id,curtailed_mw` from your own study or from `curtail`"
    )

    @model_validator(mode="after")
    def _vertices_need_lines(self) -> Self:
        if self.towers == "vertices" and self.lines is None:
            raise ValueError(
                'towers = "vertices" needs routes, and there are none. Give `lines`, or leave '
                "`towers` out to have one every span_m"
            )
        return self
