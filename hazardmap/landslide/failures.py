"""The utility's own damaged assets, found by id or by position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from hazardmap.arrays import Floats, Indices
from hazardmap.errors import InputError
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import loosely
from hazardmap.grid.tables import positions_of
from hazardmap.io.tables import read_table
from hazardmap.io.vectors import read_features
from hazardmap.phrases import counted, folded, listed
from hazardmap.raster.geodesy import earth_centred
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource

_ID_COLUMNS = ("tower", "tower id", "asset", "asset id", "tag", "structure", "id", "name")
_ASTRAY_M = 1000


@dataclass(frozen=True)
class Failures:
    ids: list[str]
    asset: Indices
    """Positions among the towers and then the sites; -1 where no asset stands there today."""
    lon: Floats
    lat: Floats


def read_failures(layer: DataSource, grid: Grid, context: Context) -> Failures:
    """A row is the asset with its id, else the nearest within `snap_m`, else just a place."""
    assets, notes = grid.assets, context.notes
    places = np.vstack([positions_of(assets.towers), positions_of(assets.sites)])
    if not len(places):
        cause = "There are no assets for the failures to be ranked among"
        raise InputError(layer.source(), cause, "Add towers, lines or substations under [grid]")
    table = read_table(layer, context)
    column = table.require(layer.id) if layer.id else table.find(*_ID_COLUMNS)
    names = table.text(column) if column else [""] * len(table)
    asset, at = _by_id(names, grid), np.full((len(table), 2), np.nan)
    try:
        # Where every row has an id, positions are only a check, and need not be there.
        reading = context if (asset < 0).any() else replace(context, notes=Notes())
        features = read_features(layer, reading)
        at[features.numbers - 1] = np.column_stack(features.points())
    except InputError as error:
        if (asset < 0).all():
            cause = f"No row has an asset's id, and positions cannot be read ({error.cause})"
            remedy = "Name the column of ids with `id`, or give positions"
            raise InputError(table.source, cause, remedy) from None
        if (asset < 0).any():
            notes.warn(f"{table.source}: failures are found by id alone ({error.cause}).")
    apart_m = np.linalg.norm(earth_centred(*at.T) - earth_centred(*places[asset].T), axis=1)
    if len(astray := np.flatnonzero((asset >= 0) & (apart_m > _ASTRAY_M))):
        notes.warn(
            f"{table.places(astray)}: the asset named in the column {column} is over 1 km from the "
            f"row's position. The {'id' if layer.id else 'position'} is used."
        )
        if not layer.id:  # the column was a guess, and may just number the failures
            asset[astray] = -1
            names = ["" if row in astray else name for row, name in enumerate(names)]
    if (placed := (asset < 0) & ~np.isnan(at[:, 0])).any():
        metres, nearest = KDTree(earth_centred(*places.T)).query(earth_centred(*at[placed].T))
        asset[placed] = np.where(metres <= grid.settings.snap_m, nearest, -1)
    at[asset >= 0] = places[asset[asset >= 0]]
    if len(lost := np.flatnonzero(np.isnan(at[:, 0]))):
        notes.warn(
            f"{table.places(lost)}: {counted(len(lost), 'failure')} left out, with no position and "
            f"an id that no asset or several have: {listed(names[row] for row in lost)}."
        )
    ids = [*assets.towers["id"], *assets.sites["id"]]
    found = {
        (lon, lat, own): ids[own] if own >= 0 else name or f"at {lon:.4f}, {lat:.4f}"
        for name, own, (lon, lat) in zip(names, asset.tolist(), at.tolist(), strict=True)
        if not math.isnan(lon)
    }
    lon, lat, own = map(np.array, zip(*sorted(found), strict=True))
    notes.describe(
        "landslide", failures=f"{len(found):,}, of which {np.sum(own >= 0):,} are assets"
    )
    return Failures([found[key] for key in sorted(found)], own, lon, lat)


def _by_id(names: Sequence[str], grid: Grid) -> Indices:
    """-1 for a name that is no asset's, or that of several."""
    towers, sites = grid.assets.towers, grid.assets.sites
    known = [(name,) for name in towers["id"]]
    known += [(name, *members) for name, members in zip(sites["id"], sites["members"], strict=True)]
    position: dict[str, int] = {}
    loose: dict[str, int] = {}  # Excel makes 7 of 007.
    for number, own in enumerate(known):
        for index, spellings in ((position, own), (loose, map(loosely, own))):
            for name in set(map(folded, spellings)):
                index[name] = -1 if name in index else number
    found = (position.get(folded(name), loose.get(folded(loosely(name)), -1)) for name in names)
    return np.fromiter(found, np.intp)
