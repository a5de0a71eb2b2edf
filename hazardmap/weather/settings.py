"""The keys that say where a storm goes."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hazardmap.schema.base import AnalysisSection, DataSource, Section

STRAIGHT_KEYS = ("start", "heading_deg", "speed_kmh")


class Place(Section):
    lon: float = Field(ge=-360, le=360, description="Longitude in degrees, WGS 84")
    lat: float = Field(ge=-90, le=90, description="Latitude in degrees, WGS 84")


class TrackSource(DataSource):
    """A table of recorded tracks, and the storm to take from it."""

    name: str | None = Field(None, description="The storm's name or id, if the table has several")
    year: int | None = Field(None, description="The storm's season, since names recur")
    time: str | None = Field(None, description="The column of times, if its name is unusual")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="How to read dates such as 01/02/2024"
    )


class Course(Section):
    """Where a storm goes: straight on from a start, or along a recorded track."""

    start: Place | None = Field(None, description="Where the centre starts")
    heading_deg: float | None = Field(
        None, ge=-360, le=360, description="Where it sets off to, clockwise from north"
    )
    speed_kmh: float | None = Field(None, ge=0, le=500, description="How fast the centre moves")
    duration_h: float | None = Field(
        None, gt=0, le=10_000, description="How long it lasts; by default the whole of `track`"
    )
    track: TrackSource | None = Field(
        None, description="Recorded positions, in place of `start`, `heading_deg` and `speed_kmh`"
    )

    def require_course(self) -> None:
        """Raise ValueError unless the keys describe exactly one course."""
        given = [key for key in STRAIGHT_KEYS if getattr(self, key) is not None]
        missing = [key for key in (*STRAIGHT_KEYS, "duration_h") if getattr(self, key) is None]
        if self.track and given:
            raise ValueError(f"`track` and `{given[0]}` both set the course. Keep one of them")
        if not self.track and missing:
            raise ValueError(
                f"The storm's course lacks {', '.join(missing)}. Give start, heading_deg, "
                "speed_kmh and duration_h, or else a recorded `track`"
            )


class MovingWeather(Course, AnalysisSection):
    """The start of the table of an analysis that follows one storm."""

    step_min: float = Field(15, gt=0, description="The time step")

    @model_validator(mode="after")
    def _one_course(self) -> Self:
        self.require_course()
        return self
