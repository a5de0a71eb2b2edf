"""Signs that results mean less than they seem to: in the inputs, and in the scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hazardmap.phrases import amount, counted, listed
from hazardmap.resilience.fragility import wind_load_n_m
from hazardmap.resilience.indices import ENERGY, VariantResult
from hazardmap.resilience.settings import Settings
from hazardmap.resilience.variants import Variant, changed_keys
from hazardmap.runtime.notes import Notes

_FAR_RADII = 5
_LONGEST_MOVE_RADII = 0.25
_FEWEST_SCENARIOS = 30
_TRACK_POINTS = 200
_MANY_BUSES = 3000
_UNLIKELY_OVERLOAD = 3


@dataclass(frozen=True)
class ScenarioDiagnostics:
    """What only the scenarios show. The first two are of the base case."""

    scenarios_with_loss: int
    failing_share: float
    """Of all lines, on average."""
    intact_shed_mw: dict[str, float]
    """By case, for those that shed load with every line in service."""
    collapsing: list[str]
    """The cases in which some island has no operating point."""


def diagnose(results: Sequence[VariantResult]) -> ScenarioDiagnostics:
    """From the results of all cases, the base first."""
    base, played = results[0], {one.variant.name: one.restorations for one in results}
    intact = {name: float(own[0].shed[-1, :2].sum()) for name, own in played.items()}
    return ScenarioDiagnostics(
        scenarios_with_loss=int((base.samples[ENERGY][:, -1] > 0).sum()),
        failing_share=float(base.failures.probability[-1].sum() / base.lines[-1]),
        intact_shed_mw={name: mw for name, mw in intact.items() if mw > 0},
        collapsing=[
            name for name, own in played.items() if any(one.shed[:, 2].any() for one in own)
        ],
    )


def check_variants(variants: Sequence[Variant], notes: Notes) -> None:
    """Warn of what the settings alone give away."""
    base, *others = variants
    for variant in variants:
        if variant is base or _storm_of(variant) != _storm_of(base):
            _check_storm(variant, notes)
    _check_units(base.settings, notes)
    if same := [one.name for one in others if not changed_keys(base.settings, one.settings)]:
        notes.warn(f"These cases of [resilience] change nothing: {listed(same)}.")
    if (buses := len(base.network.nodes.load_mw)) > _MANY_BUSES:
        notes.warn(
            f"[resilience] solves all {buses:,} buses for nearly every failure and repair, which "
            "can take hours. Try a few scenarios first, or cut the case down to the storm's region."
        )
    if (scenarios := base.settings.scenarios) < _FEWEST_SCENARIOS:
        notes.warn(
            f"With only {counted(scenarios, 'scenario')}, the 95% intervals of [resilience] "
            f"cannot be relied on. Use {_FEWEST_SCENARIOS} or more."
        )


def _check_units(settings: Settings, notes: Notes) -> None:
    """A wind in km/h, or thresholds in kN/m, break lines that carry no ice at all."""
    lines = settings.transmission
    factor = settings.wind_coefficient * lines.span_factor
    load = float(wind_load_n_m(np.array(settings.wind_ms), np.array(0), lines.diameter_mm, factor))
    if load > _UNLIKELY_OVERLOAD * (low := settings.hardening * lines.thresholds_n_m[0]):
        notes.warn(
            f"The ice storm's wind alone puts {amount(load)} N/m on a bare transmission line, and "
            f"failures begin at {amount(low)}. Check that wind_ms is in m/s, and that "
            "thresholds_n_m is in N/m and was worked out with this wind_coefficient."
        )


def _storm_of(variant: Variant) -> tuple[object, ...]:
    track = variant.track
    return track.hours.tolist(), track.positions.tolist(), variant.settings.radius_km


def _check_storm(variant: Variant, notes: Notes) -> None:
    settings, track = variant.settings, variant.track
    storm, radius_km = f"The ice storm of case {variant.name}", settings.radius_km
    move_km = float(np.median(track.speeds_kmh())) * settings.step_min / 60
    if move_km > _LONGEST_MOVE_RADII * radius_km:
        finer = settings.step_min * _LONGEST_MOVE_RADII * radius_km / move_km / 2
        notes.warn(
            f"{storm} moves {amount(move_km)} km in a step, which is coarse for its radius. "
            f"Set step_min to {amount(finer)} or less."
        )
    spans = variant.span_groups[0].spans
    sample = spans[:: 1 + len(spans) // 2000]
    centres = track.at(np.linspace(0, track.duration_h, _TRACK_POINTS))
    if (nearest_km := sample.distance_m(centres).min() / 1000) > _FAR_RADII * radius_km:
        lon, lat = np.median(sample.middle, axis=0)
        notes.warn(
            f"{storm} misses the grid: its centre stays about {amount(nearest_km)} km away. It "
            f"starts at lon {track.positions[0, 0]:g}, lat {track.positions[0, 1]:g}, and the "
            f"grid lies around lon {lon:.2f}, lat {lat:.2f}. Check its course."
        )
