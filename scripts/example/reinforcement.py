"""Three routes for a second line to the mine, and two sites for a switching station."""

from pathlib import Path

import shapely

from scripts.example import island

ROUTES_KM = {
    "Direct": [(70.9, 27.4), (66, 35), (61.8, 44)],
    "By the east coast": [(70.9, 27.4), (75, 33), (76, 39), (71, 48), (65, 48), (61.8, 44)],
    "Along the north shore": [(41.8, 48.6), (50, 50), (57, 49.5), (61, 48), (61.8, 44)],
}
SITES_KM = {"Valley site": (58, 45.5), "Shore site": (58, 50)}


def write_reinforcement(root: Path) -> None:
    routes = [shapely.LineString(island.position(points)) for points in ROUTES_KM.values()]
    sites = shapely.points(island.position(list(SITES_KM.values())))
    path = root / "vectors/candidates.gpkg"
    island.write_layer(path, [*routes, *sites], name=[*ROUTES_KM, *SITES_KM])
