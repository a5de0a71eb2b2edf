"""What a model finds for one outage."""

from dataclasses import dataclass
from typing import Literal, get_args

from hazardmap.arrays import Floats

Route = Literal["proved", "solved", "shunts off", "DC lines off", "left to DC", "failed"]
"""How an outage was settled, from the best way to the worst."""
ROUTES: tuple[Route, ...] = get_args(Route)
EXACT = ROUTES[:2]


@dataclass(frozen=True, eq=False)
class Answer:
    shed: Floats
    """Per unit, by bus, with what the intact case sheds."""
    route: Route
    is_split: bool = True
    """False where only the sum of `shed` means anything."""
