"""The search for a witness: a feasible operating point that serves a given load.

The search is a heuristic, and failing proves nothing. What it returns has passed `is_feasible`.
"""

from dataclasses import replace

import numpy as np

from hazardmap.grid.shedding.ac_flow import AcFlow
from hazardmap.grid.shedding.ac_point import AcPoint
from hazardmap.grid.shedding.dc_dispatch import share_out
from hazardmap.grid.shedding.network import TOLERANCE
from hazardmap.grid.shedding.quadratic import minimise_squares
from hazardmap.readers.cases.case import Floats, Positions

_MOST_ROUNDS, _MOST_PASSES = 12, 4
_LIMITS_AT_ONCE, _MOST_LIMITS = 6, 80
_MOST_CONTROLS = 200
# A voltage 0.01 p.u. out of bounds counts like an overload of 10%.
_PER_VOLT = 10.0
_EXCESS_WEIGHT = 1e6
LOG = False


def is_feasible(flow: AcFlow, point: AcPoint) -> bool:
    """Whether every balance and every limit holds."""
    nodes, links = flow.network.nodes, flow.network.links
    ranges = (
        (0, abs(flow.mismatch(point)), 0),
        (0, abs(flow.powers(point)), flow.rating),
        (nodes.min_voltage, point.voltage, nodes.max_voltage),
        (nodes.min_p, point.p, nodes.max_p),
        (nodes.min_q, point.q, nodes.max_q),
        (links.min_p, point.transfer, links.max_p),
        (0, point.cut, 1),
    )
    return all(((low - TOLERANCE <= x) & (x <= high + TOLERANCE)).all() for low, x, high in ranges)


class WitnessSearch:
    """Power flows, with the least change to the generators between them that mends what is broken.

    Limits are numbered: upper voltages, lower voltages, then ratings by line end.
    """

    def __init__(self, flow: AcFlow) -> None:
        self._flow = flow
        self._watched = np.empty(0, dtype=np.intp)
        buses = np.arange(len(flow.network))
        self._bus_of_limit = np.concatenate([buses, buses, flow.near])
        self.trouble = np.empty(0, dtype=np.intp)
        """The buses of the limits that the last search could not meet."""

    def find(self, start: AcPoint) -> AcPoint | None:
        """A feasible point with the `cut` of `start`."""
        flow, trial = self._flow, self._balanced(start)
        least, setbacks = np.inf, 0
        self.trouble = self.trouble[:0]
        for _ in range(_MOST_ROUNDS):
            point = flow.settle(trial)
            if point is None:
                self.why = "diverged"
                return None
            if is_feasible(flow, point):
                return point
            excess = self._excess(point)
            if LOG:
                print(
                    "   round",
                    excess.max(),
                    excess.argmax(),
                    (excess > 0).sum(),
                    flow.count,
                    len(self._watched),
                )
            self.trouble = self._bus_of_limit[_worst(excess, _MOST_LIMITS)]
            setbacks += excess.max() > 0.7 * least
            least = min(least, excess.max())
            if setbacks > 2 or (corrected := self._corrected(point, excess)) is None:
                self.why = "stalled" if setbacks > 2 else "infeasible"
                return None
            trial = corrected
        self.why = "rounds"
        return None

    def _balanced(self, point: AcPoint) -> AcPoint:
        network, nodes = self._flow.network, self._flow.network.nodes
        q = point.q.clip(nodes.min_q, nodes.max_q)
        need = point.p + self._flow.mismatch(point).real
        p = share_out(point.p, nodes.min_p, nodes.max_p, need, network.islands)
        return replace(point, p=p, q=q)

    def _excess(self, point: AcPoint) -> Floats:
        flow, nodes = self._flow, self._flow.network.nodes
        return np.concatenate(
            [
                _PER_VOLT * (point.voltage - nodes.max_voltage),
                _PER_VOLT * (nodes.min_voltage - point.voltage),
                abs(flow.powers(point)) / flow.rating - 1,
            ]
        )

    def _corrected(self, point: AcPoint, excess: Floats) -> AcPoint | None:
        flow = self._flow
        if excess.max() <= 0:
            return self._balanced(point)
        if not flow.linearise(point):
            return None
        # Aiming a little inside the limits makes up for the curvature that the step ignores.
        margin = min(0.05 * excess.max(), 0.02)
        self._watched = self._watched[excess[self._watched] > -0.2]
        slopes = self._slopes(point, self._watched)
        trial, foreseen = None, excess
        for _ in range(_MOST_PASSES):
            unwatched = foreseen.copy()
            unwatched[self._watched] = 0
            fresh = np.sort(_worst(unwatched, _LIMITS_AT_ONCE + len(self._watched) // 2))
            if (trial and not len(fresh)) or len(self._watched) > _MOST_LIMITS:
                break
            slopes = np.vstack([slopes, self._slopes(point, fresh)])
            self._watched = np.concatenate([self._watched, fresh])
            change = self._least_change(point, slopes, excess[self._watched] + margin)
            if change is None:
                return None
            left = excess[self._watched] + slopes @ change
            if LOG:
                print("      left", left.max(), len(left), abs(change).max())
            if left.max() > 0.5 * excess.max():
                self.trouble = self._bus_of_limit[self._watched[left > 0.1 * left.max()]]
                return None
            trial = flow.predict(point, *np.split(change, 2))
            foreseen = self._excess(trial)
        return trial and self._balanced(trial)

    def _slopes(self, point: AcPoint, limits: Positions) -> Floats:
        count = len(self._flow.network)
        is_voltage = limits < 2 * count
        buses, ends = limits[is_voltage] % count, limits[~is_voltage] - 2 * count
        slopes = np.empty((len(limits), 2 * count))
        order = np.argsort(~is_voltage, kind="stable")
        slopes[order] = np.hstack(self._flow.sensitivities(point, buses, ends))
        return slopes * np.select([limits < count, is_voltage], [_PER_VOLT, -_PER_VOLT], 1)[:, None]

    def _least_change(self, point: AcPoint, slopes: Floats, excess: Floats) -> Floats | None:
        """The change in P and Q by bus, among the generators that can do the most."""
        nodes = self._flow.network.nodes
        low = np.concatenate([nodes.min_p - point.p, nodes.min_q - point.q]).clip(max=0)
        high = np.concatenate([nodes.max_p - point.p, nodes.max_q - point.q]).clip(0)
        controls = np.flatnonzero(high > low)
        span = (high - low).clip(max=10)
        effect = slopes[:, controls]
        relief = np.maximum(-effect * low[controls].clip(-1), -effect * high[controls].clip(max=1))
        merit = (relief / relief.max(axis=1, keepdims=True, initial=1e-12)).max(axis=0, initial=0)
        controls = controls[np.argsort(-merit, kind="stable")[:_MOST_CONTROLS]]
        rows, endless = len(excess), np.full(len(excess), np.inf)
        found = minimise_squares(
            np.concatenate([1 / span[controls], np.full(rows, _EXCESS_WEIGHT)]),
            (np.concatenate([low[controls], -endless]), np.concatenate([high[controls], endless])),
            np.hstack([slopes[:, controls], -np.eye(rows)]),
            (-endless, -excess),
        )
        return None if found is None else np.bincount(controls, found[: len(controls)], len(low))


def _worst(excess: Floats, most: int) -> Positions:
    broken = np.flatnonzero(excess > 0)
    return broken[np.argsort(-excess[broken], kind="stable")[:most]]
