"""Warnings about a study whose results may mean less than they seem to."""

from collections.abc import Sequence

import numpy as np

from hazardmap.phrases import amount, counted, listed
from hazardmap.resilience.changes import changed_keys
from hazardmap.resilience.indices import ENERGY, Outcome
from hazardmap.resilience.loads import wind_load_n_m
from hazardmap.resilience.settings import Settings
from hazardmap.resilience.variants import Variant
from hazardmap.runtime.notes import Notes

_FAR_RADII = 5
_LONGEST_MOVE_RADII = 0.25
_FEWEST_SCENARIOS, _FEWEST_LOSSES = 30, 10
_TRACK_POINTS = 200
_MANY_BUSES = 3000
_MOST_LINES = 0.75
_UNLIKELY_OVERLOAD = 3


def before_the_run(variants: Sequence[Variant], notes: Notes) -> None:
    """What the settings alone give away."""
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


def after_the_run(outcomes: Sequence[Outcome], notes: Notes) -> None:
    """What only the scenarios show."""
    base = outcomes[0]
    hits = int((base.samples[ENERGY][:, -1] > 0).sum())
    if not base.exposure.probability[-1].any():
        notes.warn(
            "No line can fail in the ice storm: the highest load on any is "
            f"{amount(base.exposure.peak_load_n_m.max())} N/m, and none passes its lower "
            "threshold. Check the storm's course and strength, and thresholds_n_m."
        )
    elif 0 < hits < min(_FEWEST_LOSSES, len(base.timelines) / 2):
        notes.warn(
            f"Load is lost in only {hits} of the ice storm's scenarios, too few for the intervals "
            "of RO and of the energy not served. Raise `scenarios`."
        )
    if (share := base.exposure.probability[-1].sum() / base.lines[-1]) > _MOST_LINES:
        notes.warn(
            f"The ice storm brings down {share:.0%} of all lines. If that is not meant, check that "
            "wind_ms is in m/s and thresholds_n_m in N/m, and that they suit wind_coefficient."
        )
    intact = {one.variant.name: one.timelines[0].shed[-1, :2].sum() for one in outcomes}
    if short := [f"{name}: {amount(mw)} MW" for name, mw in intact.items() if mw > 0]:
        notes.warn(
            f"[resilience] sheds load even with every line in service ({listed(short)}), and "
            "that counts in RO and the energy not served. Check the cases' limits and generators."
        )
    if names := [o.variant.name for o in outcomes if any(t.shed[:, 2].any() for t in o.timelines)]:
        notes.warn(
            "At times an island has no operating point within its limits, and is counted as "
            f"losing all its load (cases {listed(names)}). Check the taps, phase shifts and "
            "voltage limits."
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
    spans = variant.stretches[0].spans
    sample = spans[:: 1 + len(spans) // 2000]
    centres = track.at(np.linspace(0, track.duration_h, _TRACK_POINTS))
    if (nearest_km := sample.distance_m(centres).min() / 1000) > _FAR_RADII * radius_km:
        lon, lat = np.median(sample.middle, axis=0)
        notes.warn(
            f"{storm} misses the grid: its centre stays about {amount(nearest_km)} km away. It "
            f"starts at lon {track.positions[0, 0]:g}, lat {track.positions[0, 1]:g}, and the "
            f"grid lies around lon {lon:.2f}, lat {lat:.2f}. Check its course."
        )
