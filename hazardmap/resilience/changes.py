"""What sets one case apart from another."""

import json
from typing import Any

from hazardmap.resilience.settings import Settings
from hazardmap.weather.settings import Course

STRENGTH = "hardening"
_THRESHOLDS = "transmission.thresholds_n_m"
_WEATHER = {*Course.model_fields, "radius_km", "wind_ms", "rain_mm_h", "wind_coefficient"}


def changed_keys(before: Settings, after: Settings) -> dict[str, Any]:
    """The dotted keys that differ, with their values in `after`."""
    old, new = _flat(before), _flat(after)
    return {key: new.get(key) for key in new | old if old.get(key) != new.get(key)}


def describe_changes(before: Settings, after: Settings) -> str:
    """Such as 'crews = 8, backfeed = false'."""
    parts = [
        "other feeders" if key == "feeders" else f"{key} = {_as_toml(value)}"
        for key, value in changed_keys(before, after).items()
        if value is not None
    ]
    return ", ".join(parts) or "nothing"


def is_measure(before: Settings, after: Settings) -> bool:
    """False where the storm itself differs, which no utility can arrange."""
    return not any(key.partition(".")[0] in _WEATHER for key in changed_keys(before, after))


def direction(before: Settings, after: Settings, key: str) -> int:
    """1 if `after` has more of this one thing and is otherwise the same, -1 if less, else 0.

    More is larger generators, stronger lines by either key, back-feed, or the rule `most-load`.
    """
    allowed = {key, _THRESHOLDS} if key == STRENGTH else {key}
    if not set(changed_keys(before, after)) <= allowed:
        return 0
    pairs = zip(_amounts(before, key), _amounts(after, key), strict=True)
    signs = {1 if new > old else -1 for old, new in pairs if new != old}
    return signs.pop() if len(signs) == 1 else 0


def _amounts(settings: Settings, key: str) -> list[float]:
    if key == STRENGTH:
        return [settings.hardening * load for load in settings.transmission.thresholds_n_m]
    return [settings.repair == "most-load" if key == "repair" else getattr(settings, key) or 0]


def _flat(settings: Settings) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.model_dump(exclude={"cases"}, exclude_none=True).items():
        inner = value if isinstance(value, dict) else {"": value}
        flat |= {f"{key}.{name}".rstrip("."): item for name, item in inner.items()}
    return flat


def _as_toml(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
