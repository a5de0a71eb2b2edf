"""What draws or gives power at the buses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hazardmap.arrays import Complexes, Floats, Indices
from hazardmap.io.cases.case import DcLines, Generators
from hazardmap.io.cases.pandapower.branches import thyristor_siemens
from hazardmap.io.cases.pandapower.net import Elements, Net
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes


def loads_mva(net: Net, count: int, notes: Notes) -> Complexes:
    """The demand at each of `count` buses."""
    load, motor = net["load"], net["motor"]
    shares = [load.flags(name) for name in load.columns if name.startswith(("const_z", "const_i"))]
    if varying := int(np.sum(np.any(shares, axis=0) & load.flags("in_service", True))):
        notes.assume(
            f"{net.source}: loads that vary with voltage ({varying:,}) are taken at 1 p.u."
        )
    factor = motor.positive("cos_phi")
    motor.require("cos_phi", factor <= 1, "Give at most 1")
    drawn = motor.numbers("pn_mech_mw") / motor.positive("efficiency_percent", 100)
    drawn *= motor.numbers("loading_percent", 100) * motor.numbers("scaling", 1)
    powers = {name: _power(net[name]) for name in ("load", "asymmetric_load")}
    powers["motor"] = drawn * (1 + 1j * np.sqrt(1 / factor**2 - 1))
    for name in ("ward", "xward"):
        powers[name] = net[name].numbers("ps_mw") + 1j * net[name].numbers("qs_mvar")
    _warn_of_netting(net, powers, notes)
    return _by_bus(net, powers, count)


def shunts_mva(net: Net, count: int) -> Complexes:
    """What shunts draw at each of `count` buses, at 1 p.u."""
    table = net["shunt"]
    kv, steps = net["bus"].positive("vn_kv")[net.at_buses(table)[0]], table.numbers("step", 1)
    mw, mvar = (
        net.at_step(
            table, "step_dependency_table", "step", name, table.numbers(name, unset) * steps
        )
        for name, unset in (("p_mw", 0), ("q_mvar", None))
    )
    powers: dict[str, Complexes] = {
        "shunt": (mw + 1j * mvar) * (kv / table.positive("vn_kv", kv)) ** 2
    }
    powers["svc"] = (
        1j
        * _svc_mvar(net, "thyristor_firing_angle_degree")
        * ~net["svc"].flags("controllable", True)
    )
    for name in ("ward", "xward"):
        powers[name] = net[name].numbers("pz_mw") + 1j * net[name].numbers("qz_mvar")
    return _by_bus(net, powers, count)


def generators(net: Net, behind_wards: Indices, notes: Notes) -> Iterator[Generators]:
    """Every source, table by table. None is netted off the demand."""
    yield _machines(net, notes)
    table = net["ext_grid"]
    yield _within_limits(_holding_voltage(net, table, "ext_grid {}"), table, -np.inf, np.inf)
    for name in ("sgen", "asymmetric_sgen", "storage"):
        yield _static(net, net[name])
    yield replace(_holding_voltage(net, net["xward"], "xward {}"), bus=behind_wards)
    yield from _converters(net)
    yield from _compensators(net)


def dc_lines(net: Net) -> DcLines:
    """Each carries from 0 to `max_p_mw`, the way that it is set to."""
    table = net["dcline"]
    (start, start_on), (end, end_on) = (net.at_buses(table, f"{e}_bus") for e in ("from", "to"))
    sent = table.numbers("p_mw")
    most = np.abs(table.numbers("max_p_mw", sent))
    return DcLines(start_on & end_on, start, end, sent, -most * (sent < 0), most * (sent >= 0))


def _warn_of_netting(net: Net, powers: dict[str, Complexes], notes: Notes) -> None:
    ids = np.array([f"{name} {key}" for name in powers for key in net[name].index])
    bus, on = map(np.concatenate, zip(*(net.at_buses(net[name]) for name in powers), strict=True))
    load_mw = np.concatenate(list(powers.values())).real * on
    if (hides := (load_mw < 0) & np.isin(bus, bus[load_mw > 0])).any():
        notes.warn(
            f"{net.source}: a negative load is taken off the other loads at its bus, whose loss "
            f"then seems smaller: {listed(ids[hides])}. Make it an sgen."
        )


def _machines(net: Net, notes: Notes) -> Generators:
    table = net["gen"]
    output, slack = table.numbers("p_mw") * table.numbers("scaling", 1), table.flags("slack")
    machines = replace(_holding_voltage(net, table, "{}"), output_mw=output)
    unrated = np.isnan(table.numbers("max_p_mw", np.nan)) & ~slack & machines.in_service
    if unrated.any():
        notes.assume(
            f"{net.source}: with no max_p_mw, a generator can give no more than it does now: "
            f"gen {listed(machines.id[unrated])}."
        )
    most = np.where(slack, np.inf, output.clip(0))
    return _within_limits(machines, table, output.clip(None, 0), most)


def _static(net: Net, table: Elements) -> Generators:
    """These can be turned down; one that is `controllable` moves within its limits."""
    power = _power(table) * (-1 if table.name == "storage" else 1)
    bus, on = net.at_buses(table)
    free = table.flags("controllable") & (table.name == "sgen")

    def limit(column: str, present: Floats) -> Floats:
        return np.where(free, table.numbers(column, present), present)

    return Generators(
        id=table.ids(f"{table.name} {{}}"),
        in_service=on,
        holds_voltage=np.zeros(len(table), bool),
        bus=bus,
        output_mw=power.real,
        output_mvar=power.imag,
        voltage_pu=np.ones(len(table)),
        min_mw=limit("min_p_mw", power.real.clip(None, 0)),
        max_mw=limit("max_p_mw", power.real.clip(0)),
        min_mvar=limit("min_q_mvar", power.imag.clip(None, 0)),
        max_mvar=limit("max_q_mvar", power.imag.clip(0)),
    )


def _converters(net: Net) -> Iterator[Generators]:
    """Both ends of a DC line hold their voltage, and the receiving end bears the losses."""
    table = net["dcline"]
    sent, on = table.numbers("p_mw"), dc_lines(net).in_service
    lost = np.abs(sent) * table.numbers("loss_percent", 0) / 100 + table.numbers("loss_mw", 0)
    for end, receives in (("from", sent <= 0), ("to", sent > 0)):
        yield replace(
            _holding_voltage(net, table, f"dcline {{}} {end}", f"{end}_bus", f"vm_{end}_pu"),
            in_service=on,
            output_mw=-lost * receives,
            min_mvar=table.numbers(f"min_q_{end}_mvar", -np.inf),
            max_mvar=table.numbers(f"max_q_{end}_mvar", np.inf),
        )


def _compensators(net: Net) -> Iterator[Generators]:
    """An `svc` gives what its firing angles allow at 1 p.u. An `ssc` has no limits."""
    for name in ("svc", "ssc"):
        sources = _holding_voltage(net, net[name], f"{name} {{}}", voltage="set_vm_pu")
        sources = replace(
            sources, in_service=sources.in_service & net[name].flags("controllable", True)
        )
        if name == "svc":
            ends = -np.array(
                [_svc_mvar(net, "min_angle_degree", 90), _svc_mvar(net, "max_angle_degree", 180)]
            )
            sources = replace(sources, min_mvar=ends.min(axis=0), max_mvar=ends.max(axis=0))
        yield sources


def _svc_mvar(net: Net, angle: str, default: float | None = None) -> Floats:
    """What each draws at 1 p.u."""
    table = net["svc"]
    kv = net["bus"].positive("vn_kv")[net.at_buses(table)[0]]
    return thyristor_siemens(table, table.numbers(angle, default)) * kv**2


def _holding_voltage(
    net: Net, table: Elements, pattern: str, bus_column: str = "bus", voltage: str = "vm_pu"
) -> Generators:
    """Sources of any reactive power and no active power."""
    bus, on = net.at_buses(table, bus_column)
    none, any_amount = np.zeros(len(table)), np.full(len(table), np.inf)
    return Generators(
        id=table.ids(pattern),
        in_service=on,
        holds_voltage=np.ones(len(table), bool),
        bus=bus,
        output_mw=none,
        output_mvar=none,
        voltage_pu=table.positive(voltage, 1),
        min_mw=none,
        max_mw=none,
        min_mvar=-any_amount,
        max_mvar=any_amount,
    )


def _within_limits(
    sources: Generators, table: Elements, min_mw: float | Floats, max_mw: float | Floats
) -> Generators:
    return replace(
        sources,
        min_mw=table.numbers("min_p_mw", min_mw),
        max_mw=table.numbers("max_p_mw", max_mw),
        min_mvar=table.numbers("min_q_mvar", -np.inf),
        max_mvar=table.numbers("max_q_mvar", np.inf),
    )


def _power(table: Elements) -> Complexes:
    phases = ("_a", "_b", "_c") if table.name.startswith("asymmetric") else ("",)
    parts = [table.numbers(f"p{p}_mw") + 1j * table.numbers(f"q{p}_mvar", 0) for p in phases]
    return np.sum(parts, axis=0) * table.numbers("scaling", 1)


def _by_bus(net: Net, powers: dict[str, Complexes], count: int) -> Complexes:
    total = np.zeros(count, complex)
    for name, power in powers.items():
        np.add.at(total, net.at_buses(net[name])[0], power * net[name].flags("in_service", True))
    return total
