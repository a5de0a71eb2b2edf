import numpy as np
import pandas as pd
import rasterio

import hazardmap


def test_an_asset_is_assessed_with_data_on_a_quarter_of_its_disc(tmp_path):
    """A synthetic slope, 2 km square, with two towers beyond its western edge."""
    north, east = np.mgrid[:200, :200] * 10.0
    heights = (east**2 / 4000 + 20 * np.sin(north / 150)).astype(np.float32)
    transform = rasterio.Affine(10, 0, 500_000, 0, -10, 3_002_000)
    with rasterio.open(
        tmp_path / "dem.tif", "w", "GTiff", 200, 200, 1, "EPSG:32645", transform, "float32"
    ) as dem:
        dem.write(heights, 1)
    x, y = np.random.default_rng(0).uniform([501_400, 3_000_100], [501_950, 3_001_900], (60, 2)).T
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "slides.csv", index=False)
    # An edge t radii from the centre leaves (acos t - t √(1 - t²)) / π of a disc: 31% and 20%.
    (tmp_path / "towers.csv").write_text("id,x,y\nnear,499910,3001000\nfar,499850,3001000\n")
    (tmp_path / "study.toml").write_text(
        'format = 1\n[terrain]\ndem = "dem.tif"\n'
        '[grid]\ntowers = { path = "towers.csv", id = "id", crs = "EPSG:32645" }\n'
        '[landslide]\ninventory = { path = "slides.csv", crs = "EPSG:32645" }\n'
        "radius_m = 300\nstable_distance_m = 100\n"
    )
    hazardmap.run(tmp_path / "study.toml", out=tmp_path / "out")
    towers = pd.read_csv(tmp_path / "out/landslide/towers.csv", index_col="id")
    assert towers["hazard"].notna().to_dict() == {"near": True, "far": False}
