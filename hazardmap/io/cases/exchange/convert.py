"""From a completed model to a checked case."""

from collections.abc import Iterable, Sequence

import numpy as np

from hazardmap.arrays import Complexes, Flags, Floats, Indices, Names
from hazardmap.errors import InputError
from hazardmap.io.cases.case import (
    TIE_REACTANCE_PU,
    USUAL_VOLTAGE_LIMITS_PU,
    Branches,
    Buses,
    Case,
    DcLines,
    Generators,
    Labels,
)
from hazardmap.io.cases.exchange.model import Model, Row, told_apart
from hazardmap.io.cases.ratings import PLACEHOLDER_MW, chosen_ratings
from hazardmap.phrases import counted, listed, these
from hazardmap.runtime.notes import Notes

_LARGEST = 1e15
_LIMITS = {"pmin": -np.inf, "pmax": np.inf, "qmin": -np.inf, "qmax": np.inf}


def to_case(model: Model, rating: int | None, notes: Notes) -> Case:
    """The case, with the ratings of one set."""
    model.name_stars()
    model.name_branches()
    tables = _Tables(model, notes)
    with np.errstate(all="ignore"):
        branches, left_at_buses = tables.branches(rating)
        case = Case(
            model.base_mva,
            tables.buses(left_at_buses),
            tables.generators(),
            branches,
            tables.dc_lines(),
            _labels(model),
        )
    _note_what_is_held(model, case, notes)
    return case


def injection(label: str, bus: int, power: complex, in_service: bool = True) -> Row:
    """A source that gives so much, and can be turned down."""
    row: Row = {"label": label, "bus": bus, "in_service": in_service}
    for name, value in (("p", power.real), ("q", power.imag)):
        row |= {f"{name}g": value, f"{name}min": min(value, 0), f"{name}max": max(value, 0)}
    return row | {"vg": 1.0, "voltage_regulation_on": False}


class _Tables:
    def __init__(self, model: Model, notes: Notes) -> None:
        self._model, self._notes, self._source = model, notes, model.source
        self._buses = list(model.buses.values())
        self._position = {number: position for position, number in enumerate(model.buses)}
        self._kind = np.array([bus["kind"] for bus in self._buses])
        self._live: Flags = self._kind != "ISOLATED"
        self._loaded = {load["bus"] for load in model.loads if load["in_service"] and load["p"] > 0}

    def buses(self, left_by_branches: Complexes) -> Buses:
        rows, model = self._buses, self._model
        drawn = [load for load in model.loads if not self._is_source(load)]
        load = self._by_bus(drawn, "p", "q")
        shunt = self._by_bus(model.shunts, "g", "b") + left_by_branches * model.base_mva
        voltage, low, high = (self._numbers(rows, key) for key in ("vm", "vmin", "vmax"))
        if (unset := (high <= 0) | (low >= high)).any():
            low[unset], high[unset] = USUAL_VOLTAGE_LIMITS_PU
            self._notes.assume(
                f"{self._source}: {low[unset][0]} to {high[unset][0]} p.u. is used at "
                f"{these(_ids(rows)[unset], 'bus')} with no usable voltage limits."
            )
        return Buses(
            id=_ids(rows),
            in_service=self._live,
            is_reference=self._kind == "REF",
            load_mw=load.real,
            load_mvar=load.imag,
            shunt_mw=shunt.real,
            shunt_mvar=shunt.imag,
            base_kv=self._numbers(rows, "base_kv").clip(0),
            voltage_pu=np.where(voltage > 0, voltage, 1.0),
            angle_deg=self._numbers(rows, "va"),
            min_voltage_pu=low.clip(0),
            max_voltage_pu=high,
        )

    def branches(self, rating: int | None) -> tuple[Branches, Complexes]:
        """Also the admittance that MATPOWER's branch cannot hold, such as iron losses, by bus."""
        rows = self._model.branches
        ids, (start, start_on), (end, end_on) = (
            _ids(rows),
            self._at(rows, "from"),
            self._at(rows, "to"),
        )
        resistance, reactance, tap = (self._numbers(rows, key) for key in ("r", "x", "tap"))
        self._refuse(tap < 0, ids, "has a negative ratio")
        tap[tap == 0] = 1.0
        on, is_switch = (
            start_on & end_on,
            np.array([row.get("is_switch", False) for row in rows], bool),
        )
        near, far = (
            np.array([_admittance(row, side) for row in rows], complex) for side in ("fr", "to")
        )
        charging, left = (near + far).imag, np.zeros(len(self._buses), complex)
        np.add.at(left, start, on * (near - 0.5j * charging) / tap**2)
        np.add.at(left, end, on * (far - 0.5j * charging))
        numbers = sorted({number for row in rows for number in row["ratings"]})
        sets = {n: np.array([row["ratings"].get(n, 0) for row in rows], float) for n in numbers}
        ideal = np.hypot(resistance, reactance) < 1 / _LARGEST
        branches = Branches(
            id=ids,
            in_service=on,
            is_transformer=np.array([row["is_transformer"] for row in rows], bool),
            is_switch=is_switch,
            from_bus=start,
            to_bus=end,
            resistance_pu=resistance,
            reactance_pu=np.where(ideal, TIE_REACTANCE_PU, reactance),
            charging_pu=charging,
            rating_mva=chosen_ratings(sets, on & ~is_switch, rating, self._source, self._notes),
            tap=tap,
            shift_deg=self._numbers(rows, "shift"),
        )
        return branches, left

    def generators(self) -> Generators:
        model = self._model
        rows = model.generators + [
            injection(
                f"load {model.buses[load['bus']]['label']}",
                load["bus"],
                -complex(load["p"], load["q"]),
            )
            for load in model.loads
            if self._is_source(load) and load["in_service"]
        ]
        ids, (bus, on) = _ids(rows), self._at(rows, "bus")
        output, least, most, voltage = (
            self._numbers(rows, key) for key in ("pg", "pmin", "pmax", "vg")
        )
        least = np.where(least <= -PLACEHOLDER_MW, output.clip(None, 0), least)
        if (unrated := on & (most == 0) & (output > 0)).any():
            self._notes.assume(
                f"{self._source}: with no capacity given, {these(ids[unrated], 'generator')} can "
                "give no more than now."
            )
            most = np.where(unrated, output, most)
        low, high = self._numbers(rows, "qmin"), self._numbers(rows, "qmax")
        crossed = (least.clip(None, 0) > most) | (low > high)
        self._refuse(on & crossed, ids, "has a lower limit of MW or MVAr above its upper")
        regulates = np.array([row["voltage_regulation_on"] for row in rows], bool)
        return Generators(
            id=ids,
            in_service=on,
            holds_voltage=regulates & (self._kind[bus] != "PQ") | (self._kind[bus] == "REF"),
            bus=bus,
            output_mw=output,
            output_mvar=self._numbers(rows, "qg"),
            voltage_pu=np.where(voltage > 0, voltage, 1.0),
            min_mw=least,
            max_mw=most,
            min_mvar=low,
            max_mvar=high,
        )

    def dc_lines(self) -> DcLines:
        rows = self._model.dc_lines
        (start, start_on), (end, end_on) = self._at(rows, "from"), self._at(rows, "to")
        sent, least, most = (self._numbers(rows, key) for key in ("pf", "pmin", "pmax"))
        return DcLines(start_on & end_on, start, end, sent, least, most)

    def _is_source(self, load: Row) -> bool:
        """A negative load stays one, unless it stands for a source or would hide other load."""
        return bool(load["p"] < 0 and (load.get("may_supply") or load["bus"] in self._loaded))

    def _at(self, rows: Sequence[Row], key: str) -> tuple[Indices, Flags]:
        """Each row's bus, and whether both are in service."""
        bus = np.array([self._position[row[key]] for row in rows], np.intp)
        return bus, np.array([row["in_service"] for row in rows], bool) & self._live[bus]

    def _by_bus(self, rows: Sequence[Row], real: str, imaginary: str) -> Complexes:
        total, (bus, on) = np.zeros(len(self._buses), complex), self._at(rows, "bus")
        np.add.at(
            total, bus, on * (self._numbers(rows, real) + 1j * self._numbers(rows, imaginary))
        )
        return total

    def _numbers(self, rows: Sequence[Row], key: str) -> Floats:
        values = np.array([row[key] for row in rows], float)
        if key in _LIMITS:  # The largest number that a program can hold stands for no limit.
            return np.where(np.abs(values) < _LARGEST, values, _LIMITS[key])
        if not (valid := np.abs(values) < _LARGEST).all():
            row = rows[int(np.argmin(valid))]
            name = row.get("label") or f"An element at bus {self._model.buses[row['bus']]['label']}"
            raise InputError(self._source, f"{name} has {key} = {row[key]}", "Give a finite number")
        return values

    def _refuse(self, faulty: Flags, ids: Names, fault: str) -> None:
        if faulty.any():
            cause = f"Each of these {fault}: {listed(ids[faulty])}"
            raise InputError(self._source, cause, "Correct the data, and export the case again")


def _ids(rows: Iterable[Row]) -> Names:
    return np.array(told_apart(row["label"] for row in rows), np.str_)


def _admittance(branch: Row, side: str) -> complex:
    if not (ends := branch.get("charging")):
        return 0.5j * branch["b"]
    return complex(ends.get(f"g_{side}", 0), ends.get(f"b_{side}", 0))


def _labels(model: Model) -> Labels:
    def names(rows: Iterable[Row]) -> list[tuple[str, int]]:
        return [(name, at) for at, row in enumerate(rows) for name in row.get("names", ()) if name]

    buses = model.buses.values()
    positions = np.array([bus.get("position", (np.nan, np.nan)) for bus in buses], float)
    # 0, 0 is what programs write where nobody gave a position.
    positions[~((np.abs(positions) <= (180, 90)).all(axis=1) & positions.any(axis=1))] = np.nan
    circuits = [branch.get("circuit", "") for branch in model.branches]
    known = None if np.isnan(positions).all() else positions
    return Labels(names(buses), names(model.branches), circuits, known)


def _note_what_is_held(model: Model, case: Case, notes: Notes) -> None:
    branches, source = case.branches, model.source
    counts = {
        "three_winding_transformers": sum("ends" in bus for bus in model.buses.values()),
        "switches": int(branches.is_switch.sum()),
        "DC_lines": len(case.dc_lines),
    }
    notes.describe(source, **{name: f"{count:,}" for name, count in counts.items() if count})
    if switched := sum(shunt["in_service"] for shunt in model.shunts if shunt.get("control")):
        notes.assume(f"{source}: the setting of {counted(switched, 'switched shunt')} is held.")
    lines = branches.in_service & ~branches.is_switch
    if (unrated := lines & np.isinf(branches.rating_mva)).any():
        notes.warn(
            f"{source}: no rating limits {unrated.sum():,} of {counted(int(lines.sum()), 'branch')}"
            f" ({listed(branches.id[unrated], 3)}). They never overload, so outages may seem to "
            "cut less than they would."
        )
