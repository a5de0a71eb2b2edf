"""Landslide hazard from terrain and past events, and the assets ranked on it."""
