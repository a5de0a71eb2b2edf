"""Read and check every input of the landslide analysis."""

from dataclasses import dataclass, replace

from hazardmap import limits
from hazardmap.errors import InputError, raise_all
from hazardmap.grid.grid import Grid
from hazardmap.inputs import SharedInputs
from hazardmap.io.extents import require_overlap
from hazardmap.io.files import find_files
from hazardmap.io.rasters.read import holds_rasters
from hazardmap.io.vectors import read_features
from hazardmap.landslide import classes
from hazardmap.landslide.classes import Factor
from hazardmap.landslide.inventory import Inventory, read_inventory
from hazardmap.landslide.maps.blocks import Blocks
from hazardmap.landslide.maps.factors import SlopeField, Source
from hazardmap.landslide.models.saved import SavedModel, read_model
from hazardmap.landslide.overlap import check_assets, require_near
from hazardmap.landslide.settings import Kind, Method, Settings
from hazardmap.landslide.thresholds import require_thresholds
from hazardmap.phrases import counted, listed
from hazardmap.raster.distance import DistanceField
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.rasterize import PolygonMask
from hazardmap.raster.surface import Surface
from hazardmap.raster.thematic import Field, open_classes, open_values
from hazardmap.raster.zonal import check_radius
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_DEFAULT_BREAKS = {
    "slope": classes.SLOPE_BREAKS,
    "elevation": classes.ELEVATION_BREAKS,
    "distance": classes.DISTANCE_BREAKS,
}
_SOURCE_KEYS = {"classes": "classes", "distance": "distance_to", "values": "values"}
_CELL_SIZE_TOLERANCE = 1.5


@dataclass(frozen=True)
class Prepared:
    settings: Settings
    surface: Surface
    grid: Grid
    inventory: Inventory
    surveyed: Field | None
    sources: list[Source]
    saved: SavedModel | None

    @property
    def method(self) -> Method:
        return self.saved.model.method if self.saved else self.settings.method


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared:
    """Every input, or all that is wrong with them."""
    notes = context.notes
    surface, grid = notes.attempt(inputs.surface), notes.attempt(inputs.grid)
    saved = (
        notes.attempt(_saved_model, settings.model, settings, context) if settings.model else None
    )
    if surface is None:
        _check_layers_alone(settings, context)
        notes.raise_errors()
    assert surface is not None
    geobox = surface.geobox
    area = settings.surveyed_area
    surveyed = notes.attempt(_surveyed, area, geobox, context) if area else None
    inventory = Inventory()
    if settings.inventory:
        with notes.collecting():
            inventory = read_inventory(settings.inventory, surface, surveyed, context)
    sources = _sources(settings, saved, surface, context)
    notes.attempt(check_radius, settings.radius_m, geobox, settings.source("radius_m"))
    if settings.block_m:
        notes.attempt(_check_blocks, settings.block_m, geobox, settings.source("block_m"))
    if grid:
        check_assets(grid, geobox, context)
    if saved and saved.cell_size_m:
        _compare_cell_sizes(saved.cell_size_m, geobox.cell_size_m, notes)
    notes.raise_errors()
    assert grid is not None
    return Prepared(settings, surface, grid, inventory, surveyed, sources, saved)


def _check_layers_alone(settings: Settings, context: Context) -> None:
    """Without a DEM the layers can still be found and read, so that all faults show at once."""
    factors = settings.factors.values()
    vectors = [settings.inventory, settings.surveyed_area, *(f.distance_to for f in factors)]
    for layer in filter(None, vectors):
        context.notes.attempt(read_features, layer, context)
    for layer in filter(None, (factor.classes or factor.values for factor in factors)):
        with context.notes.collecting():
            files = find_files(layer, context)
            if layer.field and not all(map(holds_rasters, files)):
                read_features(layer, context).table.require(layer.field)


def _surveyed(layer: DataSource, geobox: GeoBox, context: Context) -> Field:
    features = read_features(layer, context)
    require_overlap(features, geobox.bounds_lonlat, "surveyed areas")
    return PolygonMask(features, geobox)


def _saved_model(layer: DataSource, settings: Settings, context: Context) -> SavedModel:
    saved, kinds = read_model(layer, context), settings.kinds()
    factors = {table.factor.name: table.factor for table in saved.model.tables}
    errors = [
        InputError(
            layer.source(),
            f"The model needs the factor {name!r}, of kind {factor.kind}",
            f"Give it under [landslide.factors.{name}] with {_SOURCE_KEYS[factor.kind]} = a layer",
        )
        for name, factor in factors.items()
        if kinds.get(name) != factor.kind
    ]
    raise_all(errors)
    require_thresholds(settings, saved)
    for name, own in settings.factors.items():
        if name not in factors:
            context.notes.warn(f"The factor {name} is not used: the saved model has none so named.")
        elif own.breaks and tuple(own.breaks) != factors[name].breaks:
            context.notes.warn(f"The breaks of {name} are not used: the saved model has its own.")
    if "method" in settings.model_fields_set and settings.method != saved.model.method:
        context.notes.warn(f"`method` is not used: the saved model's is {saved.model.method}.")
    return saved


def _sources(
    settings: Settings, saved: SavedModel | None, surface: Surface, context: Context
) -> list[Source]:
    if saved:
        factors = [table.factor for table in saved.model.tables]
    else:
        factors = [_factor(name, kind, settings) for name, kind in settings.kinds().items()]
    sources = []
    for factor in factors:
        own = settings.factor(factor.name)
        with context.notes.collecting():
            source = _open(factor, own.layer, surface, context)
            sources.append(replace(source, default_breaks=not (saved or own.breaks)))
    return sources


def _factor(name: str, kind: Kind, settings: Settings) -> Factor:
    own = settings.factor(name)
    breaks = tuple(map(float, own.breaks or _DEFAULT_BREAKS.get(kind, ())))
    return Factor(name, kind, breaks, as_percent=kind == "distance" and own.intensity != "density")


def _open(factor: Factor, layer: DataSource | None, surface: Surface, context: Context) -> Source:
    geobox = surface.geobox
    if layer is None:
        return Source(factor, SlopeField(surface) if factor.kind == "slope" else surface)
    if factor.kind == "classes":
        field = open_classes(layer, geobox, context)
        names = f"{counted(len(field.labels), 'class')}: {listed(field.labels, 12)}"
        context.notes.describe(layer.key, found=names)
        return Source(replace(factor, names=tuple(field.labels)), field)
    if factor.kind == "values":
        return Source(factor, open_values(layer, geobox, context))
    if factor.breaks[-1] < geobox.cell_size_m:
        context.notes.warn(
            f"All breaks of {factor.name} lie within one cell of {geobox.cell_size_m:,.0f} m. They "
            "are in metres, not kilometres."
        )
    features = read_features(layer, context)
    require_near(features, geobox, factor.breaks[-1], factor.name)
    return Source(factor, DistanceField(features, geobox, factor.breaks[-1]))


def _check_blocks(side_m: float, geobox: GeoBox, source: str) -> None:
    remedy = "Give a larger side, in metres, or leave the key out"
    limits.VALIDATION_BLOCKS.enforce(Blocks.of(geobox, side_m).count, source, remedy)


def _compare_cell_sizes(fitted_m: float, here_m: float, notes: Notes) -> None:
    if max(fitted_m / here_m, here_m / fitted_m) > _CELL_SIZE_TOLERANCE:
        notes.warn(
            f"The saved model was fitted on cells of {fitted_m:.0f} m, and these are "
            f"{here_m:.0f} m. Coarser cells give gentler slopes, so its classes may not carry "
            f"over. Set terrain.resolution_m = {fitted_m:.0f}."
        )
