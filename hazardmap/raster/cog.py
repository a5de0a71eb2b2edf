"""Write a cloud-optimised GeoTIFF (COG) block by block.

GDAL's COG driver only copies a finished raster, so blocks first go into a working file.
"""

import math
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio.shutil
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from hazardmap.io.rasters.gdal import created, open_dataset, writing
from hazardmap.raster.geobox import GeoBox, grown
from hazardmap.runtime.folders import new_folder, removing
from hazardmap.runtime.workers import available_cores

NODATA = -9999.0
"""For our rasters of floats."""
_FULL_PERCENT = 90
_CELLS_AT_ONCE = 2**16  # stay in the processor's cache


class BlockWriter:
    """A working file: an uncompressed GeoTIFF with statistics, and without overviews.

    Blocks may have any size and order, but must not overlap. What is not written is nodata.
    """

    def __init__(
        self, path: Path, geobox: GeoBox, dtype: DTypeLike, nodata: float | None, description: str
    ) -> None:
        self._path, self._geobox, self._dtype = Path(path), geobox, np.dtype(dtype)
        self._nodata = math.nan if nodata is None and self._dtype.kind == "f" else nodata
        self._description = description
        self._totals: list[tuple[float, ...]] = []

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        self._file = self._stack.enter_context(self._opened(self._path))
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def write(self, window: Window, block: NDArray[Any]) -> None:
        """Add a block, from one thread at a time. NaN is stored as nodata."""
        window = grown(window, 0)
        if block.shape != (window.height, window.width):
            raise ValueError(f"A block of shape {block.shape} does not fit {window}")
        if block.dtype.kind == "f" and self._nodata is not None and np.isnan(block.min()):
            block = np.where(np.isnan(block), self._nodata, block)
        block = block.astype(self._dtype, copy=False)
        with writing(self._path):
            self._file.write(block[None], window=window)
        values = _known(block, self._nodata).ravel()
        starts = range(0, len(values), _CELLS_AT_ONCE)
        self._totals += [_totals(values[start : start + _CELLS_AT_ONCE]) for start in starts]

    @contextmanager
    def _opened(self, path: Path) -> Iterator[Any]:
        geobox = self._geobox
        shape = geobox.height, geobox.width
        with created(path, shape, self._dtype, geobox.transform, geobox.crs, self._nodata) as file:
            yield file
            file.set_band_description(1, self._description)
            file.update_tags(1, **_statistics(self._totals, math.prod(shape)))


class CogWriter(BlockWriter):
    """The file appears on leaving the `with` block.

    Set `categorical` for classes, whose overviews must not blend them. Set `stepped` for floats
    that repeat a limited set of values, which halves their file.
    """

    def __init__(
        self,
        path: Path,
        geobox: GeoBox,
        dtype: DTypeLike,
        nodata: float | None,
        description: str,
        compression: str = "deflate",
        categorical: bool = False,
        threads: int | None = None,
        stepped: bool = False,
    ) -> None:
        super().__init__(path, geobox, dtype, nodata, description)
        self._compression, self._threads = compression, threads
        self._categorical, self._stepped = categorical, stepped

    @contextmanager
    def _opened(self, path: Path) -> Iterator[Any]:
        with removing(new_folder(path.parent)) as folder:
            working = folder / "blocks.tif"
            with super()._opened(working) as file:
                yield file
            _copy(working, path, self._compression, self._threads, self._categorical, self._stepped)


def save_as_cog(source: Path, path: Path, compression: str, threads: int | None = None) -> None:
    """A copy of one of our own rasters. A COG that has this codec already is copied as it is."""
    with writing(path), open_dataset(str(source)) as file:
        structure, is_float = file.tags(ns="IMAGE_STRUCTURE"), "float" in file.dtypes[0]
    is_cog = structure.get("LAYOUT") == "COG"
    if is_cog and structure.get("COMPRESSION", "none").lower() == compression:
        for ending in ("", ".aux.xml"):
            if Path(f"{source}{ending}").exists():
                shutil.copyfile(f"{source}{ending}", f"{path}{ending}")
    else:
        stepped = is_cog and "PREDICTOR" not in structure
        _copy(source, path, compression, threads, not is_float, stepped)


def _copy(
    source: Path,
    path: Path,
    compression: str,
    threads: int | None,
    categorical: bool,
    stepped: bool,
) -> None:
    threads = min(threads or available_cores(), available_cores())
    # Overviews pass through a file of their own, which GDAL would compress and unpack again.
    with (
        writing(path),
        rasterio.Env(COG_TMP_COMPRESSION="NONE", GDAL_NUM_THREADS=threads),
        open_dataset(str(source)) as file,
    ):
        options: dict[str, object] = {
            "compress": compression,
            "overview_resampling": "nearest" if categorical else "average",
            "num_threads": threads,
            "bigtiff": "IF_SAFER",  # the default never chooses it for a compressed file
        }
        if compression in ("deflate", "zstd"):
            options["level"] = 1  # higher levels take far longer, and save a few percent
        if "float" in file.dtypes[0] and compression != "none" and not (stepped or categorical):
            options["predictor"] = "FLOATING_POINT"
            # With few voids, compressing the overviews too takes a fifth longer to save an eighth.
            if float(file.tags(1).get("STATISTICS_VALID_PERCENT", 0)) > _FULL_PERCENT:
                options |= {"overview_compress": "none", "overview_predictor": "NO"}
        rasterio.shutil.copy(file, path, driver="COG", **options)


def _known(block: NDArray[Any], nodata: float | None) -> NDArray[Any]:
    if nodata is None:
        return block
    known = ~np.isnan(block) if math.isnan(nodata) else block != nodata
    return block if known.all() else block[known]


def _totals(values: NDArray[Any]) -> tuple[float, ...]:
    """The count, least, greatest, mean, and sum of squared differences from the mean."""
    with np.errstate(over="ignore", invalid="ignore"):
        deviations = values.astype(np.float64)
        deviations -= (mean := deviations.mean())
        squares = np.einsum("i,i", deviations, deviations)
    return values.size, float(values.min()), float(values.max()), mean, squares


def _statistics(totals: list[tuple[float, ...]], cells: int) -> dict[str, str]:
    """The band's statistics under GDAL's names, which spare QGIS a pass over the file."""
    if not totals:
        return {}
    counts, lows, highs, means, squares = np.array(totals).T
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.average(means, weights=counts)
        variance = (squares + counts * (means - mean) ** 2).sum() / counts.sum()
    return {
        "STATISTICS_MINIMUM": repr(float(lows.min())),
        "STATISTICS_MAXIMUM": repr(float(highs.max())),
        "STATISTICS_MEAN": f"{mean:.7g}",
        "STATISTICS_STDDEV": f"{math.sqrt(variance):.7g}",
        "STATISTICS_VALID_PERCENT": f"{100 * counts.sum() / cells:.4g}",
    }
