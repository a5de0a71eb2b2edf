"""The map layers, and how they look."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from hazardmap.grid.grid import Grid
from hazardmap.grid.ranking import HAZARD_CLASSES, HAZARDOUS, MEDIUM, NO_EVIDENCE, SAFE
from hazardmap.io.crs import WGS84
from hazardmap.io.features import reproject
from hazardmap.landslide.exposure import DECIMALS
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.inventory import STATUS, Inventory
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.rasters.terrain import Terrain
from hazardmap.landslide.report.factor_maps import evidence_map
from hazardmap.landslide.report.names import Names
from hazardmap.landslide.report.sheets import Sheets
from hazardmap.landslide.stretches import line_stretches
from hazardmap.results import styles
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.styles import Categories, Graded, Plain, Ramp, Swatch
from hazardmap.runtime.context import Context

_STEEPEST_SHOWN = 50
_MUCH_WITHOUT_EVIDENCE = 0.02
_FEW_LANDSLIDES, _MOST_VERTICES = 300, 1_000_000
_ROUTE_COLOUR = "#47525e"
_APART = {
    "not assessed": Swatch("not assessed", styles.NOT_ASSESSED_COLOUR),
    "no evidence": Swatch("no evidence", styles.NO_EVIDENCE_COLOUR),
}
_POINT_POPUP = {
    "hazard": "Hazard",
    "hazard_class": "Class",
    "hit_chance": "Chance of a hit",
    "steepness_deg": "Steepness (°)",
}
_LINE_POPUP = {
    "towers": "Towers",
    "hazardous_towers": "Hazardous towers",
    "no_evidence_towers": "Towers with no evidence",
    "hazard": "Relative hazard",
    "max_tower_hazard": "Highest tower hazard",
    "assessed_share": "Share of towers assessed",
    "assumed": "Route assumed",
}
SURVEY_COLUMNS = {
    "rank": "Order",
    "id": "Id",
    "kind": "Kind",
    "line": "Line",
    "steepness_deg": "Steepness (°)",
    "curtailed_mw": "Load at stake (MW)",
}
_RISK_POPUP = {
    "curtailed_mw": "Load lost (MW)",
    "risk": "Risk",
    "status": "Status",
    "top20_share": "Share of refits in the top 20",
}


@dataclass(frozen=True)
class Layers:
    relief: RasterLayer
    slope: RasterLayer
    hazard: RasterLayer
    classes: RasterLayer
    chance: RasterLayer | None
    evidence: RasterLayer | None
    """It takes the hazard's place where the inventory cannot carry the map."""
    landslides: list[VectorLayer]
    assets: list[VectorLayer]
    others: list[VectorLayer]
    """The sites to survey and the past failures, where there are any."""

    @property
    def rasters(self) -> list[RasterLayer]:
        own = [self.relief, self.slope, self.hazard, self.chance, self.classes, self.evidence]
        return [layer for layer in own if layer]


def map_layers(
    hazard: HazardMap, assets: RankedAssets, names: Names, sheets: Sheets, context: Context
) -> Layers:
    """Every layer of the analysis. An unsound map and its ranking start switched off."""
    # Only the classes show where the hazard says nothing, so they lead if there is much of that.
    km2, is_sound = hazard.classes.area_km2, hazard.prepared.is_sound
    classes_lead = is_sound and bool(km2[NO_EVIDENCE - 1] > _MUCH_WITHOUT_EVIDENCE * km2.sum())
    ramp, colours = _hazard_ramp(hazard, assets), _class_colours(hazard)
    others = survey_layers(assets.survey, hazard.prepared.grid, names, sheets, lead=not is_sound)
    others = [layer for layer in others if len(layer.features)]
    if assets.failures is not None:
        popup = {"id": "Id", "hazard": "Hazard, held out", "hazard_rank": "Rank by hazard"}
        style = Plain(styles.YELLOW)
        others.append(VectorLayer("failures", "Past failures", assets.failures, style, popup))
    flag, index_leads = "" if is_sound else " (unsound)", is_sound and not classes_lead
    classes = hazard.classes.path
    return Layers(
        *terrain_layers(hazard.terrain),
        RasterLayer("hazard", f"Landslide hazard{flag}", hazard.raster, ramp, index_leads),
        RasterLayer("hazard_class", f"Hazard classes{flag}", classes, colours, classes_lead),
        _chance(hazard, ramp.high),
        None if is_sound else evidence_map(hazard, context),
        _landslides(hazard, hazard.prepared.inventory),
        _assets(hazard, assets, names, sheets),
        others,
    )


def _chance(hazard: HazardMap, highest_hazard: float) -> RasterLayer | None:
    if not (hazard.chance_raster and hazard.calibration):
        return None
    highest = float(f"{hazard.calibration.chance(np.array([0, 0.95 * highest_hazard])).max():.1g}")
    ramp = Ramp("Chance (0.1 is one in ten)", 0, highest, styles.HAZARD_RAMP)
    return RasterLayer("hit_chance", "Chance of a hit", hazard.chance_raster, ramp)


def _hazard_ramp(hazard: HazardMap, assets: RankedAssets) -> Ramp:
    """Between round numbers that hold nearly all the ground, the assets and the thresholds."""
    values = hazard.training.ground.scores(hazard.model.hazard)
    low, high = np.quantile(values, (0.01, 0.99)) if len(values) else (0, 1)
    highest = (table["hazard"].max() for table in (assets.towers, assets.sites))
    high = np.nanmax([high, hazard.thresholds.cells[1], *highest])
    low, high = float(np.floor(max(low, 0) * 10)) / 10, float(np.ceil(high * 10)) / 10
    return Ramp("Hazard index", low, max(high, low + 0.1), styles.HAZARD_RAMP)


def _class_colours(hazard: HazardMap) -> Categories:
    lower, upper = hazard.thresholds.cells
    ranges = {SAFE: f"below {lower:g}", MEDIUM: f"to {upper:g}", HAZARDOUS: f"above {upper:g}"}
    swatches = {
        code: Swatch(f"{HAZARD_CLASSES[code]} ({text})", colour)
        for (code, text), colour in zip(ranges.items(), styles.HAZARD_RAMP[::2], strict=True)
    }
    swatches[NO_EVIDENCE] = Swatch("no evidence (steep, not searched)", styles.NO_EVIDENCE_GROUND)
    return Categories("Hazard class", swatches)


def _landslides(hazard: HazardMap, inventory: Inventory) -> list[VectorLayer]:
    """The points; and the outlines, which take their place on the maps."""
    status = np.array(STATUS, object)[inventory.status]
    values = np.full(len(status), np.nan)
    values[inventory.used] = hazard.training.landslides.scores(hazard.model.hazard)
    named = {} if inventory.ids is None else {"id": inventory.ids}
    columns = {**named, "hazard": values.round(DECIMALS), "status": status}
    points = VectorLayer(
        "landslides",
        "Landslides",
        GeoDataFrame(columns, geometry=shapely.points(inventory.lon, inventory.lat), crs=WGS84),
        Plain(styles.BLACK),
        popup={name: name.capitalize() for name in columns},
        # A few that cannot carry the map are the point of the picture, and are drawn large.
        backdrop=hazard.prepared.is_sound or len(status) > _FEW_LANDSLIDES,
    )
    if not (inventory.events and inventory.outlined):
        return [points]
    shapes = inventory.events.geometries[inventory.rows]
    if shapely.get_num_coordinates(shapes).sum() > _MOST_VERTICES:
        return [points]
    shapes = reproject(shapes, inventory.events.features.crs, WGS84)
    outlines = replace(
        points,
        name="landslide_outlines",
        features=GeoDataFrame(columns, geometry=shapes, crs=WGS84),
        style=Plain(styles.BLACK, hollow=True),
        backdrop=True,
    )
    return [replace(points, mapped=False), outlines]


def _assets(
    hazard: HazardMap, assets: RankedAssets, names: Names, sheets: Sheets
) -> list[VectorLayer]:
    # Where no asset has any risk, the colours show the hazard that they are ranked by.
    tables, is_sound = (assets.lines, assets.towers, assets.sites), hazard.prepared.is_sound
    by_risk = any((table["risk"] > 0).any() for table in tables)
    style = (
        Graded("Risk (hazard × MW)", "risk", apart=_APART, unknown="exposed, load unknown")
        if by_risk
        else Graded("Hazard", "hazard", apart=_APART)
    )

    def layer(kind: str, name: str, heading: str, popup: dict[str, str]) -> VectorLayer:
        table, own = getattr(assets, kind), {column: column for column in assets.carried[kind]}
        shown = {k: text for k, text in (own | popup | _RISK_POPUP).items() if table[k].count()}
        assessed = table["hazard_class"].ne("not assessed")
        return VectorLayer(
            name,
            heading if is_sound else f"{heading} (ranking unsound)",
            table,
            style,
            popup={"rank": "Rank", "id": "Id", **shown},
            verbatim=list(own),
            class_column="hazard_class",
            visible=is_sound,
            square=kind == "sites",
            hidden_classes=["not assessed"] if kind == "towers" and assessed.any() else [],
            names=getattr(names, kind)[table.index].tolist(),
            sheets=sheets.of(kind),
        )

    tower_popup = {"line": "Line", **_POINT_POPUP, "assumed": "Position assumed"}
    return [
        *_in_stretches(layer("lines", "lines", "Lines", _LINE_POPUP), hazard, assets),
        layer("towers", "towers", "Towers", tower_popup),
        layer("sites", "substations", "Substations and plants", {"kind": "Kind", **_POINT_POPUP}),
    ]


def _in_stretches(lines: VectorLayer, hazard: HazardMap, assets: RankedAssets) -> list[VectorLayer]:
    """A line's colour is kept off the stretches that it does not speak for."""
    table, grid = lines.features, hazard.prepared.grid
    if not table.count_coordinates().any():
        return [lines]
    parts = line_stretches(grid.assets, assets.towers["status"].sort_index(), hazard.stack.geobox)
    if parts["stretch"].eq("assessed").all():
        return [lines]
    # Each line's first stretch stands for it in the list, even if the line has no route.
    further = parts["line"].duplicated()
    firsts = parts[~further].set_index("line").reindex(table.index)
    firsts = firsts.fillna({"stretch": "not assessed"})
    parts = pd.concat([firsts, parts[further].set_index("line")])
    assert isinstance(lines.style, Graded)
    columns = list(dict.fromkeys([*lines.popup, "hazard_class", lines.style.column]))
    renamed = {name: f"user_{name}" for name in lines.verbatim if name.casefold() == "stretch"}
    popup = {renamed.get(name, name): text for name, text in lines.popup.items()}
    rows = table.loc[parts.index, columns].rename(columns=renamed)
    rows = rows.assign(stretch=parts["stretch"].to_numpy())
    shapes = parts["geometry"].where(parts["geometry"].notna(), None).to_numpy()
    stretches = replace(
        lines,
        name="line_stretches",
        features=GeoDataFrame(rows.reset_index(drop=True), geometry=shapes, crs=WGS84),
        style=replace(lines.style, apart_by="stretch", unknown="unknown for the whole line"),
        popup={"stretch": "This stretch", **popup},
        verbatim=[renamed.get(name, name) for name in lines.verbatim],
        unlisted_rows=int(further.sum()),
        names=pd.Series(lines.names, table.index)[parts.index].tolist(),
    )
    return [replace(lines, mapped=False), stretches]


def survey_layers(
    survey: GeoDataFrame, grid: Grid, names: Names, sheets: Sheets, lead: bool
) -> list[VectorLayer]:
    """If the sites to survey `lead`, they are shown on bare routes, which rank nothing."""
    style = Graded("Steepness (°)", "steepness_deg", styles.SURVEY_RAMP, (25, 30, 35, 40))
    popup = {key: text for key, text in SURVEY_COLUMNS.items() if survey[key].count()}
    sites = VectorLayer("survey", "Sites to survey", survey, style, popup, visible=lead)
    sites = replace(sites, names=names.survey.tolist(), sheets=sheets.of("survey"))
    if not (lead and len(grid.assets.lines)):
        return [sites]
    lines, called = grid.assets.lines[["id", "geometry"]], names.lines.tolist()
    plain = Plain(_ROUTE_COLOUR)
    return [VectorLayer("routes", "Routes", lines, plain, backdrop=True, names=called), sites]


def terrain_layers(terrain: Terrain) -> tuple[RasterLayer, RasterLayer]:
    """Relief and slope."""
    shade = Ramp("Relief", 1, 255, styles.GREY_RAMP)
    steep = Ramp("Slope (°)", 0, _STEEPEST_SHOWN, styles.TERRAIN_RAMP)
    return (
        RasterLayer("relief", "Relief", terrain.relief_file, shade, visible=True, relief=True),
        RasterLayer("slope", "Slope", terrain.slope_file, steep),
    )
