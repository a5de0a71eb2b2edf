"""The software that results depend on."""

import sys
from importlib.metadata import version

_PACKAGES = (
    "hazardmap",
    "casadi",
    "geopandas",
    "highspy",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "piqp",
    "pyogrio",
    "pyproj",
    "rasterio",
    "scikit-learn",
    "scipy",
    "shapely",
)


def versions() -> dict[str, str]:
    """Of hazardmap, the libraries that compute and draw, and Python."""
    python = "{}.{}".format(*sys.version_info)
    return {**{name: version(name) for name in _PACKAGES}, "python": python}
