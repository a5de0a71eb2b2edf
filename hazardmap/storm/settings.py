"""The `[storm]` table."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from hazardmap.schema.base import AnalysisSection, Section
from hazardmap.weather.settings import STRAIGHT_KEYS, Course, TrackSource

Positive = Annotated[float, Field(gt=0)]
Rate = Annotated[float, Field(ge=0, le=1e6)]
_RATIOS = "The upper ends of the steps of load ÷ design load"
_RATES = "Failures per hour and 50 km in each step, and beyond the last"


class WindTrack(TrackSource):
    wind: str | None = Field(None, description="The column of top winds, if its name is unusual")
    wind_unit: Literal["kt", "m/s", "km/h", "mph"] | None = Field(
        None, description="Needed unless the file states it"
    )
    radius: str | None = Field(None, description="A column of the wind field's outer radius")
    diameter: str | None = Field(None, description="A column of its diameter, in place of `radius`")
    size_unit: Literal["km", "nmi", "mi"] | None = Field(
        None, description="The unit of `radius` or `diameter`, unless the file states it"
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.radius and self.diameter:
            raise ValueError("`radius` and `diameter` both give the size. Keep one of them")
        return self


class Load(Section):
    radius_km: float | None = Field(None, ge=1, le=5000, description="The field's outer radius, R")
    weight: float | None = Field(
        None, ge=0, le=1, description="Its share of the failure rate; wind 0.1, ice 0.9, alone 1"
    )
    load_ratios: list[Positive]
    failures_h_50km: list[Rate]

    def require(self, name: str, *keys: str) -> None:
        """Raise ValueError unless these keys are given and the table of rates is whole."""
        if missing := [key for key in keys if getattr(self, key) is None]:
            raise ValueError(f"`{name}` lacks {' and '.join(missing)}. Add what it lacks")
        if any(low >= high for low, high in pairwise(self.load_ratios)):
            raise ValueError(f"{name}.load_ratios = {self.load_ratios} does not rise. Sort it")
        if len(self.failures_h_50km) != len(self.load_ratios) + 1:
            raise ValueError(
                f"`{name}` has {len(self.load_ratios)} load_ratios and "
                f"{len(self.failures_h_50km)} failures_h_50km. Give one rate for each ratio, and "
                "one more for loads beyond the last"
            )


class Wind(Load):
    peak_ms: float | None = Field(
        None, ge=0, le=200, description="A₁, the field's height; by default from the track's winds"
    )
    eye_ms: float | None = Field(
        None, ge=0, description="A₂, the dip at the centre; by default a fifth of `peak_ms`"
    )
    design_ms: Positive | str | None = Field(
        None, description="The lines' design wind: a number, or a column of grid.lines"
    )
    gust_factor: float = Field(
        1, ge=0.5, le=3, description="Multiplies the winds, where the design wind is a gust"
    )
    load_ratios: list[Positive] = Field([0.9, 1.0, 1.1, 1.2, 1.5], description=_RATIOS)
    failures_h_50km: list[Rate] = Field(
        [1.2e-5, 8e-4, 0.0048, 0.006, 0.028, 0.04], description=_RATES
    )


class Ice(Load):
    rate_mm_h: float | None = Field(
        None, ge=0, le=1000, description="A₃, how fast ice grows at the centre"
    )
    design_mm: Positive | str | None = Field(
        None, description="The lines' design ice: a number, or a column of grid.lines"
    )
    load_ratios: list[Positive] = Field([0.3, 0.5, 0.9, 1.0, 1.1, 1.2, 1.5], description=_RATIOS)
    failures_h_50km: list[Rate] = Field(
        [0, 0.0045, 0.010, 0.015, 0.033, 0.050, 0.071, 0.10], description=_RATES
    )


class Storm(Course):
    """One storm's course and loads."""

    track: WindTrack | None = Field(None, description=Course.model_fields["track"].description)
    wind: Wind | None = Field(None, description="The wind; leave it out for ice alone")
    ice: Ice | None = Field(None, description="The ice; leave it out for wind alone")

    def require_whole(self) -> None:
        """Raise ValueError unless the keys describe a storm."""
        self.require_course()
        if not (self.wind or self.ice):
            raise ValueError("The storm has no load. Give `wind`, `ice` or both")
        if self.ice:
            self.ice.require("ice", "rate_mm_h", "radius_km", "design_mm")
        if wind := self.wind:
            sized = self.track and (self.track.radius or self.track.diameter)
            keys = ["peak_ms"] * (not self.track) + ["radius_km"] * (not sized)
            wind.require("wind", *keys, "design_ms")
            if wind.peak_ms is not None and (wind.eye_ms or 0) > wind.peak_ms:
                raise ValueError(
                    f"wind.eye_ms = {wind.eye_ms:g} is more than peak_ms = {wind.peak_ms:g}. "
                    "Lower it: it is the dip at the centre"
                )


class Settings(Storm, AnalysisSection):
    """Lines and buses that are both likely to fail in a storm and central to the grid."""

    step_min: float | None = Field(
        None, gt=0, description="The time step; by default to suit each storm's speed and size"
    )
    solve_outages: bool = Field(
        True, description="Find each line's `curtailed_mw`; false saves that time on a large grid"
    )
    storms: dict[str, Storm] = Field(
        {}, description="Storms to compare, by name; each takes the keys above for what it omits"
    )

    def each_storm(self) -> dict[str, Storm]:
        """The storms to run, by name, with nothing left out."""
        if self.storms:
            return {name: self._completed(storm) for name, storm in self.storms.items()}
        named = (self.track.name, self.track.year) if self.track else ()
        return {" ".join(str(part) for part in named if part) or "storm": self}

    def _completed(self, storm: Storm) -> Storm:
        keys = {key: getattr(self, key) for key in Storm.model_fields}
        if storm.track:
            keys |= dict.fromkeys(STRAIGHT_KEYS)
            if self.start:  # A recorded storm has its own length and winds.
                keys["duration_h"] = None
                no_height = {"peak_ms": None, "eye_ms": None}
                keys["wind"] = self.wind and self.wind.model_copy(update=no_height)
        elif storm.start:
            keys["track"] = None
        for key in storm.model_fields_set:
            own = getattr(storm, key)
            keys[key] = _over(keys[key], own) if isinstance(own, Load) else own
        return storm.model_copy(update=keys)

    @model_validator(mode="after")
    def _whole_storms(self) -> Self:
        for name, storm in self.each_storm().items():
            try:
                storm.require_whole()
            except ValueError as error:
                raise ValueError(f"In storms.{name}: {error}" if self.storms else error) from None
        return self


L = TypeVar("L", bound=Load)


def _over(common: L | None, own: L) -> L:
    inherited = common.model_fields_set - own.model_fields_set if common else set()
    return own.model_copy(update={key: getattr(common, key) for key in inherited})
