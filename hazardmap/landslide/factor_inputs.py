"""Open the map of each factor, with the classes that the study or a saved model gives it."""

from contextlib import suppress
from dataclasses import replace

from hazardmap.errors import InputError
from hazardmap.io.vectors import read_features
from hazardmap.landslide.factors import DISTANCE_BREAKS, ELEVATION_BREAKS, SLOPE_BREAKS, Factor
from hazardmap.landslide.model_file import SavedModel
from hazardmap.landslide.overlap import require_near
from hazardmap.landslide.rasters.stack import FactorMap, SlopeField
from hazardmap.landslide.settings import Kind, Settings
from hazardmap.phrases import counted, listed
from hazardmap.raster.distance import DistanceField
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.surface import Surface
from hazardmap.raster.thematic import Classes, open_classes, open_values
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource

_DEFAULT_BREAKS = {
    "slope": SLOPE_BREAKS,
    "elevation": ELEVATION_BREAKS,
    "distance": DISTANCE_BREAKS,
}


def open_factors(
    settings: Settings, saved: SavedModel | None, surface: Surface, context: Context
) -> list[FactorMap]:
    """Faults go to the notes, so that all show at once."""
    if saved:
        factors = [table.factor for table in saved.model.tables]
    else:
        factors = [_factor(name, kind, settings) for name, kind in settings.kinds().items()]
    maps = []
    for factor in factors:
        own = settings.factor(factor.name)
        with context.notes.collecting():
            source = _open(factor, own.layer, surface, context)
            maps.append(replace(source, default_breaks=not (saved or own.breaks)))
    return maps


def _factor(name: str, kind: Kind, settings: Settings) -> Factor:
    own = settings.factor(name)
    breaks = tuple(map(float, own.breaks or _DEFAULT_BREAKS.get(kind, ())))
    return Factor(name, kind, breaks, as_percent=kind == "distance" and own.intensity != "density")


def _open(
    factor: Factor, layer: DataSource | None, surface: Surface, context: Context
) -> FactorMap:
    geobox = surface.geobox
    if layer is None:
        return FactorMap(factor, SlopeField(surface) if factor.kind == "slope" else surface)
    if factor.kind == "classes":
        field = _classes_of(factor, layer, geobox, context)
        names = f"{counted(len(field.labels), 'class')}: {listed(field.labels, 12)}"
        context.notes.describe(layer.key, found=names)
        return FactorMap(replace(factor, names=tuple(field.labels)), field)
    if factor.kind == "values":
        return FactorMap(factor, open_values(layer, geobox, context))
    if factor.breaks[-1] < geobox.cell_size_m:
        context.notes.warn(
            f"All breaks of {factor.name} lie within one cell of {geobox.cell_size_m:,.0f} m. They "
            "are in metres, not kilometres."
        )
    features = read_features(layer, context)
    require_near(features, geobox, factor.breaks[-1], factor.name)
    return FactorMap(factor, DistanceField(features, geobox, factor.breaks[-1]))


def _classes_of(factor: Factor, layer: DataSource, geobox: GeoBox, context: Context) -> Classes:
    """A saved model may know a raster's classes by their codes, though its table names them."""
    found = open_classes(layer, geobox, context)
    knows_codes = factor.names and all(name.lstrip("-").isdecimal() for name in factor.names)
    if knows_codes and layer.field is None and not set(factor.names) & set(found.labels):
        with suppress(InputError):  # there is no such table
            return open_classes(layer.model_copy(update={"field": "Value"}), geobox, context)
    return found
