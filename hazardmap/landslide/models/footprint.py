"""The chance that a cell is hit: a forest that also knows what lies up the slope."""

from dataclasses import replace

from hazardmap.landslide.models import forest
from hazardmap.landslide.rasters.flow import FLOW
from hazardmap.landslide.rasters.landform import LANDFORM

METHOD = replace(
    forest.METHOD,
    name="footprint",
    description="The hazard is the mean vote of a random forest that tells the cells that "
    "landslides hit from other ground, by their classes, the shape of the ground, and the slopes "
    "that drain to them.",
    measures=(LANDFORM, FLOW),
    refits=20,
    footprint=True,
)
