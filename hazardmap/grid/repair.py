"""Which repair comes next."""

from collections.abc import Callable, Sequence
from math import floor, inf

# Rounding away from halves keeps round inputs clear of the edge where noise would decide.
OFF_CENTRE = 0.4631


def best_repair(hopes: Sequence[float], gain_of: Callable[[int], float], tie: float) -> int:
    """The place of the greatest gain, and the first of those that agree to within `tie`.

    No gain exceeds its hope, so only the repairs that could still win are worked out.
    """
    steps = [floor(hope / tie + OFF_CENTRE) for hope in hopes]
    best = (-inf, 0)
    for place in sorted(range(len(steps)), key=lambda place: -steps[place]):
        if (steps[place], -place) < best:
            break
        best = max(best, (floor(gain_of(place) / tie + OFF_CENTRE), -place))
    return -best[1]
