"""The map layers, and how they look."""

from dataclasses import dataclass

import numpy as np
import shapely
from geopandas import GeoDataFrame

from hazardmap.grid.ranking import HAZARD_CLASSES, HAZARDOUS, MEDIUM, SAFE
from hazardmap.io.crs import WGS84
from hazardmap.landslide.exposure import DECIMALS
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.inventory import STATUS, Inventory
from hazardmap.landslide.ranking import RankedAssets
from hazardmap.results import styles
from hazardmap.results.layers import RasterLayer, VectorLayer
from hazardmap.results.styles import Categories, Graded, Plain, Ramp, Swatch

_STEEPEST_SHOWN = 50
_POINT_POPUP = {"hazard": "Hazard", "hazard_class": "Class"}
_LINE_POPUP = {
    "towers": "Towers",
    "hazardous_towers": "Hazardous towers",
    "hazard": "Relative hazard",
    "max_tower_hazard": "Highest tower hazard",
    "assessed_share": "Share of towers assessed",
    "assumed": "Route assumed",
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
    landslides: VectorLayer
    assets: list[VectorLayer]


def map_layers(hazard: HazardMap, inventory: Inventory, assets: RankedAssets) -> Layers:
    """Every layer of the analysis."""
    terrain = hazard.terrain
    shade = Ramp("Relief", 1, 255, styles.GREY_RAMP)
    steep = Ramp("Slope (°)", 0, _STEEPEST_SHOWN, styles.TERRAIN_RAMP)
    return Layers(
        RasterLayer("relief", "Relief", terrain.relief_file, shade, visible=True, relief=True),
        RasterLayer("slope", "Slope", terrain.slope_file, steep),
        RasterLayer(
            "hazard", "Landslide hazard", hazard.raster, _hazard_ramp(hazard, assets), visible=True
        ),
        RasterLayer("hazard_class", "Hazard classes", hazard.classes.path, _class_colours(hazard)),
        _landslides(hazard, inventory),
        _assets(assets),
    )


def _hazard_ramp(hazard: HazardMap, assets: RankedAssets) -> Ramp:
    """Between round numbers that hold nearly all the ground, the assets and the thresholds."""
    values = hazard.model.hazard(hazard.training.ground.codes)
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
    return Categories("Hazard class", swatches)


def _landslides(hazard: HazardMap, inventory: Inventory) -> VectorLayer:
    status = np.array(STATUS, object)[inventory.status]
    values = np.full(len(status), np.nan)
    values[inventory.used] = hazard.model.hazard(hazard.training.landslides.codes)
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
