"""The work of `hazardmap sample`."""

from pathlib import Path

from hazardmap.api.rasters import means_around
from hazardmap.app.export.csv import write_csv
from hazardmap.io.vectors import read_features
from hazardmap.raster.mosaic import open_raster
from hazardmap.raster.zonal import check_radius
from hazardmap.runtime.context import Context
from hazardmap.schema.base import DataSource


def write_samples(
    raster: DataSource, assets: DataSource, out: Path, radius_m: float, context: Context
) -> None:
    """Write the raster's mean and coverage around each asset, in the assets' order."""
    mosaic = open_raster(raster, context)
    check_radius(radius_m, mosaic.geobox, "--radius-m")
    features = read_features(assets, context)
    ids = features.ids()
    found = means_around(mosaic, features, ids, radius_m, context)
    write_csv(out, {"id": ids, "mean": found.mean, "coverage": found.coverage})
