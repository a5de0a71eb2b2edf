"""Rasters on the ground: frames, blocks, slope, distances and disc means."""
