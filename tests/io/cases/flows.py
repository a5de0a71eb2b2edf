"""A power flow of a `Case` by PYPOWER, which shares no code with the readers."""

from collections import defaultdict

import numpy as np
from pypower.api import ppoption, runpf
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def voltages(case, start_pu=1):
    """Complex voltage by bus id; NaN in an island that has no reference bus."""
    buses, sources, branches, links = case.buses, case.generators, case.branches, case.dc_lines
    count, closed = len(buses), branches.in_service
    ends = (branches.from_bus[closed], branches.to_bus[closed])
    island = connected_components(coo_array((np.ones(closed.sum()), ends), (count, count)))[1]
    live = np.isin(island, island[buses.is_reference])
    kind = np.ones(count)
    kind[sources.bus[sources.holds_voltage & sources.in_service]] = 2
    kind[buses.is_reference], kind[~live] = 3, 4
    load = buses.load_mw + 1j * buses.load_mvar
    fixed = sources.in_service & ~sources.holds_voltage
    np.add.at(load, sources.bus, -(sources.output_mw + 1j * sources.output_mvar) * fixed)
    np.add.at(load, links.from_bus, links.transfer_mw * links.in_service)
    np.add.at(load, links.to_bus, -links.transfer_mw * links.in_service)

    def table(*columns):
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    ppc = {
        "version": "2",
        "baseMVA": case.base_mva,
        "bus": table(
            *(np.arange(count), kind, load.real, load.imag, buses.shunt_mw, buses.shunt_mvar),
            *(
                1,
                start_pu,
                _unloaded_angles(case.branches, buses.is_reference, buses.angle_deg),
                buses.base_kv,
                1,
                2,
                0,
            ),
        ),
        "gen": table(
            *(sources.bus, sources.output_mw, 0, 1e9, -1e9, sources.voltage_pu, 100, 1, 1e9),
            *[0] * 12,
        )[sources.in_service & sources.holds_voltage],
        "branch": table(
            *(branches.from_bus, branches.to_bus, branches.resistance_pu, branches.reactance_pu),
            *(branches.charging_pu, 0, 0, 0, branches.tap, branches.shift_deg, closed, -360, 360),
        ),
    }
    result, converged = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=30))
    assert converged
    voltage = result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))
    return dict(zip(buses.id.tolist(), np.where(live, voltage, np.nan), strict=True))


def _unloaded_angles(branches, is_reference, angle):
    """A start for PYPOWER, which finds no solution from 0° behind a shift such as 150°."""
    steps = defaultdict(list)
    for branch in np.flatnonzero(branches.in_service).tolist():
        start, end = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        steps[start].append((end, -branches.shift_deg[branch]))
        steps[end].append((start, branches.shift_deg[branch]))
    angle, reached = angle.copy(), is_reference.copy()
    roots = np.argsort(~is_reference, kind="stable")
    for root in roots.tolist():
        queue, reached[root] = [root], True
        for bus in queue:
            for other, step in steps[bus]:
                if not reached[other]:
                    angle[other], reached[other] = angle[bus] + step, True
                    queue.append(other)
    return angle
