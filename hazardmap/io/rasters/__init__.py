"""Raster files in, checked tiles out."""
