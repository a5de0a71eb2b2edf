"""The tables that analyses share: the heading, `[terrain]` and `[grid]`."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from hazardmap.schema.base import DataSource, Section

FORMAT = 1

Compression = Literal["deflate", "lzw", "zstd", "none"]


class TileService(Section):
    """Map tiles in Web Mercator, as QGIS takes them under XYZ Tiles."""

    url: str = Field(description="The address of a tile, with `{z}`, `{x}` and `{y}` or `{-y}`")
    credit: str = Field("", description="The notice that the provider asks for, as plain text")
    max_zoom: int = Field(18, ge=0, le=24, description="The last zoom level that has tiles")

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: object) -> object:
        return {"url": value} if isinstance(value, str) else value

    @field_validator("url")
    @classmethod
    def _is_template(cls, url: str) -> str:
        if not re.fullmatch(r"https?://[\w.-]+(:\d+)?/[^\x00-\x20]+", url):
            raise ValueError(
                "This is no plain web address. Start it with https:// or http:// and the server's "
                "name, with no password, space or {s}"
            )
        if sorted(re.findall("{[^{}]*}|[{}]", url.replace("{-y}", "{y}"))) != ["{x}", "{y}", "{z}"]:
            raise ValueError(
                "The address needs {z}, {x} and {y} once each, and no other braces. Write it as "
                "https://tiles.example.com/{z}/{x}/{y}.png"
            )
        return url


class StudyHeader(Section):
    """What holds for the whole study."""

    format: int = Field(FORMAT, ge=1, description="The version of the study file's format")
    name: str | None = Field(None, description="The title of the results; by default the file's")
    seed: int = Field(0, ge=0, description="Fixes every random draw")
    compression: Compression = Field(
        "deflate", description="The codec of the rasters; zstd is quicker, but needs a newer reader"
    )
    base_map: TileService | None = Field(
        None, description="Your own tile service for the maps: its `url`, or a table"
    )
    credits: list[str] | None = Field(
        None, description="Notices for your data's sources, shown in the report and on the map"
    )

    @field_validator("format")
    @classmethod
    def _not_from_the_future(cls, version: int) -> int:
        if version > FORMAT:
            raise ValueError(
                f"The study has format {version}, and this hazardmap reads up to {FORMAT}. "
                "Upgrade hazardmap"
            )
        return version


class TerrainSettings(Section):
    """The ground: any number of DEM tiles, read as one surface."""

    dem: DataSource = Field(description="The DEM tiles")
    height_unit: Literal["m", "ft"] | None = Field(
        None, description="The unit of heights; by default what the file says, else metres"
    )
    nodata: list[float] = Field([], description="Further values that are not ground, like the sea")
    area: DataSource | None = Field(None, description="Polygons to clip the DEM to")
    crs: str | None = Field(None, description="The CRS of the results; by default the DEM's own")
    resolution_m: float | None = Field(
        None, gt=0, description="The cell size of the results; by default the DEM's own"
    )

    @field_validator("nodata", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
        return [value] if type(value) in (int, float) else value


class AssetSource(DataSource):
    keep: list[str] = Field(
        [], description="Columns to carry into the results, besides the name and the voltage"
    )

    @field_validator("keep", mode="before")
    @classmethod
    def _one_column(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value


class SubstationSource(AssetSource):
    buses: str | None = Field(None, description="The column that lists each substation's buses")


class PlantSource(AssetSource):
    generators: str | None = Field(
        None, description="The column that lists each plant's generators, by id"
    )


class LineSource(AssetSource):
    branch: str | None = Field(
        None, description="The column that lists each line's branches, by id or FROM-TO-CIRCUIT"
    )
    buried: str | bool | None = Field(
        None, description="An SQL condition for buried routes; by default what the columns say"
    )


class TowerSource(AssetSource):
    line: str | None = Field(None, description="The column that lists the lines on each tower")


class GridSettings(Section):
    """The power grid. Every key is optional, and each level of data gives a result."""

    case: DataSource | None = Field(
        None, description="PSS/E RAW or RAWX, CGMES, UCTE, MATPOWER, or a pandapower .json"
    )
    rating: int | str | None = Field(
        None, description="The case's set of ratings: 'A', 'B', 'C' or 1 to 12; by default A"
    )
    model: Literal["ac", "dc"] = Field("ac", description="The power flow model for outages")
    buses: DataSource | None = Field(None, description="Bus positions; `id` is the column of buses")
    substations: SubstationSource | None = Field(None, description="Points or polygons")
    plants: PlantSource | None = Field(None, description="Points or polygons")
    lines: LineSource | None = Field(
        None, description="Routes; by default straight between the buses of each branch"
    )
    towers: Literal["vertices"] | TowerSource | None = Field(
        None, description="Points, or 'vertices' for those of the lines; by default every `span_m`"
    )
    links: DataSource | None = Field(
        None, description="Your corrections, in the layer that `check --links` writes"
    )
    span_m: float = Field(350, gt=0, description="Tower spacing where no towers are given")
    snap_m: float = Field(
        250, ge=0, le=20_000, description="How near things must be to count as joined"
    )
    curtailment: DataSource | None = Field(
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
