"""Read and check every input of the landslide analysis."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hazardmap import limits
from hazardmap.errors import InputError, raise_all
from hazardmap.grid.grid import Grid
from hazardmap.inputs import SharedInputs
from hazardmap.io.extents import require_overlap
from hazardmap.io.rasters.read import is_raster
from hazardmap.io.vectors import read_features
from hazardmap.landslide.audit import Flaw, audit, on_flat_sites
from hazardmap.landslide.events import read_events
from hazardmap.landslide.evidence import EVIDENCE, HIT, Evidence, map_evidence
from hazardmap.landslide.factor_inputs import open_factors
from hazardmap.landslide.failures import Failures, read_failures
from hazardmap.landslide.holdout import GAP_M
from hazardmap.landslide.inventory import Inventory, read_inventory
from hazardmap.landslide.model_file import SavedModel, read_model
from hazardmap.landslide.models.base import Method, method_named
from hazardmap.landslide.models.classifier import classifier_method
from hazardmap.landslide.overlap import check_assets
from hazardmap.landslide.rasters.stack import FactorMap
from hazardmap.landslide.rasters.surroundings import surroundings_of
from hazardmap.landslide.settings import Settings
from hazardmap.landslide.training import SpatialBlocks
from hazardmap.landslide.validation import FOLDS, LEAST_LANDSLIDES
from hazardmap.phrases import with_and
from hazardmap.raster.geobox import GeoBox
from hazardmap.raster.rasterize import PolygonMask
from hazardmap.raster.surface import Surface
from hazardmap.raster.thematic import CellValues
from hazardmap.raster.zonal import check_radius
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_SOURCE_KEYS = {"classes": "classes", "distance": "distance_to", "values": "values"}
_CELL_SIZE_TOLERANCE = 1.5
_PAPER_RADIUS_M, _AUTO_RADIUS_M = 1000.0, 100.0


@dataclass(frozen=True)
class Unmapped:
    """The inputs of a study with nothing to make a hazard map from."""

    surface: Surface
    grid: Grid


@dataclass(frozen=True)
class Prepared:
    settings: Settings
    surface: Surface
    grid: Grid
    inventory: Inventory
    evidence: Evidence
    flaws: list[Flaw]
    maps: list[FactorMap]
    blocks: SpatialBlocks
    saved: SavedModel | None
    method: Method
    failures: Failures | None

    @property
    def flat_is_safe(self) -> bool:
        """Whether a flat site is never exposed, whatever its hazard."""
        is_saved_so = bool(self.saved and self.saved.flat_is_safe)
        return self.settings.method == "auto" or self.method.footprint or is_saved_so

    @property
    def radius_m(self) -> float:
        """Of the discs over which assets take the mean."""
        if self.method.footprint:
            return 0.0
        if self.settings.radius_m is not None:
            return self.settings.radius_m
        if self.flat_is_safe and self.saved and self.saved.radius_m is not None:
            return self.saved.radius_m
        return _AUTO_RADIUS_M if self.flat_is_safe else _PAPER_RADIUS_M

    @property
    def is_sound(self) -> bool:
        """Whether the inventory can carry the map, and so could that of a saved model."""
        is_saved_sound = not (self.saved and self.saved.unsound)
        return is_saved_sound and not any(flaw.undoes_map for flaw in self.flaws)


def prepare(settings: Settings, inputs: SharedInputs, context: Context) -> Prepared | Unmapped:
    """Every input, or all that is wrong with them."""
    if settings.inventory or settings.model:
        return prepare_map(settings, inputs, context)
    notes = context.notes
    surface, grid = notes.attempt(inputs.surface), notes.attempt(inputs.grid)
    if grid and grid.assets.towers.empty and grid.assets.sites.empty:
        cause = "There is nothing to make a hazard map from, and no asset to survey"
        remedy = "Add inventory = past landslides, model = a saved model.json, or a [grid]"
        notes.error(InputError(settings.source(), cause, remedy))
    if grid and surface:
        check_assets(grid, surface.geobox, context)
    notes.raise_errors()
    assert surface is not None
    assert grid is not None
    if unused := [
        key for key in ("factors", "failures", "surveyed_area") if getattr(settings, key)
    ]:
        notes.warn(f"With no inventory there is no model, so nothing uses {with_and(unused)}.")
    notes.describe("landslide", result="a list of sites to survey, since there is no inventory")
    return Unmapped(surface, grid)


def prepare_map(
    settings: Settings, inputs: SharedInputs, context: Context, saved: SavedModel | None = None
) -> Prepared:
    """The same, with an inventory or a model. `saved` stands in for the key `model`."""
    notes = context.notes
    surface, grid = notes.attempt(inputs.surface), notes.attempt(inputs.grid)
    saved = notes.attempt(read_model, settings.model, context) if settings.model else saved
    if saved:
        saved = notes.attempt(_checked_model, saved, settings, context)
    if surface is None:
        _check_layers_alone(settings, context)
        notes.raise_errors()
    assert surface is not None
    geobox, area = surface.geobox, settings.surveyed_area
    mask = notes.attempt(_surveyed, area, geobox, context) if isinstance(area, DataSource) else None
    inventory, failures = Inventory(), None
    if settings.inventory:
        with notes.collecting():
            inventory = read_inventory(settings.inventory, surface, mask, context)
    maps = open_factors(settings, saved, surface, context)
    _check_sizes(settings, saved, geobox, notes)
    if grid:
        check_assets(grid, geobox, context)
        if settings.failures:
            failures = notes.attempt(read_failures, settings.failures, grid, context)
    notes.raise_errors()
    assert grid is not None
    searched = mask if isinstance(area, DataSource) else area
    evidence = map_evidence(
        surroundings_of(surface, context), inventory, searched, settings.evidence_m, context
    )
    flaws = audit(inventory, evidence, geobox, settings.inventory) if settings.inventory else []
    blocks = _blocks(settings, evidence, geobox)
    # The footprint's folds keep a gap around each block, which leaves nothing between small ones.
    wide = blocks if settings.block_m else SpatialBlocks.of(geobox, max(blocks.side_m, GAP_M))
    method = saved.model.method if saved else _method(settings, inventory, evidence, wide, geobox)
    blocks = wide if method.footprint else blocks
    prepared = Prepared(
        settings, surface, grid, inventory, evidence, flaws, maps, blocks, saved, method, failures
    )
    if prepared.flat_is_safe and settings.inventory:
        flat = on_flat_sites(inventory, evidence, geobox, context.block_cells)
        prepared = replace(prepared, flaws=[*flaws, flat] if flat else flaws)
    _report(prepared, notes)
    return prepared


def _check_sizes(
    settings: Settings, saved: SavedModel | None, geobox: GeoBox, notes: Notes
) -> None:
    has_small_discs = settings.method in ("auto", "footprint") or (saved and saved.flat_is_safe)
    if settings.radius_m or not has_small_discs:
        radius_m = _PAPER_RADIUS_M if settings.radius_m is None else settings.radius_m
        notes.attempt(check_radius, radius_m, geobox, settings.source("radius_m"))
    if settings.block_m:
        notes.attempt(_check_blocks, settings.block_m, geobox, settings.source("block_m"))
    if saved and saved.cell_size_m:
        _compare_cell_sizes(saved.cell_size_m, geobox.cell_size_m, notes)


def _blocks(settings: Settings, evidence: Evidence, geobox: GeoBox) -> SpatialBlocks:
    if not evidence.flags.nonzero:
        raise InputError("terrain.area", "No cell inside it has a height", "Check it, and `nodata`")
    if settings.block_m:
        return SpatialBlocks.of(geobox, settings.block_m)
    return SpatialBlocks.suiting(geobox, evidence.surveyed_cells)


def _method(
    settings: Settings,
    inventory: Inventory,
    evidence: Evidence,
    blocks: SpatialBlocks,
    geobox: GeoBox,
) -> Method:
    asked, used = settings.method, inventory.used
    if not isinstance(asked, str):
        return classifier_method(asked)
    if asked not in ("auto", "footprint"):
        return method_named(asked)
    in_blocks = np.unique(blocks.at(*geobox.cells_at(inventory.lon[used], inventory.lat[used])))
    is_enough = used.sum() >= LEAST_LANDSLIDES and len(in_blocks) >= FOLDS
    surveyed_km2 = evidence.km2(EVIDENCE) if evidence.basis == "polygons" else evidence.km2()
    if inventory.has_outlines and is_enough and 0 < evidence.km2(HIT) < 0.9 * surveyed_km2:
        return method_named("footprint")
    if asked == "footprint":
        cause = f"The footprint model cannot be fitted, since {_why_no_footprint(inventory)}"
        raise InputError(settings.source("method"), cause, 'Set method = "auto"')
    return method_named("forest")


def _why_no_footprint(inventory: Inventory) -> str:
    if inventory.has_outlines:
        return (
            f"it needs {LEAST_LANDSLIDES} landslides in {FOLDS} validation blocks, with other "
            "surveyed ground between them"
        )
    if not inventory.outlined:
        return "the landslides are not polygons"
    return f"only {inventory.outlined:,} of the {inventory.used.sum():,} landslides are polygons"


def raise_alarm(prepared: Prepared, notes: Notes) -> None:
    """Say so if the inventory cannot carry the map."""
    if prepared.saved and prepared.saved.unsound:
        notes.alarm(
            "The model was fitted to an inventory that cannot carry a hazard map, so spend nothing "
            f"on this ranking. {'. '.join(prepared.saved.unsound)}. Mend that, and fit it again."
        )
    elif grave := [flaw for flaw in prepared.flaws if flaw.undoes_map]:
        lead = "show where this map holds" if prepared.saved else "carry a hazard map"
        causes = " ".join(f"{flaw.cause}. {flaw.remedy}." for flaw in grave)
        notes.alarm(f"The inventory cannot {lead}, so spend nothing on this ranking. {causes}")


def _report(prepared: Prepared, notes: Notes) -> None:
    """What undoes the map comes first."""
    settings, evidence, saved = prepared.settings, prepared.evidence, prepared.saved
    raise_alarm(prepared, notes)
    for flaw in prepared.flaws:
        if not flaw.undoes_map:
            notes.warn(f"{flaw.cause}. {flaw.remedy}.")
    notes.describe("landslide", method=prepared.method.name)
    if not math.isnan(evidence.share):
        notes.describe("landslide", evidence=f"{evidence.share:.0%} of the steep ground")
    if settings.method == "auto" and not saved and not prepared.method.footprint:
        notes.warn(
            f"There is no chance of a hit, since {_why_no_footprint(prepared.inventory)}. The "
            "forest maps where landslides are recorded, and not how far they run out."
        )
    if prepared.method.footprint and settings.radius_m:
        notes.warn("radius_m is not used: the footprint model reads an asset's own cell.")
    own_pair = saved and saved.asset_thresholds not in (None, saved.thresholds)
    other_discs = saved and saved.radius_m not in (None, prepared.radius_m)
    if saved and own_pair and other_discs and uses_saved_thresholds(settings):
        notes.warn(
            f"The saved model's thresholds for assets are for discs of {saved.radius_m:g} m, "
            f"and radius_m is {prepared.radius_m:g}. Use that radius, or set `thresholds`."
        )


def _check_layers_alone(settings: Settings, context: Context) -> None:
    """Without a DEM the layers can still be found and read, so that all faults show at once."""
    factors = settings.factors.values()
    vectors = [settings.surveyed_area, *(f.distance_to for f in factors)]
    if settings.inventory:
        context.notes.attempt(read_events, settings.inventory, context)
    for layer in vectors:
        if not isinstance(layer, DataSource):
            continue
        context.notes.attempt(read_features, layer, context)
    for layer in filter(None, (factor.classes or factor.values for factor in factors)):
        with context.notes.collecting():
            if not is_raster(layer, context) and layer.field:
                read_features(layer, context).table.require(layer.field)


def _surveyed(layer: DataSource, geobox: GeoBox, context: Context) -> CellValues:
    features = read_features(layer, context)
    require_overlap(features, geobox.bounds_lonlat, "surveyed areas")
    return PolygonMask(features, geobox)


def _checked_model(saved: SavedModel, settings: Settings, context: Context) -> SavedModel:
    kinds = settings.kinds()
    factors = {table.factor.name: table.factor for table in saved.model.tables}
    errors = [
        InputError(
            settings.source("model" if settings.model else "factors"),
            f"The model needs the factor {name!r}, of kind {factor.kind}",
            f"Give it under [landslide.factors.{name}] with {_SOURCE_KEYS[factor.kind]} = a layer",
        )
        for name, factor in factors.items()
        if kinds.get(name) != factor.kind
    ]
    raise_all(errors)
    _check_thresholds(settings, saved, context.notes)
    for name, own in settings.factors.items():
        if name not in factors:
            context.notes.warn(f"The factor {name} is not used: the saved model has none so named.")
        elif own.breaks and tuple(own.breaks) != factors[name].breaks:
            context.notes.warn(f"The breaks of {name} are not used: the saved model has its own.")
    name = saved.model.method.name
    if "method" in settings.model_fields_set and settings.method not in ("auto", name):
        context.notes.warn(f"`method` is not used: the saved model's is {name}.")
    return saved


def _check_blocks(side_m: float, geobox: GeoBox, source: str) -> None:
    remedy = "Give a larger side, in metres, or leave the key out"
    limits.VALIDATION_BLOCKS.enforce(SpatialBlocks.of(geobox, side_m).count, source, remedy)


def _compare_cell_sizes(fitted_m: float, here_m: float, notes: Notes) -> None:
    if max(fitted_m / here_m, here_m / fitted_m) > _CELL_SIZE_TOLERANCE:
        notes.warn(
            f"The saved model was fitted on cells of {fitted_m:.0f} m, and these are "
            f"{here_m:.0f} m. Coarser cells give gentler slopes, so its classes may not carry "
            f"over. Set terrain.resolution_m = {fitted_m:.0f}."
        )


def uses_saved_thresholds(settings: Settings) -> bool:
    """Whether a saved model's thresholds hold, if it has any."""
    return settings.thresholds is None or (settings.thresholds == "auto" and not settings.inventory)


def _check_thresholds(settings: Settings, saved: SavedModel, notes: Notes) -> None:
    if not uses_saved_thresholds(settings):
        return
    if not saved.thresholds:
        if not settings.inventory and (settings.thresholds or not saved.model.method.thresholds):
            raise InputError(
                settings.source("thresholds"),
                "The saved model has no thresholds, and there are no landslides to find them from",
                "Set thresholds = [lower, upper], or add an inventory",
            )
        return
    if settings.thresholds:
        notes.warn("`auto` needs an inventory, so the saved model's thresholds are used.")
