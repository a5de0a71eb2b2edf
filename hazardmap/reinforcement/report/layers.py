"""The map layers of the reinforcement analysis."""

import numpy as np
from geopandas import GeoDataFrame

from hazardmap.grid.ranking import HAZARD_CLASSES
from hazardmap.grid.tables import in_rank_order
from hazardmap.reinforcement.analysis import Reinforcement
from hazardmap.reinforcement.plan import Plan
from hazardmap.reinforcement.report.findings import REMOVED
from hazardmap.results import styles
from hazardmap.results.layers import VectorLayer
from hazardmap.results.report import MapView
from hazardmap.results.styles import Categories, Graded, Swatch

CLASS_COLOURS = (
    styles.UNKNOWN_COLOUR,
    styles.SKY,
    styles.ORANGE,
    styles.VERMILION,
    styles.NO_EVIDENCE_COLOUR,
)
_GRID_COLOUR = "#9aa3ad"
_PLAN_RAMP = ("#41ae76", "#238b45", "#006d2c", "#00441b")
_CORRIDOR_RAMP = ("#fcc5c0", "#fa9fb5", "#f768a1", "#c51b8a", "#7a0177")


def base_map(found: Reinforcement) -> MapView:
    """What the maps are drawn on."""
    lines, ranked = found.lines, found.rankings.ranked if found.rankings else None
    if ranked:
        lines = ranked.lines[ranked.lines["assessed_share"] > 0]
    routes, grey = lines[["geometry"]].reset_index(drop=True), styles.Plain(_GRID_COLOUR)
    grid = VectorLayer("grid", "Lines", routes, grey, backdrop=True)
    return MapView("", ranked.relief if ranked else (), [grid] if len(lines) else [])


def plan_layer(plan: Plan) -> VectorLayer:
    """The assets to reinforce."""
    works = plan.works[plan.works["kind"] != "setup"]
    works = in_rank_order(works, np.arange(1.0, len(works) + 1))
    popup = {
        "rank": "Rank in the plan",
        "kind": "Kind",
        "line": "Line",
        "cost": "Cost",
        "risk_removed": REMOVED[plan.basis],
        "assumed": "Position assumed",
        "forced": "Forced in",
    }
    style = Graded(popup["risk_removed"], "risk_removed", _PLAN_RAMP)
    return VectorLayer("plan", "Work in the plan", works, style, popup, "kind")


def corridor_layer(corridors: GeoDataFrame) -> VectorLayer:
    """Shared corridors, each at its worst tower."""
    column = "risk" if corridors["risk"].notna().any() else "hazard"
    popup = {
        "rank": "Rank",
        "lines": "Lines",
        "hazard": "Hazard",
        "curtailed_mw": "Lost together (MW)",
        "alone_mw": "Each alone (MW)",
        "risk": "Risk",
        "status": "Status",
        "assumed": "Towers assumed",
    }
    style = Graded(column.capitalize(), column, _CORRIDOR_RAMP)
    return VectorLayer("corridors", "Shared corridors", corridors, style, popup)


def load_point_layer(load_points: GeoDataFrame) -> VectorLayer:
    """The load points that have a position."""
    placed = load_points[load_points["lon"].notna()]
    popup = {
        "rank": "Rank",
        "weighted_mw": "Hazard-weighted MW",
        "local_generation_mw": "Local generation needed (MW)",
        "outages": "Outages",
    }
    style = Graded("Hazard-weighted MW", "weighted_mw", styles.RISK_RAMP)
    return VectorLayer("load_points", "Load points", placed, style, popup, square=True)


def candidate_layers(candidates: GeoDataFrame) -> list[VectorLayer]:
    """Routes and sites, by the class of their worst place."""
    classes = {
        name: Swatch(name.capitalize(), colour)
        for name, colour in zip(HAZARD_CLASSES, CLASS_COLOURS, strict=True)
    }
    routes, sites = (candidates[candidates["kind"] == kind] for kind in ("route", "site"))
    route_popup = {
        "rank": "Rank",
        "length_km": "Length (km)",
        "towers": "Towers",
        "medium_towers": "Medium towers",
        "hazardous_towers": "Hazardous towers",
        "no_evidence_towers": "Towers with no evidence",
        "total_hazard": "Total hazard",
        "worst_from_km": "Worst stretch from km",
        "worst_to_km": "Worst stretch to km",
    }
    route_style = Graded("Total hazard", "total_hazard", styles.TERRAIN_RAMP[1:])
    site_popup = {"rank": "Rank", "max_hazard": "Hazard", "hazard_class": "Class"}
    site_style = Categories("Hazard class", classes, "hazard_class")
    return [
        VectorLayer("candidate_routes", "Candidate routes", routes, route_style, route_popup),
        VectorLayer(
            "candidate_sites", "Candidate sites", sites, site_style, site_popup, square=True
        ),
    ]
