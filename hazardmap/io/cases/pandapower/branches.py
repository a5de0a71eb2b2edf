"""Lines, transformers and other branches as pi sections, per unit on 1 MVA."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hazardmap.arrays import Complexes, Flags, Floats, Indices, Names
from hazardmap.io.cases.pandapower.net import Elements, Net
from hazardmap.phrases import listed
from hazardmap.runtime.notes import Notes

# pandapower gives a switch with an impedance twice as much resistance as reactance.
_SWITCH_PHASOR = (2 + 1j) / 5**0.5
_SIDES = ("hv", "mv", "lv")
_TAP_TABLE = "tap_dependency_table"


@dataclass(frozen=True, eq=False)
class PiSections:
    """Branches with a tap at the start. One value may stand for all the rows."""

    id: Names
    start: Indices
    end: Indices
    start_closed: Flags
    end_closed: Flags
    impedance: Complexes
    rating_mva: ArrayLike = np.inf
    start_admittance: ArrayLike = 0j
    end_admittance: ArrayLike = 0j
    tap: ArrayLike = 1.0
    shift_deg: ArrayLike = 0.0
    is_transformer: ArrayLike = False
    is_switch: ArrayLike = False


def lines(net: Net) -> PiSections:
    """A line that is open at one end, or ends at a bus that is out, is charged from the other."""
    table = net["line"]
    (start, start_on), (end, end_on) = (net.at_buses(table, f"{e}_bus") for e in ("from", "to"))
    kv = net["bus"].positive("vn_kv")[start]
    length, parallel = table.numbers("length_km"), table.positive("parallel", 1)
    table.require("length_km", length >= 0, "Give a length of 0 or more")
    series = table.numbers("r_ohm_per_km") + 1j * table.numbers("x_ohm_per_km")
    susceptance = 2e-9 * np.pi * net.setting("f_hz") * table.numbers("c_nf_per_km", 0)
    half = (1e-6 * table.numbers("g_us_per_km", 0) + 1j * susceptance) * length * parallel / 2
    return PiSections(
        table.ids("{}"),
        start,
        end,
        start_on & _closed_at(net, table, "l", start),
        end_on & _closed_at(net, table, "l", end),
        series * length / parallel / kv**2,
        _rating(table, 3**0.5 * kv * table.numbers("max_i_ka", np.inf) * parallel),
        half * kv**2,
        half * kv**2,
    )


def impedances(net: Net, notes: Notes) -> PiSections:
    """The table `impedance`, in per unit on each row's own power."""
    table = net["impedance"]
    (start, start_on), (end, end_on) = (net.at_buses(table, f"{e}_bus") for e in ("from", "to"))
    forth, back = (table.numbers(f"r{w}_pu") + 1j * table.numbers(f"x{w}_pu") for w in ("ft", "tf"))
    on, power = start_on & end_on, table.positive("sn_mva")
    if (uneven := on & ~np.isclose(forth, back, rtol=1e-9, atol=0)).any():
        notes.warn(
            f"{table.source}: rft_pu and xft_pu are used in both directions, though the way back "
            f"differs: {listed(table.ids('impedance {}')[uneven])}."
        )
    at_start, at_end = (
        (table.numbers(f"g{e}_pu", 0) + 1j * table.numbers(f"b{e}_pu", 0)) * power for e in "ft"
    )
    kv, ids = net["bus"].positive("vn_kv"), table.ids("impedance {}")
    links = PiSections(ids, start, end, on, on, forth / power, np.inf, at_start, at_end)
    return replace(links, is_transformer=kv[start] != kv[end])


def series_compensators(net: Net) -> PiSections:
    """The table `tcsc`, each held at its firing angle."""
    table = net["tcsc"]
    (start, start_on), (end, end_on) = (net.at_buses(table, f"{e}_bus") for e in ("from", "to"))
    siemens = thyristor_siemens(table, table.numbers("thyristor_firing_angle_degree"))
    impedance, on = 1j / siemens / net["bus"].positive("vn_kv")[start] ** 2, start_on & end_on
    return PiSections(table.ids("tcsc {}"), start, end, on, on, impedance, is_switch=True)


def thyristor_siemens(table: Elements, firing_deg: Floats) -> Floats:
    """Of a reactor behind thyristors, with a capacitor beside it; positive where inductive."""
    angle = np.radians(firing_deg)
    conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    return conducting / table.positive("x_l_ohm") + 1 / table.numbers("x_cvar_ohm")


def couplers(net: Net) -> PiSections:
    """Switches between two buses. Each is a branch, so that every bus keeps its id."""
    table, buses = net["switch"], net["bus"]
    kinds = table.texts("et")
    table.require("et", np.isin(kinds, ("b", "l", "t", "t3")), "Give b, l, t or t3")
    chosen = kinds == "b"
    start, end = table.rows_in(buses, "bus", chosen), table.rows_in(buses, "element", chosen)
    in_service = buses.flags("in_service", True)
    on = table.flags("closed", True)[chosen] & in_service[start] & in_service[end]
    impedance = table.numbers("z_ohm", 0)[chosen].clip(0) / buses.positive("vn_kv")[start] ** 2
    ids = table.ids("switch {}")[chosen]
    return PiSections(ids, start, end, on, on, impedance * _SWITCH_PHASOR, is_switch=True)


def ward_branches(net: Net, behind: Indices) -> PiSections:
    """The impedance between each extended ward and the source `behind` it."""
    table = net["xward"]
    bus, on = net.at_buses(table)
    impedance = table.numbers("r_ohm") + 1j * table.numbers("x_ohm")
    impedance /= net["bus"].positive("vn_kv")[bus] ** 2
    return PiSections(table.ids("xward {}"), bus, behind, on, on, impedance, is_switch=True)


@dataclass(frozen=True, eq=False)
class _Side:
    bus: Indices
    closed: Flags
    voltage: Complexes
    """The winding's voltage at its tap, over that of its bus."""


def two_winding(net: Net) -> PiSections:
    """The table `trafo`."""
    table, kv = net["trafo"], net["bus"].positive("vn_kv")
    (high, high_on), (low, low_on) = (net.at_buses(table, f"{side}_bus") for side in ("hv", "lv"))
    on = high_on & low_on
    sides = []
    for side, bus in (("hv", high), ("lv", low)):
        voltage = table.positive(f"vn_{side}_kv") / kv[bus] + 0j
        for changer in ("tap", "tap2"):
            voltage *= np.where(
                table.texts(f"{changer}_side") == side, _tap(net, table, changer), 1
            )
        sides.append(_Side(bus, on & _closed_at(net, table, "t", bus), voltage))
    power, parallel = table.positive("sn_mva"), table.positive("parallel", 1)
    impedance = _short_circuit(net, table, "") / power / parallel
    high_part = impedance.real * table.numbers("leakage_resistance_ratio_hv", 0.5)
    high_part = high_part + 1j * impedance.imag * table.numbers("leakage_reactance_ratio_hv", 0.5)
    legs = (high_part, impedance - high_part, _magnetising(table, power) * parallel)
    shift = table.numbers("shift_degree", 0)
    links = _pi_section(table.ids("trafo {}"), sides[0], sides[1], legs, shift)
    return replace(links, rating_mva=_rating(table, power * parallel))


def three_winding(net: Net, star: Indices, notes: Notes) -> list[PiSections]:
    """The table `trafo3w`, as three branches that meet at the buses `star`."""
    table, kv = net["trafo3w"], net["bus"].positive("vn_kv")
    power = {side: table.positive(f"sn_{side}_mva") for side in _SIDES}
    # vk_hv is measured from hv to mv, vk_mv from mv to lv, and vk_lv from lv to hv.
    pairs = [
        _short_circuit(net, table, f"_{side}") / np.minimum(power[side], power[other])
        for side, other in zip(_SIDES, (*_SIDES[1:], "hv"), strict=True)
    ]
    at_star, tap = table.flags("tap_at_star_point"), _three_winding_tap(net, table, notes)
    star_voltage = table.positive("vn_hv_kv") / kv[table.rows_in(net["bus"], "hv_bus")]
    losses = np.where(np.isin(table.texts("loss_side"), _SIDES), table.texts("loss_side"), "hv")
    windings = []
    for number, side in enumerate(_SIDES):
        bus, bus_on = net.at_buses(table, f"{side}_bus")
        tapped = np.where(table.texts("tap_side") == side, tap, 1)
        voltage = table.positive(f"vn_{side}_kv") / kv[bus] * np.where(at_star, 1, tapped)
        outer = _Side(bus, bus_on & _closed_at(net, table, "t3", bus), voltage)
        inner = _Side(star, bus_on, star_voltage / np.where(at_star, tapped, 1))
        half = (pairs[number] + pairs[number - 1] - pairs[number - 2]) / 4
        legs = (half, half, _magnetising(table, power[side]) * (losses == side))
        start, end = (outer, inner) if side == "hv" else (inner, outer)
        shift = np.zeros(len(table)) if side == "hv" else table.numbers(f"shift_{side}_degree", 0)
        links = _pi_section(table.ids(f"trafo3w {{}} {side}"), start, end, legs, shift)
        windings.append(replace(links, rating_mva=_rating(table, power[side])))
    return windings


def _closed_at(net: Net, table: Elements, kind: str, bus: Indices) -> Flags:
    """Whether each element of `table` has no open switch at its `bus`."""
    switches = net["switch"]
    opened = (switches.texts("et") == kind) & ~switches.flags("closed", True)
    element = switches.rows_in(table, "element", opened)
    closed = np.ones(len(table), bool)
    closed[element[bus[element] == switches.rows_in(net["bus"], "bus", opened)]] = False
    return closed


def _rating(table: Elements, rated_mva: Floats) -> Floats:
    """The rated power, derated by `df` and `max_loading_percent`; 0 means no limit."""
    share = table.positive("df", 1) * table.numbers("max_loading_percent", 100) / 100
    return np.where((share > 0) & (rated_mva > 0), share * rated_mva, np.inf)


def _pi_section(
    ids: Names, start: _Side, end: _Side, legs: tuple[Complexes, ...], shift_deg: Floats
) -> PiSections:
    """From a T of two impedances and the admittance between them, seen from the end's bus."""
    first, second, middle = legs
    series, scale = first + second + first * second * middle, np.abs(end.voltage) ** 2
    across = np.divide(middle, series, out=np.zeros_like(middle), where=series != 0) / scale
    ratio = start.voltage / end.voltage
    return PiSections(
        ids,
        start.bus,
        end.bus,
        start.closed,
        end.closed,
        series * scale,
        start_admittance=second * across,
        end_admittance=first * across,
        tap=np.abs(ratio),
        shift_deg=shift_deg + np.angle(ratio, deg=True),
        is_transformer=True,
    )


def _short_circuit(net: Net, table: Elements, side: str) -> Complexes:
    whole, real = (
        net.at_step(table, _TAP_TABLE, "tap_pos", name, table.numbers(name))
        for name in (f"vk{side}_percent", f"vkr{side}_percent")
    )
    remedy = f"Give no more than vk{side}_percent"
    table.require(f"vkr{side}_percent", np.abs(real) <= np.abs(whole), remedy)
    return (real + 1j * np.sign(whole) * np.sqrt(whole**2 - real**2)) / 100


def _magnetising(table: Elements, power_mva: Floats) -> Complexes:
    iron, whole = (
        table.numbers("pfe_kw", 0) / 1000,
        table.numbers("i0_percent", 0) / 100 * power_mva,
    )
    return iron - 1j * np.sqrt(np.maximum(whole**2 - iron**2, 0))


def _tap(net: Net, table: Elements, changer: str) -> Complexes:
    """What a tap changer multiplies its winding's voltage by."""
    steps = table.numbers(f"{changer}_pos", np.nan) - table.numbers(f"{changer}_neutral", np.nan)
    steps = np.nan_to_num(steps)
    size = table.numbers(f"{changer}_step_percent", 0) / 100
    angle = np.radians(table.numbers(f"{changer}_step_degree", 0))
    kind = table.texts(f"{changer}_changer_type")
    if f"{changer}_changer_type" not in table.columns:  # Before pandapower 3.
        kind = np.where(table.flags(f"{changer}_phase_shifter"), "Ideal", "Ratio")
    remedy = "An ideal phase shifter takes its step in degrees or in percent, not both"
    table.require(f"{changer}_step_degree", (kind != "Ideal") | (size * angle == 0), remedy)
    turn = np.where(angle != 0, steps * angle, 2 * np.arcsin((steps * size / 2).clip(-1, 1)))
    stepped = np.select(
        [kind == "Ideal", np.isin(kind, ("Ratio", "Symmetrical"))],
        [np.exp(1j * turn), 1 + steps * size * np.exp(1j * angle)],
        1 + 0j,
    )
    if changer != "tap":
        return stepped
    ratio, degrees = (
        net.at_step(table, _TAP_TABLE, "tap_pos", name, np.nan)
        for name in ("voltage_ratio", "angle_deg")
    )
    return np.where(np.isnan(ratio), stepped, ratio * np.exp(1j * np.radians(degrees)))


def _three_winding_tap(net: Net, table: Elements, notes: Notes) -> Complexes:
    tap, at_star = _tap(net, table, "tap"), table.flags("tap_at_star_point")
    table.refuse(
        at_star & (table.texts("tap_changer_type") == "Ideal") & (tap != 1),
        "An ideal phase shifter at the star point",
        "Set tap_at_star_point to false",
    )
    idle = at_star & np.isnan(table.numbers("tap_step_degree", np.nan)) & (tap != 1)
    idle &= ~table.flags(_TAP_TABLE)
    if idle.any():
        notes.warn(
            f"{table.source}: as in pandapower 3, a tap at the star point does nothing while its "
            f"tap_step_degree is empty: {listed(table.ids('trafo3w {}')[idle])}. Set that to 0."
        )
    return np.where(idle, 1, tap)
