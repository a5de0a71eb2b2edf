"""The keys at the top of the study file."""

from pydantic import Field, field_validator

from hazardmap.study.base import Section

FORMAT = 1


class Heading(Section):
    """What holds for the whole study."""

    format: int = Field(FORMAT, ge=1, description="The version of the study file's format")
    name: str | None = Field(None, description="The title of the results; by default the file's")
    seed: int = Field(0, ge=0, description="Fixes every random draw")

    @field_validator("format")
    @classmethod
    def _not_from_the_future(cls, version: int) -> int:
        if version > FORMAT:
            raise ValueError(
                f"The study has format {version}, and this hazardmap reads up to {FORMAT}. "
                "Upgrade hazardmap"
            )
        return version
