"""From a place to a study."""

import re
from collections.abc import Iterable
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pydantic import Field

from hazardmap.api.calls import checked, library_call
from hazardmap.errors import InputError
from hazardmap.io.vectors import read_features
from hazardmap.open_data.area import Area, box_area, layer_area
from hazardmap.open_data.gather import Gathered, gather
from hazardmap.open_data.source import Source
from hazardmap.open_data.study_file import OwnAssets
from hazardmap.open_data.tiles import Dem, LandCover
from hazardmap.open_data.vectors import Faults, PowerGrid
from hazardmap.phrases import listed
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource, Section

_NUMBERS = re.compile(r"[-+\d\s.,;()\[\]]*\d[-+\d\s.,;()\[\]]*")


class _Layers(Section):
    area: DataSource = Field(description="The layer to fetch around")


def fetch(
    folder: str | PathLike[str],
    area: Any,
    *,
    only: str | Iterable[str] | None = None,
    resolution_m: int = 30,
    osm: str | PathLike[str] | None = None,
    mirror: str | None = None,
) -> Path:
    """Download open data for an area, and write a study of it.

    This is the only function that reaches a public service. If one source fails, the others are
    kept and a `HazardmapError` is raised. Call it again to get only what is missing.

    Parameters
    ----------
    folder
        Where the data, `study.toml` and `CREDITS.txt` go.
    area
        West, south, east and north in degrees; or a layer, as a path, a dict with `path` and other
        keys, or a GeoDataFrame. A file of points or lines also becomes the study's grid.
    only
        Some of "dem", "landcover", "faults" and "grid"; by default all.
    resolution_m
        The cell size of the DEM: 30 or 90.
    osm
        An `.osm.pbf` or `.osm` file to take the grid from, in place of Overpass.
    mirror
        Your own server: `https://HOST/PATH` is then asked for as `mirror/HOST/PATH`.

    Returns
    -------
    The path of the study file, for `run`.

    Examples
    --------
    ``hm.run(hm.fetch("salem", (78.1, 11.6, 78.4, 11.9)))`` gives a list of towers to survey.
    A faulty area is refused before anything is asked:

    >>> import hazardmap as hm
    >>> try:
    ...     hm.fetch("salem", (78.1, 11.9, 78.4, 11.6), mirror="http://127.0.0.1:8000")
    ... except hm.InputError as error:
    ...     print(error.cause)
    South (11.9) is not below north (11.6)
    """
    with library_call() as context:
        gathered = fetch_into(Path(folder), area, only, resolution_m, osm, mirror, context)
    gathered.raise_failures()
    return gathered.study


def fetch_into(
    folder: Path,
    area: Any,
    only: str | Iterable[str] | None,
    resolution_m: int,
    osm: str | PathLike[str] | None,
    mirror: str | None,
    context: Context,
) -> Gathered:
    """The work of `fetch`. The sources that failed are in the result."""
    if resolution_m not in (30, 90):
        raise InputError("resolution_m", f"There is no DEM at {resolution_m!r}", "Give 30 or 90")
    extract = None if osm is None else Path(expanduser(osm))
    sources: list[Source] = [Dem(int(resolution_m)), LandCover(), Faults(), PowerGrid(extract)]
    wanted = _wanted(only, [source.name for source in sources])
    if extract and "grid" not in wanted:
        raise InputError("osm", "It gives the grid, which is left out", "Add grid to `only`")
    if extract and not extract.is_file():
        raise InputError(extract, "There is no such file", "Name an .osm.pbf or .osm extract")
    folder = Path(expanduser(folder))
    return gather(folder, *_area_of(area, context), sources, wanted, mirror, context)


def _wanted(only: str | Iterable[str] | None, names: list[str]) -> list[str]:
    if only is None:
        return names
    asked = [
        str(name).strip().lower() for name in (only.split(",") if isinstance(only, str) else only)
    ]
    if unknown := [repr(name) for name in asked or [""] if name not in names]:
        raise InputError(
            "only", f"There is no source {listed(unknown)}", f"Choose of {listed(names)}"
        )
    return asked


def _is_path(given: object) -> bool:
    if isinstance(given, str):
        return not _NUMBERS.fullmatch(given) or Path(given).exists()
    return isinstance(given, PathLike)


def _area_of(given: Any, context: Context) -> tuple[Area, OwnAssets | None]:
    if isinstance(given, str) and not _is_path(given):
        return box_area(re.findall(r"[^\s,;()\[\]]+", given), "area"), None
    is_list = isinstance(given, list | tuple | np.ndarray)
    if is_list and not any(map(_is_path, given)):
        return box_area(given, "area"), None
    layer = checked(_Layers, {"area": given}).area
    features = read_features(layer, context)
    context.notes.raise_errors()
    area, kinds = layer_area(features), set(shapely.get_dimensions(features.geometries).tolist())
    if layer.data is not None or kinds == {2}:
        return area, None
    key = "lines" if 1 in kinds else "towers"
    context.notes.assume(f"{features.source} holds your {key}, so the study takes it as its grid.")
    if layer.is_database and any("***" in address for address in layer.path):
        context.notes.warn(
            "The database's password is not written into the study. Take the *** out of its "
            "address there, and give the password in .pgpass or PGPASSWORD."
        )
    return area, OwnAssets(key, layer)
