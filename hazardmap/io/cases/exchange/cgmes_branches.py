"""What powerio leaves undone in the lines and transformers of CGMES."""

import cmath
import math
from collections import defaultdict

from hazardmap.io.cases.exchange.cim import Cim
from hazardmap.io.cases.exchange.model import Model, Row

_DEVIATIONS = {"r": "resistance", "x": "reactance", "g": "conductance", "b": "susceptance"}
_EMERGENCY_S = 60


def complete_branches(model: Model, cim: Cim) -> None:
    """Put each impedance on the base of its bus, with the present step of every tap changer."""
    ends = cim.grouped("PowerTransformerEnd", "PowerTransformer", "endNumber")
    steps, limits = _present_steps(model, cim), defaultdict(list)
    for group in model.details.get("operational_limit_groups", ()):
        limits[group["equipment"]["local_id"]].append(group)
    for branch in model.branches:
        uid, kv = branch["uid"], [model.buses[branch[end]]["base_kv"] for end in ("from", "to")]
        if branch["is_transformer"]:
            numbers = [branch["winding"]] if "winding" in branch else [1, 2]
            ratios = [1 + 0j, 1 + 0j]
            for side, number in enumerate(numbers):
                ratios[side] *= (ends[uid][number - 1].number("ratedU") or kv[side]) / kv[side]
                for step in steps[uid, number]:
                    ratios[side] *= cmath.rect(step["rho"], math.radians(step["alpha_degrees"]))
                    _scale(
                        branch,
                        {
                            k: 1 + step[f"{n}_deviation_percent"] / 100
                            for k, n in _DEVIATIONS.items()
                        },
                    )
            _between_ratios(branch, *ratios)
        elif kv[0] != kv[1] and not branch.get("is_switch"):
            # Such as a tie line from a node called 380 kV to one called 400 kV.
            _between_ratios(branch, 1, kv[0] / kv[1])
        if "winding" not in branch and limits[uid]:
            branch["ratings"] = _ratings(limits[uid], kv)


def _present_steps(model: Model, cim: Cim) -> dict[tuple[str, int], list[Row]]:
    steps = defaultdict(list)
    for changer in model.details.get("tap_changers", ()):
        position = changer["tap_position"]
        if not cim[changer["component"]["local_id"]]["step"]:
            position = changer.get("solved_tap_position", position)
        if changer["steps"]:
            step = min(changer["steps"], key=lambda step: abs(step["position"] - position))
            steps[changer["transformer"]["local_id"], changer["winding"]].append(step)
    return steps


def _between_ratios(branch: Row, near: complex, far: complex) -> None:
    """From an impedance between two ideal ratios to MATPOWER's, which has one at its start."""
    square = abs(far) ** 2
    _scale(branch, {"r": square, "x": square, "g": 1 / square, "b": 1 / square})
    branch["tap"], branch["shift"] = abs(near / far), math.degrees(cmath.phase(near / far))


def _scale(branch: Row, factors: dict[str, float]) -> None:
    for part in "rxb":
        branch[part] *= factors[part]
    charging = branch.get("charging") or {}
    branch["charging"] = {key: value * factors[key[0]] for key, value in charging.items()}


def _ratings(groups: list[Row], kv: list[float]) -> dict[int, float]:
    """Permanent, temporary and emergency. powerio takes each current at the first end's voltage."""
    found = defaultdict(list)
    for group in groups:
        per_ampere = 3**0.5 * kv[group.get("terminal") == 2] / 1000
        for kind, scale in (("current", per_ampere), ("apparent_power", 1), ("active_power", 1)):
            limits = group.get(f"{kind}_limits") or {}
            found[1].append(scale * (limits.get("permanent_limit") or 0))
            for limit in limits.get("temporary_limits", ()):
                brief = limit["acceptable_duration_seconds"] <= _EMERGENCY_S
                found[3 if brief else 2].append(scale * limit["value"])
    # The largest number that a program can hold stands for no limit.
    return {n: min((v for v in values if 0 < v < 1e9), default=0) for n, values in found.items()}
