"""Towers, lines, substations and plants, and the parts of the case that each stands for."""
