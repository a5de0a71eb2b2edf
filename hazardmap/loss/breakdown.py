"""The loss by size of event, by line, by bus and by state."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.random import Generator

from hazardmap.arrays import Floats, add_up
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.opf.network import PerUnitCase
from hazardmap.loss.draws import Draws
from hazardmap.loss.load import at_level
from hazardmap.loss.recovery import stages
from hazardmap.loss.shedding import LoadedGrid, State
from hazardmap.runtime.context import Context

States = Mapping[State, tuple[float, float]]
"""The MW that each state sheds, and its MWh a year."""

_RETURN_PERIODS = [step * 10**power for power in range(6) for step in (1, 2, 5)]
_LEAST_DRAWS_BEYOND = 20
_STATES_TRACED = 3_000
# States times buses: the fair split of a state needs a quadratic program.
_SPLITTING_EFFORT, _FEWEST_SPLIT, _MOST_SPLIT = 500_000, 60, 200
_STATES_IN_AC = 10


def exceedance(draws: Draws) -> pd.DataFrame:
    """The MWh that one event reaches once in so many years, as far as the draws can tell."""
    mwh = np.array([one.mwh for (one,) in draws.recoveries([draws.crews])])
    order, count = np.argsort(-mwh, kind="stable"), len(mwh)
    weights = draws.per_year[order] / count
    rate = np.cumsum(weights)
    margin = 1.96 * np.sqrt((np.cumsum(weights**2) - rate**2 / count).clip(0))
    periods = np.array(_RETURN_PERIODS)
    places = [
        np.searchsorted(np.maximum.accumulate(rate + side * margin), 1 / periods)
        for side in (0, -1, 1)
    ]
    mean, low, high = np.append(mwh[order], 0)[places]
    columns = {"return_period_years": periods, "mwh": mean, "mwh_low": low, "mwh_high": high}
    table = pd.DataFrame(columns)[places[0] >= _LEAST_DRAWS_BEYOND]
    # Of the periods in which no load is cut, the longest says it all.
    return table.iloc[max(int((table["mwh_high"] == 0).sum()) - 1, 0) :].reset_index(drop=True)


def line_outages(draws: Draws, rates: Floats, assets: Assets) -> dict[str, Floats]:
    """For each line its falls, which are known, and what the draws show to follow from a fall."""
    carried = assets.line_towers[["tower", "line"]].drop_duplicates().to_numpy(np.intp)
    tower, line = carried.T
    count, of_asset = len(assets.lines), draws.simulation.sections.of_asset
    lines_of: dict[int, list[int]] = defaultdict(list)
    for section, own in np.unique(np.column_stack([of_asset[tower], line]), axis=0).tolist():
        lines_of[section].append(own)
    sums = np.zeros((4, count))
    played = zip(draws.per_year, draws.damages, draws.recoveries([draws.crews]), strict=True)
    for weight, damage, (recovery,) in played:
        out: dict[int, tuple[int, float]] = {}
        for (section, fallen), back_h in zip(damage, recovery.back_h, strict=True):
            for own in lines_of[section]:
                towers, hours = out.get(own, (0, 0.0))
                out[own] = towers + fallen, max(hours, back_h)
        for own, (towers, hours) in out.items():
            sums[:, own] += 1, weight * towers, weight, weight * hours
    is_known = ~np.isnan(rates[tower])
    falls = add_up(line[is_known], rates[tower][is_known], count)
    falls[add_up(line, is_known, count) == 0] = np.nan
    scale = np.where(falls == 0, 0, falls / np.where(sums[1] > 0, sums[1], np.nan))
    return {
        "falls_per_year": falls,
        "outages_per_year": scale * sums[2],
        "hours_out_per_year": scale * sums[3],
        "draws": sums[0].astype(int),
        "unknown_towers": add_up(line, ~is_known, count).astype(int),
    }


def shedding_states(draws: Draws) -> States:
    """Every state in which the draws shed load, the costliest first."""
    states: dict[State, tuple[float, float]] = {}
    weights = (draws.per_year / len(draws.events)).tolist()
    played = zip(weights, draws.damages, draws.recoveries([draws.crews]), strict=True)
    for weight, damage, (recovery,) in played:
        shedding = zip(recovery.shed_mw, stages(damage, recovery.back_h), strict=False)
        for mw, (_, hours, state) in shedding:
            states[state] = mw, states.get(state, (0, 0))[1] + weight * hours * mw
    return dict(sorted(states.items(), key=lambda item: -item[1][1]))


def loss_by_bus(states: States, grid: LoadedGrid, context: Context) -> tuple[Floats, float]:
    """MWh a year at each bus, and the MWh that could not be placed.

    Load that is cut off lies where it lies. The rest is split as for any outage. Both parts are
    worked out for a sample of the states, drawn by their energy.
    """
    random, count = context.random("loss by bus"), len(grid.case.buses)
    case, by_bus, rest = PerUnitCase(grid.case), np.zeros(count), {}
    mean_mw = case.intact.demand * case.intact.live * case.base_mva * grid.load.mean
    energy = {state: mwh for state, (_, mwh) in states.items()}
    for state, mwh in _sample(energy, _STATES_TRACED, random).items():
        cut_off = mean_mw * ~case.after(grid.outage_of(state)).live
        share = min(1.0, cut_off.sum() / states[state][0])
        by_bus += cut_off * (share * mwh / (cut_off.sum() or 1))
        if share < 1 - 1e-6:
            rest[state] = (1 - share) * mwh
    most = int(np.clip(_SPLITTING_EFFORT / count, _FEWEST_SPLIT, _MOST_SPLIT))
    rest, unplaced = _sample(rest, most, random), 0.0
    for mwh, mw in zip(rest.values(), _within_reach(list(rest), grid, context), strict=True):
        by_bus += mw * (mwh / (mw.sum() or 1))
        unplaced += 0 if mw.any() else mwh
    return by_bus, unplaced


def check_in_ac(states: States, grid: LoadedGrid, context: Context) -> pd.DataFrame:
    """The costliest states at the highest load, in both models."""
    worst = list(states)[:_STATES_IN_AC]
    case, outages = at_level(grid.case, grid.load.levels[0]), list(map(grid.outage_of, worst))
    dc, ac = (
        ContingencyAnalysis(case, model, context).solve(outages, split=False)
        for model in ("dc", "ac")
    )
    columns = {
        "out": worst,
        "mwh_per_year": [states[state][1] for state in worst],
        "dc_mw": [shed.curtailed_mw for shed in dc],
        "ac_mw": [np.nan if shed.solved_by == "dc" else shed.curtailed_mw for shed in ac],
        "ac_status": ["failed" if shed.solved_by == "dc" else shed.status for shed in ac],
    }
    return pd.DataFrame(columns).astype({"mwh_per_year": float, "dc_mw": float, "ac_mw": float})


def _sample(energy: dict[State, float], most: int, random: Generator) -> dict[State, float]:
    """At most so many states, with the same sum, and on average the same energy each."""
    if len(energy) <= most:
        return energy
    ends = np.cumsum(list(energy.values()))
    step = ends[-1] / most
    hits = np.bincount(np.searchsorted(ends, (np.arange(most) + random.random()) * step))
    return {state: hit * step for state, hit in zip(energy, hits.tolist(), strict=False) if hit}


def _within_reach(states: list[State], grid: LoadedGrid, context: Context) -> Floats:
    """For each state, the mean MW shed at each bus that still has a source."""
    case, outages = PerUnitCase(grid.case), list(map(grid.outage_of, states))
    live = [case.after(outage).live for outage in outages]
    mean_mw, left = np.zeros((len(states), len(grid.case.buses))), list(range(len(states)))
    for hours, level in zip(grid.load.hours, grid.load.levels, strict=True):
        analysis = ContingencyAnalysis(at_level(grid.case, level), "dc", context)
        sheds, asked, left = analysis.solve([outages[at] for at in left]), left, []
        for at, shed in zip(asked, sheds, strict=True):
            if buses := [bus for bus in shed.by_bus if live[at][bus]]:
                mean_mw[at, buses] += [hours * shed.by_bus[bus] for bus in buses]
                left.append(at)
    return mean_mw
