"""Landslide and storm risk for power grids."""

from hazardmap.app.run import Results, run
from hazardmap.errors import HazardmapError, InputError

__version__ = "0.1.0"
__all__ = ["HazardmapError", "InputError", "Results", "run"]
