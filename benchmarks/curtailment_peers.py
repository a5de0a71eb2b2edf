"""The same outages as an analyst would solve them today: one optimisation each."""

import logging
import warnings

import highspy
import numpy as np
from scipy.sparse import block_array, diags_array, eye_array


class PandapowerLoop:
    """Loads are dispatchable and worth 1 per MW; generation is free."""

    def __init__(self, case, model):
        import pandapower
        from pandapower.converter.pypower import from_ppc

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        self._run = pandapower.rundcopp if model == "dc" else pandapower.runopp
        self._failure = pandapower.OPFNotConverged
        with warnings.catch_warnings(action="ignore"):
            self._net = net = from_ppc(_matpower_tables(case))
        net.ext_grid["controllable"] = True
        load = net.load
        load["controllable"], load["min_p_mw"], load["max_p_mw"] = True, 0.0, load.p_mw
        load["min_q_mvar"], load["max_q_mvar"] = load.q_mvar.clip(upper=0), load.q_mvar.clip(0)
        pandapower.create_poly_costs(net, load.index, "load", cp1_eur_per_mw=-1)

    def shed_mw(self, branch):
        """NaN where it does not converge."""
        net = self._net
        element = net._from_ppc_lookups["branch"].loc[branch]
        table, row = net[element.element_type], int(element.element)
        table.loc[row, "in_service"] = False
        try:
            with warnings.catch_warnings(action="ignore"):
                self._run(net)
            return net.load.p_mw.sum() - net.res_load.p_mw.sum()
        except self._failure:
            return np.nan
        finally:
            table.loc[row, "in_service"] = True


class HighsLoop:
    """One DC model of flows and angles. An outage edits two bounds and keeps the basis."""

    def __init__(self, case):
        buses, branches, generators = case.buses, case.branches, case.generators
        count, lines = len(buses), len(branches)
        at_bus = eye_array(count, format="csc")
        ends = at_bus[:, branches.from_bus] - at_bus[:, branches.to_bus]
        reactance = diags_array(branches.reactance_pu * branches.tap)
        rows = block_array(
            [[-ends, None, at_bus[:, generators.bus], at_bus], [-reactance, ends.T, None, None]],
            format="csr",
        )
        self._rating = branches.rating_mva * branches.in_service
        free, running, load = np.full(count, np.inf), generators.in_service, buses.load_mw
        low = np.r_[-self._rating, -free, generators.min_mw.clip(max=0) * running, load.clip(max=0)]
        high = np.r_[self._rating, free, generators.max_mw * running, load.clip(0)]
        low[lines] = high[lines] = 0
        self._wanted = np.r_[load, np.radians(branches.shift_deg) * case.base_mva]
        self._first_row = count
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.addVars(len(low), low, high)
        costs = np.r_[np.zeros(len(low) - count), load > 0]
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        wanted = self._wanted
        highs.addRows(
            len(wanted), wanted, wanted, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        highs.run()

    def shed_mw(self, branch):
        """NaN where no optimum is found."""
        highs, row = self._highs, self._first_row + branch
        highs.changeColBounds(branch, 0, 0)
        highs.changeRowBounds(row, -np.inf, np.inf)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        shed = highs.getObjectiveValue() if solved else np.nan
        highs.changeColBounds(branch, -self._rating[branch], self._rating[branch])
        highs.changeRowBounds(row, self._wanted[row], self._wanted[row])
        return shed


def _matpower_tables(case):
    buses, branches, generators = case.buses, case.branches, case.generators
    kind = np.where(np.isin(np.arange(len(buses)), generators.bus), 2, 1)
    tables = {
        "bus": [
            *(np.arange(len(buses)), np.where(buses.is_reference, 3, kind)),
            *(buses.load_mw, buses.load_mvar, buses.shunt_mw, buses.shunt_mvar, 1),
            *(buses.voltage_pu, buses.angle_deg, buses.base_kv, 1),
            *(buses.max_voltage_pu, buses.min_voltage_pu),
        ],
        "gen": [
            *(generators.bus, generators.output_mw, generators.output_mvar),
            *(generators.max_mvar, generators.min_mvar, generators.voltage_pu, case.base_mva),
            *(generators.in_service, generators.max_mw, generators.min_mw.clip(max=0)),
        ],
        "branch": [
            *(branches.from_bus, branches.to_bus, branches.resistance_pu, branches.reactance_pu),
            *(branches.charging_pu, branches.rating_mva, 0, 0),
            *(np.where(branches.tap == 1, 0, branches.tap), branches.shift_deg),
            *(branches.in_service, -360, 360),
        ],
    }
    stacked = {name: np.column_stack(np.broadcast_arrays(*t)) for name, t in tables.items()}
    return {"version": "2", "baseMVA": case.base_mva, **stacked}
