"""The reinforcement analysis, from the ranking to its four results."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hazardmap.grid.grid import Grid
from hazardmap.inputs import SharedInputs
from hazardmap.phrases import counted, listed
from hazardmap.reinforcement import layers
from hazardmap.reinforcement.candidates import Candidates, compare_candidates, read_candidates
from hazardmap.reinforcement.corridor_table import rank_corridors
from hazardmap.reinforcement.corridors import find_corridors
from hazardmap.reinforcement.load_points import asset_threats, line_threat, rank_load_points
from hazardmap.reinforcement.offers import Offers, read_offers
from hazardmap.reinforcement.plan import make_plan
from hazardmap.reinforcement.report import present
from hazardmap.reinforcement.settings import Settings
from hazardmap.results.analysis import AnalysisResult, ranked_hazard
from hazardmap.runtime.context import Context


@dataclass(frozen=True)
class Prepared:
    settings: Settings
    grid: Grid
    offers: Offers
    candidates: Candidates | None


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Read the costs and the candidates."""
    grid, layer = inputs.grid(), settings.candidates
    candidates = None
    if layer is not None:
        candidates = context.notes.attempt(read_candidates, layer, inputs, context)
    return Prepared(settings, grid, read_offers(settings, grid.assets, context.notes), candidates)


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> AnalysisResult:
    """Plan the work, and rank corridors, load points and candidates."""
    settings, grid, notes = prepared.settings, prepared.grid, context.notes
    ranked = ranked_hazard(earlier)
    plan = make_plan(prepared.offers, ranked, settings, context)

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
    load_points = rank_load_points([*asset_threats(grid, ranked), *joint_threats], grid, notes)

    candidates = None
    if prepared.candidates is not None:
        candidates = compare_candidates(prepared.candidates, ranked, context)
        if off := candidates["id"][candidates["status"] != "ok"].tolist():
            notes.warn(
                f"No rank is given to {counted(len(off), 'candidate')} wholly or partly off the "
                f"hazard map: {listed(off)}. Check the layer's CRS, or extend the DEM."
            )
    lines = ranked.lines[ranked.lines["assessed_share"] > 0]
    return present(
        plan, corridors, load_points, candidates, layers.base_map(ranked.relief, lines), settings
    )
