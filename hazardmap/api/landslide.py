"""Landslide susceptibility from Python: fit a model, map the hazard, and rank assets on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from geopandas import GeoDataFrame

from hazardmap.api.calls import checked, library_call
from hazardmap.api.rasters import Raster, TemporaryFolder
from hazardmap.errors import InputError
from hazardmap.grid.grid import load_grid
from hazardmap.inputs import SharedInputs
from hazardmap.landslide import ranking
from hazardmap.landslide.hazard_map import HazardMap, make_hazard_map
from hazardmap.landslide.overlap import check_assets
from hazardmap.landslide.preparation import Prepared, prepare_map, raise_alarm
from hazardmap.landslide.report.diagnostics import warn_of_map, warn_of_ranking
from hazardmap.landslide.settings import Settings
from hazardmap.runtime.cache import Cache
from hazardmap.runtime.context import Context
from hazardmap.runtime.folders import private_folder
from hazardmap.schema.tables import GridSettings, StudyHeader, TerrainSettings


class HazardRaster(Raster):
    """What `LandslideModel.predict` returns: the hazard index, with what it takes to read it."""

    _map: HazardMap
    _seed: int
    _owner: TemporaryFolder

    @property
    def thresholds(self) -> tuple[float, float]:
        """Where the classes `medium` and `hazardous` begin."""
        return self._map.thresholds.cells

    @property
    def radius_m(self) -> float:
        """An asset's hazard is the mean over a disc of this radius."""
        return self._map.radius_m

    @property
    def classes(self) -> Raster:
        """1 safe, 2 medium, 3 hazardous, 4 no evidence."""
        return Raster._of_file(self._map.classes.path, self._owner)

    @property
    def hit_chance(self) -> Raster | None:
        """The chance that a cell is hit; None but for the footprint model."""
        path = self._map.chance_raster
        return Raster._of_file(path, self._owner) if path else None


@dataclass(frozen=True)
class ValidationScores:
    """The AUC on blocks of ground that were left out of the fit. NaN if there were too few."""

    auc: float = math.nan
    auc_folds: tuple[float, ...] = ()
    auc_slope_only: float = math.nan


@dataclass(frozen=True, eq=False)
class Ranking:
    """What `rank_assets` returns: tables in WGS 84 with the columns of the CSVs, rank 1 first."""

    towers: GeoDataFrame
    lines: GeoDataFrame
    substations: GeoDataFrame
    survey: GeoDataFrame

    def __repr__(self) -> str:
        sizes = " ".join(f"{name}={len(table)}" for name, table in vars(self).items())
        return f"<Ranking {sizes}>"


class LandslideModel:
    """A landslide susceptibility model, validated on blocks of ground that it never saw.

    Parameters
    ----------
    method
        "auto", which is the best that the landslides allow; "regression", "logistic", "forest" or
        "footprint"; or a scikit-learn classifier with `predict_proba`. A classifier is copied, and
        sees the factors and the shape of the ground as numbers from 0 to 1.
    thresholds
        Where `medium` and `hazardous` begin, or "auto" to find them from the landslides.
    radius_m
        An asset's hazard is the mean over a disc of this radius.
    stable_distance_m
        Ground this far from every landslide counts as stable.
    evidence_m
        With no `surveyed_area`, ground this near a landslide counts as searched.
    block_m
        The side of a validation block.
    seed
        Fixes every random draw.

    What is left out has the default of the same key in a study file's `[landslide]`.

    Attributes
    ----------
    validation_
        After `fit`: `auc`, `auc_folds` and `auc_slope_only`.

    Examples
    --------
    >>> import hazardmap as hm
    >>> dem = "rasters/dem_*.tif"
    >>> factors = {"geology": {"classes": "vectors/geology.gpkg", "field": "unit"}}
    >>> model = hm.LandslideModel("logistic").fit(dem, "vectors/landslides.gpkg", factors)
    >>> model.validation_.auc > model.validation_.auc_slope_only
    True
    >>> hazard = model.predict(dem, factors)
    >>> hazard.classes.save("classes.tif")
    """

    def __init__(
        self,
        method: Any = "regression",
        *,
        thresholds: Sequence[float] | Literal["auto"] | None = None,
        radius_m: float | None = None,
        stable_distance_m: float | None = None,
        evidence_m: float | None = None,
        block_m: float | None = None,
        seed: int = 0,
    ) -> None:
        self._options = {
            "method": method,
            "thresholds": thresholds,
            "radius_m": radius_m,
            "stable_distance_m": stable_distance_m,
            "evidence_m": evidence_m,
            "block_m": block_m,
        }
        checked(Settings, self._options)
        self._seed = checked(StudyHeader, {"seed": seed}).seed
        self._fit: tuple[Prepared, HazardRaster] | None = None

    def __repr__(self) -> str:
        given = [f"{key}={value!r}" for key, value in self._options.items() if value is not None]
        return f"LandslideModel({', '.join(given)})"

    def fit(
        self,
        dem: Any,
        landslides: Any,
        factors: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        surveyed_area: Any = None,
    ) -> Self:
        """Fit and validate the model, and return it.

        Parameters
        ----------
        dem
            Any raster that `slope` takes.
        landslides
            Points or polygons, as a GeoDataFrame or a path.
        factors
            Beside slope and elevation. Each has a name, and one of `{"classes": polygons, "field":
            column}`, `{"classes": raster}`, `{"values": raster}` or `{"distance_to": layer}`. The
            last two may have `"breaks"`.
        surveyed_area
            Polygons of the ground that was searched for landslides, or "all".
        """
        if landslides is None:
            raise InputError("landslides", "There are none to fit to", "Give points or polygons")
        inputs = {"inventory": landslides, "factors": factors, "surveyed_area": surveyed_area}
        settings, folder = checked(Settings, self._options | inputs), TemporaryFolder()
        with library_call(self._seed) as shared:
            context = _kept_in(folder, shared)
            prepared = prepare_map(settings, _terrain_alone(dem, context), context)
            self._fit = prepared, _mapped(prepared, folder, context)
        return self

    def predict(
        self, dem: Any, factors: Mapping[str, Mapping[str, Any]] | None = None
    ) -> HazardRaster:
        """The hazard index, on the ground of the fit or on other ground.

        It is a `Raster` that also has `thresholds`, `radius_m`, and the rasters `classes` and
        `hit_chance`.

        Parameters
        ----------
        dem
            Any raster that `slope` takes.
        factors
            The factors of the fit, under the same names.
        """
        fitted, own = self._fitted()
        settings = checked(Settings, {"factors": factors, "radius_m": self._options["radius_m"]})
        with library_call(self._seed) as shared:
            context = _kept_in(own._owner, shared)
            prepared = prepare_map(settings, _terrain_alone(dem, context), context, own._map.saved)
            if _ground_of(prepared) == _ground_of(fitted):
                return own
            if prepared.surface.fingerprint == fitted.surface.fingerprint:
                prepared = replace(prepared, inventory=fitted.inventory, evidence=fitted.evidence)
            return _mapped(prepared, own._owner, context)

    @property
    def validation_(self) -> ValidationScores:
        """How well the model finds landslides in blocks of ground that it never saw."""
        fitted = self._fitted()[1]._map.fitted
        if not (found := fitted and fitted.validation):
            return ValidationScores()
        aucs = found.aucs
        return ValidationScores(
            float(aucs.mean()), (*aucs.tolist(),), float(found.slope_aucs.mean())
        )

    def _fitted(self) -> tuple[Prepared, HazardRaster]:
        if self._fit is None:
            raise InputError("LandslideModel", "The model is not fitted yet", "Call fit first")
        return self._fit


def rank_assets(
    hazard: HazardRaster,
    *,
    towers: Any = None,
    lines: Any = None,
    substations: Any = None,
    plants: Any = None,
    case: Any = None,
    buses: Any = None,
    curtailment: Any = None,
    model: Literal["ac", "dc"] = "ac",
    span_m: float | None = None,
    snap_m: float | None = None,
) -> Ranking:
    """Rank assets by their hazard times the load that their loss would cut.

    Parameters
    ----------
    hazard
        What `LandslideModel.predict` returned.
    towers, lines, substations, plants
        Layers, as GeoDataFrames or paths. A dict names columns: `{"path": lines, "id": "name"}`.
    case
        As for `read_case`. Without a case or `curtailment`, the ranks go by hazard alone.
    buses
        The positions of the case's buses.
    curtailment
        Your own table of the load lost, with the columns `kind`, `id` and `curtailed_mw`.
    model
        The power flow model for outages.
    span_m, snap_m
        The spacing of towers where none are given, and how near things must be to count as joined.

    Returns
    -------
    An object with the GeoDataFrames `towers`, `lines` and `substations`, and `survey` for the
    steep sites with no evidence.

    Examples
    --------
    >>> import hazardmap as hm
    >>> dem = "rasters/dem_*.tif"
    >>> hazard = hm.LandslideModel("logistic").fit(dem, "vectors/landslides.gpkg").predict(dem)
    >>> lines = {"path": "vectors/lines.gpkg", "id": "name", "branch": "branch"}
    >>> ranked = hm.rank_assets(hazard, lines=lines, case="vectors/network.m", model="dc")
    >>> ranked.lines["rank"].head(3).tolist()
    [1, 2, 3]
    """
    if not isinstance(hazard, HazardRaster):
        cause = f"A {type(hazard).__name__} has no thresholds to rank by"
        remedy = "Give what LandslideModel.predict returns, or use zonal_mean"
        raise InputError("hazard", cause, remedy)
    layers = {"towers": towers, "lines": lines, "substations": substations, "plants": plants}
    network = {"case": case, "buses": buses, "curtailment": curtailment, "model": model}
    settings = checked(GridSettings, layers | network | {"span_m": span_m, "snap_m": snap_m})
    with library_call(hazard._seed) as shared:
        context = _kept_in(hazard._owner, shared)
        grid = load_grid(settings, context)
        if grid.assets.towers.empty and grid.assets.sites.empty:
            remedy = "Give towers, lines or substations, or a case with its buses"
            raise InputError("rank_assets", "There are no assets to rank", remedy)
        check_assets(grid, hazard._map.stack.geobox, context)
        context.notes.raise_errors()
        raise_alarm(hazard._map.prepared, context.notes)
        ranked = ranking.rank_assets(hazard._map, grid, context)
        warn_of_ranking(ranked, hazard._map, context.notes)
    tables = (ranked.towers, ranked.lines, ranked.sites, ranked.survey)
    return Ranking(*(table.reset_index(drop=True) for table in tables))


def _kept_in(folder: TemporaryFolder, context: Context) -> Context:
    """A map reads its working files long after the call, so they live as long as it does."""
    if not folder.path.is_dir():
        cause = "The model's working files are gone, as they are for a copy from a pickle"
        remedy = "Fit it again. To keep a model, use the model.json that `run` writes"
        raise InputError(folder.path, cause, remedy)
    scratch = private_folder(folder.path)
    return replace(context, cache=Cache(folder.path / "cache"), scratch=scratch)


def _terrain_alone(dem: object, context: Context) -> SharedInputs:
    return SharedInputs(checked(TerrainSettings, {"dem": dem}), GridSettings(), context)


def _mapped(prepared: Prepared, folder: TemporaryFolder, context: Context) -> HazardRaster:
    raise_alarm(prepared, context.notes)
    found = make_hazard_map(prepared, context)
    warn_of_map(found, context.notes)
    raster = HazardRaster._of_file(found.raster, folder)
    raster._map, raster._seed = found, context.seed
    return raster


def _ground_of(prepared: Prepared) -> list[object]:
    """Equal for two sets of inputs that give a model the same cells to read."""
    maps = [(each.factor.names, each.field.fingerprint) for each in prepared.maps]
    return [prepared.surface.fingerprint, *maps]
