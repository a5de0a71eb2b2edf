"""The reinforcement analysis, from the loss or the ranking to its four results."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from geopandas import GeoDataFrame

from hazardmap.grid.grid import Grid
from hazardmap.inputs import SharedInputs
from hazardmap.reinforcement.candidates import Candidates, compare_candidates, read_candidates
from hazardmap.reinforcement.corridors import find_corridors, rank_corridors
from hazardmap.reinforcement.costs import Costs, read_costs
from hazardmap.reinforcement.load_points import asset_threats, line_threat, rank_load_points
from hazardmap.reinforcement.plan import Plan, plan_by_loss, plan_by_risk
from hazardmap.reinforcement.settings import Settings
from hazardmap.results.analysis import AnalysisResult, RankedHazard, ranked_hazard
from hazardmap.runtime.context import Context


@dataclass(frozen=True)
class Prepared:
    settings: Settings
    grid: Grid
    costs: Costs
    candidates: Candidates | None


@dataclass(frozen=True, eq=False)
class Rankings:
    """The three rankings that need a hazard map."""

    ranked: RankedHazard
    corridors: GeoDataFrame
    load_points: GeoDataFrame
    unsplit_outages: int
    """Left out of `load_points`, because their loss at each bus is unknown."""
    candidates: GeoDataFrame | None


@dataclass(frozen=True, eq=False)
class Reinforcement:
    settings: Settings
    lines: GeoDataFrame
    plan: Plan
    rankings: Rankings | None
    """None in a study with no hazard map."""


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the costs and the candidates."""
    grid, layer = inputs.grid(), settings.candidates
    candidates = None
    if layer is not None:
        candidates = context.notes.attempt(read_candidates, layer, inputs, context)
    return Prepared(settings, grid, read_costs(settings, grid.assets, context.notes), candidates)


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> Reinforcement:
    """Plan the work, and rank corridors, load points and candidates."""
    settings, costs = prepared.settings, prepared.costs
    ranked = next((result.hazard for result in earlier.values() if result.hazard), None)
    if loss := next((result.loss for result in earlier.values() if result.loss), None):
        plan = plan_by_loss(costs, loss, ranked, settings)
    else:
        with context.progress.step("Choosing what to reinforce"):
            plan = plan_by_risk(costs, ranked_hazard(earlier), settings)
    rankings = _rank(prepared, ranked, context) if ranked else None
    return Reinforcement(settings, prepared.grid.assets.lines, plan, rankings)


def _rank(prepared: Prepared, ranked: RankedHazard, context: Context) -> Rankings:
    settings, grid = prepared.settings, prepared.grid
    hazard = ranked.tower_hazard
    exposed = np.flatnonzero(hazard >= ranked.thresholds[0])
    found = find_corridors(grid.assets, exposed, settings.reach_m, grid.settings.snap_m)
    names = grid.assets.lines["id"].tolist()
    lost = [[names[line] for line in corridor.lines] for corridor in found]
    sheds = grid.joint_consequences(lost)
    corridors = rank_corridors(found, sheds, grid, hazard)

    joint_threats = [
        line_threat(grid, lines, hazard[list(corridor.towers)].max(), shed)
        for corridor, lines, shed in zip(found, lost, sheds, strict=True)
    ]
    load_points, unsplit = rank_load_points([*asset_threats(grid, ranked), *joint_threats], grid)

    candidates = None
    if prepared.candidates is not None:
        candidates = compare_candidates(prepared.candidates, ranked, context)
    return Rankings(ranked, corridors, load_points, unsplit, candidates)
