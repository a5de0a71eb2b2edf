"""The sources that come in tiles: the Copernicus DEM and ESA WorldCover."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from hazardmap.errors import InputError
from hazardmap.io.rasters.gdal import open_dataset, reading
from hazardmap.open_data.area import MARGIN_M, Box, Corner
from hazardmap.open_data.client import NotFoundError, ServiceError
from hazardmap.open_data.remote_tiff import RemoteWindow
from hazardmap.open_data.source import Fetched, Job, megabytes
from hazardmap.phrases import listed, these

LAND_COVER_CLASSES = {
    10: "Tree cover",
    20: "Shrubland",
    30: "Grassland",
    40: "Cropland",
    50: "Built-up",
    60: "Bare/sparse vegetation",
    70: "Snow and ice",
    80: "Permanent water bodies",
    90: "Herbaceous wetland",
    95: "Mangroves",
    100: "Moss and lichen",
}
# The 25 tiles of Armenia and Azerbaijan, which are public only at 90 m.
_WITHHELD = {
    (west, south)
    for south, wests in {
        38: (45, 46, 48, 49),
        39: range(44, 50),
        40: range(43, 51),
        41: range(43, 50),
    }.items()
    for west in wests
}
_SHORE_M = 20  # an edge higher than this, in the median, does not face open sea
_SEAM_DEG = 0.001
_SLACK_DEG = 0.005  # tiles end half a cell off the degree, and cells are wide near the poles


class AtSeaError(InputError):
    """There is no land to study, so no other source is worth fetching."""


def dem_url(corner: Corner, resolution_m: int) -> str:
    """The address of a tile of 1°."""
    lat, lon = _degrees(corner)
    name = f"Copernicus_DSM_COG_{resolution_m // 3}_{lat}_00_{lon}_00_DEM"
    return f"https://copernicus-dem-{resolution_m}m.s3.amazonaws.com/{name}/{name}.tif"


def land_cover_url(corner: Corner) -> str:
    """The address of a tile of 3°."""
    name = f"ESA_WorldCover_10m_2021_v200_{_label(corner)}_Map.tif"
    return f"https://esa-worldcover.s3.eu-central-1.amazonaws.com/v200/2021/map/{name}"


@dataclass
class _Windows:
    """The windows of one source that are still to be saved."""

    job: Job
    waiting: list[RemoteWindow] = field(default_factory=list)
    boxes: dict[Path, Box] = field(default_factory=dict)
    """What each file should cover."""

    def add(self, url: str, box: Box) -> bool:
        """Whether the service has this tile."""
        if not self.path(url).exists():
            try:
                window = RemoteWindow(url, box, self.job.downloads, self.job.client)
            except NotFoundError:
                return False
            self.waiting += [window] if window.window else []
        self.boxes[self.path(url)] = box
        return True

    def path(self, url: str) -> Path:
        return self.job.draft / url.rpartition("/")[2]

    def each(self, side_deg: int, title: str) -> Iterator[tuple[Corner, Box]]:
        boxes = self.job.area.by_tile(side_deg, MARGIN_M)
        with self.job.context.progress.step(f"{title}: finding tiles", len(boxes)) as advance:
            for item in boxes.items():
                yield item
                advance(1)

    @property
    def kilobytes(self) -> int:
        return sum(window.kilobytes_to_come for window in self.waiting)

    def save(self, title: str) -> list[Path]:
        """All the source's files."""
        with self.job.context.progress.step(f"{title}, kB", self.kilobytes) as advance:
            for window in self.waiting:
                window.save(self.job.draft / window.name, advance)
        return sorted(self.job.draft.glob("*.tif"))

    def warnings(self) -> list[str]:
        short = [path.name for path, box in self.boxes.items() if not _covers(path, box)]
        text = f"The area has gaps, since the server has only a part of {listed(short, 2)}."
        return [text] if short else []


class Dem:
    """Heights at 30 or 90 m."""

    name, title = "dem", "DEM"
    terms = (
        "Copernicus DEM, a surface model that includes trees and buildings. Its licence is free, "
        "and asks for this notice on all that is made from it."
    )

    def __init__(self, resolution_m: int) -> None:
        self.resolution_m, self.variant = resolution_m, f"{resolution_m} m"

    def plan(self, job: Job) -> tuple[str, Callable[[], Fetched]]:
        windows = _Windows(job)
        found = {corner: self._find(corner, box, windows) for corner, box in windows.each(1, "DEM")}
        if not any(found.values()):
            raise _at_sea(job)
        _close_seams(found, windows)
        return megabytes(windows.kilobytes), partial(self._fetch, found, windows)

    def _find(self, corner: Corner, box: Box, windows: _Windows) -> int | None:
        """The resolution at which there is a tile; None at sea."""
        for resolution_m in sorted({self.resolution_m, 90}):
            if windows.add(dem_url(corner, resolution_m), box):
                return resolution_m
        if corner in _WITHHELD:
            raise ServiceError(f"The tile {_label(corner)} is land, yet it is missing at 90 m.")
        return None

    def _fetch(self, found: Mapping[Corner, int | None], windows: _Windows) -> Fetched:
        files = windows.save(self.title)
        if not files:
            raise ServiceError("The tiles that came lie outside the area.")
        if not any(map(_has_land, files)):
            raise _at_sea(windows.job)
        warnings = windows.warnings()
        sea = [corner for corner in found if not found[corner]]
        if land := [_label(corner) for corner in sea if _is_inland(corner, found, windows)]:
            warnings.append(
                f"The DEM has a hole: the server lacks {these(land, 'tile')}, with high ground "
                "right beside. Once it has them, delete the folder dem and fetch again."
            )
        if coarse := [
            _label(at) for at, size in found.items() if size and size > self.resolution_m
        ]:
            warnings.append(
                f"The DEM is at 90 m in {these(coarse, 'tile')}, for want of 30 m. Slopes come "
                "out gentler there."
            )
        if water := [label for label in map(_label, sea) if label not in land]:
            windows.job.context.notes.assume(f"The DEM lacks {these(water, 'tile')}: that is sea.")
        credits = [_dem_credit(size) for size in sorted(filter(None, set(found.values())))]
        return Fetched({"tile": len(files)}, credits, warnings)


class LandCover:
    """Classes at 10 m, as of 2021."""

    name, title, variant = "landcover", "Land cover", ""
    terms = "ESA WorldCover 2021 v200. CC BY 4.0: https://creativecommons.org/licenses/by/4.0/"
    _credit = (
        "Land cover © ESA WorldCover project 2021 / Contains modified Copernicus Sentinel data "
        "(2021) processed by ESA WorldCover consortium (CC BY 4.0)"
    )

    def plan(self, job: Job) -> tuple[str, Callable[[], Fetched]]:
        windows = _Windows(job)
        absent = [
            _label(corner)
            for corner, box in windows.each(3, self.title)
            if not windows.add(land_cover_url(corner), box)
        ]
        return megabytes(windows.kilobytes), partial(self._fetch, absent, windows)

    def _fetch(self, absent: list[str], windows: _Windows) -> Fetched:
        files = windows.save(self.title)
        for path in files:
            _name_classes(path)
        warnings = windows.warnings()
        if absent:
            warnings.append(
                f"The server has no land cover for {these(absent, 'tile')}. That is right for open "
                "sea; any land there has no class. To ask again, delete the folder landcover."
            )
        counts = {"tile": len(files)} if files else {}
        return Fetched(counts, [self._credit] if files else [], warnings)


def _degrees(corner: Corner) -> tuple[str, str]:
    west, south = corner
    return f"{'NS'[south < 0]}{abs(south):02}", f"{'EW'[west < 0]}{abs(west):03}"


def _label(corner: Corner) -> str:
    return "".join(_degrees(corner))


def _dem_credit(resolution_m: int) -> str:
    return (
        f"Produced using Copernicus WorldDEM-{resolution_m} © DLR e.V. 2010-2014 and © Airbus "
        "Defence and Space GmbH 2014-2018 provided under COPERNICUS by the European Union and "
        "ESA; all rights reserved. The Copernicus organisations bear no liability for its use"
    )


def _at_sea(job: Job) -> AtSeaError:
    remedy = "Check that longitude comes first, and that west and south are negative"
    if job.client.mirror:
        remedy += "; and that the mirror has the DEM"
    return AtSeaError("area", f"The DEM has no land in {job.area}, so it is all sea", remedy)


def _close_seams(found: Mapping[Corner, int | None], windows: _Windows) -> None:
    """A tile at 90 m ends a cell short of one at 30 m to its east or south. Add that strip."""
    boxes = windows.job.area.by_tile(1, MARGIN_M)
    for (west, south), box in boxes.items():
        to_west, to_north, between = (
            found.get((west - left, south + up)) == 90 for left, up in ((1, 0), (0, 1), (1, 1))
        )
        if found[west, south] != 30 or not (to_west or to_north or between):
            continue
        # For both edges it takes the whole box. On cells of 30 m, it fills only the gaps.
        east = box.east if to_north else min(box.east, west + _SEAM_DEG)
        low = box.south if to_west else max(box.south, south + 1 - _SEAM_DEG)
        windows.add(dem_url((west, south), 90), Box(box.west, low, east, box.north))


def _covers(path: Path, box: Box) -> bool:
    if not path.exists():
        return min(box.east - box.west, box.north - box.south) < _SLACK_DEG
    with reading(path.name), open_dataset(str(path)) as tile:
        return np.allclose(box.joined(Box(*tile.bounds)), tile.bounds, rtol=0, atol=_SLACK_DEG)


def _has_land(path: Path) -> bool:
    with reading(path.name), open_dataset(str(path)) as tile:
        return any(np.nan_to_num(tile.read(1, window=at)).any() for _, at in tile.block_windows(1))


def _is_inland(corner: Corner, found: Mapping[Corner, int | None], windows: _Windows) -> bool:
    """Whether a neighbour ends in high ground where it meets this tile."""
    edges = {(1, 0): np.s_[:, 0], (-1, 0): np.s_[:, -1], (0, 1): np.s_[-1], (0, -1): np.s_[0]}
    for (east, north), edge in edges.items():
        beside = (corner[0] + east + 180) % 360 - 180, corner[1] + north
        if resolution_m := found.get(beside):
            path = windows.path(dem_url(beside, resolution_m))
            with suppress(InputError), reading(path.name), open_dataset(str(path)) as tile:
                if np.median(tile.read(1)[edge]) > _SHORE_M:
                    return True
    return False


def _name_classes(path: Path) -> None:
    """Where GDAL, QGIS and our own reader look for a raster's class names."""
    names = (LAND_COVER_CLASSES.get(code, "") for code in range(max(LAND_COVER_CLASSES) + 1))
    items = "".join(f"<Category>{escape(name)}</Category>" for name in names)
    band = f'<PAMRasterBand band="1"><CategoryNames>{items}</CategoryNames></PAMRasterBand>'
    path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>", "ascii")
