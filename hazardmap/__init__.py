"""Landslide and storm risk for power grids."""

from importlib import import_module
from typing import TYPE_CHECKING

from hazardmap.app.run import Results, run
from hazardmap.errors import HazardmapError, InputError

if TYPE_CHECKING:
    from hazardmap.api.fetch import fetch
    from hazardmap.api.grid import Case, load_shed, read_case
    from hazardmap.api.landslide import LandslideModel, rank_assets
    from hazardmap.api.rasters import Raster, slope, zonal_mean

__version__ = "0.1.0"
__all__ = [
    "Case",
    "HazardmapError",
    "InputError",
    "LandslideModel",
    "Raster",
    "Results",
    "fetch",
    "load_shed",
    "rank_assets",
    "read_case",
    "run",
    "slope",
    "zonal_mean",
]

# Imported on first use, so that the command starts quickly.
_HOMES = {
    "fetch": "fetch",
    **dict.fromkeys(("Case", "load_shed", "read_case"), "grid"),
    **dict.fromkeys(("LandslideModel", "rank_assets"), "landslide"),
    **dict.fromkeys(("Raster", "slope", "zonal_mean"), "rasters"),
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'hazardmap' has no attribute {name!r}")
    return getattr(import_module(f"hazardmap.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
