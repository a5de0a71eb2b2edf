"""Where medium and hazardous begin, for cells and for assets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardmap.errors import InputError
from hazardmap.grid.ranking import Thresholds
from hazardmap.landslide.models.saved import SavedModel
from hazardmap.landslide.settings import Method, Settings
from hazardmap.runtime.notes import Notes

PAPER_THRESHOLDS = (0.3, 0.5)
SHARES_ABOVE = (0.80, 0.63)
_DIGITS = 4


@dataclass(frozen=True)
class ThresholdPairs:
    cells: Thresholds
    assets: Thresholds
    origin: str
    """`study`, `paper`, `auto` or `model`."""


def auto_thresholds(at_landslides: NDArray[Any]) -> Thresholds:
    """The values that 80% and 63% of the landslides exceed.

    Each is rounded down to lie just under a landslide's score, so that ties count as above it.
    """
    scores = np.sort(at_landslides[~np.isnan(at_landslides)]).astype(np.float64)
    lower, upper = (scores[int((1 - share) * len(scores) + 1e-9)] for share in SHARES_ABOVE)
    return _just_under(lower), _just_under(upper)


def choose_thresholds(
    settings: Settings,
    method: Method,
    saved: SavedModel | None,
    scores: Callable[[], tuple[NDArray[Any], NDArray[Any]]],
    notes: Notes,
) -> ThresholdPairs:
    """The study's choice, else the saved model's, else the method's default.

    `scores` gives the hazard of the landslides' cells and of their discs, if `auto` needs them.
    """
    if isinstance(settings.thresholds, list):
        pair = (float(settings.thresholds[0]), float(settings.thresholds[1]))
        return ThresholdPairs(pair, pair, "study")
    if saved and saved.thresholds and not (settings.thresholds and settings.inventory):
        if settings.thresholds:
            notes.warn("`auto` needs an inventory, so the saved model's thresholds are used.")
        assets = saved.asset_thresholds or saved.thresholds
        if assets != saved.thresholds and saved.radius_m not in (None, settings.radius_m):
            notes.warn(
                f"The saved model's thresholds for assets are for discs of {saved.radius_m:g} m, "
                f"and radius_m is {settings.radius_m:g}. Use that radius, or set `thresholds`."
            )
        return ThresholdPairs(saved.thresholds, assets, "model")
    if settings.thresholds is None and method == "regression":
        return ThresholdPairs(PAPER_THRESHOLDS, PAPER_THRESHOLDS, "paper")
    cells, zonal = scores()
    return ThresholdPairs(auto_thresholds(cells), auto_thresholds(zonal), "auto")


def require_thresholds(settings: Settings, saved: SavedModel) -> None:
    """Refuse a saved model that leaves `auto` nothing to go by."""
    is_auto = settings.thresholds == "auto" or (
        settings.thresholds is None and saved.model.method != "regression"
    )
    if is_auto and not (saved.thresholds or settings.inventory):
        raise InputError(
            settings.source("thresholds"),
            "The saved model has no thresholds, and there are no landslides to find them from",
            "Set thresholds = [lower, upper], or add an inventory",
        )


def _just_under(score: float) -> float:
    # The margin outlasts float32, in which the cells are compared.
    margin = 1e-6 * max(1, abs(score))
    return round(float(np.floor((score - margin) * 10**_DIGITS)) / 10**_DIGITS, _DIGITS)
