"""From a pandapower network to a checked case that has the same power flow."""

from dataclasses import replace
from typing import Any

import numpy as np

from hazardmap.arrays import Complexes, Flags, Floats, stacked
from hazardmap.errors import InputError
from hazardmap.io.cases.case import (
    TIE_REACTANCE_PU,
    USUAL_VOLTAGE_LIMITS_PU,
    Branches,
    Buses,
    Case,
    Generators,
)
from hazardmap.io.cases.pandapower import branches as sections
from hazardmap.io.cases.pandapower import injections
from hazardmap.io.cases.pandapower.labels import read_labels
from hazardmap.io.cases.pandapower.net import Net
from hazardmap.io.cases.ratings import chosen_ratings
from hazardmap.phrases import counted, listed
from hazardmap.runtime.notes import Notes

_CONVERTED = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "shunt", "ward", "xward"),
    *("load", "asymmetric_load", "motor", "gen", "ext_grid", "sgen", "asymmetric_sgen", "storage"),
    *("svc", "ssc", "tcsc"),
}
_MODEL_OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
}


def read_pandapower(
    text: str, crs: str | None, rating: int | None, source: str, notes: Notes
) -> Case:
    """The case in the text of a pandapower file, whose positions are in `crs`."""
    net = Net(text, source)
    _refuse_the_unsupported(net)
    _warn_of_the_unused(net, notes)
    with np.errstate(all="ignore"):
        case = _convert(net, notes)
        _check(case, source)
        branches = case.branches
        labels = read_labels(net, len(case.buses), branches.id, crs, notes)
    chosen_ratings(
        {1: branches.rating_mva}, branches.in_service & ~branches.is_switch, rating, source, notes
    )
    return replace(case, labels=labels)


def _convert(net: Net, notes: Notes) -> Case:
    # A three-winding transformer and an extended ward each add a bus, after the user's own.
    stars = len(net["bus"]) + np.arange(len(net["trafo3w"]))
    wards = len(net["bus"]) + len(stars) + np.arange(len(net["xward"]))
    count = len(net["bus"]) + len(stars) + len(wards)
    parts = [sections.lines(net), sections.two_winding(net)]
    parts += sections.three_winding(net, stars, notes)
    parts += [
        sections.impedances(net, notes),
        sections.couplers(net),
        sections.ward_branches(net, wards),
    ]
    parts.append(sections.series_compensators(net))
    joined, load = stacked(parts), injections.loads_mva(net, count, notes)
    # pandapower's usual base of 1 MVA would scale a transmission grid badly for the solvers.
    base_mva = 10.0 ** np.round(np.log10(np.abs(load).max().clip(0.01, 100)))
    branches = _branches(joined, base_mva)
    shunt = injections.shunts_mva(net, count) + _left_at_buses(joined, count).conj()
    return Case(
        float(base_mva),
        _buses(net, load, shunt, notes),
        Generators(**stacked(list(injections.generators(net, wards, notes)))),
        branches,
        injections.dc_lines(net),
    )


def _branches(joined: dict[str, Any], base_mva: float) -> Branches:
    impedance = joined["impedance"] * base_mva
    return Branches(
        id=joined["id"],
        in_service=joined["start_closed"] & joined["end_closed"],
        is_transformer=joined["is_transformer"],
        is_switch=joined["is_switch"],
        from_bus=joined["start"],
        to_bus=joined["end"],
        resistance_pu=impedance.real,
        reactance_pu=np.where(np.abs(impedance) < 1e-15, TIE_REACTANCE_PU, impedance.imag),
        charging_pu=(joined["start_admittance"] + joined["end_admittance"]).imag / base_mva,
        rating_mva=joined["rating_mva"],
        tap=joined["tap"],
        shift_deg=joined["shift_deg"],
    )


def _left_at_buses(joined: dict[str, Any], count: int) -> Complexes:
    """The admittance that MATPOWER's branch cannot hold: iron losses, and half-open branches."""
    total = np.zeros(count, complex)
    for near, far, tap in (("start", "end", joined["tap"]), ("end", "start", 1)):
        own, other = joined[f"{near}_admittance"], joined[f"{far}_admittance"]
        whole = own - 0.5j * (own + other).imag
        half_open = own + other / (1 + joined["impedance"] * other)
        left = np.where(joined[f"{far}_closed"], whole, half_open) / tap**2
        np.add.at(total, joined[near], np.where(joined[f"{near}_closed"], left, 0))
    return total


def _buses(net: Net, load: Complexes, shunt: Complexes, notes: Notes) -> Buses:
    table, stars, wards = net["bus"], net["trafo3w"], net["xward"]
    (high, _), (ward_bus, ward_on) = net.at_buses(stars, "hv_bus"), net.at_buses(wards)
    in_service = [table.flags("in_service", True), stars.flags("in_service", True), ward_on]
    kv, added = table.positive("vn_kv"), len(stars) + len(wards)
    is_reference, angle = _references(net, len(load))
    low, high_limit = _voltage_limits(net, notes)
    return Buses(
        id=np.concatenate([table.ids("{}"), stars.ids("trafo3w {}"), wards.ids("xward {}")]),
        in_service=np.concatenate(in_service),
        is_reference=is_reference,
        load_mw=load.real,
        load_mvar=load.imag,
        shunt_mw=shunt.real,
        shunt_mvar=-shunt.imag,
        base_kv=np.concatenate([kv, kv[high], kv[ward_bus]]),
        voltage_pu=np.ones(len(load)),
        angle_deg=angle,
        min_voltage_pu=np.append(low, np.full(added, 0.5)),
        max_voltage_pu=np.append(high_limit, np.full(added, 1.5)),
    )


def _references(net: Net, count: int) -> tuple[Flags, Floats]:
    is_reference, angle = np.zeros(count, bool), np.zeros(count)
    bus, on = net.at_buses(net["gen"])
    is_reference[bus[on & net["gen"].flags("slack")]] = True
    bus, on = net.at_buses(net["ext_grid"])
    is_reference[bus[on]], angle[bus[on]] = True, net["ext_grid"].numbers("va_degree", 0)[on]
    return is_reference, angle


def _voltage_limits(net: Net, notes: Notes) -> tuple[Floats, Floats]:
    table, (usual_low, usual_high) = net["bus"], USUAL_VOLTAGE_LIMITS_PU
    low, high = table.numbers("min_vm_pu", usual_low), table.positive("max_vm_pu", usual_high)
    table.require("min_vm_pu", low <= high, "Give one that is not above max_vm_pu")
    unset = np.isnan(table.numbers("min_vm_pu", np.nan) + table.numbers("max_vm_pu", np.nan))
    if unset.any():
        notes.assume(
            f"{net.source}: min_vm_pu or max_vm_pu is missing at "
            f"{counted(int(unset.sum()), 'bus')}, so {usual_low}-{usual_high} is used."
        )
    return low.clip(0), high


def _refuse_the_unsupported(net: Net) -> None:
    for name in net.table_names:
        if name not in _CONVERTED and not name.startswith(("res_", "_")):
            table = net[name]
            # What stands at DC buses alone does nothing without a converter.
            if "in_service" in table.columns and any(
                column.endswith("bus") for column in table.columns
            ):
                remedy = "Replace it with generators, loads or shunts, or take it out of service"
                table.refuse(table.flags("in_service", True), f"The element {name}", remedy)


def _warn_of_the_unused(net: Net, notes: Notes) -> None:
    """Details that move a power flow only a little."""
    for name in ("trafo", "trafo3w"):
        if (varying := net[name].flags("tap_dependent_impedance")).any():
            notes.warn(
                f"{net.source}: the impedance at the neutral tap is used, though it depends on the "
                f"tap: {listed(net[name].ids(name + ' {}')[varying])}."
            )
    options = net.entries.get("user_pf_options")
    for name, usual in _MODEL_OPTIONS.items():
        if isinstance(options, dict) and options.get(name, usual) != usual:
            notes.warn(
                f"{net.source}: {name} = {options[name]!r:.40} in user_pf_options is not followed, "
                "so flows may differ a little from pandapower's."
            )


def _check(case: Case, source: str) -> None:
    branches, sources = case.branches, case.generators
    values = branches.resistance_pu + branches.reactance_pu + branches.charging_pu + branches.tap
    if (faulty := ~np.isfinite(values) | ~(branches.tap > 0)).any():
        cause = f"The data of {listed(branches.id[faulty])} give no usable impedance or ratio"
        raise InputError(source, cause, "Check the ratings and the tap changer")
    if (faulty := ~np.isfinite(case.buses.shunt_mw + case.buses.shunt_mvar)).any():
        cause = f"The branches at bus {listed(case.buses.id[faulty])} have no finite admittance"
        raise InputError(source, cause, "Check their data")
    crossed = sources.min_mw.clip(max=0) > sources.max_mw
    crossed |= sources.min_mvar > sources.max_mvar
    if (faulty := crossed & sources.in_service).any():
        cause = f"The lower limit is above the upper for generator {listed(sources.id[faulty])}"
        raise InputError(source, cause, "Check its limits of MW and MVAr")
