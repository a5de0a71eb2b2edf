"""Which of a download's files, and which of a file's bands, hold the values."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp

from hazardmap.errors import InputError
from hazardmap.phrases import listed
from hazardmap.readers.rasters.tile import Tile
from hazardmap.runtime.notes import Notes

_SIDE_CAR = re.compile(
    r".*\.(xml|ovr|aux|rrd|prj|tfw|wld|hdr|stx|qml|db|dbf|cpg|md5|pdf|html?|kml|jpe?g)|readme.*"
)
# The masks, counts and previews that come with AW3D30, ASTER, NASADEM and Copernicus tiles.
_QUALITY = re.compile(r".*\d.*_(msk|stk|num|edm|flm|hem|wbm|(\w+_)?ql(_\w+)?)\.tiff?")
_DERIVED = re.compile(r"slope|aspect|shade|mask", re.IGNORECASE)
_HEIGHTS = re.compile(r"elev|height|altit|(?<![a-z])(dem|dtm|dsm|z)(?![a-z])", re.IGNORECASE)
_ABOUT_HEIGHTS = re.compile(r"err|uncert|accura|std|sigma|qual|mask|count|source", re.IGNORECASE)
_SAMPLE_SIDE = 64
_MOST_FLAGS = 32


def without_companions(paths: Sequence[Path], heights: bool, notes: Notes) -> Sequence[Path]:
    """Without the side-cars that a shell's `*` names too, and without a DEM's quality layers."""
    paths = [path for path in paths if not _SIDE_CAR.fullmatch(path.name.lower())] or paths
    quality = dict.fromkeys(p for p in paths if heights and _QUALITY.fullmatch(p.name.lower()))
    if len(quality) in (0, len(paths)):
        return paths
    _note_left_out([path.name for path in quality], notes)
    return [path for path in paths if path not in quality]


def without_derived(tiles: Sequence[Tile], notes: Notes) -> list[Tile]:
    """Without a slope or a hillshade that was saved beside its DEM, on the very same cells."""
    cells = [(tile.transform, tile.width, tile.height) for tile in tiles]
    named = [bool(_DERIVED.search(Path(tile.source).name)) for tile in tiles]
    plain = {own for own, is_named in zip(cells, named, strict=True) if not is_named}
    derived = {at for at, own in enumerate(cells) if named[at] and own in plain}
    _note_left_out([tiles[at].source for at in sorted(derived)], notes)
    return [tile for at, tile in enumerate(tiles) if at not in derived]


def choose_band(dataset: Any, wanted: int | None, source: str, notes: Notes, heights: bool) -> int:
    """The band to read. With `heights`, a doubt is an error."""
    if wanted is not None:
        if wanted > dataset.count:
            cause = f"There is no band {wanted}: the last is {dataset.count}"
            raise InputError(source, cause, "Correct the `band` key")
        return wanted
    bands = [n for n, use in enumerate(dataset.colorinterp, 1) if use != ColorInterp.alpha] or [1]
    if len(bands) == 1:
        return bands[0]
    if not heights:
        notes.warn(f"{source} has {len(bands)} bands. The first is used; set `band`.")
        return bands[0]
    names = {band: dataset.descriptions[band - 1] or "" for band in bands}
    likely = [band for band in bands if not _ABOUT_HEIGHTS.search(names[band])]
    if len(named := [band for band in likely if _HEIGHTS.search(names[band])]) == 1:
        notes.assume(f"{source}: the heights are in band {named[0]}, going by its name.")
        return named[0]
    if dataset.dtypes[0] != "uint8" and len(varied := _varied(dataset, likely)) == 1:
        notes.warn(
            f"{source}: of {len(bands)} bands, band {varied[0]} is taken for the heights, "
            "going by its values. Set `band` to be sure."
        )
        return varied[0]
    known = listed(f"{band} {name!r}" for band, name in names.items() if name)
    raise InputError(
        source,
        f"The file has {len(bands)} bands{known and f' ({known})'}, "
        "and does not say which holds the heights",
        "Choose one with the `band` key, or check that this is a DEM and not a picture",
    )


def _varied(dataset: Any, bands: Sequence[int]) -> list[int]:
    """The bands with more values than a mask or a count has, without copies."""
    found: dict[bytes, int] = {}
    for band in bands:
        sample = dataset.read(band, out_shape=(_SAMPLE_SIDE, _SAMPLE_SIDE))
        if len(np.unique(sample)) > _MOST_FLAGS:
            found.setdefault(sample.tobytes(), band)
        if len(found) > 1:
            break
    return list(found.values())


def _note_left_out(names: Sequence[str], notes: Notes) -> None:
    if names:
        notes.assume(f"Left out of the DEM, since their names say no heights: {listed(names)}.")
