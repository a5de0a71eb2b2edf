"""The map layers, and how they look."""

from dataclasses import dataclass

import numpy as np
import shapely
from geopandas import GeoDataFrame

from hazardmap.grid.ranking import HAZARD_CLASSES, HAZARDOUS, MEDIUM, NO_EVIDENCE, SAFE
from hazardmap.io.crs import WGS84
from hazardmap.landslide.exposure import DECIMALS
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.inventory import STATUS, Inventory
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.landslide.rasters.terrain import Terrain
from hazardmap.results import styles
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.styles import Categories, Graded, Plain, Ramp, Swatch

_STEEPEST_SHOWN = 50
_MUCH_WITHOUT_EVIDENCE = 0.02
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
    landslides: VectorLayer
    assets: list[VectorLayer]
    others: list[VectorLayer]
    """The sites to survey and the past failures, where there are any."""

    @property
    def rasters(self) -> list[RasterLayer]:
        return [self.relief, self.slope, self.hazard, *filter(None, [self.chance]), self.classes]


def map_layers(hazard: HazardMap, assets: RankedAssets) -> Layers:
    """Every layer of the analysis."""
    # Only the classes show where the hazard says nothing, so they lead if there is much of that.
    km2, is_sound = hazard.classes.area_km2, hazard.prepared.is_sound
    classes_lead = not is_sound or km2[NO_EVIDENCE - 1] > _MUCH_WITHOUT_EVIDENCE * km2.sum()
    ramp, colours = _hazard_ramp(hazard, assets), _class_colours(hazard)
    others = [survey_layer(assets.survey, visible=False)] if len(assets.survey) else []
    if assets.failures is not None:
        popup = {"id": "Id", "hazard": "Hazard, held out", "hazard_rank": "Rank by hazard"}
        style = Plain(styles.GREEN)
        others.append(VectorLayer("failures", "Past failures", assets.failures, style, popup))
    return Layers(
        *terrain_layers(hazard.terrain),
        RasterLayer("hazard", "Landslide hazard", hazard.raster, ramp, visible=not classes_lead),
        RasterLayer("hazard_class", "Hazard classes", hazard.classes.path, colours, classes_lead),
        _chance(hazard, ramp.high),
        _landslides(hazard, hazard.prepared.inventory),
        _assets(assets),
        others,
    )


def _chance(hazard: HazardMap, highest_hazard: float) -> RasterLayer | None:
    if not (hazard.chance_raster and hazard.calibration):
        return None
    highest = float(f"{hazard.calibration.chance(np.array([0, 0.95 * highest_hazard])).max():.1g}")
    ramp = Ramp("Chance of a hit", 0, highest, styles.HAZARD_RAMP)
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
    swatches[NO_EVIDENCE] = Swatch("no evidence (steep, not searched)", styles.NO_EVIDENCE_COLOUR)
    return Categories("Hazard class", swatches)


def _landslides(hazard: HazardMap, inventory: Inventory) -> VectorLayer:
    status = np.array(STATUS, object)[inventory.status]
    values = np.full(len(status), np.nan)
    values[inventory.used] = hazard.training.landslides.scores(hazard.model.hazard)
    named = {} if inventory.ids is None else {"id": inventory.ids}
    columns = {**named, "hazard": values.round(DECIMALS), "status": status}
    points = shapely.points(inventory.lon, inventory.lat)
    return VectorLayer(
        "landslides",
        "Landslides",
        GeoDataFrame(columns, geometry=points, crs=WGS84),
        Plain(styles.BLACK),
        popup={name: name.capitalize() for name in columns},
        backdrop=True,
    )


def _assets(assets: RankedAssets) -> list[VectorLayer]:
    # Where no asset has any risk, the colours show the hazard that they are ranked by.
    tables = (assets.lines, assets.towers, assets.sites)
    by_risk = any((table["risk"] > 0).any() for table in tables)
    column, title = ("risk", "Risk (hazard × MW)") if by_risk else ("hazard", "Hazard")

    def layer(name: str, heading: str, table: GeoDataFrame, popup: dict[str, str]) -> VectorLayer:
        own = {column: column for column in assets.carried[name.replace("substations", "sites")]}
        popup = {key: text for key, text in (own | popup).items() if table[key].notna().any()}
        return VectorLayer(
            name,
            heading,
            table,
            Graded(title, column),
            popup={"rank": "Rank", "id": "Id", **popup, **_RISK_POPUP},
            class_column="hazard_class",
            square=name == "substations",
        )

    return [
        layer("lines", "Lines", assets.lines, _LINE_POPUP),
        layer(
            "towers",
            "Towers",
            assets.towers,
            {"line": "Line", **_POINT_POPUP, "assumed": "Position assumed"},
        ),
        layer(
            "substations", "Substations and plants", assets.sites, {"kind": "Kind", **_POINT_POPUP}
        ),
    ]


def survey_layer(survey: GeoDataFrame, visible: bool) -> VectorLayer:
    """For the maps."""
    style = Graded("Steepness (°)", "steepness_deg", breaks=(25, 30, 35, 40))
    return VectorLayer("survey", "Sites to survey", survey, style, SURVEY_COLUMNS, visible=visible)


def terrain_layers(terrain: Terrain) -> tuple[RasterLayer, RasterLayer]:
    """Relief and slope."""
    shade = Ramp("Relief", 1, 255, styles.GREY_RAMP)
    steep = Ramp("Slope (°)", 0, _STEEPEST_SHOWN, styles.TERRAIN_RAMP)
    return (
        RasterLayer("relief", "Relief", terrain.relief_file, shade, visible=True, relief=True),
        RasterLayer("slope", "Slope", terrain.slope_file, steep),
    )
