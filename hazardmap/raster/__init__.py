"""Rasters on the ground: geoboxes, mosaics, slope, distances and zonal means."""
