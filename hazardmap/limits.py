"""Sizes past which input is taken for a slip and refused before it costs time or memory."""

from dataclasses import dataclass
from os import PathLike

from hazardmap.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most there may be of one thing."""

    most: int
    things: str

    def enforce(self, found: float, source: str | PathLike[str], remedy: str) -> None:
        """Refuse `found` of these things if that is too many."""
        if not found <= self.most:
            amount = f"{found:,.0f}" if found < 1e15 else f"{found:.1e}"
            cause = f"{amount} {self.things} is past the limit of {self.most:,}"
            raise InputError(source, cause, remedy)


CELLS = Limit(50_000_000_000, "raster cells")
ZONE_CELLS = Limit(25_000_000, "cells within one radius")
CLASSES = Limit(10_000, "classes in one factor")
FACTORS = Limit(100, "factors")
VALIDATION_BLOCKS = Limit(250_000, "validation blocks")
FEATURES = Limit(10_000_000, "features or rows in one layer")
SEGMENTS = Limit(20_000_000, "kilometres of lines to measure distance to")
TOWERS = Limit(5_000_000, "towers or spans made from a spacing")
BUSES = Limit(500_000, "buses")
SCENARIOS = Limit(1_000_000, "scenarios or draws")
LINE_DRAWS = Limit(200_000_000, "pairs of a line and a scenario or step, over all cases")
TIME_STEPS = Limit(100_000, "time steps")
ARCHIVE_BYTES = Limit(50_000_000_000, "bytes unpacked from one archive")
ARCHIVE_MEMBERS = Limit(100_000, "members in one archive")
TEXT_BYTES = Limit(2_000_000_000, "bytes in one table, case or model file")
STUDY_BYTES = Limit(1_000_000, "bytes in a study file")
NESTING = Limit(32, "levels of nesting")
