"""Rasters from Python: `Raster`, `slope` and `zonal_mean`."""

import os
import weakref
from collections.abc import Sequence
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from hazardmap.api.calls import checked, library_call
from hazardmap.errors import InputError
from hazardmap.io.files import RASTER_SIDE_CARS
from hazardmap.io.rasters.gdal import Handles, open_dataset, reading
from hazardmap.io.rasters.in_memory import HeldRaster, PlacedArray, check_array, crs_of
from hazardmap.io.rasters.read import check_transform, read_tile
from hazardmap.phrases import counted, listed
from hazardmap.raster.cog import CogWriter, save_as_cog
from hazardmap.raster.geobox import GeoBox, overlap
from hazardmap.raster.mosaic import Mosaic, open_raster
from hazardmap.raster.slope import compute_slope
from hazardmap.raster.surface import open_unscanned
from hazardmap.raster.zonal import ZonalMeans, check_radius, zonal_means
from hazardmap.runtime.context import Context
from hazardmap.runtime.folders import new_folder, private_folder, remove_folder, removing
from hazardmap.runtime.notes import Notes
from hazardmap.schema.base import DataSource, Section
from hazardmap.schema.tables import Compression, StudyHeader, TerrainSettings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hazardmap.io.features import Features

_PLOT_SIDE = 1500


class Raster(HeldRaster):
    """One band of cells, and where they are on the earth.

    The rasters that hazardmap returns keep their cells in a temporary file, which goes when the
    object does. They take no memory until you read them.

    Parameters
    ----------
    array
        Numbers as (rows, columns). NaN and masked cells have no value. It is not copied.
    transform
        An `Affine` from (column, row) to x and y, as rasterio gives it.
    crs
        Such as "EPSG:32643", or a CRS of pyproj or rasterio.
    nodata
        A number that marks the cells with no value.

    Examples
    --------
    >>> import hazardmap as hm
    >>> from rasterio.transform import from_origin
    >>> cells = from_origin(500_000, 3_800_000, 30, 30)
    >>> dem = hm.Raster([[810, 820], [815, -1]], transform=cells, crs="EPSG:32643", nodata=-1)
    >>> dem.read().tolist()
    [[810.0, 820.0], [815.0, nan]]
    """

    _cells: Path | PlacedArray
    _geobox: GeoBox
    _owner: object = None
    _label: str = ""

    def __init__(
        self,
        array: ArrayLike,
        transform: Affine | None = None,
        crs: Any = None,
        nodata: float | None = None,
    ) -> None:
        cells = _as_cells(array)
        if not isinstance(transform, Affine):
            cause = f"The transform is {transform!r:.80}, which is no Affine"
            remedy = "Give rasterio.transform.from_origin(west, north, cell width, cell height)"
            raise InputError("Raster", cause, remedy)
        if crs is None:
            raise InputError("Raster", "The array has no CRS", 'Give one, as in crs="EPSG:32643"')
        if not isinstance(nodata, Real | None):
            raise InputError("Raster", f"nodata={nodata!r} is not a number", "Give one, or None")
        crs = crs_of(crs, "Raster")
        self._cells = PlacedArray(cells, transform, crs, nodata)
        self._geobox = GeoBox(crs, transform, cells.shape[1], cells.shape[0])
        check_transform(transform, cells.shape, self.crs, "Raster")

    @classmethod
    def _of_file(cls, path: Path, owner: object = None) -> Self:
        """A finished GeoTIFF of our own. `owner`, such as its `TemporaryFolder`, is kept alive."""
        raster = cls.__new__(cls)
        raster._cells, raster._owner = Path(path).absolute(), owner
        with reading(str(path)), open_dataset(str(path)) as file:
            crs = CRS.from_wkt(file.crs.to_wkt(version="WKT2_2019"))
            raster._geobox = GeoBox(crs, file.transform, file.width, file.height)
            raster._label = file.descriptions[0] or ""
        return raster

    def _held(self) -> Path | PlacedArray:
        return self._cells

    def __repr__(self) -> str:
        facts = self._geobox.facts()
        return f"<{type(self).__name__}: {facts['cells']}, {facts['CRS']}>"

    @property
    def transform(self) -> Affine:
        """From (column, row) to x and y in the CRS."""
        return self._geobox.transform

    @property
    def crs(self) -> CRS:
        """The coordinate reference system, as pyproj's."""
        return self._geobox.crs

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._geobox.height, self._geobox.width

    def read(self, window: Window | None = None) -> NDArray[np.floating[Any]]:
        """The cells as a new array of floats, with NaN where there is no value.

        Parameters
        ----------
        window
            A rasterio `Window` of whole cells, to read only that part.
        """
        window = self._geobox.window if window is None else self._inside(window)
        if isinstance(self._cells, PlacedArray):
            block = self._cells.read(window)
            return np.ma.filled(block.astype(np.result_type(np.float32, block.dtype)), np.nan)
        tile = read_tile(self._cells, DataSource.of(self._cells), Notes())
        with closing(Handles()) as handles:
            return tile.read(window, handles, np.result_type(np.float32, tile.dtype))[0]

    def save(self, path: str | os.PathLike[str], compression: Compression = "deflate") -> None:
        """Write a cloud-optimised GeoTIFF, with overviews and statistics.

        Parameters
        ----------
        path
            The file. One that exists is replaced once the new one is whole.
        compression
            "deflate", "lzw", "none", or "zstd", which is quicker but needs a newer reader.
        """
        codec = checked(StudyHeader, {"compression": compression}).compression
        target = Path(path)
        if target.suffix.lower() not in (".tif", ".tiff") or target.is_dir():
            raise InputError(target, "A raster is saved as a GeoTIFF file", "End the name in .tif")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with removing(new_folder(target.parent)) as folder:
                self._write(folder / target.name, codec)
                for ending in RASTER_SIDE_CARS:
                    Path(f"{target}{ending}").unlink(missing_ok=True)
                for file in folder.iterdir():
                    file.replace(target.with_name(file.name))
        except OSError as error:
            cause = f"This cannot be written ({error.strerror})"
            raise InputError(target, cause, "Choose another place, or make room") from None

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the raster in its own CRS, with a colour bar. A large one is thinned to fit.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        **style
            Options of `imshow`, such as `cmap`, `vmin` and `vmax`.
        """
        import matplotlib.pyplot as plt
        from matplotlib.transforms import Affine2D

        ax = ax or plt.subplots(layout="constrained")[1]
        height, width = self.shape
        style = {"interpolation": "nearest", "origin": "upper", **style}
        image = ax.imshow(self._thinned(), extent=(0, width, height, 0), **style)
        image.set_transform(Affine2D(np.reshape(tuple(self.transform), (3, 3))) + ax.transData)
        x, y = self._geobox.coordinates(*self._geobox.samples())
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        if self.crs.is_geographic:
            ax.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / np.cos(np.radians(y.mean())))
        else:
            unit = self.crs.axis_info[0].unit_name
            ax.set(xlabel=f"Easting ({unit})", ylabel=f"Northing ({unit})")
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=5)
        ax.figure.colorbar(image, ax=ax, label=self._label)
        return ax

    def _inside(self, window: Window) -> Window:
        if isinstance(window, Window) and not np.mod(window.flatten(), 1).any():
            whole = Window(*map(int, window.flatten()))
            if overlap(whole, self._geobox.window) == whole:
                return whole
        remedy = f"Give a Window of whole cells within {self._geobox.window}"
        raise InputError("window", f"{window!r} is no part of the raster", remedy)

    def _thinned(self) -> np.ma.MaskedArray[Any, Any]:
        step = -(-max(self.shape) // _PLOT_SIDE)
        if isinstance(held := self._cells, PlacedArray):
            few = PlacedArray(held.cells[::step, ::step], held.transform, None, held.nodata)
            return few.read(Window(0, 0, *few.cells.shape[::-1]))
        with reading(str(held)), open_dataset(str(held)) as file:
            shape = tuple(-(-side // step) for side in self.shape)
            return file.read(1, out_shape=shape, masked=True)

    def _write(self, path: Path, compression: str, threads: int | None = None) -> None:
        if isinstance(self._cells, Path):
            save_as_cog(self._cells, path, compression, threads)
            return
        dtype, nodata = self._cells.dtype, next(iter(self._cells.voids), None)
        is_whole = dtype.kind != "f"  # may be classes, which a mean would spoil
        if not is_whole or (nodata is None and np.ma.is_masked(self._cells.cells)):
            dtype, nodata = np.result_type(np.float32, dtype), np.nan if nodata is None else nodata
        with CogWriter(path, self._geobox, dtype, nodata, "", compression, is_whole) as writer:
            for window in self._cells.blocks():
                block = self._cells.read(window).astype(dtype)
                writer.write(window, np.ma.filled(block, nodata or 0))


class TemporaryFolder:
    """A folder that is removed, quietly, when nothing refers to this object any more."""

    def __init__(self, parent: Path | None = None) -> None:
        self.path = private_folder(parent)
        weakref.finalize(self, _remove, self.path, os.getpid())

    def __deepcopy__(self, _: object) -> Self:
        return self


def slope(
    dem: Any,
    *,
    height_unit: Literal["m", "ft"] | None = None,
    nodata: float | Sequence[float] | None = None,
) -> Raster:
    """The slope in degrees, by Horn's method over true ground distances, on the DEM's own cells.

    Parameters
    ----------
    dem
        A path, a glob, a folder or a list of them; a `Raster`; an open rasterio dataset; or an
        xarray `DataArray` with a CRS. A dict adds options: `{"path": dem, "band": 2}`.
    height_unit
        "m" or "ft"; by default what the DEM says, else metres.
    nodata
        Further values that are not ground, such as 0 for the sea.

    Examples
    --------
    >>> import hazardmap as hm
    >>> from rasterio.transform import from_origin
    >>> heights = [[0, 30, 60]] * 3  # 30 m up in every 30 m
    >>> dem = hm.Raster(heights, transform=from_origin(500_000, 3_800_000, 30, 30), crs=32643)
    >>> round(float(hm.slope(dem).read()[1, 1]), 1)
    45.0
    """
    # NaN and infinite values are voids in any case.
    marks = np.ravel([] if nodata is None else nodata).tolist()
    marks = [mark for mark in marks if not isinstance(mark, float) or np.isfinite(mark)]
    settings = checked(TerrainSettings, {"dem": dem, "height_unit": height_unit, "nodata": marks})
    with library_call() as context:
        folder = TemporaryFolder(context.scratch.parent)
        surface = open_unscanned(settings, context)
        with closing(surface.mosaic):
            compute_slope(surface, folder.path / "slope.tif", context)
    return Raster._of_file(folder.path / "slope.tif", folder)


class _ZonalArguments(Section):
    raster: DataSource = Field(description="The raster")
    layer: DataSource = Field(description="The features to average around")
    radius_m: float = Field(description="The radius in metres")


def zonal_mean(raster: Any, layer: Any, radius_m: float) -> "pd.DataFrame":
    """The mean of a raster within a distance of each feature, on the layer's own index.

    The column `mean` is NaN where no cell has a value. `coverage` is the share of the cells that
    have one, from 0 to 1. A row without geometry has NaN in both.

    Parameters
    ----------
    raster
        Any raster that `slope` takes.
    layer
        A GeoDataFrame, or a path, whose rows are numbered from 0. A line is taken at its middle,
        and a polygon at a point inside it.
    radius_m
        Cells count if their centres are this near, on the ground. The cell under the point always
        counts, so 0 gives its value.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import hazardmap as hm
    >>> from rasterio.transform import from_origin
    >>> rain = hm.Raster([[1, 2, 6]], transform=from_origin(500_000, 30, 30, 30), crs=32643)
    >>> places = gpd.points_from_xy([500_045], [15], crs=32643)
    >>> hm.zonal_mean(rain, gpd.GeoDataFrame(geometry=places, index=["T1"]), radius_m=35)
        mean  coverage
    T1   3.0       0.6
    """
    import pandas as pd

    from hazardmap.io.vectors import read_features

    radius = radius_m.item() if isinstance(radius_m, np.generic) else radius_m
    given = checked(_ZonalArguments, {"raster": raster, "layer": layer, "radius_m": radius})
    if given.layer.where is not None:
        cause = "`where` would part the rows from their index"
        raise InputError("layer", cause, "Choose the rows of a GeoDataFrame, and give that")
    with library_call() as context:
        mosaic = open_raster(given.raster, context)
        check_radius(given.radius_m, mosaic.geobox, "radius_m")
        features = read_features(given.layer, context)
        rows = features.numbers - 1
        index = pd.RangeIndex(features.rows) if given.layer.data is None else given.layer.data.index
        names = list(map(str, index[rows]))
        found = means_around(mosaic, features, names, given.radius_m, context)
    columns = np.full((len(index), 2), np.nan)
    columns[rows] = np.column_stack(found)
    return pd.DataFrame(columns, index, ["mean", "coverage"])


def means_around(
    mosaic: Mosaic, features: "Features", names: Sequence[str], radius_m: float, context: Context
) -> ZonalMeans:
    """What `zonal_mean` and the command `sample` share: the means, and word of those missing."""
    from hazardmap.io.extents import require_overlap

    found = zonal_means(mosaic, *features.points(), radius_m, context)
    if not found.coverage.any():
        require_overlap(features, mosaic.geobox.bounds_lonlat, "assets", "raster", may_miss=True)
    if missed := [name for name, share in zip(names, found.coverage, strict=True) if not share]:
        context.notes.warn(
            f"The raster has no value within {radius_m:g} m of {counted(len(missed), 'asset')}, "
            f"whose mean is left empty: {listed(missed)}."
        )
    return found


def _as_cells(array: Any) -> NDArray[Any]:
    if isinstance(array, str | os.PathLike):
        cause = "A Raster is made from an array, and this is a path"
        raise InputError("Raster", cause, "Give the path itself wherever a raster is asked for")
    try:
        cells = array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError:
        raise InputError("Raster", "The rows differ in length", "Give a 2-D array") from None
    cells = cells[0] if cells.ndim == 3 and len(cells) == 1 else cells
    check_array(cells, "Raster")
    return cells


def _remove(folder: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # and not a forked child that is ending
        remove_folder(folder)
