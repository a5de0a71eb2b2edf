"""Raster work, block by block: factor classes, their areas, samples and the hazard map."""
