"""Lines, impedances and switches as pi sections, per unit on 1 MVA."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hazardmap.arrays import Complexes, Flags, Floats, Indices, Names
from hazardmap.readers.cases.pandapower_json.net import Elements, Net

# pandapower gives a switch with an impedance twice as much resistance as reactance.
_SWITCH_PHASOR = (2 + 1j) / 5**0.5


@dataclass(frozen=True, eq=False)
class Links:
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


def lines(net: Net) -> Links:
    """A line that is open at one end, or ends at a bus that is out, is charged from the other."""
    table = net["line"]
    (start, start_on), (end, end_on) = (net.at_buses(table, f"{e}_bus") for e in ("from", "to"))
    kv = net["bus"].positive("vn_kv")[start]
    length, parallel = table.numbers("length_km"), table.positive("parallel", 1)
    table.require("length_km", length >= 0, "Give a length of 0 or more")
    series = table.numbers("r_ohm_per_km") + 1j * table.numbers("x_ohm_per_km")
    susceptance = 2e-9 * np.pi * net.setting("f_hz") * table.numbers("c_nf_per_km", 0)
    half = (1e-6 * table.numbers("g_us_per_km", 0) + 1j * susceptance) * length * parallel / 2
    return Links(
        table.ids("{}"),
        start,
        end,
        start_on & closed_at(net, table, "l", start),
        end_on & closed_at(net, table, "l", end),
        series * length / parallel / kv**2,
        rating(table, 3**0.5 * kv * table.numbers("max_i_ka", np.inf) * parallel),
        half * kv**2,
        half * kv**2,
    )


def impedances(net: Net) -> Links:
    """The table `impedance`, in per unit on each row's own power."""
    table = net["impedance"]
    (start, start_on), (end, end_on) = (net.at_buses(table, f"{e}_bus") for e in ("from", "to"))
    forth, back = (table.numbers(f"r{w}_pu") + 1j * table.numbers(f"x{w}_pu") for w in ("ft", "tf"))
    on, power = start_on & end_on, table.positive("sn_mva")
    table.refuse(
        on & ~np.isclose(forth, back, rtol=1e-9, atol=0),
        "An impedance that differs with the direction",
        "Make rtf_pu and xtf_pu equal to rft_pu and xft_pu",
    )
    at_start, at_end = (
        (table.numbers(f"g{e}_pu", 0) + 1j * table.numbers(f"b{e}_pu", 0)) * power for e in "ft"
    )
    kv, ids = net["bus"].positive("vn_kv"), table.ids("impedance {}")
    links = Links(ids, start, end, on, on, forth / power, np.inf, at_start, at_end)
    return replace(links, is_transformer=kv[start] != kv[end])


def couplers(net: Net) -> Links:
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
    return Links(ids, start, end, on, on, impedance * _SWITCH_PHASOR, is_switch=True)


def ward_branches(net: Net, behind: Indices) -> Links:
    """The impedance between each extended ward and the source `behind` it."""
    table = net["xward"]
    bus, on = net.at_buses(table)
    impedance = table.numbers("r_ohm") + 1j * table.numbers("x_ohm")
    impedance /= net["bus"].positive("vn_kv")[bus] ** 2
    return Links(table.ids("xward {}"), bus, behind, on, on, impedance, is_switch=True)


def closed_at(net: Net, table: Elements, kind: str, bus: Indices) -> Flags:
    """Whether each element of `table` has no open switch at its `bus`."""
    switches = net["switch"]
    opened = (switches.texts("et") == kind) & ~switches.flags("closed", True)
    element = switches.rows_in(table, "element", opened)
    closed = np.ones(len(table), bool)
    closed[element[bus[element] == switches.rows_in(net["bus"], "bus", opened)]] = False
    return closed


def rating(table: Elements, rated_mva: Floats) -> Floats:
    """The rated power, derated by `df` and `max_loading_percent`; 0 means no limit."""
    share = table.positive("df", 1) * table.numbers("max_loading_percent", 100) / 100
    return np.where((share > 0) & (rated_mva > 0), share * rated_mva, np.inf)
