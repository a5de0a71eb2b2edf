"""The work of `hazardmap sample`."""

from pathlib import Path

from hazardmap.app.export.csv import write_csv
from hazardmap.io.extents import require_overlap
from hazardmap.io.vectors import read_features
from hazardmap.phrases import counted, listed
from hazardmap.raster.mosaic import open_raster
from hazardmap.raster.zonal import check_radius, zonal_means
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource


def write_samples(
    raster: DataSource, assets: DataSource, out: Path, radius_m: float, context: Context
) -> None:
    """Write the raster's mean and coverage in a disc around each asset, in the assets' order."""
    mosaic = open_raster(raster, context)
    check_radius(radius_m, mosaic.geobox, "--radius-m")
    features = read_features(assets, context)
    ids = features.ids()
    found = zonal_means(mosaic, *features.points(), radius_m, context)
    if not found.coverage.any():
        require_overlap(features, mosaic.geobox.bounds_lonlat, "assets", "raster", may_miss=True)
    if missed := [name for name, share in zip(ids, found.coverage, strict=True) if not share]:
        context.notes.warn(
            f"The raster has no value within {radius_m:g} m of {counted(len(missed), 'asset')}, "
            f"whose mean is left empty: {listed(missed)}."
        )
    write_csv(out, {"id": ids, "mean": found.mean, "coverage": found.coverage})
