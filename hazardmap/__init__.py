"""Landslide and storm risk for power grids."""

__version__ = "0.1.0"
