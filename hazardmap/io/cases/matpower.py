"""From MATPOWER's tables to a checked case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hazardmap.arrays import Flags, Floats, Indices, Names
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
from hazardmap.io.cases.ratings import chosen_ratings
from hazardmap.limits import BUSES
from hazardmap.phrases import counted, listed
from hazardmap.runtime.notes import Notes

_COLUMNS = {
    "baseMVA": "baseMVA",
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax",
}
FIELDS = tuple(_COLUMNS)
_LARGEST = 1e15
_LOAD_BUS, _REFERENCE_BUS, _ISOLATED_BUS = 1, 3, 4


@dataclass(frozen=True)
class Matrix:
    """One of MATPOWER's tables, and where its rows stand."""

    values: Floats
    source: str
    name: str
    lines: Sequence[int] | None = None
    row_names: Sequence[str] = ()

    def column(self, name: str, *, may_be_infinite: bool = False) -> Floats:
        """A column by the name in MATPOWER's headers."""
        values = self.unchecked(name)
        if may_be_infinite:
            self.require(name, ~np.isnan(values), "Give a number, or Inf for no limit")
        else:
            self.require(name, np.abs(values) < _LARGEST, "Give a finite number")
        return values

    def require(self, name: str, valid: Flags, remedy: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not valid.all():
            row, others = int(np.argmin(valid)), int(np.sum(~valid)) - 1
            place = f"{self.source}, line {self.lines[row]}" if self.lines else self.source
            cause = f"Row {row + 1} of {self.name} has {name} = {self.unchecked(name)[row]:.12g}"
            more = f", and {counted(others, 'more row')} with the same fault" if others else ""
            raise InputError(place, cause + more, remedy)

    def row_numbers(self) -> Names:
        """Each row's number, from 1."""
        return np.array([str(row + 1) for row in range(len(self.values))], dtype=np.str_)

    def unchecked(self, name: str) -> Floats:
        """A column as it stands."""
        return self.values[:, _COLUMNS[self.name].split().index(name)].copy()


def build_case(fields: Mapping[str, Matrix], rating: int | None, source: str, notes: Notes) -> Case:
    """Check the tables, and read them as MATPOWER defines them."""
    base, bus, gen, branch, dcline = (_table(fields, name, source) for name in FIELDS)
    if base.values.size != 1:
        raise InputError(source, "baseMVA is not one number", "Write mpc.baseMVA = 100; or alike")
    base.require("baseMVA", base.column("baseMVA") > 1 / _LARGEST, "Give a positive number")
    if not len(bus.values):
        raise InputError(source, "The table of buses is empty", "Give a case with buses")
    BUSES.enforce(len(bus.values), source, "Reduce the case to the region of the study")
    buses = _buses(bus, notes)
    names = bus.row_names if len(bus.row_names) == len(buses) else ()
    return Case(
        float(base.values.item()),
        buses,
        _generators(gen, bus, buses),
        _branches(branch, bus, buses, rating, notes),
        _dc_lines(dcline, bus, buses),
        Labels([(name, at) for at, name in enumerate(names) if name.strip()]),
    )


def _table(fields: Mapping[str, Matrix], name: str, source: str) -> Matrix:
    if name not in fields and name != "dcline":
        raise InputError(
            source,
            f"The case has no mpc.{name}",
            "Give a MATPOWER case, with baseMVA, bus, gen and branch",
        )
    columns = _COLUMNS[name].split()
    table = fields.get(name)
    if table is None or not table.values.size:
        return Matrix(np.empty((0, len(columns))), source, name)
    if table.values.shape[1] < len(columns):
        raise InputError(
            f"{source}, line {table.lines[0]}" if table.lines else source,
            f"The table {name} has {counted(table.values.shape[1], 'column')}",
            f"Give at least these {len(columns)}: {' '.join(columns)}",
        )
    return table


def _buses(table: Matrix, notes: Notes) -> Buses:
    numbers, kind = table.column("bus_i"), table.column("type")
    whole = (numbers >= 0) & (numbers == np.floor(numbers))
    table.require("bus_i", whole, "Number the buses with positive whole numbers")
    first = np.zeros(len(numbers), bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    table.require("bus_i", first, "An earlier row has that number; give each bus its own")
    table.require("type", np.isin(kind, (1, 2, 3, 4)), "Give 1, 2, 3 or 4")
    table.require("baseKV", table.column("baseKV") >= 0, "Give the voltage in kV, or 0")
    voltage = table.column("Vm")
    low, high = _voltage_limits(table, kind != _ISOLATED_BUS, notes)
    return Buses(
        id=np.array([str(number) for number in numbers.astype(np.int64).tolist()]),
        in_service=kind != _ISOLATED_BUS,
        is_reference=kind == _REFERENCE_BUS,
        load_mw=table.column("Pd"),
        load_mvar=table.column("Qd"),
        shunt_mw=table.column("Gs"),
        shunt_mvar=table.column("Bs"),
        base_kv=table.column("baseKV"),
        voltage_pu=np.where(voltage > 0, voltage, 1.0),
        angle_deg=table.column("Va"),
        min_voltage_pu=low,
        max_voltage_pu=high,
    )


def _voltage_limits(table: Matrix, in_service: Flags, notes: Notes) -> tuple[Floats, Floats]:
    low, high = (table.column(name, may_be_infinite=True) for name in ("Vmin", "Vmax"))
    unset = (low == 0) & (high == 0)
    low[unset], high[unset] = USUAL_VOLTAGE_LIMITS_PU
    if count := int(np.sum(unset & in_service)):
        notes.assume(
            f"{table.source}: Vmin and Vmax are both 0 at {counted(count, 'bus')}, so "
            f"{USUAL_VOLTAGE_LIMITS_PU[0]} and {USUAL_VOLTAGE_LIMITS_PU[1]} p.u. are used."
        )
    valid = (low <= high) & (high > 0) & (low < np.inf)
    table.require("Vmax", valid | ~in_service, "Give Vmax, then a Vmin that is not above it")
    return np.maximum(low, 0), high


def _bus_positions(table: Matrix, column: str, bus: Matrix) -> Indices:
    numbers, wanted = bus.column("bus_i"), table.column(column)
    order = np.argsort(numbers)
    found = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(order) - 1)]
    table.require(column, numbers[found] == wanted, "No bus has that number; name one that exists")
    return found


def _limits(table: Matrix, quantity: str, in_service: Flags) -> tuple[Floats, Floats]:
    low, high = (table.column(quantity + end, may_be_infinite=True) for end in ("min", "max"))
    # A generator may always be turned down to 0, so a positive Pmin contradicts nothing.
    least = np.minimum(low, 0) if (table.name, quantity) == ("gen", "P") else low
    valid = (least <= high) & (least < np.inf) & (high > -np.inf)
    remedy = f"That is below its {quantity}min; check the order of the two columns"
    table.require(f"{quantity}max", valid | ~in_service, remedy)
    return low, high


def _generators(table: Matrix, bus: Matrix, buses: Buses) -> Generators:
    at = _bus_positions(table, "bus", bus)
    in_service = (table.column("status") > 0) & buses.in_service[at]
    min_mw, max_mw = _limits(table, "P", in_service)
    min_mvar, max_mvar = _limits(table, "Q", in_service)
    voltage = table.column("Vg")
    return Generators(
        id=table.row_numbers(),
        in_service=in_service,
        holds_voltage=bus.column("type")[at] != _LOAD_BUS,
        bus=at,
        output_mw=table.column("Pg"),
        output_mvar=table.column("Qg"),
        voltage_pu=np.where(voltage > 0, voltage, buses.voltage_pu[at]),
        min_mw=min_mw,
        max_mw=max_mw,
        min_mvar=min_mvar,
        max_mvar=max_mvar,
    )


def _branches(
    table: Matrix, bus: Matrix, buses: Buses, rating: int | None, notes: Notes
) -> Branches:
    start, end = _bus_positions(table, "fbus", bus), _bus_positions(table, "tbus", bus)
    status, tap = table.column("status"), table.column("ratio")
    table.require("status", (status == 0) | (status == 1), "Give 1 for in service or 0 for out")
    table.require("ratio", tap >= 0, "Give a positive ratio, or 0 for a line")
    ids, resistance, reactance = table.row_numbers(), table.column("r"), table.column("x")
    ideal = np.hypot(resistance, reactance) < 1 / _LARGEST
    if ideal.any():
        notes.assume(
            f"{table.source}: a reactance of {TIE_REACTANCE_PU:g} p.u. is used for "
            f"{counted(int(ideal.sum()), 'branch')} with no impedance: "
            f"{listed(ids[ideal])}."
        )
    in_service = (status == 1) & buses.in_service[start] & buses.in_service[end]
    return Branches(
        id=ids,
        in_service=in_service,
        is_transformer=buses.base_kv[start] != buses.base_kv[end],
        is_switch=np.zeros(len(ids), bool),
        from_bus=start,
        to_bus=end,
        resistance_pu=resistance,
        reactance_pu=np.where(ideal, TIE_REACTANCE_PU, reactance),
        charging_pu=table.column("b"),
        rating_mva=_ratings(table, in_service, rating, notes),
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=table.column("angle"),
    )


def _ratings(table: Matrix, in_service: Flags, rating: int | None, notes: Notes) -> Floats:
    columns = {1: "rateA", 2: "rateB", 3: "rateC"}
    sets = {number: table.unchecked(name) for number, name in columns.items()}
    for number in sorted({1, rating or 1} & columns.keys()):
        remedy = "Give the rating in MVA, or 0 for no limit"
        table.require(columns[number], sets[number] >= 0, remedy)
    return chosen_ratings(sets, in_service, rating, table.source, notes)


def _dc_lines(table: Matrix, bus: Matrix, buses: Buses) -> DcLines:
    start, end = _bus_positions(table, "fbus", bus), _bus_positions(table, "tbus", bus)
    in_service = (table.column("status") > 0) & buses.in_service[start] & buses.in_service[end]
    return DcLines(in_service, start, end, table.column("Pf"), *_limits(table, "P", in_service))
